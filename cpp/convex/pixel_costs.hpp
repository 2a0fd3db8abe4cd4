// A preference among pixel values: the sum of
//
//   linear * f + proximal_weight * f^2 / 2 + slope * max(f - knee, 0).
//
// The first two parts make a proximal term, which ties the image to another. The last is an upper
// bound that gives way. It settles what the data leave open, but a small dense part, on which the
// data pull hard, passes it.
#pragma once

#include <algorithm>

namespace dtvct {

template <class T>
struct PixelCosts {
  const T* linear = nullptr;  // By pixel; null is 0.
  double proximal_weight = 0, knee = 0, slope = 0;

  // The subgradient of the last part that lies nearest to `wanted`.
  double excess_slope(T value, double wanted) const {
    if (value == T(knee)) return std::clamp(wanted, 0.0, slope);
    return value > T(knee) ? slope : 0;
  }
};

}  // namespace dtvct
