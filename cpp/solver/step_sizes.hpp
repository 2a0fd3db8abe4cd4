// The accelerated solver's metrics and step sizes. They satisfy
//
//   M >= H^T R H + sum of s D^T D + mu I,   tau = 1 / sigma,
//
// and each is measured against the problem itself, so that the iterates depend on no unit.
#pragma once

#include "solver/image_metric.hpp"
#include "solver/norms.hpp"
#include "solver/problem.hpp"
#include "solver/ramp_metric.hpp"

namespace dtvct {

// The factors of one step, at one balance sigma.
template <class T>
struct Gains {
  T tau, data, box, slack;
  PerBlock<double> differences;
};

template <class T>
class StepSizes {
 public:
  StepSizes(const Problem<T>& problem, const Execution& execution)
      : has_slack(problem.data.misfit != Misfit::kLeastSquares),
        s(difference_weights(problem.projector, problem.prior->variation())),
        mu(problem.box.is_tight() ? kTightBoxWeight : kLooseBoxWeight),
        M(problem.projector.image_shape(), s, 1 + mu, problem.projector.kernels()),
        R(problem.projector.sinogram_shape(), has_slack ? nullptr : problem.data.weights,
          problem.projector.kernels()) {
    const Projector<T>& H = problem.projector;
    const auto ramp = [&](Team& team, T* sinogram) {
      R.each_block(team, [&](Range rays) { R.apply(rays, 1, nullptr, sinogram); });
      team.barrier();
    };
    const double filtered = H.remembered(
        "|H^T R H|", [&] { return largest_eigenvalue<T>({H, ramp}, kNormTolerance, execution); });
    ramp_scale = (has_slack ? 1 - kSlackShare : 1) / (filtered > 0 ? kNormMargin * filtered : 1);
    norm_H = H.remembered("about |H|",
                          [&] { return std::sqrt(largest_eigenvalue<T>({H}, 1.0, execution)); });
    first_balance = choose_first_balance(problem);
  }

  // `caution`, at most 1, shortens the data step.
  Gains<T> at(double sigma, double caution) const {
    Gains<T> gains{T(1 / (sigma * M.diagonal())),
                   T(caution * sigma * ramp_scale),
                   T(sigma * mu),
                   T(kSlackShare / (sigma * ramp_scale * RampMetric<T>::kNorm)),
                   {}};
    for (int block = 0; block < kMaxAxes; ++block) gains.differences[block] = sigma * s[block];
    return gains;
  }

  // Only least squares has a cheap proximal step in the metric R. Other misfits get a slack
  // variable r: they act on r in the primal step, and w enforces H f = r.
  const bool has_slack;
  const PerBlock<double> s;
  const double mu;
  const ImageMetric<T> M;
  RampMetric<T> R;  // Up to the factor ramp_scale.
  double ramp_scale, norm_H, first_balance;

 private:
  static constexpr double kFirstBalance = 1e-7;  // In |H|^2 times the misfit's curvature.
  static constexpr double kFirstSlackBalance = 1e-4;
  // mu and s, against a weight of 1 for the data. Halving or doubling one costs about 10%.
  static constexpr double kLooseBoxWeight = 0.1, kTightBoxWeight = 0.3;
  static constexpr double kUnseenWeight = 0.015, kSeenWeight = 0.1, kBestSeenWeight = 2.5;
  static constexpr double kSharedWeight = 0.5;
  static constexpr double kSlackShare = 0.25;  // Of the budget for the step sizes.
  // Lanczos approaches a norm from below, and steps that are too long diverge.
  static constexpr double kNormTolerance = 5e-3;
  static constexpr double kNormMargin = 1.03;

  // s, by axis. Edges that the views hardly see end up with tiny multipliers, and need only short
  // dual steps. The axis that is seen best gets long ones.
  static PerBlock<double> difference_weights(const Projector<T>& H, const Variation<T>& D) {
    PerBlock<double> weights{};
    int best = D.axes() - 1;
    for (int axis = best; axis >= 0; --axis) {
      weights[axis] = kUnseenWeight + kSeenWeight * H.visibility(axis);
      if (H.visibility(axis) > H.visibility(best) + 0.1) best = axis;
    }
    weights[best] = kBestSeenWeight;
    // Axes that are cut off together must take the same step.
    if (D.blocks() < D.axes()) weights.fill(kSharedWeight);
    return weights;
  }

  // The balance should be near |duals| / |image|. The size of the duals is unknown, and it pays to
  // start small, and let the restarts scale them up.
  double choose_first_balance(const Problem<T>& problem) const {
    const Projector<T>& H = problem.projector;
    const double size = problem.data.norm(H.rays(), false);
    if (norm_H == 0 || size == 0) return 1;
    return (has_slack ? kFirstSlackBalance : kFirstBalance) * problem.data.curvature(H.rays()) *
           norm_H * norm_H;
  }
};

}  // namespace dtvct
