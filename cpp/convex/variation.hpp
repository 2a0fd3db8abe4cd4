// The total-variation constraints as dual blocks. DTV has one block for each axis; ITV has one
// block that holds every axis. The dual variable has one image for each axis either way.
#pragma once

#include <array>

#include "convex/differences.hpp"
#include "convex/l1_ball.hpp"

namespace dtvct {

// One value for each block, or for each axis; those beyond the count are unused.
template <class Value>
using PerBlock = std::array<Value, kMaxAxes>;

template <class T>
class Variation {
 public:
  // The point p' = p + gain * D image that a dual step projects.
  struct Trial {
    PerBlock<T*> dual;
    const T* image;
    PerBlock<double> gain;
  };

  Variation(const Shape& shape, bool isotropic, const Kernels<T>& kernels)
      : pixels_(size_of(shape)), isotropic_(isotropic), kernels_(kernels) {
    for (int axis = 0; axis < static_cast<int>(shape.size()); ++axis)
      differences_.emplace_back(shape, axis, kernels);
  }

  bool isotropic() const { return isotropic_; }
  int axes() const { return static_cast<int>(differences_.size()); }
  int blocks() const { return isotropic_ ? 1 : axes(); }
  int block_of(int axis) const { return isotropic_ ? 0 : axis; }
  const Difference<T>& along(int axis) const { return differences_[axis]; }

  // The largest singular value of a block's operator.
  double norm(int block) const {
    double squares = 0;
    for (int axis = 0; axis < axes(); ++axis)
      if (block_of(axis) == block) squares += std::pow(along(axis).norm(), 2);
    return std::sqrt(squares);
  }

  // Each block's variation of an image.
  PerBlock<double> of(Team& team, const T* image) const {
    return team.sums<kMaxAxes>(pixels_, [&](Range span, double* sums) {
      alignas(64) T scratch[(kMaxAxes + 1) * kSpan];
      for (int block = 0; block < blocks(); ++block) {
        const T* values = magnitudes({{}, image, {1, 1, 1}}, block, span, scratch);
        sums[block] += sum(view(values, {0, span.size()}).abs());
      }
    });
  }

  // Adds sum of gain * D^T dual to one span, at which `out` starts.
  void add_transposes(const PerBlock<T*>& dual, const PerBlock<double>& gain, Range span,
                      T* out) const {
    for (int axis = 0; axis < axes(); ++axis)
      along(axis).apply_transpose(dual[axis], span, static_cast<T>(gain[block_of(axis)]), out, out);
  }

  // Moves `thresholds` to those that project p' onto l1 balls of the given radii.
  void find_thresholds(Team& team, const Trial& trial, const PerBlock<double>& radii,
                       L1Balls<T>& balls, PerBlock<Threshold>& thresholds) const {
    typename L1Balls<T>::Searches searches;
    for (int block = 0; block < blocks(); ++block)
      searches[block] = {radii[block], thresholds[block]};
    balls.search(team, pixels_, searches, [&](int block, Range span, T* scratch) {
      return magnitudes(trial, block, span, scratch);
    });
    for (int block = 0; block < blocks(); ++block) thresholds[block] = searches[block].result();
  }

  // p' less its projection is p' cut off at the threshold, a form that has no 0/0.
  // Calls `use(axis, values)` with that new dual variable over one span.
  template <class Use>
  void step(const Trial& trial, const PerBlock<Threshold>& thresholds, Range span, Use use) const {
    alignas(64) T scratch[(kMaxAxes + 1) * kSpan];
    for (int block = 0; block < blocks(); ++block) {
      const T limit = static_cast<T>(thresholds[block].value);
      T* const values = magnitudes(trial, block, span, scratch);
      if (!isotropic_) {
        kernels_.clip(values, limit, span.size());
        use(block, values);
        continue;
      }
      for (int axis = 0; axis < axes(); ++axis) {
        kernels_.shorten(scratch + axis * kSpan, values, limit, span.size());
        use(axis, scratch + axis * kSpan);
      }
    }
  }

 private:
  // A block's p' over one span: with its signs if it has one axis, or else as the vectors' lengths,
  // with their components at the start of `scratch`.
  T* magnitudes(const Trial& trial, int block, Range span, T* scratch) const {
    const auto component = [&](int axis, T* out) {
      const T* base = trial.dual[axis] ? trial.dual[axis] + span.begin : kZeros<T>;
      along(axis).apply(trial.image, span, static_cast<T>(trial.gain[block]), base, out);
      return out;
    };
    if (!isotropic_) return component(block, scratch);
    for (int axis = 0; axis < axes(); ++axis) component(axis, scratch + axis * kSpan);
    kernels_.lengths(scratch + kMaxAxes * kSpan, scratch, axes(), span.size());
    return scratch + kMaxAxes * kSpan;
  }

  Index pixels_;
  bool isotropic_;
  const Kernels<T>& kernels_;
  std::vector<Difference<T>> differences_;
};

}  // namespace dtvct
