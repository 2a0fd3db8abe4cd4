// The filters' inner loops. Compiled per instruction set; no product is fused, so all sets agree.
#pragma once

#include "convex/span_kernels.hpp"
#include "simd/transpose.hpp"

namespace dtvct {
namespace {

template <class T>
[[gnu::flatten]] void correlate(T* out, const T* values, Index stride, const T* taps,
                                Index tap_count, Index count) {
  constexpr int kVectors = 4;  // Each sum is one long chain, so several run side by side.
  using V = Vector<T, kLanes<T>>;
  Index first = 0;
  for (; first + kVectors * kLanes<T> <= count; first += kVectors * kLanes<T>) {
    V sums[kVectors] = {};
    for (Index tap = 0; tap < tap_count; ++tap)
      for (int i = 0; i < kVectors; ++i)
        sums[i] += rounded(taps[tap] * load<V>(values + first + tap * stride + i * kLanes<T>));
    for (int i = 0; i < kVectors; ++i) store(out + first + i * kLanes<T>, sums[i]);
  }
  each_vector<T>(count - first, [&](Index at, auto sum) {
    for (Index tap = 0; tap < tap_count; ++tap)
      sum += rounded(taps[tap] * load<decltype(sum)>(values + first + tap * stride + at));
    store(out + first + at, sum);
  });
}

// A selection sort as far as the middle, which has no branches.
template <class T>
[[gnu::flatten]] void medians(T* out, const T* values, Index width, Index count, T* scratch) {
  for (Index rank = 0; rank < width; ++rank)
    __builtin_memcpy(scratch + rank * kMedianPlaces, values + rank, count * sizeof(T));
  for (Index rank = 0; rank <= width / 2; ++rank)
    for (Index other = rank + 1; other < width; ++other) {
      T *const low = scratch + rank * kMedianPlaces, *const high = scratch + other * kMedianPlaces;
      each_vector<T>(count, [=](Index at, auto zero) {
        const auto first = load<decltype(zero)>(low + at), second = load<decltype(zero)>(high + at);
        store(low + at, min(second, first));
        store(high + at, max(second, first));
      });
    }
  __builtin_memcpy(out, scratch + width / 2 * kMedianPlaces, count * sizeof(T));
}

// Each vector lane takes a line.
template <class T>
[[gnu::flatten]] void resample_lines(T* out, const T* values, Index lines, const LineTaps<T>& given,
                                     T* scratch) {
  constexpr int kWidth = kLanes<T>;
  using V = Vector<T, kWidth>;
  const LineTaps<T> taps = given;
  for (Index first = 0; first < lines; first += kWidth) {
    const T* from[kWidth];
    T* to[kWidth];
    for (int lane = 0; lane < kWidth; ++lane) {
      const Index line = min(first + lane, lines - 1);  // Idle lanes repeat the last line.
      from[lane] = values + line * taps.old_count;
      to[lane] = out + line * taps.count;
    }
    read_across<kWidth>(from, 0, taps.old_count,
                        [&](Index at, V value) { store(scratch + at * kWidth, value); });
    write_across<kWidth>(to, 0, taps.count, [&](Index at) {
      V sum{};
      for (Index tap = taps.starts[at]; tap < taps.starts[at + 1]; ++tap)
        sum += rounded(taps.weights[tap] * load<V>(scratch + taps.places[tap] * kWidth));
      return sum;
    });
  }
}

}  // namespace
}  // namespace dtvct
