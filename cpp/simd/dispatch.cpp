#include "simd/dispatch.hpp"

#include <cstdlib>
#include <stdexcept>

#ifdef DTVCT_HAS_AVX2
#include <cpuid.h>
#endif

namespace dtvct {

namespace kernel_sets {
extern const KernelSet portable, avx2, avx512, neon;
}

#ifdef DTVCT_HAS_AVX2
namespace {

struct Features {
  unsigned basic;     // CPUID leaf 1, ECX
  unsigned extended;  // CPUID leaf 7, EBX
  unsigned saved;     // XCR0: the registers that the operating system saves
};
constexpr Features kAvx2{bit_AVX | bit_FMA, bit_AVX2, 0x06};
constexpr Features kAvx512{0, bit_AVX512F | bit_AVX512VL | bit_AVX512DQ, 0xe0};

// __builtin_cpu_supports needs a run-time library that clang-cl does not link.
bool cpu_has(Features needed) {
  const auto all = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned eax, ebx, ecx, edx;
  if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !all(ecx, needed.basic | bit_OSXSAVE))
    return false;
  asm volatile("xgetbv" : "=a"(eax), "=d"(edx) : "c"(0));
  return all(eax, needed.saved) && __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) &&
         all(ebx, needed.extended);
}

}  // namespace
#endif

const std::vector<const KernelSet*>& available_kernel_sets() {
  static const auto available = [] {
    std::vector<const KernelSet*> sets;
#ifdef DTVCT_HAS_AVX2
    if (cpu_has(kAvx2) && cpu_has(kAvx512)) sets.push_back(&kernel_sets::avx512);
    if (cpu_has(kAvx2)) sets.push_back(&kernel_sets::avx2);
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
