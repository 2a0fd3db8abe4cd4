// An array on other samples along the same axes: the mean of those that a larger sample covers, and
// linear interpolation for a smaller one.
#pragma once

#include <array>
#include <cmath>

#include "support/shape.hpp"

namespace dtvct {

// New sample k covers [start + k step, start + (k + 1) step), where old sample k covers [k, k + 1).
struct Sampling {
  double start, step;
  Index count;
};

// The old samples from which each new one is made. What lies outside them counts as 0.
template <class T>
class Taps {
 public:
  Taps(const Sampling& sampling, Index old_count) : offsets_{0} {
    const auto covered = [&](double centre, double width) {
      const auto end = static_cast<double>(old_count);
      return std::pair{std::clamp(centre - width / 2, 0.0, end),
                       std::clamp(centre + width / 2, 0.0, end)};
    };
    for (Index at = 0; at < sampling.count; ++at) {
      const double centre = sampling.start + (static_cast<double>(at) + 0.5) * sampling.step;
      // A window one old sample wide interpolates linearly.
      const auto [low, high] = covered(centre, std::max(sampling.step, 1.0));
      const auto [begin, end] = covered(centre, sampling.step);
      const double share = (end - begin) / sampling.step;
      for (double old = std::floor(low); share > kRounding && old < high; ++old) {
        const double overlap = std::min(high, old + 1) - std::max(low, old);
        if (overlap > kRounding)
          taps_.push_back(
              {static_cast<Index>(old), static_cast<T>(share * overlap / (high - low))});
      }
      offsets_.push_back(taps_.size());
    }
  }

  // Calls `use(old sample, weight)`.
  template <class Use>
  void each(Index at, Use use) const {
    for (size_t tap = offsets_[at]; tap < offsets_[at + 1]; ++tap)
      use(taps_[tap].first, taps_[tap].second);
  }

 private:
  static constexpr double kRounding = 1e-9;

  std::vector<std::pair<Index, T>> taps_;
  std::vector<size_t> offsets_;
};

// out = gain * (`values` zoomed). There is one sampling for each axis, and at most three.
template <class T>
void zoom(const T* values, Shape from, T gain, T* out, std::vector<Sampling> to) {
  from.insert(from.begin(), kMaxAxes - from.size(), 1);
  to.insert(to.begin(), kMaxAxes - to.size(), {0, 1, 1});
  const Taps<T> planes(to[0], from[0]), rows(to[1], from[1]), columns(to[2], from[2]);
  std::vector<T> line(from[2]);
  for (Index row = 0; row < to[0].count * to[1].count; ++row) {
    std::fill(line.begin(), line.end(), T(0));
    planes.each(row / to[1].count, [&](Index plane, T of_plane) {
      rows.each(row % to[1].count, [&](Index near, T of_row) {
        const T* const source = values + (plane * from[1] + near) * from[2];
        const T weight = gain * of_plane * of_row;
        for (Index at = 0; at < from[2]; ++at) line[at] += weight * source[at];
      });
    });
    for (Index column = 0; column < to[2].count; ++column) {
      T total = 0;
      columns.each(column, [&](Index near, T weight) { total += weight * line[near]; });
      *out++ = total;
    }
  }
}

}  // namespace dtvct
