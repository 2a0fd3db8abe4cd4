// 0 <= f <= upper, and f = 0 outside the support.
#pragma once

#include <limits>

#include "support/shape.hpp"

namespace dtvct {

template <class T>
class Box {
 public:
  // `support` is null, or true for each pixel that may be above 0.
  explicit Box(double upper = std::numeric_limits<double>::infinity(),
               const bool* support = nullptr)
      : support_(support),
        upper_(kSpan, static_cast<T>(std::min<double>(upper, std::numeric_limits<T>::max()))) {}

  // The upper limits over one span. `scratch` has room for them.
  const T* ceiling(Range span, T* scratch) const {
    if (!support_) return upper_.data();
    const auto* inside = reinterpret_cast<const unsigned char*>(support_) + span.begin;
    const T upper = upper_[0];
    for (Index at = 0; at < span.size(); ++at) scratch[at] = inside[at] ? upper : T(0);
    return scratch;
  }

  // What one pixel's multiplier adds to the dual objective.
  static double conjugate(double multiplier, T ceiling) {
    return multiplier > 0 && ceiling < std::numeric_limits<T>::max() ? multiplier * ceiling : 0;
  }

 private:
  const bool* support_;
  std::vector<T> upper_;
};

}  // namespace dtvct
