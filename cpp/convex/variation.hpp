// A measure of how much an image varies. It groups the axes into blocks, and a block's value is the
// sum over the pixels of a magnitude of the differences along its axes. Either each axis is a
// block, or one block holds them all. The dual variable p has one image for each axis.
#pragma once

#include <array>

#include "convex/differences.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

// One value for each block, or for each axis; those beyond the count are unused.
template <class Value>
using PerBlock = std::array<Value, kMaxAxes>;

// The point p' = p + gain * D image, from which a dual step starts. A null dual stands for 0.
template <class T>
struct Trial {
  PerBlock<T*> dual;
  const T* image;
  PerBlock<double> gain;
};

// Under a penalty, a pixel's dual vector lies in the sum of a box and a ball, times its weight.
struct DualSet {
  PerBlock<double> sides;  // Half of the box's, by axis.
  double radius;
};

// Room for one span of each axis and one of magnitudes.
constexpr Index kBlockScratch = (kMaxAxes + 1) * kSpan;

template <class T>
class Variation {
 public:
  Variation(const Shape& shape, const Kernels<T>& kernels)
      : shape_(shape), kernels_(kernels), ones_(kSpan, T(1)) {
    for (int axis = 0; axis < axes(); ++axis) differences_.emplace_back(shape, axis, kernels);
  }
  virtual ~Variation() = default;

  // The image from which the differences are taken; null is 0.
  virtual const T* origin() const { return nullptr; }
  virtual int blocks() const = 0;
  virtual int block_of(int axis) const = 0;

  // The magnitudes of a block's p' over one span, somewhere in `scratch`. They may have signs.
  virtual T* magnitudes(const Trial<T>& trial, int block, Range span, T* scratch) const = 0;
  // The dual set under these penalties on the blocks.
  virtual DualSet dual_set(const PerBlock<double>& penalties) const = 0;
  // The pixels' weights over one span, somewhere in or outside `scratch`.
  virtual const T* weights(Range, T* /*scratch*/) const { return ones_.data(); }

  // For bounds: a block's p' over one span, with no magnitude above `limit`. Its axes lie kSpan
  // apart at the start of `scratch`.
  void cut_off(const Trial<T>& trial, int block, T limit, Range span, T* scratch) const {
    T* const sizes = magnitudes(trial, block, span, scratch);
    if (blocks() == axes()) return kernels_.clip(sizes, limit, span.size());
    for (int axis = 0; axis < axes(); ++axis)
      kernels_.shorten(scratch + axis * kSpan, sizes, limit, span.size());
  }

  // The factor on an axis's differences. Step sizes are made for factors of at most 1.
  virtual double scale(int /*axis*/) const { return 1; }

  // out = base + gain * (D image) along one axis, and the same for the transpose. `base` and `out`
  // start at the span.
  void apply(int axis, const T* image, Range span, T gain, const T* base, T* out) const {
    along(axis).apply(image, span, gain * T(scale(axis)), base, out);
  }
  void apply_transpose(int axis, const T* dual, Range span, T gain, const T* base, T* out) const {
    along(axis).apply_transpose(dual, span, gain * T(scale(axis)), base, out);
  }

  const Shape& shape() const { return shape_; }
  int axes() const { return static_cast<int>(shape_.size()); }
  const Difference<T>& along(int axis) const { return differences_[axis]; }

  // At least the largest singular value of a block's differences.
  virtual double norm(int block) const {
    double squares = 0;
    for (int axis = 0; axis < axes(); ++axis)
      if (block_of(axis) == block) squares += std::pow(along(axis).norm(), 2);
    return std::sqrt(squares);
  }

  // Each block's variation of an image.
  PerBlock<double> of(Team& team, const T* image) const {
    return team.sums<kMaxAxes>(size_of(shape_), [&](Range span, double* sums) {
      alignas(64) T scratch[kBlockScratch];
      for (int block = 0; block < blocks(); ++block) {
        const T* values = magnitudes({{}, image, {1, 1, 1}}, block, span, scratch);
        sums[block] += sum(view(values, {0, span.size()}).abs());
      }
    });
  }

 protected:
  const Kernels<T>& kernels() const { return kernels_; }

  // Writes one axis of p' over a span to `out`.
  void write_trial(const Trial<T>& trial, int axis, Range span, T* out) const {
    const T* base = trial.dual[axis] ? trial.dual[axis] + span.begin : kZeros<T>;
    apply(axis, trial.image, span, static_cast<T>(trial.gain[block_of(axis)]), base, out);
  }

 private:
  Shape shape_;
  const Kernels<T>& kernels_;
  std::vector<T> ones_;
  std::vector<Difference<T>> differences_;
};

}  // namespace dtvct
