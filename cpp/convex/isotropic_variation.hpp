// ITV: one block, whose value is the sum of the lengths of the image's gradient.
#pragma once

#include "convex/variation.hpp"

namespace dtvct {

template <class T>
class IsotropicVariation : public Variation<T> {
 public:
  using Variation<T>::Variation;

  int blocks() const override { return 1; }
  int block_of(int) const override { return 0; }

  T* magnitudes(const Trial<T>& trial, int, Range span, T* scratch) const override {
    for (int axis = 0; axis < this->axes(); ++axis)
      this->write_trial(trial, axis, span, scratch + axis * kSpan);
    T* const lengths = scratch + kMaxAxes * kSpan;
    this->kernels().lengths(lengths, scratch, this->axes(), span.size());
    return lengths;
  }

  DualSet dual_set(const PerBlock<double>& penalties) const override { return {{}, penalties[0]}; }
};

}  // namespace dtvct
