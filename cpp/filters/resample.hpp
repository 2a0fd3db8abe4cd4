// Linear interpolation onto a grid that is turned about the first axis, scaled and shifted.
#pragma once

#include <array>

#include "support/shape.hpp"

namespace dtvct {

// Where the new samples lie along one axis of the old ones, whose centres are the whole numbers.
struct Placement {
  double origin, per_plane, per_row, per_column;

  double at(Index plane, Index row, Index column) const {
    return origin + per_plane * static_cast<double>(plane) + per_row * static_cast<double>(row) +
           per_column * static_cast<double>(column);
  }
};

// The old samples on either side of a position. The outermost hold for half a sample more.
struct Neighbours {
  Index lower, upper;
  double share;  // Of the upper.

  static bool exist(double position, Index count) {
    return position >= -0.5 && position + 0.5 < static_cast<double>(count);
  }

  Neighbours(double position, Index count) {
    position = std::clamp(position, 0.0, static_cast<double>(count - 1));
    lower = static_cast<Index>(position);
    upper = std::min(lower + 1, count - 1);
    share = position - static_cast<double>(lower);
  }

  // On a sample it gives that sample's own bits, whatever lies beside it.
  template <class Sample>
  double mix(Sample sample) const {
    return share == 0 ? sample(lower) : (1 - share) * sample(lower) + share * sample(upper);
  }
};

// Fills those samples in some rows of a plane of `out` that lie inside `values`. Both shapes have
// three axes.
template <class T>
void resample_plane(const T* values, const Shape& from, const std::array<Placement, 3>& axes,
                    Index plane, Range rows, T* out, const Shape& to) {
  // A strip of columns reads, at any turn, from lines that the row before left in the cache.
  constexpr Index kStrip = 64;
  const Index height = from[1], width = from[2];
  const double depth = axes[0].at(plane, 0, 0);
  if (!Neighbours::exist(depth, from[0])) return;
  const Neighbours z(depth, from[0]);
  for (Index first = 0; first < to[2]; first += kStrip)
    for (Index row = rows.begin; row < rows.end; ++row) {
      T* const line = out + (plane * to[1] + row) * to[2];
      for (Index column = first, end = std::min(first + kStrip, to[2]); column < end; ++column) {
        const double down = axes[1].at(0, row, column), across = axes[2].at(0, row, column);
        if (!Neighbours::exist(down, height) || !Neighbours::exist(across, width)) continue;
        const Neighbours y(down, height), x(across, width);
        line[column] = static_cast<T>(z.mix([&](Index k) {
          return y.mix([&](Index i) {
            const T* const source = values + (k * height + i) * width;
            return x.mix([&](Index j) { return static_cast<double>(source[j]); });
          });
        }));
      }
    }
}

}  // namespace dtvct
