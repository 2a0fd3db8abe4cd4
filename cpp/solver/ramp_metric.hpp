// R, a second difference along each detector row. Backprojection blurs; R undoes most of that, so
// that fine and coarse detail in the data are fitted at one pace. As the metric of the data block
// it changes the solver's path, and not the minimiser.
#pragma once

#include "simd/kernels.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

template <class T>
class RampMetric {
 public:
  // `weights` is W, by ray; null stands for 1.
  RampMetric(const Shape& sinogram_shape, const T* weights, const Kernels<T>& kernels)
      : bins_(sinogram_shape.back()),
        rows_(size_of(sinogram_shape) / bins_),
        weights_(weights),
        pivots_(weights ? rows_ * bins_ : bins_),
        own_pivots_(bins_),
        kernels_(kernels) {
    factor_row(1, [](Index) { return 0.0; }, own_pivots_.data());
  }

  // Calls `pass` on this thread's rays, a few whole rows at a time. No barrier follows.
  template <class Pass>
  void each_block(const Team& team, Pass pass) const {
    team.each_block(rows_ * bins_, kRowsAtOnce * bins_, pass);
  }

  // values = base + gain * R values, over whole rows. A null `base` is 0.
  void apply(Range rays, T gain, const T* base, T* values) const {
    for (Index start = rays.begin; start < rays.end; start += bins_) {
      T padded[kSpan + 2];
      padded[0] = values[start];  // Mirrored ends: an object may reach past the detector.
      for (Index begin = start; begin < start + bins_; begin += kSpan) {
        const Range span{begin, std::min(begin + kSpan, start + bins_)};
        const Index count = span.size();
        std::copy_n(values + begin, count, padded + 1);
        padded[count + 1] = values[std::min(span.end, start + bins_ - 1)];
        const auto filtered = gain * (T(2 + kFloor) * view(padded, {1, count + 1}) -
                                      view(padded, {0, count}) - view(padded, {2, count + 2}));
        if (base) {
          view(values, span) = view(base, span) + filtered;
        } else {
          view(values, span) = filtered;
        }
        padded[0] = padded[count];
      }
    }
  }

  // Prepares `solve` for a gain.
  void factor(Team& team, double gain) {
    const Range own = team.share(weights_ ? rows_ : 1);
    for (Index row = own.begin; row < own.end; ++row)
      factor_row(
          gain, [&](Index bin) { return weights_ ? double{weights_[row * bins_ + bin]} : 1.0; },
          pivots_.data() + row * bins_);
    team.barrier();
  }

  // values = W (W + gain R)^-1 values, over one block.
  void solve(Range rays, T gain, T* values) const {
    kernels_.solve_rows(values + rays.begin, rays.size() / bins_, bins_,
                        pivots_.data() + (weights_ ? rays.begin : 0), !weights_, gain);
    if (weights_) view(values, rays) *= view(weights_, rays);
  }

  // v^T R^-1 v, where value(ray) gives v.
  template <class Value>
  double inverse_form(Team& team, Value value) const {
    return team.sum(rows_ * bins_, [&](Range span) {
      double total = 0;
      for (Index row = divide_up(span.begin, bins_); row * bins_ < span.end; ++row) {
        double carried = 0;
        for (Index bin = 0; bin < bins_; ++bin) {
          const double eliminated = value(row * bins_ + bin) + carried;
          carried = eliminated * own_pivots_[bin];
          total += eliminated * carried;
        }
      }
      return total;
    });
  }

  static constexpr double kNorm = 4.03;  // Just above |R|.

 private:
  static constexpr double kFloor = 0.15 * 0.15;  // R at frequency 0.

  // The inverse pivots of diag(weight) + gain R.
  template <class Weight>
  void factor_row(double gain, Weight weight, T* pivots) const {
    double last = 0;
    for (Index bin = 0; bin < bins_; ++bin) {
      const int neighbours = (bin > 0) + (bin + 1 < bins_);
      last = 1 / (weight(bin) + gain * (neighbours + kFloor - gain * last));
      pivots[bin] = static_cast<T>(last);
    }
  }

  Index bins_, rows_;
  const T* weights_;
  Buffer<T> pivots_, own_pivots_;
  const Kernels<T>& kernels_;
};

}  // namespace dtvct
