// The subset solver's step of the image. Compiled per instruction set.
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
    const V eased = max(free - by.fall, min(by.knee - zero, free));
    const V to = min(load<V>(run.ceiling + at), max(zero, eased)), step = to - from;
    store(run.z + at, total);
    store(run.image + at, to);
    store(run.change + at, to + step);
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

}  // namespace
}  // namespace dtvct
