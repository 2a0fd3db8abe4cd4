// What the solvers share: the loop around one iteration, its history, and its end.
#pragma once

#include "solver/solver.hpp"

namespace dtvct {

// What an iteration is asked for, besides its step.
struct Request {
  double iteration;
  bool measure;  // Fill the measurement, except for the variations and the error.
  bool keeps_history;
  bool publish;  // Leave the current estimate in the store's "image".
  PhaseClock& clock;
};

// Makes a solver of a `Method`, which knows one iteration and has:
//
//   Scalars            A struct of doubles that it carries from one iteration to the next.
//   iterate            Run by every thread, each on its own copy of the scalars. It returns false
//                      if it was interrupted, and has then changed nothing.
//   kStopsOnResiduals  Whether the paper's residuals, too, must be below the tolerance at the end.
//   kHasHalves         Whether it also has `projection`, `after_first` and `after_second`. The last
//                      returns true if it has ended an iteration.
//   kHasSubsteps       Whether an iteration is many steps, of which an interrupt keeps the finished
//                      ones. Then `Scalars::step` is their relative length, which must be small
//                      too. It has its own `windows()`, and fills the measurement in `measure`,
//                      once it is known that the iteration has a row in the history.
template <class T, class Method>
class Loop final : public Solver<T> {
 public:
  template <class... Settings>
  Loop(Problem<T> problem, Store<T>& store, const Execution& execution, Settings... settings)
      : problem_(std::move(problem)),
        threads_(problem_.projector.useful_threads(execution.threads)),
        method_(problem_, store, {threads_, execution.poll}, settings...),
        image_(store.array("image", problem_.projector.image_shape())),
        windows_(windows_of(method_)),
        // A sample of a large image tells its change as well, and saves an image's memory.
        stride_(windows_.tail > 0 && pixels() > kLargeImage ? kSampleStride : 1),
        window_image_(stride_ > 1 ? store.array("window_sample", {divide_up(pixels(), stride_)})
                                  : store.array("window_image", problem_.projector.image_shape())),
        progress_(store, "progress"),
        scalars_(store, "scalars") {
    const bool begins = progress().iteration == 0;
    Team::run(threads_, {}, [&](Team& team) {
      const double squares = team.sum(
          problem_.projector.rays(), [&](Range rays) { return problem_.data.squares(rays, true); });
      if (team.leads()) data_norm_ = std::sqrt(squares);
      if (begins) renew_window(team);
    });
    if (!begins) return;
    Progress start;
    start.termination.begin_at_age(*store.numbers("age", 1), windows_);
    progress_.save(start);
  }

  Progress progress() const override { return progress_.load(); }

  std::vector<Metrics> advance(const Schedule& schedule, const InterruptPoll& poll) override {
    const Progress start = progress();
    const auto start_scalars = scalars_.load();
    std::vector<Metrics> history;
    const Index steps = std::max<Index>(schedule.until - static_cast<Index>(start.iteration), 0);
    if (schedule.history_interval > 0)
      history.reserve(static_cast<size_t>(steps / schedule.history_interval) + kEarlyRows.size() +
                      4);
    Team::run(threads_, poll, [&](Team& team) {
      Progress now = start;
      auto scalars = start_scalars;
      PhaseClock clock(team.leads() ? &this->phase_seconds : nullptr);
      while (!now.ends(schedule)) {
        const Request request = request_for(schedule, now, clock);
        Measurement measured;
        if (!method_.iterate(team, scalars, request, measured)) break;
        conclude(team, schedule, request, measured, scalars, now, history);
        clock.lap(Phase::kMetrics);
      }
      if (!team.leads()) return;
      progress_.save(now);
      scalars_.save(scalars);
    });
    return history;
  }

  Projection<T> projection([[maybe_unused]] Half half) const override {
    if constexpr (Method::kHasHalves) return method_.projection(half, scalars_.load());
    return {};
  }

  void after([[maybe_unused]] Half half, [[maybe_unused]] Team& team,
             [[maybe_unused]] const Schedule& schedule,
             [[maybe_unused]] std::vector<Metrics>& history) override {
    if constexpr (Method::kHasHalves) {
      PhaseClock idle(nullptr);
      Progress now = progress();
      auto scalars = scalars_.load();
      const Request request = request_for(schedule, now, idle);
      if (half == Half::kFirst) {
        half_measured_ = {};
        return method_.after_first(team, scalars, request, half_measured_);
      }
      if (method_.after_second(team, scalars, request, half_measured_))
        conclude(team, schedule, request, half_measured_, scalars, now, history);
      progress_.save(now);
      scalars_.save(scalars);
    }
  }

  int bundle_size() const override {
    // One that an interrupt has left within an iteration is out of step with any other.
    if constexpr (Method::kHasSubsteps)
      if (scalars_.load().visited > 0) return 1;
    return Method::kHasHalves ? projection(Half::kFirst).projector->bundle_size() : 1;
  }

