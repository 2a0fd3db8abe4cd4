// Several solves on one thread, which share their projections: one slice in each vector lane.
// Each solve takes its own decisions, and ends in the bits that it would reach alone.
#pragma once

#include "solver/solver.hpp"

namespace dtvct {

// A solver's way to its next pause, and the history rows that it adds on it.
template <class T>
struct Leg {
  Solver<T>* solver;
  Schedule schedule;
  std::vector<Metrics> history;
};

// Iterates all solvers until one has reached the end of its leg. They have the projector `H`, and
// are at most `H.bundle_size()`.
template <class T>
void advance_together(const Projector<T>& H, std::vector<Leg<T>>& legs, const InterruptPoll& poll) {
  Bundle<T> from_duals, to_projections;
  for (const Leg<T>& leg : legs) {
    const Operands<T> operands = leg.solver->operands();
    from_duals.add(operands.image, operands.duals);
    to_projections.add(operands.image, operands.projection);
  }
  const auto has_ended = [](const Leg<T>& leg) {
    return leg.solver->progress().ends(leg.schedule);
  };
  Workspace<T> work = H.bundle_workspace();
  Team::run(1, poll, [&](Team& team) {
    while (std::none_of(legs.begin(), legs.end(), has_ended)) {
      H.adjoint_bundle(team, from_duals, work);
      if (team.interrupted()) return;
      for (Leg<T>& leg : legs) leg.solver->after_adjoint(team, leg.schedule);
      H.forward_bundle(team, to_projections, work);
      for (auto leg = legs.rbegin(); leg != legs.rend(); ++leg) {  // The last is still in cache.
        if (team.interrupted()) return;
        leg->solver->after_forward(team, leg->schedule, leg->history);
      }
    }
  });
}

}  // namespace dtvct
