// An array on other samples along the same axes: the mean of those that a larger sample covers, and
// linear interpolation for a smaller one.
#pragma once

#include <array>
#include <cmath>

#include "simd/kernels.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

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
  Taps(const Sampling& sampling, Index old_count) : old_count_(old_count), starts_{0} {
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
        if (overlap <= kRounding) continue;
        places_.push_back(static_cast<Index>(old));
        weights_.push_back(static_cast<T>(share * overlap / (high - low)));
      }
      starts_.push_back(static_cast<Index>(places_.size()));
    }
  }

  // Calls `use(old sample, weight)`.
  template <class Use>
  void each(Index at, Use use) const {
    for (Index tap = starts_[at]; tap < starts_[at + 1]; ++tap) use(places_[tap], weights_[tap]);
  }

  LineTaps<T> plain() const {
    return {starts_.data(), places_.data(), weights_.data(), old_count_,
            static_cast<Index>(starts_.size()) - 1};
  }

 private:
  static constexpr double kRounding = 1e-9;

  Index old_count_;
  std::vector<Index> starts_, places_;
  std::vector<T> weights_;
};

// out = gain * (`values` zoomed). There is one sampling for each axis, and at most three.
template <class T>
void zoom(const T* values, Shape from, T gain, T* out, std::vector<Sampling> to,
          const Kernels<T>& kernels, int threads) {
  from.insert(from.begin(), kMaxAxes - from.size(), 1);
  to.insert(to.begin(), kMaxAxes - to.size(), {0, 1, 1});
  const Taps<T> planes(to[0], from[0]), rows(to[1], from[1]), columns(to[2], from[2]);
  const Index width = from[2], lines_size = kRowsAtOnce * width;
  const Buffer<T> scratch(threads * 2 * lines_size);
  Team::run(threads, {}, [&](Team& team) {
    T* const lines = &scratch[team.rank() * 2 * lines_size];
    team.each_block(to[0].count * to[1].count, kRowsAtOnce, [&](Range block) {
      for (Index row = block.begin; row < block.end; ++row) {
        T* const line = lines + (row - block.begin) * width;
        std::fill_n(line, width, T(0));
        planes.each(row / to[1].count, [&](Index plane, T of_plane) {
          rows.each(row % to[1].count, [&](Index near, T of_row) {
            const T* const source = values + (plane * from[1] + near) * width;
            const T weight = gain * of_plane * of_row;
            for (Index at = 0; at < width; ++at) line[at] += weight * source[at];
          });
        });
      }
      kernels.resample_lines(out + block.begin * to[2].count, lines, block.size(), columns.plain(),
                             lines + lines_size);
    });
  });
}

}  // namespace dtvct
