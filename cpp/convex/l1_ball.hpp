// The exact projection onto an l1 ball. It shrinks every magnitude by one threshold: the root of
//
//   excess(t) = sum of max(magnitude - t, 0) = radius,   or 0 if the point is inside the ball.
//
// Sorting finds that root (Held, Wolfe and Crowder 1974), but only the magnitudes near it need an
// order. excess() is convex, so a Newton step from any guess gives a value that is provably not
// too high. One pass takes that step; the next counts what lies above a narrow bracket there and
// collects the few magnitudes inside it, which are then sorted.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "simd/kernels.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

// One ball's threshold, and how far above the first Newton step it lay. Both guide the next search.
struct Threshold {
  double value = 0;
  double gap = 0;
};

// The search for one threshold, advanced by one survey of the magnitudes at a time.
template <class T>
class ThresholdSearch {
 public:
  ThresholdSearch() = default;
  ThresholdSearch(double radius, Threshold last) : radius_(radius), found_(last), done_(false) {
    if (!(last.value < std::numeric_limits<T>::max())) found_ = {};
    low_ = high_ = static_cast<T>(found_.value);
    if (radius == 0) finish(std::numeric_limits<double>::infinity());
  }

  bool done() const { return done_; }
  T low() const { return low_; }
  T high() const { return high_; }
  Threshold result() const { return found_; }

  // `inside` holds the magnitudes in the bracket, unless there are more than kSortCapacity.
  void advance(const Survey& survey, T* inside) {
    const double count = survey.count_above + survey.count_inside;
    const double excess_at_low = survey.excess_above + survey.count_above * (double{high_} - low_) +
                                 (survey.sum_inside - survey.count_inside * low_);
    const auto newton = [&](double from, double excess, double slope) {
      return slope > 0 ? std::max(from + (excess - radius_) / slope, 0.0) : 0.0;
    };
    if (!std::isfinite(excess_at_low)) return finish(0);  // The caller finds the overflow.

    if (first_step_ < 0) {
      if (low_ == 0 && excess_at_low <= radius_) return finish(0);
      first_step_ = newton(low_, excess_at_low, count);
      bracket(first_step_, kGapMargin * found_.gap);
    } else if (survey.excess_above > radius_) {
      const double step = newton(high_, survey.excess_above, survey.count_above);
      bracket(step, std::max(2 * (double{high_} - low_), (step - high_) / 2));
    } else if (survey.count_inside <= kSortCapacity) {
      finish(sorted_root(survey, inside));
    } else if (const double step = newton(low_, excess_at_low, count); round_down(step) > low_) {
      bracket(step, (high_ - step) / 16);
    } else {
      finish(step);  // Newton's method stands still only at the root.
    }
  }

 private:
  static constexpr double kGapMargin = 3;  // The bracket's width, in recent gaps.
  static constexpr double kGapMemory = 0.8;

  static T round_down(double value) {
    const T rounded = static_cast<T>(value);
    return rounded > value ? std::nextafter(rounded, T(0)) : rounded;
  }

  void bracket(double low, double width) {
    low_ = round_down(low);
    high_ = std::nextafter(static_cast<T>(low + std::max(width, 0.0)),
                           std::numeric_limits<T>::infinity());
  }

  double sorted_root(const Survey& survey, T* inside) const {
    T* const end = inside + static_cast<Index>(survey.count_inside);
    std::sort(inside, end, std::greater<>());
    // Measured from the top of the bracket, or of its contents, so that no large sums cancel.
    const double origin = survey.count_above > 0 || inside == end ? high_ : *inside;
    double count = survey.count_above, excess = survey.excess_above - radius_;
    for (const T* next = inside; next < end; ++next) {
      const double depth = double{*next} - origin;
      if (count > 0 && depth * count <= excess) break;
      excess += depth;
      ++count;
    }
    return count > 0 ? std::max(origin + excess / count, 0.0) : 0.0;
  }

  void finish(double value) {
    const double gap = first_step_ < 0 ? 0 : value - first_step_;
    found_ = {value, std::max(gap, kGapMemory * found_.gap)};
    done_ = true;
  }

  double radius_ = 0;
  Threshold found_;
  bool done_ = true;
  T low_ = 0, high_ = 0;
  double first_step_ = -1;
};

// Finds the thresholds of up to kMaxAxes balls in the same passes.
template <class T>
class L1Balls {
 public:
  using Searches = std::array<ThresholdSearch<T>, kMaxAxes>;

  L1Balls(const Kernels<T>& kernels, int threads) : kernels_(kernels), finds_(2 * threads) {}

  // `values(ball, span, scratch)` returns one span of a point; signs are ignored. `scratch` has
  // room for kMaxAxes + 1 spans. Another barrier must pass before the next call.
  template <class Values>
  void search(Team& team, Index size, Searches& searches, Values values) {
    const auto open = [](const auto& one) { return !one.done(); };
    for (int turn = 0; std::any_of(searches.begin(), searches.end(), open); turn ^= 1) {
      // Two sets in turn: a fast thread may start the next pass while this one's finds are read.
      Finds* const all = &finds_[turn * team.size()];
      Finds& own = all[team.rank()];
      own.count = {};
      const auto totals = team.sums<4 * kMaxAxes>(size, [&](Range span, double* sums) {
        alignas(64) T scratch[(kMaxAxes + 1) * kSpan];
        for (int ball = 0; ball < kMaxAxes; ++ball, sums += 4) {
          if (searches[ball].done()) continue;
          Index& count = own.count[ball];
          const Survey survey = kernels_.survey(values(ball, span, scratch), span.size(),
                                                searches[ball].low(), searches[ball].high(),
                                                own.inside[ball] + count, kSortCapacity - count);
          count = std::min<Index>(count + static_cast<Index>(survey.count_inside), kSortCapacity);
          sums[0] += survey.count_above;
          sums[1] += survey.excess_above;
          sums[2] += survey.count_inside;
          sums[3] += survey.sum_inside;
        }
      });
      for (int ball = 0; ball < kMaxAxes; ++ball) {
        if (searches[ball].done()) continue;
        const double* sums = &totals[4 * ball];
        const Survey survey{sums[0], sums[1], sums[2], sums[3]};
        T inside[kSortCapacity], *end = inside;
        for (int rank = 0; rank < team.size() && survey.count_inside <= kSortCapacity; ++rank)
          end = std::copy_n(all[rank].inside[ball], all[rank].count[ball], end);
        searches[ball].advance(survey, inside);
      }
    }
  }

 private:
  struct alignas(64) Finds {
    std::array<Index, kMaxAxes> count;
    T inside[kMaxAxes][kSortCapacity];
  };

  const Kernels<T>& kernels_;
  std::vector<Finds> finds_;
};

}  // namespace dtvct
