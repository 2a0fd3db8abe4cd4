// Minimise the data term of H f under a prior on f, with f in a box.
#pragma once

#include <memory>

#include "convex/box.hpp"
#include "convex/data_term.hpp"
#include "convex/pixel_costs.hpp"
#include "convex/prior.hpp"
#include "projector/projector.hpp"

namespace dtvct {

// Arrays belong to the caller and must outlive the solver.
template <class T>
struct Problem {
  const Projector<T>& projector;
  DataTerm<T> data;
  std::shared_ptr<const Prior<T>> prior;
  Box<T> box;
  const T* reference = nullptr;  // Read for the history's nRMSE, and for nothing else.
  // If given, the history's D_TV measure this, and not the prior's own variation.
  std::shared_ptr<const Variation<T>> reported = {};
  PixelCosts<T> pixel_costs = {};  // Only the subset solver takes it.
};

}  // namespace dtvct
