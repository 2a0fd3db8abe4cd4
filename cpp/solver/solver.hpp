// The solvers, as their callers see them.
#pragma once

#include <memory>

#include "solver/band_ramp.hpp"
#include "solver/metrics.hpp"
#include "solver/norms.hpp"
#include "solver/phase_clock.hpp"
#include "solver/problem.hpp"
#include "solver/termination.hpp"
#include "support/store.hpp"

namespace dtvct {

struct Schedule {
  Index until = 0;  // The iteration at which to return.
  double tolerance = 0;
  Index history_interval = 1;  // 0 keeps no history.
  Index last = 0;              // The run's last iteration, which is recorded whatever the interval.
};

struct Progress {
  double iteration = 0;
  Termination termination;
  Measurement first;  // Normalises cPD, T and S.

  bool ends(const Schedule& schedule) const {
    return iteration >= static_cast<double>(schedule.until) || termination.met(schedule.tolerance);
  }
};

// A projection that a solver leaves to its caller.
template <class T>
struct Projection {
  const Projector<T>* projector = nullptr;
  bool is_forward = false;
  T *image = nullptr, *rays = nullptr;
};

enum class Half { kFirst, kSecond };

template <class T>
class Solver {
 public:
  virtual ~Solver() = default;

  // Iterates until the schedule or the tolerance says stop, and returns the new history rows.
  // An interrupt ends it after the last whole iteration. How a run is cut into calls changes no
  // bit.
  virtual std::vector<Metrics> advance(const Schedule& schedule, const InterruptPoll& poll) = 0;
  virtual Progress progress() const = 0;

  // A step in two halves, each a projection and what follows it, for a caller that makes those of
  // several solvers at once with a team of one. A step that is left halfway changes nothing.
  virtual Projection<T> projection(Half half) const = 0;
  virtual void after(Half half, Team& team, const Schedule& schedule,
                     std::vector<Metrics>& history) = 0;
  // How many solvers like this one can be driven so from where it stands.
  virtual int bundle_size() const = 0;

  PhaseSeconds phase_seconds{};
};

// Algorithm 1 of the paper, with its step-size ratio b. Throws std::invalid_argument unless the
// prior is a constraint.
template <class T>
std::unique_ptr<Solver<T>> make_chambolle_pock(Problem<T> problem, Store<T>& store,
                                               const Execution& execution, double b);

// It too takes only a constraint.
template <class T>
std::unique_ptr<Solver<T>> make_accelerated(Problem<T> problem, Store<T>& store,
                                            const Execution& execution);

struct SubsetSteps {
  // How far the largest penalty moves a pixel in one step, in the image's unit.
  double primal_step;
  Band band;
  // Bounds imply penalties that change. Those below this one take a shorter primal step.
  double full_penalty = 0;
};

// Throws std::invalid_argument unless the problem has a SubsetProjector. Bounds start from
// the penalties in the store's "first_thresholds".
template <class T>
std::unique_ptr<Solver<T>> make_subset_solver(Problem<T> problem, Store<T>& store,
                                              const Execution& execution, SubsetSteps steps);

}  // namespace dtvct
