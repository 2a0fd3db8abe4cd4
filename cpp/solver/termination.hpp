// When to stop, without knowing the truth.
//
// On a narrow arc the data fit long before the image is right, and every one-step metric is tiny
// while the image still creeps. So the rule takes the paper's dDf over a window that is a fixed
// share of the run. If the error falls like 1/n or faster, the change per e-fold of iterations is
// at least the error that remains.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

namespace dtvct {

// A window lasts this share of the run, but at least `shortest` iterations.
struct Windows {
  double share, shortest;
  // Steps over subsets circle the minimiser as they near it, so that short windows overrate the
  // distance: by 5 to 15 times on measured slices and noisy phantoms. It is divided by this.
  double circling = 1;
  // If positive, a proximal term shrinks every error by a fixed factor in each iteration, so that
  // what is left of a slow one is this many times its last change. Then nothing creeps or turns
  // unseen, and each iteration is a window.
  double tail = 0;
};

struct Termination {
  // Variations add up the small errors of all pixels, so they settle later than the image does.
  static constexpr double kViolationPerTolerance = 10;

  double age = 0;  // Iterations that went into the start; a warm start is judged as slowly.
  double window_start = 0;
  double window_end = 0;
  // The worst of the criteria in the last windows, newest first. Fewer quiet windows can be the
  // turn of an oscillation, which takes a third of the run.
  std::array<double, 4> distances{1e300, 1e300, 1e300, 1e300};

  void begin_at_age(double iterations, Windows windows) {
    age = iterations;
    open_window(0, windows);
  }

  bool window_ends(double iteration) const { return iteration >= window_end; }

  // `drift` is the relative change of the image over the window, `violation` the largest relative
  // excess over a bound, and `residual` whatever else the solver wants below the tolerance.
  void close_window(double iteration, double drift, double violation, double residual,
                    Windows windows) {
    if (windows.tail > 0) {
      const double left = drift * std::max(iteration / windows.circling, windows.tail);
      // The distance seldom falls by half in one iteration, unless by chance.
      distances = {std::max(left, residual), distances[0] / 2, 0, 0};
      return open_window(iteration, windows);
    }
    const double e_folds =
        std::min(std::log((age + iteration) / std::max(age + window_start, 1.0)), 1.0);
    std::copy_backward(distances.begin(), distances.end() - 1, distances.end());
    distances[0] = std::max(
        {drift / (e_folds * windows.circling), violation / kViolationPerTolerance, residual});
    open_window(iteration, windows);
  }

  void open_window(double iteration, Windows windows) {
    window_start = iteration;
    window_end =
        iteration + std::max(windows.shortest, std::ceil(windows.share * (age + iteration)));
  }

  double distance() const { return *std::max_element(distances.begin(), distances.end()); }
  bool met_if_quiet(double tolerance) const {
    return *std::max_element(distances.begin(), distances.end() - 1) <= tolerance;
  }
  bool met(double tolerance) const { return tolerance > 0 && distance() <= tolerance; }
};

}  // namespace dtvct
