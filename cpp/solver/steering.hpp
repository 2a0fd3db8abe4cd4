// How a solver for penalties meets bounds. Once in an iteration, each penalty becomes the threshold
// that a dual step under its bound would find. However long that step is, it leaves a penalty alone
// only if the variation is at its bound, or is below it and the penalty is 0.
#pragma once

#include "convex/prior.hpp"

namespace dtvct {

class Steering {
 public:
  // `trial` has the gains of one of the solver's own dual steps.
  template <class T>
  void steer(Team& team, const Prior<T>& prior, Trial<T> trial, L1Balls<T>& balls,
             double full_penalty, PerBlock<Threshold>& thresholds) {
    const PerBlock<Threshold> before = thresholds;
    // The solver's steps follow the largest penalty, and must not jump.
    const double reach = kReach * std::max(largest_of(before), kLeastOfFull * full_penalty);
    for (int block = 0; block < kMaxAxes; ++block) trial.gain[block] *= lengths_[block];
    prior.find_thresholds(team, trial, balls, thresholds);
    for (int block = 0; block < kMaxAxes; ++block) {
      const double change =
          std::clamp(thresholds[block].value - before[block].value, -reach, reach);
      thresholds[block].value = before[block].value + change;
      const double factor = change * changes_[block] > 0 ? kGrowth : kCut;
      lengths_[block] = std::clamp(factor * lengths_[block], kShortest, kLongest);
      changes_[block] = change;
      trends_[block] += (change - trends_[block]) / kMemory;
    }
  }

  // A variation may hardly answer to its penalty, which then creeps long after the bound seems met,
  // and the image with it. This is to be below the tolerance, like the image's change per e-fold.
  double distance(const PerBlock<Threshold>& thresholds, double iteration) const {
    const double largest = largest_of(thresholds);
    double trend = 0;
    for (const double own : trends_) trend = std::max(trend, std::abs(own));
    return largest > 0 ? trend / largest * iteration / kTrendPerTolerance : 0;
  }

  // Raises `penalties` to sizes that steps can be made for, since that of a slack bound is 0.
  // Returns the share of the full primal step that suits them.
  static double step_share_for(PerBlock<double>& penalties, int blocks, double full_penalty) {
    const auto first = penalties.begin(), last = first + blocks;
    const double largest = std::max(*std::max_element(first, last), kLeastOfFull * full_penalty);
    for (double& penalty : penalties) penalty = std::max(penalty, kLeastOfLargest * largest);
    *std::max_element(first, last) = largest;
    // Edges that are much cheaper than the others are slow to fill in, and want a longer step.
    const double spread = std::min(largest / *std::min_element(first, last), kWidestSpread);
    return std::min(std::sqrt(largest / full_penalty * std::sqrt(spread)), 1.0);
  }

 private:
  static double largest_of(const PerBlock<Threshold>& thresholds) {
    double largest = 0;
    for (const Threshold& threshold : thresholds) largest = std::max(largest, threshold.value);
    return largest;
  }

  static constexpr double kReach = 0.3;
  // A step grows while its penalty keeps its direction. A fixed length of 8 would oscillate.
  static constexpr double kGrowth = 1.15, kCut = 0.5, kShortest = 0.5, kLongest = 32;
  static constexpr double kLeastOfFull = 1e-5, kLeastOfLargest = 1e-3, kWidestSpread = 100;
  static constexpr double kMemory = 16, kTrendPerTolerance = 30;

  PerBlock<double> lengths_{2, 2, 2};      // In the solver's own dual steps.
  PerBlock<double> changes_{}, trends_{};  // The last changes of the penalties, and their means.
};

}  // namespace dtvct
