// Weights under which a variation grows like the logarithm of the slope, near a given image.
#pragma once

#include <cmath>

#include "convex/differences.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

// weights = 1 - discount + 2 discount / (1 + |(gain_a D_a image) for each axis a|), in units of
// 2 / 255.
template <class T>
void edge_weights(const T* image, const Shape& shape, const std::vector<double>& gains,
                  double discount, const Kernels<T>& kernels, int threads, uint8_t* weights) {
  constexpr double kUnit = 127.5;
  const T gain = T(2 * kUnit * discount), least = T(kUnit * (1 - discount) + 0.5);
  const auto axes = static_cast<int>(shape.size());
  const auto weigh = [&](Range span) {
    alignas(64) T slopes[kMaxAxes * kSpan], lengths[kSpan];
    for (int axis = 0; axis < axes; ++axis)
      Difference<T>(shape, axis, kernels)
          .apply(image, span, T(gains[axis]), kZeros<T>, slopes + axis * kSpan);
    kernels.lengths(lengths, slopes, axes, span.size());
    // In this order a NaN gives the least weight.
    for (Index at = 0; at < span.size(); ++at)
      weights[span.begin + at] =
          static_cast<uint8_t>(least + std::max(T(0), gain / (1 + lengths[at])));
  };
  Team::run(threads, {}, [&](Team& team) { team.each_span(size_of(shape), weigh); });
}

}  // namespace dtvct
