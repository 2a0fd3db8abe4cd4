// The default solver: a restarted, reflected Halpern iteration over a primal-dual step T.
//
//   f+ = f - tau M^-1 (H^T w + sum of D^T p + t),   f_bar = 2 f+ - f
//   w+ = the proximal step of sigma F* in the metric R, from w + sigma R H f_bar
//   p+ = p + sigma s D f_bar, cut off at the threshold of the l1 ball of radius sigma s (bound)
//   t+ = the part of t + sigma mu f_bar that lies outside the box
//
// With z = (f, w, p, t) and k steps since the restart at z0:  z = z0 + k/(k+1) (2 T z - z - z0).
#include "solver/image_metric.hpp"
#include "solver/ramp_metric.hpp"
#include "solver/restarts.hpp"
#include "solver/solver.hpp"

namespace dtvct {
namespace {

// A variable of the iteration, and its value at the last restart.
template <class T>
struct Anchored {
  T* value = nullptr;
  T* anchor = nullptr;
};

template <class T>
class Accelerated {
 public:
  struct Scalars {
    PerBlock<Threshold> thresholds;
    Restarts restarts;
  };

  Accelerated(const Problem<T>& problem, Store<T>& store, const Execution& execution)
      : problem_(problem),
        H(problem.projector),
        D(problem.variation),
        has_slack_(problem.data.misfit != Misfit::kLeastSquares),
        ramp_(H.sinogram_shape(), has_slack_ ? nullptr : problem.data.weights, H.kernels()),
        s(difference_weights()),
        mu(problem.box.is_tight() ? kTightBoxWeight : kLooseBoxWeight),
        metric_(H.image_shape(), s, 1 + mu, H.kernels()),
        balls_(H.kernels(), execution.threads) {
    scale_ramp(execution);
    const auto anchored = [&](const std::string& name, const Shape& shape) {
      return Anchored<T>{store.array(name, shape), store.array(name + "_anchor", shape)};
    };
    image_ = store.array("image", H.image_shape());
    f = anchored("f", H.image_shape());
    w = anchored("w", H.sinogram_shape());
    t = anchored("t", H.image_shape());
    if (has_slack_) r = anchored("r", H.sinogram_shape());
    p = arrays_by_axis(store, "p", H.image_shape());
    p_anchor_ = arrays_by_axis(store, "p_anchor", H.image_shape());
    work_ = H.workspace(execution.threads);
    f_bar_ = Buffer<T>(H.pixels());
    next_w_ = Buffer<T>(H.rays());
    next_r_ = Buffer<T>(has_slack_ ? H.rays() : 0);
    projected_ = Buffer<T>(H.rays());
    prepare(store, execution);
  }

  bool iterate(Team& team, Scalars& scalars, Request request, Measurement& measured) {
    const Steps steps = steps_for(scalars.restarts.balance);

    H.adjoint(team, w.value, f_bar_.data(), work_);
    request.clock.lap(Phase::kAdjoint);
    if (team.interrupted()) return false;
    primal_step(team, steps, request, measured);
    request.clock.lap(Phase::kImageStep);
    H.forward(team, f_bar_.data(), next_w_.data(), work_);
    request.clock.lap(Phase::kForward);
    if (team.interrupted()) return false;
    if (request.measure) {
      measure_image(team, measured);
    } else if (request.publish) {
      publish(team, 0.5);
    }
    if (team.interrupted()) return false;
    request.clock.lap(Phase::kMetrics);
    data_step(team, steps);
    request.clock.lap(Phase::kDataStep);
    if (!problem_.penalties)
      D.find_thresholds(team, steps.trial, steps.radii, balls_, scalars.thresholds);
    request.clock.lap(Phase::kThresholds);
    if (request.measure) measure_duals(team, steps, scalars, measured);
    request.clock.lap(Phase::kMetrics);

    Restarts& restarts = scalars.restarts;
    ++restarts.steps;
    double dual_scale = 1;
    if (restarts.checks()) {
      const Norms norms = take_norms(team, steps, scalars);
      const double residual =
          std::sqrt(restarts.balance * norms.primal_step + norms.dual_step / restarts.balance);
      if (restarts.due(residual, request.iteration)) {
        dual_scale = restarts.restart(std::sqrt(norms.image),
                                      std::sqrt(norms.dual) * (has_slack_ ? kSlackStride : 1),
                                      curvature(team), kLeastBalance * first_balance_);
        ramp_.factor(team, steps_for(restarts.balance).data_gain);
      }
    }
    update(team, steps, scalars);
    if (dual_scale != 1) scale_duals(team, scalars, dual_scale);
    request.clock.lap(Phase::kUpdate);
    return true;
  }

