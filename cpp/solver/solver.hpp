// What the solvers share: the loop around one iteration, its history, and its end.
#pragma once

#include <cstring>
#include <memory>
#include <string>

#include "solver/metrics.hpp"
#include "solver/norms.hpp"
#include "solver/phase_clock.hpp"
#include "solver/problem.hpp"
#include "solver/termination.hpp"

namespace dtvct {

// Everything that a solver carries from one iteration to the next lives in named arrays that the
// caller owns. An array that the store has is used as it is; one that it lacks starts at zero.
// So a copy of the store is a checkpoint, and a store with fewer arrays is a warm start.
template <class T>
class Store {
 public:
  virtual ~Store() = default;
  virtual T* array(const std::string& name, const Shape& shape) = 0;
  virtual double* numbers(const std::string& name, Index count) = 0;
};

// A struct of doubles in a store. Their order is part of the checkpoint format.
template <class Numbers>
class Stored {
 public:
  template <class T>
  Stored(Store<T>& store, const std::string& name)
      : numbers_(store.numbers(name, sizeof(Numbers) / sizeof(double))) {}

  Numbers load() const {
    Numbers numbers;
    std::memcpy(static_cast<void*>(&numbers), numbers_, sizeof numbers);
    return numbers;
  }
  void save(const Numbers& numbers) { std::memcpy(numbers_, &numbers, sizeof numbers); }

 private:
  double* numbers_;
};

struct Schedule {
  Index until = 0;  // The iteration at which to return.
  double tolerance = 0;
  Index history_interval = 1;
  Index last = 0;  // The run's last iteration, which is recorded whatever the interval.
};

struct Progress {
  double iteration = 0;
  Termination termination;
  Measurement first;  // Normalises cPD, T and S.

  bool ends(const Schedule& schedule) const {
    return iteration >= static_cast<double>(schedule.until) || termination.met(schedule.tolerance);
  }
};

// The arrays of an iteration that runs: image = H^T duals, a first half, projection = H image, and
// a second half.
template <class T>
struct Operands {
  T *duals = nullptr, *image = nullptr, *projection = nullptr;
};

template <class T>
class Solver {
 public:
  virtual ~Solver() = default;

  // Iterates until the schedule or the tolerance says stop, and returns the new history rows.
  // An interrupt ends it after the last whole iteration. How a run is cut into calls changes no
  // bit.
  virtual std::vector<Metrics> advance(const Schedule& schedule, const InterruptPoll& poll) = 0;
  virtual Progress progress() const = 0;

  // For a caller that projects by itself, with a team of one. Null operands say that it cannot.
  virtual Operands<T> operands() const = 0;
  virtual void after_adjoint(Team& team, const Schedule& schedule) = 0;
  virtual void after_forward(Team& team, const Schedule& schedule,
                             std::vector<Metrics>& history) = 0;

  PhaseSeconds phase_seconds{};
};

// What an iteration is asked for, besides its step.
struct Request {
  double iteration;
  bool measure;  // Fill the measurement, except for the variations and the error.
  bool publish;  // Leave the current estimate in the store's "image".
  PhaseClock& clock;
};

// `Method` has a struct `Scalars`, a flag `kStopsOnResiduals`, and
//
//   bool iterate(Team&, Scalars&, Request, Measurement&);
//
// which every thread of the team runs. Each keeps its own copy of the scalars, and all take the
// same decisions. It returns false if it was interrupted, and has then changed nothing. If its flag
// `kHasHalves` is set, it also has `operands` and the two halves of `iterate`.
template <class T, class Method>
class Loop final : public Solver<T> {
 public:
  template <class... Settings>
  Loop(Problem<T> problem, Store<T>& store, const Execution& execution, Settings... settings)
      : problem_(std::move(problem)),
        threads_(problem_.projector.useful_threads(execution.threads)),
        method_(problem_, store, {threads_, execution.poll}, settings...),
        image_(store.array("image", problem_.projector.image_shape())),
        window_image_(store.array("window_image", problem_.projector.image_shape())),
        progress_(store, "progress"),
        scalars_(store, "scalars"),
        data_norm_(problem_.data.norm(problem_.projector.rays(), true)) {
    if (progress().iteration > 0) return;
    Progress start;
    start.termination.begin_at_age(*store.numbers("age", 1));
    progress_.save(start);
    std::copy_n(image_, problem_.projector.pixels(), window_image_);
  }

  Progress progress() const override { return progress_.load(); }

  std::vector<Metrics> advance(const Schedule& schedule, const InterruptPoll& poll) override {
    const Progress start = progress();
    const auto start_scalars = scalars_.load();
    std::vector<Metrics> history;
    const Index steps = std::max<Index>(schedule.until - static_cast<Index>(start.iteration), 0);
    history.reserve(static_cast<size_t>(steps / schedule.history_interval + 4));
    Team::run(threads_, poll, [&](Team& team) {
      Progress now = start;
      auto scalars = start_scalars;
      PhaseClock clock(team.leads() ? &this->phase_seconds : nullptr);
      while (!now.ends(schedule)) {
        const Request request = request_for(schedule, now, clock);
        Measurement measured;
        if (!method_.iterate(team, scalars, request, measured)) break;
        conclude(team, schedule, request, measured, now, history);
        clock.lap(Phase::kMetrics);
      }
      if (!team.leads()) return;
      progress_.save(now);
      scalars_.save(scalars);
    });
    return history;
  }

