// The solver for data that no image fits. Bounds become penalties by `Steering`. An iteration
// visits each of n subsets of the views once, and takes a primal-dual step for each:
//
//   w_i += the proximal step of least squares from H_i image, in the metric sigma R
//   z   += dz = H_i^T (that change), so that z = H^T w
//   image = the proximal step of the box and the pixel costs from f - tau (z + n dz + D^T p)
//   p+  = p + gain D (2 image - f), cut off at the penalty
//   f, p move past image and p+, by the relaxation
//
// What is slow on a narrow arc is the flow by which the prior fills in unseen edges, and this gives
// it n steps for the price of one projection. The scheme and the limit on its steps are those of
// stochastic PDHG (Chambolle, Ehrhardt, Richtarik and Schoenlieb 2018). The fixed order and the
// relaxation lie outside their proof, so `Damping` watches for steps that are too long. Whatever
// the steps, the iteration stands still only at the minimiser.
#include <stdexcept>

#include "projector/subset_projector.hpp"
#include "solver/loop.hpp"
#include "solver/neighbours.hpp"
#include "solver/steering.hpp"

namespace dtvct {
namespace {

struct Damping {
  static constexpr double kGrowth = 2, kShrink = 0.7, kLeast = 0.2;
  // Steps this short, as a share of the image, may be rounding or a steady flow.
  static constexpr double kHarmless = 2e-3;
  static constexpr double kPatience = 25, kProgress = 0.9;
  // But if they have been growing for long, however slowly, they are neither.
  static constexpr double kLongPatience = 100, kSlowGrowth = 1.25, kRounding = 1e-5;

  double factor = 1;
  double least_step = 0;
  double waited = 0;

  // Takes the length of an iteration's steps. True if the factor has changed.
  bool watch(double step) {
    if (least_step == 0 || step < kProgress * least_step) {
      least_step = step;
      waited = 0;
    }
    const bool is_stuck = ++waited > kPatience || (waited > 4 && step > kGrowth * least_step);
    const bool swells = waited > kLongPatience && step > kSlowGrowth * least_step;
    if (!is_stuck || step < (swells ? kRounding : kHarmless) || factor < kLeast) return false;
    *this = {kShrink * factor};
    return true;
  }
};

template <class T>
class SubsetSolver {
 public:
  struct Scalars {
    PerBlock<Threshold> thresholds;
    Damping damping;
    double visited = 0;       // The subsets that this iteration has had.
    double step_squares = 0;  // The sum of their squared steps.
    double step = 0;          // The last iteration's typical step, as a share of the image.
    Steering steering;
  };

  static constexpr bool kStopsOnResiduals = false, kHasHalves = true, kHasSubsteps = true;

  SubsetSolver(const Problem<T>& problem, Store<T>& store, const Execution& execution,
               SubsetSteps steps)
      : problem_(problem),
        H(subsets_of(problem)),
        prior(*problem.prior),
        D(prior.variation()),
        neighbours_(H.image_shape()),
        bins_(H.sinogram_shape().back()),
        R(bins_, steps.band, H.kernels()),
        balls_(H.kernels(), execution.threads),
        row_scratch_(execution.threads * kRowsAtOnce * bins_),
        pivots_(problem.data.weights ? H.rays() : bins_),
        steps_(steps),
        tau_(steps.primal_step / (prior.is_constraint() ? steps.full_penalty : prior.dual_size())) {
    if (!(tau_ > 0 && std::isfinite(tau_)))
      throw std::invalid_argument("the subset solver needs a positive primal step and penalty");
    norm_ = filtered_norm(steps.band, execution);  // First, so that its memory serves again.
    image_ = store.array("image", H.image_shape());
    f = store.array("f", H.image_shape());
    z = store.array("z", H.image_shape());
    w = store.array(problem.data.kDualName, H.sinogram_shape());
    p = prior.duals(store);
    work_ = H.workspace(execution.threads);
    change_ = Buffer<T>(work_.subset_rays.size());
    prepare(store, execution);
  }