  static constexpr bool kStopsOnResiduals = false;

 private:
  static constexpr double kFirstBalance = 1e-7;  // In |H|^2 times the misfit's curvature.
  static constexpr double kFirstSlackBalance = 1e-4;
  static constexpr double kFirstPenaltyBalance = 15;
  static constexpr double kLeastBalance = 1e-5;  // Of the first.
  // mu and s, against a weight of 1 for the data. Halving or doubling one costs about 10%.
  static constexpr double kLooseBoxWeight = 0.1, kTightBoxWeight = 0.3;
  static constexpr double kUnseenWeight = 0.015, kSeenWeight = 0.1, kBestSeenWeight = 2.5;
  static constexpr double kIsotropicWeight = 0.5;
  // Long dual steps mean short ones for the slack, so the duals count for less in the balance.
  static constexpr double kSlackStride = 0.3;
  static constexpr double kSlackShare = 0.25;  // Of the budget for the step sizes.
  // Lanczos approaches a norm from below, and steps that are too long diverge.
  static constexpr double kNormTolerance = 5e-3;
  static constexpr double kNormMargin = 1.03;

  struct Steps {
    T tau, data_gain, box_gain, slack_tau;
    typename Variation<T>::Trial trial;
    PerBlock<double> radii;
  };

  // Squared, in the metrics of the step.
  struct Norms {
    double image, dual, primal_step, dual_step;
  };

  // s, by axis. Edges that the views hardly see end up with tiny multipliers, and need only short
  // dual steps. The axis that is seen best gets long ones.
  PerBlock<double> difference_weights() const {
    PerBlock<double> weights{};
    int best = D.axes() - 1;
    for (int axis = best; axis >= 0; --axis) {
      weights[axis] = kUnseenWeight + kSeenWeight * H.visibility(axis);
      if (H.visibility(axis) > H.visibility(best) + 0.1) best = axis;
    }
    weights[best] = kBestSeenWeight;
    if (D.isotropic()) weights.fill(kIsotropicWeight);
    return weights;
  }

  // Scales R so that |H^T R H| fills the data's part of the step-size budget. Everything else is
  // measured against it, so the iterates do not depend on any unit.
  void scale_ramp(const Execution& execution) {
    const auto ramp = [&](Team& team, T* sinogram) {
      ramp_.each_block(team, [&](Range rays) { ramp_.apply(rays, 1, nullptr, sinogram); });
      team.barrier();
    };
    const double norm = H.remembered(
        "|H^T R H|", [&] { return largest_eigenvalue<T>({H, ramp}, kNormTolerance, execution); });
    ramp_scale_ = (has_slack_ ? 1 - kSlackShare : 1) / (norm > 0 ? kNormMargin * norm : 1);
  }

  Steps steps_for(double sigma) const {
    Steps steps{T(1 / (sigma * metric_.diagonal())),
                T(sigma * ramp_scale_),
                T(sigma * mu),
                T(kSlackShare / (sigma * ramp_scale_ * RampMetric<T>::kNorm)),
                {p, f_bar_.data(), {}},
                {}};
    for (int block = 0; block < D.blocks(); ++block) {
      steps.trial.gain[block] = sigma * s[block];
      steps.radii[block] = sigma * s[block] * problem_.bounds[block];
    }
    return steps;
  }

  // Where the duals can be scaled freely, it pays to start them small.
  double first_balance() const {
    const double size = problem_.data.norm(H.rays(), false);
    if (norm_H_ == 0 || size == 0) return 1;
    if (problem_.penalties) {
      const double penalty =
          *std::max_element(problem_.penalties->begin(), problem_.penalties->end());
      const double typical_pixel = size / norm_H_ / std::sqrt(static_cast<double>(H.pixels()));
      if (penalty > 0) return (has_slack_ ? 1 : kFirstPenaltyBalance) * penalty / typical_pixel;
    }
    return (has_slack_ ? kFirstSlackBalance : kFirstBalance) * problem_.data.curvature(H.rays()) *
           norm_H_ * norm_H_;
  }

