// M, the metric of the primal step. It must dominate K^T K:
//
//   M >= (everything else) I + sum over axes of s D^T D.
//
// An axis with a small s just adds its largest eigenvalue 4 s to the identity. For a large s the
// term stays in M, and a tridiagonal solve undoes it. The multipliers along that axis can then
// take long steps, and cross a flat region in a few iterations instead of a pixel at a time.
#pragma once

#include "convex/variation.hpp"

namespace dtvct {

template <class T>
class ImageMetric {
 public:
  ImageMetric(const Shape& shape, const PerBlock<double>& s_by_axis, double everything_else,
              const Kernels<T>& kernels)
      : shape_(shape), diagonal_(everything_else), kernels_(kernels) {
    constexpr double kLeastWorthSolving = 0.2;
    const int axes = static_cast<int>(shape.size());
    for (int axis = 0; axis < axes; ++axis)
      if (s_by_axis[axis] < kLeastWorthSolving) diagonal_ += 4 * s_by_axis[axis];
    // M is diagonal_ times the product of (I + gain D^T D), which exceeds the sum.
    for (int axis = 0; axis < axes; ++axis) {
      if (s_by_axis[axis] < kLeastWorthSolving) continue;
      Factor factor{axis, s_by_axis[axis] / diagonal_, {}};
      double pivot = 0;
      for (Index at = 0; at < shape[axis]; ++at) {
        pivot = 1 / (1 + factor.gain * ((at > 0 ? 2 : 1) - factor.gain * pivot));
        factor.pivots.push_back(static_cast<T>(pivot));
      }
      factors_.push_back(std::move(factor));
    }
  }

  double diagonal() const { return diagonal_; }

  // image = diagonal() M^-1 image
  void solve(Team& team, T* image) const {
    for (const Factor& factor : factors_) {
      const Index length = shape_[factor.axis], stride = stride_of(shape_, factor.axis);
      const Index sheets = size_of(shape_) / (length * stride);
      const auto gain = static_cast<T>(factor.gain);
      if (stride == 1) {
        team.each_block(sheets, kRowsAtOnce, [&](Range rows) {
          kernels_.solve_rows(image + rows.begin * length, rows.size(), length,
                              factor.pivots.data(), true, gain);
        });
      } else {
        const Index blocks = divide_up(stride, kColumnsAtOnce);
        team.each_block(sheets * blocks, 1, [&](Range item) {
          const Index first = item.begin % blocks * kColumnsAtOnce;
          kernels_.solve_columns(image + item.begin / blocks * length * stride + first,
                                 std::min(kColumnsAtOnce, stride - first), length, stride,
                                 factor.pivots.data(), gain);
        });
      }
      team.barrier();
    }
  }

 private:
  struct Factor {
    int axis;
    double gain;
    std::vector<T> pivots;
  };

  Shape shape_;
  double diagonal_;
  const Kernels<T>& kernels_;
  std::vector<Factor> factors_;
};

}  // namespace dtvct