  bool iterate(Team& team, Scalars& scalars, Request request, Measurement& measured) {
    do {
      const Projection<T> forward = projection(Half::kFirst, scalars);
      forward.projector->forward(team, forward.image, forward.rays, work_);
      request.clock.lap(Phase::kForward);
      if (team.interrupted()) return false;
      after_first(team, scalars, request, measured);
      const Projection<T> adjoint = projection(Half::kSecond, scalars);
      adjoint.projector->adjoint(team, adjoint.rays, adjoint.image, work_);
      request.clock.lap(Phase::kAdjoint);
      if (team.interrupted()) return false;
    } while (!after_second(team, scalars, request, measured));
    return true;
  }

  Projection<T> projection(Half half, const Scalars& scalars) const {
    const bool is_forward = half == Half::kFirst;
    return {subset(scalars).projector.get(), is_forward,
            is_forward ? image_ : work_.subset_image.data(), change_.data()};
  }

  // Turns the subset's model data into the change of its w.
  void after_first(Team& team, const Scalars& scalars, Request request, Measurement& measured) {
    if (request.measure && is_last(scalars)) measured.previous_misfit = data_sums(team)[0];
    const Subset& own = subset(scalars);
    team.each_block(own.projector->rays(), kRowsAtOnce * bins_, [&](Range rows) {
      const auto start = [&](Index row) { return H.ray_of(own, rows.begin + row * bins_); };
      R.step(problem_.data, w, rows.size() / bins_, start, sigma(scalars),
             pivots(static_cast<Index>(scalars.visited), rows.begin), &change_[rows.begin],
             row_scratch(team));
    });
    team.barrier();
    request.clock.lap(Phase::kDataStep);
  }

  // Takes the step, with the change of z in the workspace's image.
  bool after_second(Team& team, Scalars& scalars, Request request, Measurement& measured) {
    const Subset& own = subset(scalars);
    team.each_block(own.projector->rays(), bins_, [&](Range row) {
      view(w + H.ray_of(own, row.begin), {0, bins_}) += view(change_.data(), row);
    });
    const double squares = image_and_prior_steps(team, scalars);
    request.clock.lap(Phase::kImageStep);
    scalars.step_squares += squares;
    const bool ends = is_last(scalars);
    ++scalars.visited;
    if (!ends) return false;

    const double size =
        team.sum(H.pixels(), [&](Range span) { return sum_of_squares(view(image_, span)); });
    measured.change = std::sqrt(squares);
    measured.previous_norm = std::sqrt(size);
    scalars.step = size > 0 ? std::sqrt(scalars.step_squares / scalars.visited / size) : 0;
    scalars.visited = scalars.step_squares = 0;
    if (scalars.damping.watch(scalars.step)) factor(team, scalars);
    if (prior.is_constraint()) team.uninterrupted([&] { steer(team, scalars, request); });
    if (request.measure) team.uninterrupted([&] { measure(team, scalars, measured); });
    return true;
  }

 private:
  using Subset = typename SubsetProjector<T>::Subset;

  static constexpr double kRelaxation = 1.6;
  // Of the budget for the steps; the data have the rest.
  static constexpr double kPriorShare = 0.3;
  static constexpr double kNormTolerance = 0.05, kNormMargin = 1.03;

  static const SubsetProjector<T>& subsets_of(const Problem<T>& problem) {
    const auto* subsets = dynamic_cast<const SubsetProjector<T>*>(&problem.projector);
    if (!subsets || problem.data.misfit != Misfit::kLeastSquares)
      throw std::invalid_argument("the subset solver needs subsets of views, and least squares");
    return *subsets;
  }