  // Completes the state for a cold start, a warm start or a resumed run.
  void prepare(Store<T>& store, const Execution& execution) {
    Stored<Scalars> stored(store, "scalars");
    Scalars scalars = stored.load();
    const bool cold = scalars.restarts.balance == 0;
    const bool resumed = Stored<Progress>(store, "progress").load().iteration > 0;
    norm_H_ = H.remembered("about |H|",
                           [&] { return std::sqrt(largest_eigenvalue<T>({H}, 1.0, execution)); });
    first_balance_ = first_balance();
    for (int block = 0; problem_.penalties && block < D.blocks(); ++block)
      scalars.thresholds[block] = {(*problem_.penalties)[block]};
    if (!resumed) scalars.restarts = {cold ? first_balance_ : scalars.restarts.balance};
    stored.save(scalars);

    const Steps steps = steps_for(scalars.restarts.balance);
    Team::run(execution.threads, {}, [&](Team& team) {
      ramp_.factor(team, steps.data_gain);
      if (!cold) return;
      // One step of w alone, so that the first iteration already moves the image.
      team.each_span(H.pixels(), [&](Range span) { view(f.value, span) = view(image_, span); });
      if (has_slack_)
        team.each_span(H.rays(), [&](Range span) {
          view(r.value, span) = view(problem_.data.measured, span);
        });
      H.forward(team, f.value, next_w_.data(), work_);
      data_step(team, steps);
      team.barrier();
      team.each_span(H.rays(),
                     [&](Range span) { view(w.value, span) = view(next_w_.data(), span); });
    });
    if (resumed) return;
    std::copy_n(f.value, H.pixels(), f.anchor);
    std::copy_n(w.value, H.rays(), w.anchor);
    std::copy_n(t.value, H.pixels(), t.anchor);
    if (has_slack_) std::copy_n(r.value, H.rays(), r.anchor);
    for (int axis = 0; axis < D.axes(); ++axis) std::copy_n(p[axis], H.pixels(), p_anchor_[axis]);
  }

  // Turns H^T w into f_bar, in place.
  void primal_step(Team& team, const Steps& steps, Request request, Measurement& measured) {
    T* const f_bar = f_bar_.data();
    measured.transversality = std::sqrt(team.sum(H.pixels(), [&](Range span) {
      T* const gradient = f_bar + span.begin;
      D.add_transposes(p, {1, 1, 1}, span, gradient);
      H.kernels().add_difference(gradient, gradient, kZeros<T>, t.value + span.begin, 1,
                                 span.size());
      return request.measure ? sum_of_squares(view(f_bar, span)) : 0;
    }));
    metric_.solve(team, f_bar);
    team.each_span(H.pixels(), [&](Range span) {
      H.kernels().add_difference(f_bar + span.begin, f.value + span.begin, f_bar + span.begin,
                                 kZeros<T>, 2 * steps.tau, span.size());
    });
  }

  // The image is a point `share` of the way from f to f_bar, clipped to the box.
  void publish(Team& team, T share) const {
    team.each_span(H.pixels(), [&](Range span) {
      view(image_, span) =
          view(f.value, span) + share * (view(f_bar_.data(), span) - view(f.value, span));
      problem_.box.clip(image_, span);
    });
  }

  // Turns H f_bar into w+, in place. No barrier follows.
  //
  // Only least squares has a cheap proximal step in the metric R. Other misfits get a slack
  // variable r: they act on r in the primal step, and w enforces H f = r.
  void data_step(const Team& team, const Steps& steps) {
    T* const next_w = next_w_.data();
    ramp_.each_block(team, [&](Range rays) {
      if (has_slack_) {
        for (Index ray = rays.begin; ray < rays.end; ++ray)
          next_r_[ray] = problem_.data.primal_step(
              ray, r.value[ray] + steps.slack_tau * w.value[ray], steps.slack_tau);
        view(next_w, rays) -= T(2) * view(next_r_.data(), rays) - view(r.value, rays);
      } else {
        view(next_w, rays) -= view(problem_.data.measured, rays);
      }
      ramp_.apply(rays, steps.data_gain, w.value, next_w);
      if (!has_slack_) ramp_.solve(rays, steps.data_gain, next_w);
    });
  }

