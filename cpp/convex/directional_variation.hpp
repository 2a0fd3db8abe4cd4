// DTV: each axis is a block, whose value is the sum of the absolute differences along it.
#pragma once

#include "convex/variation.hpp"

namespace dtvct {

template <class T>
class DirectionalVariation : public Variation<T> {
 public:
  using Variation<T>::Variation;

  int blocks() const override { return this->axes(); }
  int block_of(int axis) const override { return axis; }

  T* magnitudes(const Trial<T>& trial, int block, Range span, T* scratch) const override {
    this->write_trial(trial, block, span, scratch);
    return scratch;
  }

  DualSet dual_set(const PerBlock<double>& penalties) const override { return {penalties, 0}; }
};

}  // namespace dtvct