  // |H_i^T R H_i|, for which the first subset stands.
  double filtered_norm(Band band, const Execution& execution) {
    const Projector<T>& first = *H.subsets().front().projector;
    const std::string name = "|H^T R H| " + std::to_string(band.low) + std::to_string(band.high);
    const double norm = H.remembered(name, [&] {
      R.factor(nullptr, 0, pivots_.data());
      const auto filter = [&](Team& team, T* sinogram) {
        team.each_block(first.rays(), kRowsAtOnce * bins_, [&](Range rays) {
          R.apply(rays.size() / bins_, pivots_.data(), sinogram + rays.begin, row_scratch(team));
        });
        team.barrier();
      };
      return largest_eigenvalue<T>({first, filter}, kNormTolerance, execution);
    });
    return norm > 0 ? kNormMargin * norm : 1 / tau_;
  }

  // Completes the state for a cold start, a warm start or a resumed run.
  void prepare(Store<T>& store, const Execution& execution) {
    Stored<Scalars> stored(store, "scalars");
    Scalars scalars = stored.load();
    const bool resumed = scalars.damping.factor > 0;
    if (!resumed) scalars = {};
    for (int block = 0; block < D.blocks() && prior.is_constraint() && !resumed; ++block)
      scalars.thresholds[block] = {store.numbers("first_thresholds", D.blocks())[block]};
    bool interrupted = false;
    Team::run(execution.threads, execution.poll, [&](Team& team) {
      PerBlock<Threshold> penalties = scalars.thresholds;
      if (!prior.is_constraint()) prior.find_thresholds(team, {}, balls_, penalties);
      size_steps(team, penalties);
      factor(team, scalars);
      if (!resumed) {
        team.each_span(H.pixels(), [&](Range span) {
          problem_.box.clip(image_, span);
          view(f, span) = view(image_, span);
        });
        // A cold start spares the projection of zeros.
        if (team.sum(H.rays(), [&](Range span) { return (view(w, span) != 0).any(); }) > 0) {
          H.adjoint(team, w, z, work_);
        } else {
          team.each_span(H.pixels(), [&](Range span) { view(z, span).setZero(); });
        }
      }
      if (!team.leads()) return;
      scalars.thresholds = penalties;
      interrupted = team.interrupted();
    });
    if (interrupted) throw Interrupted{};
    stored.save(scalars);
  }

  // The team shares the steps, so its leader alone sets them.
  void size_steps(Team& team, const PerBlock<Threshold>& thresholds) {
    team.barrier();
    if (team.leads()) {
      PerBlock<double> sizes{};
      for (int block = 0; block < D.blocks(); ++block) sizes[block] = thresholds[block].value;
      double largest = prior.dual_size();
      if (prior.is_constraint()) {
        const double share = Steering::step_share_for(sizes, D.blocks(), steps_.full_penalty);
        largest = *std::max_element(sizes.begin(), sizes.end());
        tau_ = share * steps_.primal_step / largest;
      }
      // A small penalty has a small dual variable, which needs only short steps.
      double total = 0;
      for (int block = 0; block < D.blocks(); ++block) {
        gains_[block] = std::sqrt(sizes[block] / largest);
        total += gains_[block] * std::pow(D.norm(block), 2);
      }
      for (double& gain : gains_) gain *= kPriorShare / (tau_ * total);
    }
    team.barrier();
  }

  void steer(Team& team, Scalars& scalars, Request request) {
    scalars.steering.steer(team, prior, Trial<T>{p, image_, gains_}, balls_, steps_.full_penalty,
                           scalars.thresholds);
    scalars.step =
        std::max(scalars.step, scalars.steering.distance(scalars.thresholds, request.iteration));
    size_steps(team, scalars.thresholds);
    factor(team, scalars);
  }

  const Subset& subset(const Scalars& scalars) const {
    return H.subsets()[static_cast<size_t>(scalars.visited)];
  }
  bool is_last(const Scalars& scalars) const { return &subset(scalars) == &H.subsets().back(); }

  T* row_scratch(const Team& team) const {
    return &row_scratch_[team.rank() * kRowsAtOnce * bins_];
  }

  T sigma(const Scalars& scalars) const {
    const auto count = static_cast<double>(H.subsets().size());
    return T(scalars.damping.factor * (1 - kPriorShare) / (tau_ * norm_ * count));
  }

