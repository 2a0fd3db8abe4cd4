// Operator norms by the Lanczos method, which needs far fewer products than power iteration where
// the largest singular values cluster, as those of the differences do.
#pragma once

#include <functional>

#include "convex/variation.hpp"
#include "projector/projector.hpp"

namespace dtvct {

// Thrown when an InterruptPoll ends work that cannot be resumed.
struct Interrupted {};

struct Execution {
  int threads = 1;
  InterruptPoll poll;
};

// The operator H^T M H + sum over blocks of weight * D^T D.
template <class T>
struct NormalOperator {
  const Projector<T>& projector;
  // Applies M to a sinogram in place, and ends in a barrier. If empty, M is the identity.
  std::function<void(Team&, T*)> metric = {};
  const Variation<T>* variation = nullptr;
  PerBlock<double> weights = {};
};

// The largest eigenvalue, from below, once several steps change it by less than `tolerance`.
template <class T>
double largest_eigenvalue(const NormalOperator<T>& normal, double tolerance,
                          const Execution& execution, Index most_steps = 1500);

// A tolerance near the rounding level.
template <class T>
constexpr double kFullAccuracy = sizeof(T) == sizeof(float) ? 1e-5 : 1e-14;

template <class T>
double norm_of(const Projector<T>& projector, const Execution& execution) {
  return projector.remembered("|H|", [&] {
    return std::sqrt(largest_eigenvalue<T>({projector}, kFullAccuracy<T>, execution));
  });
}

}  // namespace dtvct
