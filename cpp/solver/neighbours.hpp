// Finds the neighbours of the pixels of an image, so that D or its transpose takes one pass for all
// axes.
#pragma once

#include "convex/variation.hpp"

namespace dtvct {

template <class T>
class Neighbours {
 public:
  explicit Neighbours(const Shape& shape)
      : axes_(static_cast<int>(shape.size())),
        width_(shape.back()),
        within_row_(width_ + kSpan + 1, T(1)) {
    for (int axis = 0; axis < axes_; ++axis) {
      strides_[axis] = stride_of(shape, axis);
      // Rows need not end a run, but the outermost pixels have no neighbour even in memory.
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

  // The same for the pixels after those of `image`.
  void find(const T* image, const PerBlock<T*>& duals, Range span, AscentRun<T>& run) const {
    run.count = span.size();
    run.image = image + span.begin;
    run.within_row = &within_row_[span.begin % width_ + 1];
    for (int axis = 0; axis < axes_; ++axis) {
      const Index left = periods_[axis] - span.begin % periods_[axis];
      const bool is_last = left <= strides_[axis];
      run.count = std::min(run.count, is_last ? left : left - strides_[axis]);
      run.duals[axis] = duals[axis] + span.begin;
      run.image_after[axis] = is_last ? kZeros<T> : run.image + strides_[axis];
    }
  }

 private:
  int axes_;
  Index width_;
  PerBlock<Index> strides_{}, periods_{};
  std::vector<T> within_row_;
};

}  // namespace dtvct
