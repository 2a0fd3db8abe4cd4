// R = (L + low^2) / (L + high^2), where L is the second difference along a detector row.
//
// Backprojection blurs like 1/|k|, from the frequency `low` of the whole image up to the frequency
// `high` at which neighbouring views stop overlapping. R rises over that band and is flat outside
// it, so as the metric of the data it lets all detail be fitted at one pace. It is a rational
// function of L, so that a step in it is one tridiagonal solve, with any weights on the rays.
#pragma once

#include "convex/data_term.hpp"
#include "simd/kernels.hpp"
#include "support/buffer.hpp"

namespace dtvct {

// In radians per bin.
struct Band {
  double low, high;
};

template <class T>
class BandRamp {
 public:
  BandRamp(Index bins, Band band, const Kernels<T>& kernels)
      : bins_(bins),
        floor_(band.low * band.low),
        rise_(band.high * band.high - floor_),
        kernels_(kernels) {}

  // For one thread.
  Index scratch_size() const { return 3 * kRowsAtOnce * bins_; }

  // values = R values, over up to kRowsAtOnce rows.
  void apply(Index rows, T* values, T* scratch) const {
    view(scratch, {0, rows * bins_}).setOnes();
    flatten(rows, values, scratch);
  }

  // Turns model data into the change that the proximal step of the data term, in the metric
  // sigma R, makes to `duals`. Row i starts at ray `start(i)` of `data` and `duals`.
  //
  // For least squares this is exact. Another misfit takes the step of the least squares whose
  // weights would give the same step in the plain metric. Either way the change is 0 only where
  // the duals are a subgradient of the misfit at the model, so the minimiser is the misfit's own.
  template <class Start>
  void step(const DataTerm<T>& data, const T* duals, Index rows, Start start, T sigma, T* values,
            T* scratch) const {
    for (Index row = 0; row < rows; ++row) {
      const Range own{row * bins_, (row + 1) * bins_}, rays{start(row), start(row) + bins_};
      const auto least_squares = [&](const auto& weight) {
        const auto inverse = view(scratch, own) = 1 / (sigma + weight);
        const auto residual = view(values, own) - view(data.measured, rays);
        view(values, own) = sigma * inverse * (weight * residual - view(duals, rays));
        view(scratch, own) *= weight;
      };
      if (data.misfit != Misfit::kLeastSquares) {
        for (Index at = own.begin, ray = rays.begin; at < own.end; ++at, ++ray) {
          const T model = values[at];
          values[at] = data.dual_step(ray, duals[ray], sigma, model) - duals[ray];
          scratch[at] = data.compliance(ray, duals[ray], sigma, model, values[at]);
        }
      } else if (data.weights) {
        least_squares(view(data.weights, rays));
      } else {
        least_squares(Eigen::Array<T, Eigen::Dynamic, 1>::Ones(bins_));
      }
    }
    flatten(rows, values, scratch);
  }

 private:
  // values -= S (L + low^2 + S)^-1 values, where S is (high^2 - low^2) times the compliances with
  // which `scratch` begins.
  void flatten(Index rows, T* values, T* scratch) const {
    const Range all{0, rows * bins_};
    T *const pivots = scratch + all.end, *const smooth = pivots + all.end;
    view(pivots, all) = T(floor_) + (view(scratch, all) *= T(rise_));
    kernels_.factor_rows(pivots, rows, bins_);
    view(smooth, all) = view(values, all);
    kernels_.solve_rows(smooth, rows, bins_, pivots, false, 1);
    view(values, all) -= view(scratch, all) * view(smooth, all);
  }

  Index bins_;
  double floor_, rise_;
  const Kernels<T>& kernels_;
};

}  // namespace dtvct