 private:
  static constexpr Index kLargeImage = 1 << 20, kSampleStride = 13;
  // An interval of 100 or more would leave the first two decades of a log-log plot empty.
  static constexpr std::array<Index, 10> kEarlyRows{2, 3, 5, 7, 10, 15, 20, 30, 50, 70};

  static Windows windows_of([[maybe_unused]] const Method& method) {
    if constexpr (Method::kHasSubsteps) return method.windows();
    return {0.125, 20};
  }

  Index pixels() const { return problem_.projector.pixels(); }

  static bool is_recorded(const Schedule& schedule, Index n) {
    if (schedule.history_interval == 0) return false;
    const bool is_early = std::count(kEarlyRows.begin(), kEarlyRows.end(), n) > 0;
    return n == 1 || n % schedule.history_interval == 0 || n == schedule.last ||
           (is_early && schedule.history_interval >= 100);
  }

  static Request request_for(const Schedule& schedule, const Progress& now, PhaseClock& clock) {
    const Index n = static_cast<Index>(now.iteration) + 1;
    const bool window_ends = now.termination.window_ends(static_cast<double>(n));
    const bool may_stop = window_ends && now.termination.met_if_quiet(schedule.tolerance);
    const bool measure =
        is_recorded(schedule, n) || may_stop || (window_ends && Method::kStopsOnResiduals);
    return {static_cast<double>(n), measure, schedule.history_interval > 0,
            measure || window_ends || n == schedule.until, clock};
  }

  // Counts the iteration that was just made, and does the book-keeping that is due.
  void conclude(Team& team, const Schedule& schedule, const Request& request, Measurement& measured,
                [[maybe_unused]] const typename Method::Scalars& scalars, Progress& now,
                std::vector<Metrics>& history) {
    const auto n = static_cast<Index>(now.iteration = request.iteration);
    const bool window_ends = now.termination.window_ends(now.iteration);
    if (!request.measure && !window_ends) return;

    const Prior<T>& prior = *problem_.prior;
    const Variation<T>& D = prior.variation();
    if (prior.is_constraint()) measured.variation = D.of(team, image_);
    if (window_ends) {
      // Only an excess counts: the paper's D_TV does not tend to 0 if a bound is slack.
      double violation = 0, residual = 0;
      for (int block = 0; block < D.blocks(); ++block)
        violation = std::max(violation, prior.excess(block, measured.variation[block]));
      if constexpr (Method::kStopsOnResiduals)
        residual =
            largest_residual(normalise(now.iteration, measured, now.first, prior, data_norm_));
      if constexpr (Method::kHasSubsteps) residual = scalars.step;
      now.termination.close_window(now.iteration, renew_window(team), violation, residual,
                                   windows_);
    }
    const bool ends = request.keeps_history && now.termination.met(schedule.tolerance);
    if (!is_recorded(schedule, n) && !ends) return;

    if constexpr (Method::kHasSubsteps)
      team.uninterrupted([&] { method_.measure(team, scalars, measured); });
    if (!prior.is_constraint()) measured.variation = D.of(team, image_);
    for (int block = 0; block < D.blocks(); ++block)
      measured.gap += prior.value(block, measured.variation[block]);
    if (const T* const reference = problem_.reference)
      measured.error = relative_distance(team.sums<2>(pixels(), [&](Range span, double* sums) {
        sums[0] += sum_of_squares(view(image_, span) - view(reference, span));
        sums[1] += sum_of_squares(view(reference, span));
      }));
    if (n == 1) now.first = measured;
    Metrics row = normalise(now.iteration, measured, now.first, prior, data_norm_);
    if (problem_.reported) row.bound_distance = problem_.reported->of(team, image_);
    if (team.leads()) history.push_back(row);
  }

  // Takes the image as the start of a window, and returns its distance from the last one's.
  double renew_window(Team& team) {
    return relative_distance(
        team.sums<2>(divide_up(pixels(), stride_), [&](Range span, double* sums) {
          alignas(64) T sample[kSpan];
          for (Index at = 0; stride_ > 1 && at < span.size(); ++at)
            sample[at] = image_[(span.begin + at) * stride_];
          const auto latest = view(stride_ > 1 ? sample : image_ + span.begin, {0, span.size()});
          sums[0] += sum_of_squares(latest - view(window_image_, span));
          sums[1] += sum_of_squares(view(window_image_, span));
          view(window_image_, span) = latest;
        }));
  }

  // |image - other| / |other| from their squares; if `other` is 0, then 1 unless the image is too.
  static double relative_distance(std::array<double, 2> squares) {
    const auto [apart, size] = squares;
    return size > 0 ? std::sqrt(apart / size) : apart > 0;
  }

  Problem<T> problem_;
  int threads_;
  Method method_;
  T* image_;
  Windows windows_;
  Index stride_;
  T* window_image_;
  Stored<Progress> progress_;
  Stored<typename Method::Scalars> scalars_;
  double data_norm_ = 0;
  Measurement half_measured_;
};

}  // namespace dtvct
