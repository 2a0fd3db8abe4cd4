// Minimise F(H f) subject to bounds on the variations of f, and f in a box.
#pragma once

#include <optional>

#include "convex/box.hpp"
#include "convex/data_term.hpp"
#include "convex/variation.hpp"
#include "projector/projector.hpp"

namespace dtvct {

// Arrays belong to the caller and must outlive the solver.
template <class T>
struct Problem {
  const Projector<T>& projector;
  DataTerm<T> data;
  Variation<T> variation;
  PerBlock<double> bounds;
  Box<T> box;
  const T* reference = nullptr;  // Read for the history's nRMSE, and for nothing else.
  // If given, these multiples of the variations are added to F, and `bounds` are all 0 and unused.
  // The minimiser is that of the bounds which it meets. Only the accelerated solver takes this.
  std::optional<PerBlock<double>> penalties = {};
};

}  // namespace dtvct
