// The solver for data that no image fits. Bounds become penalties by `Steering`. An iteration
// visits each of n subsets of the views once, and takes a primal-dual step for each:
//
//   w_i += the proximal step of the data term from H_i image, in the metric sigma R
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
#include <utility>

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

  // Takes the length of an iteration's steps.
  void watch(double step) {
    if (least_step == 0 || step < kProgress * least_step) {
      least_step = step;
      waited = 0;
    }
    const bool is_stuck = ++waited > kPatience || (waited > 4 && step > kGrowth * least_step);
    const bool swells = waited > kLongPatience && step > kSlowGrowth * least_step;
    if (!is_stuck || step < (swells ? kRounding : kHarmless) || factor < kLeast) return;
    *this = {kShrink * factor};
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
        row_scratch_(execution.threads * R.scratch_size()),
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
    visit_sums_ = store.numbers("visit_sums", kDataSums * subset_count() + 1);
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
    const Subset& own = subset(scalars);
    if (prior.is_constraint()) {
      if (request.measure && is_last(scalars)) measured.previous_misfit = data_sums(team)[0];
    } else if (request.keeps_history) {
      note_visit(team, scalars);
    }
    team.each_block(own.projector->rays(), kRowsAtOnce * bins_, [&](Range rows) {
      const auto start = [&](Index row) { return H.ray_of(own, rows.begin + row * bins_); };
      R.step(problem_.data, w, rows.size() / bins_, start, sigma(scalars), &change_[rows.begin],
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
    scalars.damping.watch(scalars.step);
    if (prior.is_constraint()) team.uninterrupted([&] { steer(team, scalars, request); });
    if (team.leads() && !prior.is_constraint()) sum_visits(measured);
    return true;
  }

  // The box has no variable here. Its multiplier is whatever part of the gradient presses on it.
  void measure(Team& team, const Scalars& scalars, Measurement& measured) {
    if (prior.is_constraint()) enter(data_sums(team), measured);
    const auto [free_squares, rest] = team.sums<2>(H.pixels(), [&](Range span, double* sums) {
      alignas(64) T pulls[kSpan], gradients[kSpan], scratch[kSpan];
      const Range all{0, span.size()};
      for (int axis = 0; axis < D.axes(); ++axis)
        D.apply_transpose(axis, p[axis], span, 1, axis == 0 ? kZeros<T> : pulls, pulls);
      const auto pull = view(pulls, all), value = view(image_, span);
      const auto smooth = view(z, span) + pull;
      const auto gradient = view(gradients, all) = smooth + view(linear_from(span.begin), all) +
                                                   T(problem_.pixel_costs.proximal_weight) * value;
      const T* const ceiling = problem_.box.ceiling(span, scratch);
      const T* const values = image_ + span.begin;
      for (Index at = 0; at < all.end; ++at) {
        const bool is_free = ((gradients[at] > 0) & (values[at] > 0)) |
                             ((gradients[at] < 0) & (values[at] < ceiling[at]));
        gradients[at] = is_free ? gradients[at] : 0;
      }
      sums[0] += sum_of_squares(gradient);
      sums[1] += sum(value * (gradient - smooth));
      // The conjugate of a variation about an origin gains <D^T p, origin>.
      if (D.origin()) sums[1] += sum(view(D.origin(), span) * pull);
    });
    measured.gap += rest;
    for (int block = 0; block < D.blocks(); ++block)
      measured.gap += prior.conjugate(block, 1, scalars.thresholds[block].value);
    measured.transversality = std::sqrt(free_squares);
  }

  Windows windows() const {
    const double per_step = kRelaxation * std::log1p(tau_ * problem_.pixel_costs.proximal_weight);
    const double tail = 1 / std::expm1(per_step * static_cast<double>(subset_count()));
    if (prior.is_constraint() || !(tail <= kLongestTail)) return {0.0625, 2, 2};
    // Under Kullback-Leibler the faintest rays are all but constraints, and slow to be met.
    const double circling = problem_.data.misfit == Misfit::kKullbackLeibler ? 0.5 : 1.5;
    return {0, 1, circling, std::max(tail, 1.0)};
  }

 private:
  using Subset = typename SubsetProjector<T>::Subset;

  static constexpr double kRelaxation = 1.6;
  // Of the budget for the steps; the data have the rest.
  static constexpr double kPriorShare = 0.3;
  // So many steps of Lanczos reach from 0.87 to 1 of the norm, in slices and volumes of all kinds.
  static constexpr Index kNormSteps = 6;
  static constexpr double kNormMargin = 1.13;
  // A weaker proximal term says too little about the distance that is left.
  static constexpr double kLongestTail = 20;

  // The misfit, its conjugate at w, and the squared distance from H image to the data that w
  // implies.
  static constexpr Index kDataSums = 3;
  using DataSums = std::array<double, kDataSums>;

  static const SubsetProjector<T>& subsets_of(const Problem<T>& problem) {
    const auto* subsets = dynamic_cast<const SubsetProjector<T>*>(&problem.projector);
    if (!subsets) throw std::invalid_argument("the subset solver needs subsets of views");
    return *subsets;
  }

  // |H_i^T R H_i|, for which the first subset stands.
  double filtered_norm(Band band, const Execution& execution) {
    const Projector<T>& first = *H.subsets().front().projector;
    const std::string name = "|H^T R H| " + std::to_string(band.low) + std::to_string(band.high);
    const double norm = H.remembered(name, [&] {
      const auto filter = [&](Team& team, T* sinogram) {
        team.each_block(first.rays(), kRowsAtOnce * bins_, [&](Range rays) {
          R.apply(rays.size() / bins_, sinogram + rays.begin, row_scratch(team));
        });
        team.barrier();
      };
      return largest_eigenvalue<T>({first, filter}, 0, execution, kNormSteps);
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
    // A start from a run on the same rays and pixels brings z along.
    double* const projector_of_z = store.numbers("projector_of_z", 1);
    const bool has_z = *projector_of_z == H.fingerprint();
    bool interrupted = false;
    Team::run(execution.threads, execution.poll, [&](Team& team) {
      PerBlock<Threshold> penalties = scalars.thresholds;
      if (!prior.is_constraint()) prior.find_thresholds(team, {}, balls_, penalties);
      size_steps(team, penalties);
      if (!resumed) {
        team.each_span(H.pixels(), [&](Range span) {
          problem_.box.clip(image_, span);
          view(f, span) = view(image_, span);
        });
      }
      if (!resumed && !has_z) {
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
    *projector_of_z = H.fingerprint();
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
    // Steering can feed an oscillation, so it is damped with the steps.
    PerBlock<double> gains = gains_;
    for (double& gain : gains) gain *= std::pow(scalars.damping.factor, 2);
    scalars.steering.steer(team, prior, Trial<T>{p, image_, gains}, balls_, steps_.full_penalty,
                           scalars.thresholds);
    scalars.step =
        std::max(scalars.step, scalars.steering.distance(scalars.thresholds, request.iteration));
    size_steps(team, scalars.thresholds);
  }

  Index subset_count() const { return static_cast<Index>(H.subsets().size()); }
  const Subset& subset(const Scalars& scalars) const {
    return H.subsets()[static_cast<size_t>(scalars.visited)];
  }
  bool is_last(const Scalars& scalars) const { return &subset(scalars) == &H.subsets().back(); }

  T* row_scratch(const Team& team) const { return &row_scratch_[team.rank() * R.scratch_size()]; }

  T sigma(const Scalars& scalars) const {
    const auto count = static_cast<double>(subset_count());
    return T(scalars.damping.factor * (1 - kPriorShare) / (tau_ * norm_ * count));
  }

  T relaxation(const Scalars& scalars) const {
    return T(1 + (kRelaxation - 1) * scalars.damping.factor);
  }

  const T* linear_from(Index pixel) const {
    return problem_.pixel_costs.linear ? problem_.pixel_costs.linear + pixel : kZeros<T>;
  }

  // Returns |image - f|^2. The prior's step follows one slice behind that of the image, where its
  // arrays are still in the cache. Only a thread's last slice has to wait for its neighbour.
  double image_and_prior_steps(Team& team, const Scalars& scalars) {
    const Descent<T> descent = descent_for(scalars);
    const Ascent<T> ascent = ascent_for(scalars);
    const Index slice = stride_of(H.image_shape(), 0);
    Range waiting;
    const auto catch_up = [&] {
      const Range span{waiting.begin, std::min(waiting.begin + kSpan, waiting.end)};
      prior_step(ascent, span);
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
    Descent<T> descent{D.axes(), {}, T(H.subsets().size()), T(tau_), relaxation(scalars), T(kept)};
    for (int axis = 0; axis < D.axes(); ++axis) descent.scales[axis] = T(D.scale(axis));
    return descent;
  }

  Ascent<T> ascent_for(const Scalars& scalars) const {
    PerBlock<double> penalties{};
    for (int block = 0; block < D.blocks(); ++block)
      penalties[block] = scalars.thresholds[block].value;
    const DualSet set = D.dual_set(penalties);
    const bool has_ball = set.radius >= std::numeric_limits<T>::min();
    Ascent<T> ascent{D.axes(), {}, {}, T(has_ball ? set.radius : 0), relaxation(scalars)};
    for (int axis = 0; axis < D.axes(); ++axis) {
      ascent.gains[axis] = T(gains_[D.block_of(axis)] * D.scale(axis));
      ascent.sides[axis] = T(set.sides[axis]);
    }
    return ascent;
  }

  // Leaves 2 image - f, less the variation's origin, in the workspace's image.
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
                        D.origin() ? D.origin() + at : kZeros<T>,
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

  void prior_step(const Ascent<T>& ascent, Range span) const {
    alignas(64) T scratch[kSpan];
    AscentRun<T> run{};
    run.weights = D.weights(span, scratch);
    for (; !span.empty(); span.begin += run.count, run.weights += run.count) {
      neighbours_.find(work_.subset_image.data(), p, span, run);
      H.kernels().ascend(run, ascent);
    }
  }

  // Over the rays of a subset, whose model data are given.
  DataSums data_sums(Team& team, const Subset& subset, const T* models, T step) const {
    return team.sums<kDataSums>(subset.projector->rays(), [&](Range span, double* sums) {
      for (Index at = span.begin, end; at < span.end; at = end) {
        end = std::min(span.end, (at / bins_ + 1) * bins_);
        const Index ray = H.ray_of(subset, at);
        problem_.data.add_sums({ray, ray + end - at}, models + at, w, step, sums);
      }
    });
  }

  // Under bounds the history is the paper's, so each row costs projections of the whole image.
  DataSums data_sums(Team& team) {
    DataSums totals{};
    for (const Subset& subset : H.subsets()) {
      subset.projector->forward(team, image_, work_.subset_rays.data(), work_);
      const DataSums own = data_sums(team, subset, work_.subset_rays.data(), sigma({}));
      for (Index term = 0; term < kDataSums; ++term) totals[term] += own[term];
    }
    return totals;
  }

  // Under penalties a solve is too short for that. Each subset counts as its step found it.
  void note_visit(Team& team, const Scalars& scalars) {
    const DataSums sums = data_sums(team, subset(scalars), change_.data(), sigma({}));
    const auto turn = static_cast<Index>(scalars.visited);
    if (team.leads()) std::copy(sums.begin(), sums.end(), visit_sums_ + kDataSums * turn);
  }

  // The last iteration's misfit is kept after the sums of the subsets.
  void sum_visits(Measurement& measured) {
    DataSums totals{};
    const Index count = kDataSums * subset_count();
    for (Index at = 0; at < count; ++at) totals[at % kDataSums] += visit_sums_[at];
    enter(totals, measured);
    measured.previous_misfit = std::exchange(visit_sums_[count], measured.misfit);
  }

  static void enter(const DataSums& sums, Measurement& measured) {
    measured.misfit = sums[0];
    measured.gap = sums[0] + sums[1];
    measured.dual_residual = std::sqrt(sums[2]);
  }

  const Problem<T>& problem_;
  const SubsetProjector<T>& H;
  const Prior<T>& prior;
  const Variation<T>& D;
  Neighbours<T> neighbours_;
  Index bins_;
  BandRamp<T> R;
  L1Balls<T> balls_;
  Buffer<T> row_scratch_, change_;
  SubsetSteps steps_;
  double tau_, norm_;
  PerBlock<double> gains_{};

  T *image_, *f, *z, *w;
  PerBlock<T*> p;
  double* visit_sums_;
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
