// A Gaussian blur, beyond whose borders the outermost values go on.
#pragma once

#include <cmath>

#include "simd/kernels.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

// Along one axis, with the deviation `sigma` in samples. `out` may be `values`. Returns false, and
// writes nothing, if the blur is too narrow to change them.
template <class T>
bool blur_along(const T* values, const Shape& shape, int axis, double sigma,
                const Kernels<T>& kernels, int threads, T* out) {
  constexpr double kReach = 3;  // Deviations.
  const auto radius = static_cast<Index>(kReach * sigma + 0.5);
  if (radius == 0) return false;
  Eigen::Array<T, Eigen::Dynamic, 1> taps(2 * radius + 1);
  for (Index tap = -radius; tap <= radius; ++tap)
    taps[tap + radius] = T(std::exp(-0.5 * std::pow(static_cast<double>(tap) / sigma, 2)));
  taps /= taps.sum();

  // A piece is some neighbouring lines along the axis, which lie side by side in a padded copy.
  const Index extent = shape[axis], stride = stride_of(shape, axis);
  const Index across = divide_up(stride, kColumnsAtOnce);
  const Index padded_size =
      (extent + 2 * radius) * std::min(stride, kColumnsAtOnce) + kColumnsAtOnce;
  const Buffer<T> scratch(threads * padded_size);
  Team::run(threads, {}, [&](Team& team) {
    T* const padded = &scratch[team.rank() * padded_size];
    const Range own = team.share(size_of(shape) / (extent * stride) * across);
    for (Index piece = own.begin; piece < own.end; ++piece) {
      const Index column = piece % across * kColumnsAtOnce;
      const Index lines = std::min(kColumnsAtOnce, stride - column);
      const Index first = piece / across * extent * stride + column;
      // A piece that is all in one stretch of memory goes as one row.
      const Index rows = lines == stride ? 1 : extent, length = extent * lines / rows;
      for (Index row = 0; row < rows; ++row)
        std::copy_n(values + first + row * stride, length, padded + (radius + row) * lines);
      T* const end = padded + (radius + extent) * lines;
      for (Index at = 0; at < radius * lines; ++at) {
        padded[radius * lines - 1 - at] = padded[(radius + 1) * lines - 1 - at];
        end[at] = end[at - lines];
      }
      for (Index row = 0; row < rows; ++row)
        kernels.correlate(out + first + row * stride, padded + row * lines, lines, taps.data(),
                          taps.size(), length);
    }
  });
  return true;
}

}  // namespace dtvct
