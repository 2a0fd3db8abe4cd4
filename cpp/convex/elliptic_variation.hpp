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
        origin_(origin) {
    full_.fill(kFullWeight);
  }

  const T* origin() const override { return origin_; }
  int blocks() const override { return 1; }
  int block_of(int) const override { return 0; }

  T* magnitudes(const Trial<T>& trial, int, Range span, T* scratch) const override {
    write_trials(trial, span, scratch);
    T* const lengths = scratch + kMaxAxes * kSpan;
    this->kernels().lengths(lengths, scratch, this->axes(), span.size());
    const uint8_t* const weights = weights_of(span);
    for (Index at = 0; at < span.size(); ++at) {
      T plain = 0;
      for (int axis = 0; axis < this->axes(); ++axis) plain += std::abs(scratch[axis * kSpan + at]);
      lengths[at] += corners_ * (plain - lengths[at]);
      lengths[at] *= weights[at] * (T(1) / kFullWeight);
    }
    return lengths;
  }

  void cut_off(const Trial<T>& trial, int, T limit, Range span, T* scratch) const override {
    write_trials(trial, span, scratch);
    this->kernels().confine(scratch, this->axes(), weights_of(span), limit / kFullWeight, corners_,
                            span.size());
  }

  using Variation<T>::apply;
  double scale(int axis) const override { return scales_[axis]; }

  double norm(int) const override {
    double squares = 0;
    for (int axis = 0; axis < this->axes(); ++axis)
      squares += std::pow(scales_[axis] * this->along(axis).norm(), 2);
    return std::sqrt(squares);
  }

 private:
  void write_trials(const Trial<T>& trial, Range span, T* scratch) const {
    for (int axis = 0; axis < this->axes(); ++axis) {
      T* const out = scratch + axis * kSpan;
      this->write_trial(trial, axis, span, out);
      if (origin_) apply(axis, origin_, span, static_cast<T>(-trial.gain[0]), out, out);
    }
  }
  const uint8_t* weights_of(Range span) const {
    return weights_ ? weights_ + span.begin : full_.data();
  }

  PerBlock<double> scales_;
  const uint8_t* weights_;
  T corners_;
  const T* origin_;
  std::array<uint8_t, kSpan> full_;
};

}  // namespace dtvct
