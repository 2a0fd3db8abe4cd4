// The inner loop of FBP's backprojection; see backproject.hpp. Compiled per instruction set.
#pragma once

#include "projector/crossing_kernels.hpp"

namespace dtvct {
namespace {

// Linear interpolation at `position` among `count` samples, falling to 0 beyond them.
template <class T>
struct Interpolation {
  using V = Vector<T, kLanes<T>>;
  Vector<int32_t, kLanes<T>> lower;
  V of_lower, of_upper;

  Interpolation(V position, Index count) {
    const V last_pair = broadcast<V>(static_cast<T>(max<Index>(count - 2, 0)));
    // A NaN fails the comparison, and so stays on the detector too.
    lower = __builtin_convertvector(min(position > 0 ? position : V{}, last_pair), decltype(lower));
    lower = min(lower, decltype(lower){} + static_cast<int32_t>(max<Index>(count - 2, 0)));
    const V beyond = position - __builtin_convertvector(lower, V);
    of_lower = max(1 - abs(beyond), V{});
    of_upper = count > 1 ? max(1 - abs(beyond - 1), V{}) : V{};
  }
};

template <class T, bool HasRows>
[[gnu::flatten]] void smear_view(const T* projection, Index rows, Index bins, const PixelRun& run,
                                 double* sums) {
  constexpr int kWidth = kLanes<T>;
  using V = Vector<T, kWidth>;
  V pixels;
  for (int lane = 0; lane < kWidth; ++lane) pixels[lane] = static_cast<T>(lane);
  for (Index first = 0; first < run.count; first += kWidth, pixels += T(kWidth)) {
    const auto at = [&](int output) { return T(run.start[output]) + pixels * T(run.step[output]); };
    const V inverse = at(2) > 0 ? 1 / at(2) : V{};  // Nothing lies behind the source.
    const Interpolation<T> along(at(1) * inverse, bins), down(at(0) * inverse, rows);
    alignas(32) uint32_t offsets[kWidth];
    store(offsets, HasRows ? down.lower * static_cast<int32_t>(bins) + along.lower : along.lower);
    keep_in_memory(offsets);
    const auto in_row = [&](const T* row) {
      Block<T> lower[kWidth / kBlockLanes<T>], upper[kWidth / kBlockLanes<T>];
      for (int block = 0; block < kWidth / kBlockLanes<T>; ++block) {
        const PairBlock<T> pairs = gather_pairs(row, offsets + block * kBlockLanes<T>);
        lower[block] = pairs.first;
        upper[block] = pairs.second;
      }
      return along.of_lower * joined(lower) + along.of_upper * joined(upper);
    };
    V value = in_row(projection);
    if (HasRows)
      value = down.of_lower * value + down.of_upper * in_row(projection + (rows > 1 ? bins : 0));
    value = value != 0 ? value * inverse * inverse : V{};
    for (int lane = 0; lane < kWidth; ++lane) sums[first + lane] += value[lane];
  }
}

template <class T>
void smear(const T* projection, Index rows, Index bins, const PixelRun& run, double* sums) {
  (rows > 0 ? smear_view<T, true> : smear_view<T, false>)(projection, rows, bins, run, sums);
}

}  // namespace
}  // namespace dtvct
