// Finds the neighbours before the pixels of an image, so that D^T p takes one pass for all axes.
#pragma once

#include "convex/variation.hpp"

namespace dtvct {

template <class T>
class Neighbours {
 public:
  explicit Neighbours(const Shape& shape)
      : axes_(static_cast<int>(shape.size())),
        width_(shape.back()),
        within_row_(width_ + kSpan, T(1)) {
    for (int axis = 0; axis < axes_; ++axis) {
      strides_[axis] = stride_of(shape, axis);
      // Rows need not end a run, but the first pixel has no neighbour even in memory.
      periods_[axis] = axis + 1 < axes_ ? stride_of(shape, axis - 1) : size_of(shape);
    }
    for (size_t at = 0; at < within_row_.size(); at += width_) within_row_[at] = 0;
  }

  // Fills in the duals and the count of the longest run that can begin `span`.
  void find(const PerBlock<T*>& duals, Range span, DescentRun<T>& run) const {
    run.count = span.size();
    run.within_row = &within_row_[span.begin % width_];
    for (int axis = 0; axis < axes_; ++axis) {
      const Index place = span.begin % periods_[axis];
      const bool is_first = place < strides_[axis];
      run.count = std::min(run.count, (is_first ? strides_[axis] : periods_[axis]) - place);
      run.duals[axis] = duals[axis] + span.begin;
      run.duals_before[axis] = is_first ? kZeros<T> : run.duals[axis] - strides_[axis];
    }
  }

 private:
  int axes_;
  Index width_;
  PerBlock<Index> strides_{}, periods_{};
  std::vector<T> within_row_;
};

}  // namespace dtvct