  Operands<T> operands() const override {
    if constexpr (Method::kHasHalves) return method_.operands();
    return {};
  }

  void after_adjoint([[maybe_unused]] Team& team,
                     [[maybe_unused]] const Schedule& schedule) override {
    if constexpr (Method::kHasHalves) {
      PhaseClock idle(nullptr);
      half_measured_ = {};
      method_.after_adjoint(team, scalars_.load(), request_for(schedule, progress(), idle),
                            half_measured_);
    }
  }

  void after_forward([[maybe_unused]] Team& team, [[maybe_unused]] const Schedule& schedule,
                     [[maybe_unused]] std::vector<Metrics>& history) override {
    if constexpr (Method::kHasHalves) {
      PhaseClock idle(nullptr);
      Progress now = progress();
      auto scalars = scalars_.load();
      const Request request = request_for(schedule, now, idle);
      if (!method_.after_forward(team, scalars, request, half_measured_)) return;
      conclude(team, schedule, request, half_measured_, now, history);
      progress_.save(now);
      scalars_.save(scalars);
    }
  }

 private:
  static bool is_recorded(const Schedule& schedule, Index n) {
    return n == 1 || n % schedule.history_interval == 0 || n == schedule.last;
  }

  static Request request_for(const Schedule& schedule, const Progress& now, PhaseClock& clock) {
    const Index n = static_cast<Index>(now.iteration) + 1;
    const bool window_ends = now.termination.window_ends(static_cast<double>(n));
    const bool may_stop = window_ends && now.termination.met_if_quiet(schedule.tolerance);
    const bool measure =
        is_recorded(schedule, n) || may_stop || (window_ends && Method::kStopsOnResiduals);
    return {static_cast<double>(n), measure, measure || window_ends || n == schedule.until, clock};
  }

  // Counts the iteration that was just made, and does the book-keeping that is due.
  void conclude(Team& team, const Schedule& schedule, const Request& request, Measurement& measured,
                Progress& now, std::vector<Metrics>& history) {
    const auto n = static_cast<Index>(now.iteration = request.iteration);
    const bool window_ends = now.termination.window_ends(now.iteration);
    if (!request.measure && !window_ends) return;

    measured.variation = problem_.variation.of(team, image_);
    for (int block = 0; problem_.penalties && block < kMaxAxes; ++block)
      measured.gap += (*problem_.penalties)[block] * measured.variation[block];
    if (problem_.reference) measured.error = distance(team, problem_.reference);
    if (n == 1) now.first = measured;
    const Metrics row = normalise(now.iteration, measured, now.first, problem_.bounds, data_norm_);
    if (window_ends) {
      now.termination.close_window(now.iteration, distance(team, window_image_),
                                   violation(measured),
                                   Method::kStopsOnResiduals ? largest_residual(row) : 0);
      team.each_span(problem_.projector.pixels(),
                     [&](Range span) { view(window_image_, span) = view(image_, span); });
    }
    if (team.leads() && (is_recorded(schedule, n) || now.termination.met(schedule.tolerance)))
      history.push_back(row);
  }

  // |image - other| / |other|; all of the image if `other` is 0.
  double distance(Team& team, const T* other) const {
    const auto [apart, size] =
        team.sums<2>(problem_.projector.pixels(), [&](Range span, double* s) {
          s[0] += sum_of_squares(view(image_, span) - view(other, span));
          s[1] += sum_of_squares(view(other, span));
        });
    return size > 0 ? std::sqrt(apart / size) : apart > 0;
  }

  // Only an excess counts: the paper's D_TV does not tend to 0 where a bound is slack.
  double violation(const Measurement& measured) const {
    double worst = 0;
    for (int block = 0; block < problem_.variation.blocks(); ++block)
      if (problem_.bounds[block] > 0)
        worst = std::max(worst, measured.variation[block] / problem_.bounds[block] - 1);
    return worst;
  }

  Problem<T> problem_;
  int threads_;
  Method method_;
  T* image_;
  T* window_image_;
  Stored<Progress> progress_;
  Stored<typename Method::Scalars> scalars_;
  double data_norm_;
  Measurement half_measured_;
};

// Algorithm 1 of the paper, with its step-size ratio b.
template <class T>
std::unique_ptr<Solver<T>> make_chambolle_pock(Problem<T> problem, Store<T>& store,
                                               const Execution& execution, double b);

template <class T>
std::unique_ptr<Solver<T>> make_accelerated(Problem<T> problem, Store<T>& store,
                                            const Execution& execution);

// One array for each axis of the image, named `stem` and the axis's number.
template <class T>
PerBlock<T*> arrays_by_axis(Store<T>& store, const std::string& stem, const Shape& shape) {
  PerBlock<T*> arrays{};
  for (size_t axis = 0; axis < shape.size(); ++axis)
    arrays[axis] = store.array(stem + std::to_string(axis), shape);
  return arrays;
}

}  // namespace dtvct
