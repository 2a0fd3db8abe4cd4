// The subset solver's steps of the image and of the variation's dual variable. Compiled per
// instruction set.
#pragma once

#include "convex/span_kernels.hpp"

namespace dtvct {
namespace {

// Memory bounds this loop, and one that reads all its arrays at once awaits them together.
template <int Axes, class T>
[[gnu::flatten]] double descend_along(const DescentRun<T> run, const Descent<T> by) {
  Vector<T, kLanes<T>> squares{};
  T other_squares = 0;
  each_vector<T>(run.count, [&](Index at, auto zero) {
    using V = decltype(zero);
    V pull = load<V>(run.linear + at);
    for (int axis = 0; axis < Axes; ++axis) {
      V before = load<V>(run.duals_before[axis] + at);
      if (axis + 1 == Axes) before *= load<V>(run.within_row + at);
      pull += by.scales[axis] * (before - load<V>(run.duals[axis] + at));
    }
    const V news = load<V>(run.change + at), total = load<V>(run.z + at) + news;
    const V from = load<V>(run.f + at), gradient = total + by.extrapolation * news + pull;
    // In this order min and max let a NaN through, so that it is reported.
    const V free = by.kept * (from - by.tau * gradient);
    const V to = min(load<V>(run.ceiling + at), max(zero, free)), step = to - from;
    store(run.z + at, total);
    store(run.image + at, to);
    store(run.change + at, to + step - load<V>(run.origin + at));
    store(run.f + at, from + by.relaxation * step);
    if constexpr (sizeof step == sizeof(T)) {
      other_squares += step * step;
    } else {
      squares += step * step;
    }
  });
  return sum_lanes(squares) + other_squares;
}

template <class T>
double descend(const DescentRun<T>& run, const Descent<T>& by) {
  return by.axes == 2 ? descend_along<2>(run, by) : descend_along<3>(run, by);
}

// The nearest point in the sum of a box and a ball is the box's, plus the ball's for what is left.
template <int Axes, bool HasBall, class T>
[[gnu::flatten]] void ascend_along(const AscentRun<T> run, const Ascent<T> by) {
  // Lengths are taken relative to the radius, so that no unit can overflow their squares.
  const T inverse = HasBall ? 1 / by.radius : 0;
  each_vector<T>(run.count, [&](Index at, auto zero) {
    using V = decltype(zero);
    const V here = load<V>(run.image + at), weight = load<V>(run.weights + at);
    V dual[Axes], inner[Axes], outer[Axes], squares = T(1e-12) - zero;
    for (int axis = 0; axis < Axes; ++axis) {
      V after = load<V>(run.image_after[axis] + at);
      if (axis + 1 == Axes) after *= load<V>(run.within_row + at);
      dual[axis] = load<V>(run.duals[axis] + at);
      const V trial = dual[axis] + by.gains[axis] * (after - here), side = by.sides[axis] * weight;
      inner[axis] = min(max(trial, -side), side);
      outer[axis] = trial - inner[axis];
      squares += (inverse * outer[axis]) * (inverse * outer[axis]);
    }
    const V kept = HasBall ? min(weight / square_root(squares), T(1) - zero) : zero;
    for (int axis = 0; axis < Axes; ++axis) {
      const V next = HasBall ? inner[axis] + kept * outer[axis] : inner[axis];
      store(run.duals[axis] + at, dual[axis] + by.relaxation * (next - dual[axis]));
    }
  });
}

template <class T>
void ascend(const AscentRun<T>& run, const Ascent<T>& by) {
  if (by.radius > 0)
    return by.axes == 2 ? ascend_along<2, true>(run, by) : ascend_along<3, true>(run, by);
  return by.axes == 2 ? ascend_along<2, false>(run, by) : ascend_along<3, false>(run, by);
}

}  // namespace
}  // namespace dtvct
