// Where the time of an iteration goes, for the benchmarks.
#pragma once

#include <array>
#include <chrono>

namespace dtvct {

enum class Phase { kAdjoint, kImageStep, kForward, kDataStep, kThresholds, kUpdate, kMetrics };
constexpr std::array kPhaseNames{"adjoint",    "image step", "forward", "data step",
                                 "thresholds", "update",     "metrics"};
using PhaseSeconds = std::array<double, kPhaseNames.size()>;

class PhaseClock {
 public:
  // Adds to `seconds`; with a null pointer the clock does nothing.
  explicit PhaseClock(PhaseSeconds* seconds) : seconds_(seconds), last_(Clock::now()) {}

  // Books the time since the last lap.
  void lap(Phase phase) {
    if (!seconds_) return;
    const auto now = Clock::now();
    (*seconds_)[static_cast<size_t>(phase)] += std::chrono::duration<double>(now - last_).count();
    last_ = now;
  }

 private:
  using Clock = std::chrono::steady_clock;
  PhaseSeconds* seconds_;
  Clock::time_point last_;
};

}  // namespace dtvct