  // The Halpern step; after a restart, z = z0 = T z.
  void update(Team& team, const Steps& steps, const Scalars& scalars) {
    const double k = scalars.restarts.steps;
    const auto move = [&](Anchored<T> z, Range span, const T* next, bool is_reflected) {
      T* const value = z.value + span.begin;
      T* const anchor = z.anchor + span.begin;
      if (k > 0)
        return H.kernels().pull(value, next, anchor, is_reflected ? 0 : 1, T(k / (k + 1)),
                                span.size());
      for (Index at = 0; at < span.size(); ++at)
        anchor[at] = value[at] = is_reflected ? (next[at] + value[at]) / 2 : next[at];
    };
    ramp_.each_block(team, [&](Range rays) {
      move(w, rays, next_w_.data() + rays.begin, false);
      if (has_slack_) move(r, rays, next_r_.data() + rays.begin, false);
    });
    team.each_span(H.pixels(), [&](Range span) {
      move(f, span, f_bar_.data() + span.begin, true);
      alignas(64) T next_t[kSpan];
      problem_.box.step(t.value, f_bar_.data(), steps.box_gain, span, next_t);
      move(t, span, next_t, false);
      D.step(steps.trial, scalars.thresholds, span,
             [&](int axis, const T* next) { move({p[axis], p_anchor_[axis]}, span, next, false); });
    });
  }

  Norms take_norms(Team& team, const Steps& steps, const Scalars& scalars) const {
    const auto image = team.sums<4>(H.pixels(), [&](Range span, double* sums) {
      sums[0] += sum_of_squares(view(f_bar_.data(), span) + view(f.value, span)) / 4;
      sums[2] +=
          metric_.diagonal() * sum_of_squares(view(f_bar_.data(), span) - view(f.value, span)) / 4;
      alignas(64) T scratch[kSpan];
      const auto values = view(scratch, {0, span.size()});
      for (int axis = 0; axis < D.axes(); ++axis) {
        D.along(axis).apply(f_bar_.data(), span, 1, kZeros<T>, scratch);
        D.along(axis).apply(f.value, span, -1, scratch, scratch);
        sums[2] += s[axis] * sum_of_squares(values) / 4;
      }
      problem_.box.step(t.value, f_bar_.data(), steps.box_gain, span, scratch);
      sums[1] += sum_of_squares(values) / mu;
      sums[3] += sum_of_squares(values - view(t.value, span)) / mu;
      D.step(steps.trial, scalars.thresholds, span, [&](int axis, const T* next) {
        const auto next_p = view(next, {0, span.size()});
        sums[1] += sum_of_squares(next_p) / s[D.block_of(axis)];
        sums[3] += sum_of_squares(next_p - view(p[axis], span)) / s[D.block_of(axis)];
      });
    });
    const double size_w = ramp_.inverse_form(team, [&](Index ray) { return next_w_[ray]; });
    const double step_w =
        ramp_.inverse_form(team, [&](Index ray) { return next_w_[ray] - w.value[ray]; });
    const double step_r = !has_slack_ ? 0 : team.sum(H.rays(), [&](Range span) {
      return sum_of_squares(view(next_r_.data(), span) - view(r.value, span));
    });
    return {image[0], image[1] + size_w / ramp_scale_,
            image[2] + step_r * steps.tau * metric_.diagonal() / steps.slack_tau,
            image[3] + step_w / ramp_scale_};
  }

  // Of the dual objective along the ray through the duals; 0 where it is no parabola.
  double curvature(Team& team) const {
    if (has_slack_ || problem_.penalties) return 0;
    return team.sum(H.rays(), [&](Range span) {
      double total = 0;
      for (Index ray = span.begin; ray < span.end; ++ray)
        if (const double weight = problem_.data.weight(ray); weight > 0)
          total += std::pow(double{next_w_[ray]}, 2) / weight;
      return total;
    });
  }

  void scale_duals(Team& team, Scalars& scalars, double scale) {
    const auto scale_both = [&](Anchored<T> z, Range span) {
      view(z.anchor, span) = view(z.value, span) *= T(scale);
    };
    team.each_span(H.rays(), [&](Range span) { scale_both(w, span); });
    team.each_span(H.pixels(), [&](Range span) {
      scale_both(t, span);
      for (int axis = 0; axis < D.axes(); ++axis) scale_both({p[axis], p_anchor_[axis]}, span);
    });
    for (Threshold& threshold : scalars.thresholds)
      threshold = {scale * threshold.value, scale * threshold.gap};
  }

