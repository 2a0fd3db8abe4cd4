// Weights under which a variation grows like the logarithm of the slope, near a given image.
#pragma once

#include <cmath>

#include "convex/differences.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

// weights = 2 / (1 + |(gain_a D_a image) for each axis a|), so 2 where the image is flat.
template <class T>
void edge_weights(const T* image, const Shape& shape, const std::vector<double>& gains,
                  const Kernels<T>& kernels, int threads, T* weights) {
  const auto axes = static_cast<int>(shape.size());
  const auto weigh = [&](Range span) {
    alignas(64) T slopes[kMaxAxes * kSpan];
    for (int axis = 0; axis < axes; ++axis)
      Difference<T>(shape, axis, kernels)
          .apply(image, span, T(gains[axis]), kZeros<T>, slopes + axis * kSpan);
    kernels.lengths(weights + span.begin, slopes, axes, span.size());
    view(weights, span) = 2 / (1 + view(weights, span));
  };
  Team::run(threads, {}, [&](Team& team) { team.each_span(size_of(shape), weigh); });
}

}  // namespace dtvct
