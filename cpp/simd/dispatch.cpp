#include "simd/dispatch.hpp"

#include <cstdlib>
#include <stdexcept>

namespace dtvct {

namespace kernel_sets {
extern const KernelSet portable, avx2, avx512, neon;
}

const std::vector<const KernelSet*>& available_kernel_sets() {
  static const auto available = [] {
    std::vector<const KernelSet*> sets;
#ifdef DTVCT_HAS_AVX2
    // These also check that the operating system saves the wide registers.
    const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq"))
      sets.push_back(&kernel_sets::avx512);
    if (has_avx2) sets.push_back(&kernel_sets::avx2);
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