  // Publishes f+, and leaves its projection in projected_.
  void measure_image(Team& team, Measurement& measured) {
    const auto misfit_at = [&](T share) {
      publish(team, share);
      H.forward(team, image_, projected_.data(), work_);
      return team.sum(H.rays(), [&](Range span) {
        double total = 0;
        for (Index ray = span.begin; ray < span.end; ++ray)
          total += problem_.data.value(ray, projected_[ray]);
        return total;
      });
    };
    measured.previous_misfit = misfit_at(0);
    measured.misfit = misfit_at(0.5);
    const auto [change, size] = team.sums<2>(H.pixels(), [&](Range span, double* sums) {
      sums[0] += sum_of_squares(view(f_bar_.data(), span) - view(f.value, span)) / 4;
      sums[1] += sum_of_squares(view(f.value, span));
    });
    measured.change = std::sqrt(change);
    measured.previous_norm = std::sqrt(size);
  }

  // S is the distance from K f+ to the subgradient that the dual step found.
  void measure_duals(Team& team, const Steps& steps, const Scalars& scalars,
                     Measurement& measured) const {
    team.barrier();
    const DataTerm<T>& data = problem_.data;
    const auto [conjugate, residual_w] = team.sums<2>(H.rays(), [&](Range span, double* sums) {
      for (Index ray = span.begin; ray < span.end; ++ray) {
        if (data.weight(ray) == 0) continue;
        const double model = has_slack_
                                 ? next_r_[ray]
                                 : data.measured[ray] + double{next_w_[ray]} / data.weight(ray);
        const double multiplier =
            has_slack_ ? w.value[ray] + double{r.value[ray] - next_r_[ray]} / steps.slack_tau
                       : next_w_[ray];
        sums[0] += data.conjugate(ray, multiplier);
        sums[1] += std::pow(projected_[ray] - model, 2);
      }
    });
    const auto [box_conjugate,
                residual_p] = team.sums<2>(H.pixels(), [&](Range span, double* sums) {
      alignas(64) T next_t[kSpan];
      problem_.box.step(t.value, f_bar_.data(), steps.box_gain, span, next_t);
      sums[0] += problem_.box.conjugate(next_t, span);
      sums[1] +=
          norm_H_ * norm_H_ *
          sum_of_squares((view(next_t, {0, span.size()}) - view(t.value, span)) / steps.box_gain -
                         view(f_bar_.data(), span) + view(image_, span));
      D.step(steps.trial, scalars.thresholds, span, [&](int axis, T* next) {
        const int block = D.block_of(axis);
        auto residual = view(next, {0, span.size()});
        residual = (residual - view(p[axis], span)) / T(steps.trial.gain[block]);
        D.along(axis).apply(f_bar_.data(), span, -1, next, next);
        D.along(axis).apply(image_, span, 1, next, next);
        sums[1] += std::pow(norm_H_ / D.norm(block), 2) * sum_of_squares(residual);
      });
    });
    measured.dual_residual = std::sqrt(residual_w + residual_p);
    measured.gap = measured.misfit + conjugate + box_conjugate;
    for (int block = 0; block < D.blocks(); ++block)
      if (problem_.bounds[block] > 0)
        measured.gap += problem_.bounds[block] * scalars.thresholds[block].value;
  }

  const Problem<T>& problem_;
  const Projector<T>& H;
  const Variation<T>& D;
  const bool has_slack_;
  RampMetric<T> ramp_;
  const PerBlock<double> s;
  const double mu;
  const ImageMetric<T> metric_;
  double ramp_scale_, norm_H_, first_balance_;

  T* image_;
  Anchored<T> f, w, t, r;
  PerBlock<T*> p, p_anchor_;

  L1Balls<T> balls_;
  Workspace<T> work_;
  Buffer<T> f_bar_, next_w_, next_r_, projected_;
};

}  // namespace

template <class T>
std::unique_ptr<Solver<T>> make_accelerated(Problem<T> problem, Store<T>& store,
                                            const Execution& execution) {
  return std::make_unique<Loop<T, Accelerated<T>>>(std::move(problem), store, execution);
}

template std::unique_ptr<Solver<float>> make_accelerated(Problem<float>, Store<float>&,
                                                         const Execution&);
template std::unique_ptr<Solver<double>> make_accelerated(Problem<double>, Store<double>&,
                                                          const Execution&);

}  // namespace dtvct
