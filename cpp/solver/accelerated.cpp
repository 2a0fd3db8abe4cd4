// The default solver: a restarted, reflected Halpern iteration over a primal-dual step T.
//
//   f+ = f - tau M^-1 (H^T w + sum of D^T p + t),   f_bar = 2 f+ - f
//   w+ = the proximal step of sigma F* in the metric R, from w + sigma R H f_bar
//   p+ = p + sigma s D f_bar, cut off at the prior's threshold
//   t+ = the part of t + sigma mu f_bar that lies outside the box
//
// With z = (f, w, p, t) and k steps since the restart at z0:  z = z0 + k/(k+1) (2 T z - z - z0).
#include <stdexcept>

#include "solver/loop.hpp"
#include "solver/restarts.hpp"
#include "solver/step_sizes.hpp"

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
        prior(*problem.prior),
        D(prior.variation()),
        sizes_(problem, execution),
        balls_(H.kernels(), execution.threads) {
    const auto anchored = [&](const std::string& name, const Shape& shape) {
      return Anchored<T>{store.array(name, shape), store.array(name + "_anchor", shape)};
    };
    image_ = store.array("image", H.image_shape());
    f = anchored("f", H.image_shape());
    w = anchored(problem.data.kDualName, H.sinogram_shape());
    t = anchored(problem.box.kDualName, H.image_shape());
    if (sizes_.has_slack) r = anchored("r", H.sinogram_shape());
    p = prior.duals(store);
    p_anchor_ = prior.duals(store, "_anchor");
    work_ = H.workspace(execution.threads);
    f_bar_ = Buffer<T>(H.pixels());
    next_w_ = Buffer<T>(H.rays());
    next_r_ = Buffer<T>(sizes_.has_slack ? H.rays() : 0);
    projected_ = Buffer<T>(H.rays());
    prepare(store, execution);
  }

  bool iterate(Team& team, Scalars& scalars, Request request, Measurement& measured) {
    H.adjoint(team, w.value, f_bar_.data(), work_);
    request.clock.lap(Phase::kAdjoint);
    if (team.interrupted()) return false;
    after_first(team, scalars, request, measured);
    request.clock.lap(Phase::kImageStep);
    H.forward(team, f_bar_.data(), next_w_.data(), work_);
    request.clock.lap(Phase::kForward);
    return !team.interrupted() && after_second(team, scalars, request, measured);
  }

  Projection<T> projection(Half half, const Scalars&) const {
    const bool is_forward = half == Half::kSecond;
    return {&H, is_forward, f_bar_.data(), is_forward ? next_w_.data() : w.value};
  }

  void after_first(Team& team, const Scalars& scalars, Request request, Measurement& measured) {
    primal_step(team, gains_for(scalars.restarts), request, measured);
  }

  bool after_second(Team& team, Scalars& scalars, Request request, Measurement& measured) {
    const Gains<T> gains = gains_for(scalars.restarts);
    if (request.measure) {
      measure_image(team, measured);
    } else if (request.publish) {
      publish(team, 0.5);
    }
    if (team.interrupted()) return false;
    request.clock.lap(Phase::kMetrics);
    data_step(team, gains);
    request.clock.lap(Phase::kDataStep);
    prior.find_thresholds(team, trial(gains), balls_, scalars.thresholds);
    request.clock.lap(Phase::kThresholds);
    if (request.measure) measure_duals(team, gains, scalars, measured);
    request.clock.lap(Phase::kMetrics);

    Restarts& restarts = scalars.restarts;
    ++restarts.steps;
    double dual_scale = 1;
    if (restarts.checks()) {
      const Norms norms = take_norms(team, gains, scalars);
      const double residual =
          std::sqrt(restarts.balance * norms.primal_step + norms.dual_step / restarts.balance);
      if (restarts.due(residual, request.iteration)) {
        dual_scale = restarts.restart(std::sqrt(norms.image),
                                      std::sqrt(norms.dual) * (sizes_.has_slack ? kSlackStride : 1),
                                      curvature(team), kLeastBalance * sizes_.first_balance);
        sizes_.R.factor(team, gains_for(restarts).data);
      }
    }
    update(team, gains, scalars);
    if (dual_scale != 1) scale_duals(team, scalars, dual_scale);
    request.clock.lap(Phase::kUpdate);
    return true;
  }

  static constexpr bool kStopsOnResiduals = false, kHasHalves = true, kHasSubsteps = false;

 private:
  static constexpr double kLeastBalance = 1e-5;  // As a share of the first balance.
  // Long dual steps mean short ones for the slack, so the duals count for less in the balance.
  static constexpr double kSlackStride = 0.3;

  Gains<T> gains_for(const Restarts& restarts) const {
    return sizes_.at(restarts.balance, restarts.caution);
  }

  Trial<T> trial(const Gains<T>& gains) const { return {p, f_bar_.data(), gains.differences}; }

  // The squared sizes of T z and of T z - z, primal and dual, in the metrics of the step.
  struct Norms {
    double image, dual, primal_step, dual_step;
  };

  // Completes the state for a cold start, a warm start or a resumed run.
  void prepare(Store<T>& store, const Execution& execution) {
    Stored<Scalars> stored(store, "scalars");
    Scalars scalars = stored.load();
    const bool cold = scalars.restarts.balance == 0;
    const bool resumed = Stored<Progress>(store, "progress").load().iteration > 0;
    if (!resumed) scalars.restarts = {std::max(sizes_.first_balance, scalars.restarts.balance)};
    stored.save(scalars);

    const Gains<T> gains = gains_for(scalars.restarts);
    bool interrupted = false;
    Team::run(execution.threads, execution.poll, [&](Team& team) {
      sizes_.R.factor(team, gains.data);
      if (!cold) return;
      // One step of w alone, so that the first iteration already moves the image.
      team.each_span(H.pixels(), [&](Range span) { view(f.value, span) = view(image_, span); });
      if (sizes_.has_slack)
        team.each_span(H.rays(), [&](Range span) {
          view(r.value, span) = view(problem_.data.measured, span);
        });
      H.forward(team, f.value, next_w_.data(), work_);
      if (team.leads()) interrupted = team.interrupted();
      data_step(team, gains);
      team.barrier();
      team.each_span(H.rays(),
                     [&](Range span) { view(w.value, span) = view(next_w_.data(), span); });
    });
    if (interrupted) throw Interrupted{};
    if (resumed) return;
    std::copy_n(f.value, H.pixels(), f.anchor);
    std::copy_n(w.value, H.rays(), w.anchor);
    std::copy_n(t.value, H.pixels(), t.anchor);
    if (sizes_.has_slack) std::copy_n(r.value, H.rays(), r.anchor);
    for (int axis = 0; axis < D.axes(); ++axis) std::copy_n(p[axis], H.pixels(), p_anchor_[axis]);
  }

  // Turns H^T w into f_bar, in place.
  void primal_step(Team& team, const Gains<T>& gains, Request request, Measurement& measured) {
    T* const f_bar = f_bar_.data();
    measured.transversality = std::sqrt(team.sum(H.pixels(), [&](Range span) {
      T* const gradient = f_bar + span.begin;
      prior.add_transposes(p, {1, 1, 1}, span, gradient);
      H.kernels().add_difference(gradient, gradient, kZeros<T>, t.value + span.begin, 1,
                                 span.size());
      return request.measure ? sum_of_squares(view(f_bar, span)) : 0;
    }));
    sizes_.M.solve(team, f_bar);
    team.each_span(H.pixels(), [&](Range span) {
      H.kernels().add_difference(f_bar + span.begin, f.value + span.begin, f_bar + span.begin,
                                 kZeros<T>, 2 * gains.tau, span.size());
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
  void data_step(const Team& team, const Gains<T>& gains) {
    T* const next_w = next_w_.data();
    sizes_.R.each_block(team, [&](Range rays) {
      if (sizes_.has_slack) {
        for (Index ray = rays.begin; ray < rays.end; ++ray)
          next_r_[ray] = problem_.data.primal_step(ray, r.value[ray] + gains.slack * w.value[ray],
                                                   gains.slack);
        view(next_w, rays) -= T(2) * view(next_r_.data(), rays) - view(r.value, rays);
      } else {
        view(next_w, rays) -= view(problem_.data.measured, rays);
      }
      sizes_.R.apply(rays, gains.data, w.value, next_w);
      if (!sizes_.has_slack) sizes_.R.solve(rays, gains.data, next_w);
    });
  }

  // The Halpern step; after a restart, z = z0 = T z.
  void update(Team& team, const Gains<T>& gains, const Scalars& scalars) {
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
    sizes_.R.each_block(team, [&](Range rays) {
      move(w, rays, next_w_.data() + rays.begin, false);
      if (sizes_.has_slack) move(r, rays, next_r_.data() + rays.begin, false);
    });
    team.each_span(H.pixels(), [&](Range span) {
      move(f, span, f_bar_.data() + span.begin, true);
      alignas(64) T next_t[kSpan];
      problem_.box.step(t.value, f_bar_.data(), gains.box, span, next_t);
      move(t, span, next_t, false);
      prior.step(trial(gains), scalars.thresholds, span, [&](int axis, const T* next) {
        move({p[axis], p_anchor_[axis]}, span, next, false);
      });
    });
  }

  Norms take_norms(Team& team, const Gains<T>& gains, const Scalars& scalars) const {
    const auto image = team.sums<4>(H.pixels(), [&](Range span, double* sums) {
      sums[0] += sum_of_squares(view(f_bar_.data(), span) + view(f.value, span)) / 4;
      sums[2] +=
          sizes_.M.diagonal() * sum_of_squares(view(f_bar_.data(), span) - view(f.value, span)) / 4;
      alignas(64) T scratch[kSpan];
      const auto values = view(scratch, {0, span.size()});
      for (int axis = 0; axis < D.axes(); ++axis) {
        D.along(axis).apply(f_bar_.data(), span, 1, kZeros<T>, scratch);
        D.along(axis).apply(f.value, span, -1, scratch, scratch);
        sums[2] += sizes_.s[axis] * sum_of_squares(values) / 4;
      }
      problem_.box.step(t.value, f_bar_.data(), gains.box, span, scratch);
      sums[1] += sum_of_squares(values) / sizes_.mu;
      sums[3] += sum_of_squares(values - view(t.value, span)) / sizes_.mu;
      prior.step(trial(gains), scalars.thresholds, span, [&](int axis, const T* next) {
        const auto next_p = view(next, {0, span.size()});
        sums[1] += sum_of_squares(next_p) / sizes_.s[D.block_of(axis)];
        sums[3] += sum_of_squares(next_p - view(p[axis], span)) / sizes_.s[D.block_of(axis)];
      });
    });
    const double size_w = sizes_.R.inverse_form(team, [&](Index ray) { return next_w_[ray]; });
    const double step_w =
        sizes_.R.inverse_form(team, [&](Index ray) { return next_w_[ray] - w.value[ray]; });
    const double step_r = !sizes_.has_slack ? 0 : team.sum(H.rays(), [&](Range span) {
      return sum_of_squares(view(next_r_.data(), span) - view(r.value, span));
    });
    return {image[0], image[1] + size_w / sizes_.ramp_scale,
            image[2] + step_r * gains.tau * sizes_.M.diagonal() / gains.slack,
            image[3] + step_w / sizes_.ramp_scale};
  }

  // The second derivative of the dual objective as all duals are scaled by one factor. It is 0
  // unless that is a parabola, as it is for least squares.
  double curvature(Team& team) const {
    if (sizes_.has_slack) return 0;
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
  void measure_duals(Team& team, const Gains<T>& gains, const Scalars& scalars,
                     Measurement& measured) const {
    team.barrier();
    const DataTerm<T>& data = problem_.data;
    const auto [conjugate, residual_w] = team.sums<2>(H.rays(), [&](Range span, double* sums) {
      for (Index ray = span.begin; ray < span.end; ++ray) {
        if (data.weight(ray) == 0) continue;
        const double model = sizes_.has_slack
                                 ? next_r_[ray]
                                 : data.measured[ray] + double{next_w_[ray]} / data.weight(ray);
        const double multiplier =
            sizes_.has_slack ? w.value[ray] + double{r.value[ray] - next_r_[ray]} / gains.slack
                             : next_w_[ray];
        sums[0] += data.conjugate(ray, multiplier);
        sums[1] += std::pow(projected_[ray] - model, 2);
      }
    });
    const auto [box_conjugate,
                residual_p] = team.sums<2>(H.pixels(), [&](Range span, double* sums) {
      alignas(64) T next_t[kSpan];
      problem_.box.step(t.value, f_bar_.data(), gains.box, span, next_t);
      sums[0] += problem_.box.conjugate(next_t, span);
      sums[1] += sizes_.norm_H * sizes_.norm_H *
                 sum_of_squares((view(next_t, {0, span.size()}) - view(t.value, span)) / gains.box -
                                view(f_bar_.data(), span) + view(image_, span));
      prior.step(trial(gains), scalars.thresholds, span, [&](int axis, T* next) {
        const int block = D.block_of(axis);
        auto residual = view(next, {0, span.size()});
        residual = (residual - view(p[axis], span)) / T(gains.differences[block]);
        D.apply(axis, f_bar_.data(), span, -1, next, next);
        D.apply(axis, image_, span, 1, next, next);
        sums[1] += std::pow(sizes_.norm_H / D.norm(block), 2) * sum_of_squares(residual);
      });
    });
    measured.dual_residual = std::sqrt(residual_w + residual_p);
    measured.gap = measured.misfit + conjugate + box_conjugate;
    for (int block = 0; block < D.blocks(); ++block)
      measured.gap += prior.conjugate(block, 1, scalars.thresholds[block].value);
  }

  const Problem<T>& problem_;
  const Projector<T>& H;
  const Prior<T>& prior;
  const Variation<T>& D;
  StepSizes<T> sizes_;

  T* image_;
  Anchored<T> f, w, t, r;  // r is the slack variable of StepSizes, if there is one.
  PerBlock<T*> p, p_anchor_;

  L1Balls<T> balls_;
  Workspace<T> work_;
  Buffer<T> f_bar_, next_w_, next_r_, projected_;
};

}  // namespace

template <class T>
std::unique_ptr<Solver<T>> make_accelerated(Problem<T> problem, Store<T>& store,
                                            const Execution& execution) {
  if (!problem.prior->is_constraint())
    throw std::invalid_argument("the accelerated solver takes bounds, not penalties");
  return std::make_unique<Loop<T, Accelerated<T>>>(std::move(problem), store, execution);
}

template std::unique_ptr<Solver<float>> make_accelerated(Problem<float>, Store<float>&,
                                                         const Execution&);
template std::unique_ptr<Solver<double>> make_accelerated(Problem<double>, Store<double>&,
                                                          const Execution&);

}  // namespace dtvct
