// The solvers' passes over one span of an image. Compiled per instruction set.
#pragma once

#include "simd/kernels.hpp"
#include "simd/vector.hpp"

namespace dtvct {
namespace {

// Calls step(index, V{}) on whole vectors, then on the single values that are left.
template <class T, class Step>
void each_vector(Index count, Step step) {
  Index index = 0;
#pragma GCC unroll 2
  for (; index + kLanes<T> <= count; index += kLanes<T>) step(index, Vector<T, kLanes<T>>{});
  for (; index < count; ++index) step(index, T{});
}

template <class T>
void add_difference(T* out, const T* base, const T* values, const T* neighbours, T gain,
                    Index count) {
  each_vector<T>(count, [=](Index at, auto zero) {
    using V = decltype(zero);
    store(out + at, load<V>(base + at) + gain * (load<V>(neighbours + at) - load<V>(values + at)));
  });
}

template <class T>
void lengths(T* __restrict out, const T* components, int component_count, Index count) {
  for (Index at = 0; at < count; ++at) out[at] = components[at] * components[at];
  for (int component = 1; component < component_count; ++component) {
    const T* values = components + component * kSpan;
    for (Index at = 0; at < count; ++at) out[at] += values[at] * values[at];
  }
  for (Index at = 0; at < count; ++at) out[at] = square_root(out[at]);
}

template <class T>
Survey survey(const T* values, Index count, T low, T high, T* inside, Index room) {
  using V = Vector<T, kLanes<T>>;
  Survey found{};
  Index kept = 0;
  const auto note_if_inside = [&](T magnitude) {
    if (!(magnitude > low && magnitude <= high)) return;
    if (kept < room) inside[kept] = magnitude;
    ++kept;
    found.sum_inside += magnitude;
  };
  V excess{};
  decltype(excess < excess) above{};
  Index at = 0;
  for (; at + kLanes<T> <= count; at += kLanes<T>) {
    const V magnitudes = abs(load<V>(values + at));
    const auto is_above = magnitudes > high;
    above -= is_above;
    excess += max(magnitudes - high, V{});
    if (__builtin_expect(any_lane((magnitudes > low) ^ is_above), false))
      for (int lane = 0; lane < kLanes<T>; ++lane)
        note_if_inside(max(values[at + lane], -values[at + lane]));
  }
  found.count_above = sum_lanes(above);
  found.excess_above = sum_lanes(excess);
  for (; at < count; ++at) {
    const T magnitude = max(values[at], -values[at]);
    found.count_above += magnitude > high;
    found.excess_above += max(magnitude - high, T(0));
    note_if_inside(magnitude);
  }
  found.count_inside = static_cast<double>(kept);
  return found;
}

template <class T>
T least(const T* values, Index count) {
  using V = Vector<T, kLanes<T>>;
  V lowest{};
  decltype(lowest < lowest) broken{};
  Index at = 0;
  for (; at + kLanes<T> <= count; at += kLanes<T>) {
    const V value = load<V>(values + at);
    lowest = min(lowest, value);
    broken |= value - value != 0;
  }
  T result = 0, poison = any_lane(broken) ? T(__builtin_nan("")) : 0;
  for (int lane = 0; lane < kLanes<T>; ++lane) result = min<T>(result, lowest[lane]);
  for (; at < count; ++at) {
    result = min(result, values[at]);
    poison += values[at] - values[at];
  }
  return result + poison;
}

template <class T>
void clip(T* values, T limit, Index count) {
  each_vector<T>(count, [=](Index at, auto zero) {
    using V = decltype(zero);
    store(values + at, min(max(load<V>(values + at), zero - limit), limit - zero));
  });
}

template <class T>
void shorten(T* values, const T* vector_lengths, T limit, Index count) {
  each_vector<T>(count, [=](Index at, auto zero) {
    using V = decltype(zero);
    const V length = load<V>(vector_lengths + at), value = load<V>(values + at);
    store(values + at, length > limit ? value * (limit / length) : value);
  });
}

template <class T>
void widen(T* __restrict out, const uint8_t* __restrict bytes, T gain, Index count) {
  Index at = 0;
#ifdef DTVCT_X86
  for (; sizeof(T) == 4 && at + 8 <= count; at += 8) {
    const __m256i wide = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i*)(bytes + at)));
    store(out + at, static_cast<float>(gain) * _mm256_cvtepi32_ps(wide));
  }
#endif
  for (; at < count; ++at) out[at] = gain * bytes[at];
}

template <class T>
void box_step(T* next, const T* dual, const T* image, const T* ceiling, T gain, Index count) {
  each_vector<T>(count, [=](Index at, auto zero) {
    using V = decltype(zero);
    const V trial = load<V>(dual + at) + gain * load<V>(image + at);
    store(next + at, trial - min(max(trial, zero), gain * load<V>(ceiling + at)));
  });
}

template <class T>
void pull(T* values, const T* next, const T* anchor, T reflection, T share, Index count) {
  each_vector<T>(count, [=](Index at, auto zero) {
    using V = decltype(zero);
    const V target = load<V>(next + at), origin = load<V>(anchor + at);
    const V beyond = reflection * (target - load<V>(values + at));
    store(values + at, origin + share * ((target - origin) + beyond));
  });
}

}  // namespace
}  // namespace dtvct