  T relaxation(const Scalars& scalars) const {
    return T(1 + (kRelaxation - 1) * scalars.damping.factor);
  }

  // The pivots lie subset by subset.
  void factor(Team& team, const Scalars& scalars) {
    const T* const weights = problem_.data.weights;
    if (!weights && team.leads()) R.factor(nullptr, sigma(scalars), pivots_.data());
    for (Index turn = 0; weights && turn < static_cast<Index>(H.subsets().size()); ++turn) {
      const Subset& subset = H.subsets()[turn];
      team.each_block(subset.projector->rays(), bins_, [&](Range row) {
        R.factor(weights + H.ray_of(subset, row.begin), sigma(scalars), pivots(turn, row.begin));
      });
    }
    team.barrier();
  }

  T* pivots(Index turn, Index ray) const {
    if (!problem_.data.weights) return pivots_.data();
    for (Index earlier = 0; earlier < turn; ++earlier)
      ray += H.subsets()[earlier].projector->rays();
    return pivots_.data() + ray;
  }

  const T* linear_from(Index pixel) const {
    return problem_.pixel_costs.linear ? problem_.pixel_costs.linear + pixel : kZeros<T>;
  }

  // D^T p + linear, over one span.
  void write_pull(Range span, T* pull) const {
    const T* base = linear_from(span.begin);
    for (int axis = 0; axis < D.axes(); ++axis, base = pull)
      D.apply_transpose(axis, p[axis], span, 1, base, pull);
  }

  // Returns |image - f|^2. The prior's step follows one slice behind that of the image, where its
  // arrays are still in the cache. Only a thread's last slice has to wait for its neighbour.
  double image_and_prior_steps(Team& team, const Scalars& scalars) {
    const Descent<T> descent = descent_for(scalars);
    const Index slice = stride_of(H.image_shape(), 0);
    Range waiting;
    const auto catch_up = [&] {
      const Range span{waiting.begin, std::min(waiting.begin + kSpan, waiting.end)};
      prior_step(scalars, span);
      waiting.begin = span.end;
    };
    const double squares = team.sum(H.pixels(), [&](Range span) {
      const double own = image_step(descent, span);
      waiting = waiting.hull(span);
      if (waiting.size() >= slice + kSpan) catch_up();
      return own;
    });
    while (!waiting.empty()) catch_up();
    team.barrier();
    return squares;
  }

  Descent<T> descent_for(const Scalars& scalars) const {
    const PixelCosts<T>& costs = problem_.pixel_costs;
    const double kept = 1 / (1 + tau_ * costs.proximal_weight);
    Descent<T> descent{D.axes(),
                       {},
                       T(H.subsets().size()),
                       T(tau_),
                       relaxation(scalars),
                       T(kept),
                       T(costs.knee),
                       T(kept * tau_ * costs.slope)};
    for (int axis = 0; axis < D.axes(); ++axis) descent.scales[axis] = T(D.scale(axis));
    return descent;
  }

  // Leaves 2 image - f in the workspace's image.
  double image_step(const Descent<T>& descent, Range span) const {
    alignas(64) T scratch[kSpan];
    const T* const ceiling = problem_.box.ceiling(span, scratch);
    double squares = 0;
    for (Index at = span.begin; at < span.end;) {
      DescentRun<T> run{image_ + at,
                        f + at,
                        z + at,
                        &work_.subset_image[at],
                        linear_from(at),
                        ceiling + (at - span.begin),
                        {},
                        {},
                        nullptr,
                        0};
      neighbours_.find(p, {at, span.end}, run);
      squares += H.kernels().descend(run, descent);
      at += run.count;
    }
    return squares;
  }

  void prior_step(const Scalars& scalars, Range span) const {
    const Trial<T> trial{p, work_.subset_image.data(), gains_};
    const T beyond = relaxation(scalars) - 1;
    prior.step(trial, scalars.thresholds, span, [&](int axis, const T* next) {
      H.kernels().add_difference(p[axis] + span.begin, next, p[axis] + span.begin, next, beyond,
                                 span.size());
    });
  }

