// The sum over the pixels of weight * (corners * |d|_1 + (1 - corners) * |d|_2), where d holds
// scale_a D_a (f - origin) for each axis a.
//
// Like DTV it can charge less for edges that no view sees. With all its corners it is DTV; with
// none it does not favour boxes. The weights make known edges cheap. They scale the limit of the
// dual variable, which converges faster than scaling the differences would, but serves only
// penalties and not bounds.
#pragma once

#include <cstdint>

#include "convex/variation.hpp"

namespace dtvct {

template <class T>
class EllipticVariation final : public Variation<T> {
 public:
  static constexpr int kFullWeight = 255;

  // No scale exceeds 1. Null `weights` are all kFullWeight, and a null `origin` is 0.
  EllipticVariation(const Shape& shape, const Kernels<T>& kernels, const PerBlock<double>& scales,
                    const uint8_t* weights, double corners, const T* origin)
      : Variation<T>(shape, kernels),
        scales_(scales),
        weights_(weights),
        corners_(T(corners)),
        origin_(origin) {}

  const T* origin() const override { return origin_; }
  int blocks() const override { return 1; }
  int block_of(int) const override { return 0; }

  T* magnitudes(const Trial<T>& trial, int, Range span, T* scratch) const override {
    for (int axis = 0; axis < this->axes(); ++axis) {
      T* const out = scratch + axis * kSpan;
      this->write_trial(trial, axis, span, out);
      if (origin_) this->apply(axis, origin_, span, static_cast<T>(-trial.gain[0]), out, out);
    }
    const Range all{0, span.size()};
    T* const lengths = scratch + kMaxAxes * kSpan;
    this->kernels().lengths(lengths, scratch, this->axes(), span.size());
    if (corners_ > 0) view(lengths, all) *= 1 - corners_;
    for (int axis = 0; corners_ > 0 && axis < this->axes(); ++axis)
      view(lengths, all) += corners_ * view(scratch + axis * kSpan, all).abs();
    if (weights_) view(lengths, all) *= view(weights(span, scratch), all);
    return lengths;
  }

  DualSet dual_set(const PerBlock<double>& penalties) const override {
    const double side = corners_ * penalties[0];
    return {{side, side, side}, penalties[0] - side};
  }

  const T* weights(Range span, T* scratch) const override {
    if (!weights_) return Variation<T>::weights(span, scratch);
    this->kernels().widen(scratch, weights_ + span.begin, T(1) / kFullWeight, span.size());
    return scratch;
  }

  double scale(int axis) const override { return scales_[axis]; }

  double norm(int) const override {
    double squares = 0;
    for (int axis = 0; axis < this->axes(); ++axis)
      squares += std::pow(scales_[axis] * this->along(axis).norm(), 2);
    return std::sqrt(squares);
  }

 private:
  PerBlock<double> scales_;
  const uint8_t* weights_;
  T corners_;
  const T* origin_;
};

}  // namespace dtvct
