#pragma once

#include <string>
#include <type_traits>
#include <vector>

#include "simd/kernels.hpp"

namespace dtvct {

// The kernel sets that this CPU can run, best first.
const std::vector<const KernelSet*>& available_kernel_sets();

// The set of that name; with no name, the one in DTVCT_KERNEL, or else the best. Throws
// std::invalid_argument if this CPU cannot run it.
const KernelSet& kernel_set(std::string name = "");

template <class T>
const Kernels<T>& kernels_for(const KernelSet& set = kernel_set()) {
  if constexpr (std::is_same_v<T, float>) {
    return set.single;
  } else {
    return set.twice;
  }
}

}  // namespace dtvct
