// 0 <= f <= upper, and f = 0 outside the support.
#pragma once

#include <limits>

#include "simd/kernels.hpp"
#include "support/buffer.hpp"

namespace dtvct {

template <class T>
class Box {
 public:
  static constexpr const char* kDualName = "t";  // In a solver's store.

  // `support` is null, or true for each pixel that may be above 0.
  // A `ceiling`, which has a finite bound for each pixel, takes the place of both.
  Box(double upper, const bool* support, const Kernels<T>& kernels, const T* ceiling = nullptr)
      : support_(support),
        ceiling_(ceiling),
        upper_(kSpan, static_cast<T>(std::min<double>(upper, kUnbounded))),
        kernels_(kernels) {}

  // Whether it says more than f >= 0.
  bool is_tight() const { return support_ || ceiling_ || upper_[0] < kUnbounded; }

  // The dual step from t + gain * image, over one span, at which `next` starts.
  void step(const T* t, const T* image, T gain, Range span, T* next) const {
    alignas(64) T scratch[kSpan];
    kernels_.box_step(next, t + span.begin, image + span.begin, ceiling(span, scratch), gain,
                      span.size());
  }

  void clip(T* image, Range span) const {
    alignas(64) T scratch[kSpan];
    const T* const upper = ceiling(span, scratch);
    // std::clamp lets a NaN through, so that it is reported.
    for (Index at = 0; at < span.size(); ++at)
      image[span.begin + at] = std::clamp(image[span.begin + at], T(0), upper[at]);
  }

  // What the multipliers `t`, which start at the span, add to the dual objective.
  double conjugate(const T* t, Range span) const {
    alignas(64) T scratch[kSpan];
    const Range all{0, span.size()};
    return sum(view(t, all).max(T(0)) * view(ceiling(span, scratch), all));
  }

  // The upper bound of each pixel of a span, somewhere in or outside `scratch`.
  const T* ceiling(Range span, T* scratch) const {
    if (ceiling_) return ceiling_ + span.begin;
    if (!support_) return upper_.data();
    kernels_.widen(scratch, reinterpret_cast<const uint8_t*>(support_) + span.begin, upper_[0],
                   span.size());
    return scratch;
  }

 private:
  static constexpr T kUnbounded = std::numeric_limits<T>::max();

  const bool* support_;
  const T* ceiling_;
  std::vector<T> upper_;
  const Kernels<T>& kernels_;
};

}  // namespace dtvct
