// The subset solver's steps, each in one pass. Compiled per instruction set.
#pragma once

#include "convex/span_kernels.hpp"
#include "solver/step_pass.hpp"

namespace dtvct {
namespace {

template <int Axes, class V, class T>
V neighbour(const Stencil<T>& stencil, int axis, Index at) {
  const V values = load<V>(stencil.neighbours[axis] + at);
  return axis + 1 < Axes ? values : values * load<V>(stencil.in_row + at);
}

template <int Axes, class T>
[[gnu::flatten]] double descend_along(const Stencil<T> stencil, const PrimalStep<T> by) {
  Vector<T, kLanes<T>> squares{};
  T other_squares = 0;
  each_vector<T>(stencil.count, [&](Index at, auto zero) {
    using V = decltype(zero);
    V pull = load<V>(by.tilt + at);
    for (int axis = 0; axis < Axes; ++axis)
      pull += by.scales[axis] *
              (neighbour<Axes, V>(stencil, axis, at) - load<V>(by.duals[axis] + at));
    const V news = load<V>(by.change + at), total = load<V>(by.z + at) + news;
    const V from = load<V>(by.f + at), gradient = total + by.extrapolation * news + pull;
    // In this order min and max let a NaN through, so that it is reported.
    const V free = by.kept * (from - by.tau * gradient);
    const V eased = max(free - by.fall, min(by.knee - zero, free));
    const V to = min(load<V>(by.ceiling + at), max(zero, eased)), step = to - from;
    store(by.z + at, total);
    store(by.image + at, to);
    store(by.change + at, to + step);
    store(by.f + at, from + by.relaxation * step);
    if constexpr (sizeof step == sizeof(T)) {
      other_squares += step * step;
    } else {
      squares += step * step;
    }
  });
  return sum_lanes(squares) + other_squares;
}

template <class T>
double primal_step(const Stencil<T>& stencil, const PrimalStep<T>& by) {
  return stencil.axes == 2 ? descend_along<2>(stencil, by) : descend_along<3>(stencil, by);
}

template <int Axes, class T>
[[gnu::flatten]] void ascend_along(const Stencil<T> stencil, const EllipticStep<T> by) {
  constexpr Index kPart = 128;
  alignas(64) T weights[kPart], outers[Axes][kPart], squares[kPart];
  const T inverse = 1 / by.limit, cube = by.corners * by.limit, ball = 1 - by.corners;
  for (Index first = 0; first < stencil.count; first += kPart) {
  const Index count = min(kPart, stencil.count - first);
  widen(weights, by.weights + first, T(1), count);
  __builtin_prefetch(by.weights + first + 512);
  __builtin_prefetch(by.weights + first + 576);
  each_vector<T>(count, [&](Index own, auto zero) {
    using V = decltype(zero);
    const Index at = first + own;
    if (by.upcoming[0]) for (int i = 0; i < 2; ++i) __builtin_prefetch(by.upcoming[i + (own >> 2 & 2)] + at, 0, 2);
    const V here = load<V>(by.image + at), side = cube * load<V>(weights + own);
    V total = T(1e-12) - zero;
    for (int axis = 0; axis < Axes; ++axis) {
      const V dual = load<V>(by.duals[axis] + at);
      const V trial = dual + by.gains[axis] * (neighbour<Axes, V>(stencil, axis, at) - here);
      const V inner = min(max(trial, -side), side), outer = trial - inner;
      store(by.duals[axis] + at, dual + by.relaxation * (inner - dual));
      store(outers[axis] + own, outer);
      const V relative = inverse * outer;
      total += relative * relative;
    }
    store(squares + own, total);
  });
  each_vector<T>(count, [&](Index own, auto zero) {
    using V = decltype(zero);
    const Index at = first + own;
    if (by.upcoming[0]) for (int i = 0; i < 2; ++i) __builtin_prefetch(by.upcoming[3 + i + (own >> 2 & 2)] + at, 0, 2);
    V length = load<V>(squares + own);
    if constexpr (sizeof length == sizeof(T)) length = __builtin_sqrt(length); else length = square_root(length);
    const V kept = by.relaxation * min<V>(ball * load<V>(weights + own) / length, 1 - zero);
    for (int axis = 0; axis < Axes; ++axis)
      store(by.duals[axis] + at, load<V>(by.duals[axis] + at) + kept * load<V>(outers[axis] + own));
  });
  }
}

template <class T>
void elliptic_step(const Stencil<T>& stencil, const EllipticStep<T>& by) {
  stencil.axes == 2 ? ascend_along<2>(stencil, by) : ascend_along<3>(stencil, by);
}

}  // namespace
}  // namespace dtvct
