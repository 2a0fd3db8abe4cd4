#include "simd/dispatch.hpp"

#include <cstdlib>
#include <stdexcept>

#ifdef DTVCT_HAS_AVX2
#include <cpuid.h>
#endif

namespace dtvct {

namespace kernel_sets {
extern const KernelSet portable, avx2, neon;
}

#ifdef DTVCT_HAS_AVX2
namespace {

// __builtin_cpu_supports needs a run-time library that clang-cl does not link.
bool cpu_has_avx2() {
  constexpr unsigned kVectorRegisters = 0x06;  // In XCR0: the operating system saves them.
  const auto all = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned eax, ebx, ecx, edx;
  if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !all(ecx, bit_AVX | bit_FMA | bit_OSXSAVE))
    return false;
  asm volatile("xgetbv" : "=a"(eax), "=d"(edx) : "c"(0));
  return all(eax, kVectorRegisters) && __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) &&
         all(ebx, bit_AVX2);
}

}  // namespace
#endif

const std::vector<const KernelSet*>& available_kernel_sets() {
  static const auto available = [] {
    std::vector<const KernelSet*> sets;
#ifdef DTVCT_HAS_AVX2
    if (cpu_has_avx2()) sets.push_back(&kernel_sets::avx2);
#endif
#ifdef DTVCT_HAS_NEON
    sets.push_back(&kernel_sets::neon);
#endif
    sets.push_back(&kernel_sets::portable);
    return sets;
  }();
  return available;
}

const KernelSet& kernel_set(std::string name) {
  if (const char* forced = std::getenv("DTVCT_KERNEL"); name.empty() && forced) name = forced;
  std::string choices;
  for (const KernelSet* set : available_kernel_sets()) {
    if (name.empty() || name == set->single.name) return *set;
    choices += (choices.empty() ? "" : ", ") + std::string(set->single.name);
  }
  throw std::invalid_argument("DTVCT_KERNEL: '" + name +
                              "' is not a kernel that this CPU runs; choose from " + choices);
}

}  // namespace dtvct