  // The misfit, its conjugate at w, and the squared distance from H image to the data that w
  // implies.
  std::array<double, 3> data_sums(Team& team) {
    const DataTerm<T>& data = problem_.data;
    std::array<double, 3> totals{};
    for (const Subset& subset : H.subsets()) {
      subset.projector->forward(team, image_, work_.subset_rays.data(), work_);
      const auto own = team.sums<3>(subset.projector->rays(), [&](Range span, double* sums) {
        for (Index at = span.begin; at < span.end; ++at) {
          const Index ray = H.ray_of(subset, at);
          if (data.weight(ray) == 0) continue;
          const double model = work_.subset_rays[at];
          sums[0] += data.value(ray, model);
          sums[1] += data.conjugate(ray, w[ray]);
          sums[2] += std::pow(model - data.measured[ray] - w[ray] / data.weight(ray), 2);
        }
      });
      for (size_t term = 0; term < own.size(); ++term) totals[term] += own[term];
    }
    return totals;
  }

  // The box has no variable here. Its multiplier is whatever part of the gradient presses on it.
  void measure(Team& team, const Scalars& scalars, Measurement& measured) {
    const PixelCosts<T>& costs = problem_.pixel_costs;
    const T* const origin = D.origin();
    const auto [misfit, conjugate, dual_squares] = data_sums(team);
    const auto [free_squares, rest] = team.sums<2>(H.pixels(), [&](Range span, double* sums) {
      alignas(64) T pull[kSpan], scratch[kSpan];
      write_pull(span, pull);
      const T* const ceiling = problem_.box.ceiling(span, scratch);
      for (Index at = 0, pixel = span.begin; pixel < span.end; ++at, ++pixel) {
        const double value = image_[pixel], proximal = costs.proximal_weight * value;
        const double smooth = double{z[pixel]} + pull[at] + proximal;
        const double excess = costs.excess_slope(image_[pixel], -smooth),
                     gradient = smooth + excess;
        const bool is_held = gradient > 0 ? value <= 0 : value >= ceiling[at];
        sums[0] += is_held ? 0 : gradient * gradient;
        const double cost_slope = (costs.linear ? costs.linear[pixel] : 0) + proximal + excess;
        sums[1] += value * (cost_slope - (is_held ? gradient : 0));
        // The conjugate of a variation about an origin gains <D^T p, origin>.
        if (origin)
          sums[1] += origin[pixel] * (pull[at] - (costs.linear ? costs.linear[pixel] : 0));
      }
    });
    measured.misfit = misfit;
    measured.gap = misfit + conjugate + rest;
    for (int block = 0; block < D.blocks(); ++block)
      measured.gap += prior.conjugate(block, 1, scalars.thresholds[block].value);
    measured.transversality = std::sqrt(free_squares);
    measured.dual_residual = std::sqrt(dual_squares);
  }

  const Problem<T>& problem_;
  const SubsetProjector<T>& H;
  const Prior<T>& prior;
  const Variation<T>& D;
  Neighbours<T> neighbours_;
  Index bins_;
  BandRamp<T> R;
  L1Balls<T> balls_;
  Buffer<T> row_scratch_, pivots_, change_;
  SubsetSteps steps_;
  double tau_, norm_;
  PerBlock<double> gains_{};

  T *image_, *f, *z, *w;
  PerBlock<T*> p;
  Workspace<T> work_;
};

}  // namespace

template <class T>
std::unique_ptr<Solver<T>> make_subset_solver(Problem<T> problem, Store<T>& store,
                                              const Execution& execution, SubsetSteps steps) {
  return std::make_unique<Loop<T, SubsetSolver<T>>>(std::move(problem), store, execution, steps);
}

template std::unique_ptr<Solver<float>> make_subset_solver(Problem<float>, Store<float>&,
                                                           const Execution&, SubsetSteps);
template std::unique_ptr<Solver<double>> make_subset_solver(Problem<double>, Store<double>&,
                                                            const Execution&, SubsetSteps);

}  // namespace dtvct
