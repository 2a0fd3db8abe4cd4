// The inner loops of FBP's backprojection; see backproject.cpp. Compiled per instruction set.
#pragma once

#include "projector/ray_kernels.hpp"

namespace dtvct {
namespace {

// The pair of samples about each position, counted from the zero before the first.
template <class T>
struct Interpolation {
  using V = Group<T>;
  Vector<int32_t, kLanes<T>> lower;
  V of_upper;

  Interpolation(V position, Index count) {
    // A NaN fails the comparison, and so lands on that zero too.
    const V within =
        min(position > -1 ? position + 1 : V{}, broadcast<V>(static_cast<T>(count + 1)));
    lower = __builtin_convertvector(within, decltype(lower));
    lower = min(lower, decltype(lower){} + static_cast<int32_t>(count));
    of_upper = within - __builtin_convertvector(lower, V);
  }
};

// Any run. The lookups wait on a long chain of arithmetic, so that is done first for many pixels.
template <class T, bool HasRows>
[[gnu::flatten]] void smear_by_lookup(const PaddedView<T>& view, const PixelRun& run, T* sums) {
  constexpr Index kBatch = 128;
  constexpr T kNearest = T(1e-30);  // Nothing lies behind the source, or in it.
  using V = Group<T>;
  using Wide = WideBlock<T>;
  const Index stride = view.stride, length = view.length, lines = view.lines;
  const T* const corner = view.values - 1 - (HasRows ? stride : 0);
  for (Index first = 0; first < run.count; first += kBatch, sums += kBatch) {
    const Index count = min(kBatch, run.count - first);
    alignas(32) uint32_t offsets[kBatch];
    alignas(32) T along[kBatch], down[kBatch], inverses[kBatch];
    T starts[3], steps[3];
    for (int i = 0; i < 3; ++i) {
      starts[i] = T(run.start[i] + static_cast<double>(first) * run.step[i]);
      steps[i] = T(run.step[i]);
    }
    V pixels;
    for (int lane = 0; lane < kLanes<T>; ++lane) pixels[lane] = static_cast<T>(lane);
    for (Index at = 0; at < count; at += kLanes<T>, pixels += T(kLanes<T>)) {
      const V w = starts[2] + pixels * steps[2], inverse = w > kNearest ? 1 / w : V{};
      const Interpolation<T> bin((starts[1] + pixels * steps[1]) * inverse, length);
      const Interpolation<T> row((starts[0] + pixels * steps[0]) * inverse, lines);
      store(offsets + at,
            HasRows ? row.lower * static_cast<int32_t>(stride) + bin.lower : bin.lower);
      store(along + at, bin.of_upper);
      if (HasRows) store(down + at, row.of_upper);
      store(inverses + at, inverse);
    }
    for (Index at = 0; at < count; at += Index{sizeof(Wide) / sizeof(T)}) {
      const auto in_row = [&](const T* values) {
        Wide lower, upper;
        gather_wide(values, offsets + at, lower, upper);
        return lower + load<Wide>(along + at) * (upper - lower);
      };
      Wide value = in_row(corner);
      if (HasRows) value += load<Wide>(down + at) * (in_row(corner + stride) - value);
      const Wide inverse = load<Wide>(inverses + at);
      store(sums + at, load<Wide>(sums + at) + (value * inverse) * inverse);
    }
  }
}

// Adds gain * line(start + i * step) to each sum, or returns false if it has no fast way to.
template <class T>
bool smear_evenly(const T*, Index, double, double, T, Index, T*) {
  return false;
}

#ifdef DTVCT_X86
// Neighbouring pixels read neighbouring samples, which one load and a permutation give. A vector
// takes as many pixels as lie within its eight samples. Positions are in fixed point, so that the
// address of the load and the places within it agree.
[[maybe_unused, gnu::always_inline]] inline bool smear_evenly(const float* line, Index length,
                                                              double start, double step, float gain,
                                                              Index count, float* sums) {
  constexpr int kBits = 29;
  constexpr double kOne = 1 << kBits, kLongestStep = 2.3, kShortestStep = 1e-9;
  using V = Group<float>;
  using Whole = GroupOffsets<float>;
  const double pace = __builtin_fabs(step), beyond = static_cast<double>(length);
  if (!(pace <= kLongestStep && __builtin_fabs(start) < 1e9)) return false;

  // Keep to the pixels that meet the line; its margins take a few more.
  Index first = 0;
  const double last = start + step * static_cast<double>(count - 1);
  if (max(start, last) <= -1 || min(start, last) >= beyond) return true;
  if ((min(start, last) < -2 || max(start, last) > beyond + 1) && pace > kShortestStep) {
    const double inverse = 1 / step, one = (-1 - start) * inverse,
                 other = (beyond - start) * inverse;
    first = static_cast<Index>(max(min(one, other), 0.0)) & -8;
    count = static_cast<Index>(min(max(one, other) + 1, static_cast<double>(count)));
  }

  const auto rise = static_cast<int64_t>(step * kOne), size = rise < 0 ? -rise : rise;
  int taken = 8;
  while ((taken - 1) * size > (int64_t{7} << kBits)) --taken;
  // Going backwards, the last of a vector's pixels has its first sample.
  const int64_t lowest = rise < 0 ? (taken - 1) * rise : 0;
  const Whole apart =
      Whole{0, 1, 2, 3, 4, 5, 6, 7} * static_cast<uint32_t>(rise) - static_cast<uint32_t>(lowest);
  int64_t position = static_cast<int64_t>(start * kOne) + first * rise + lowest;
  Whole positions = Whole{} + static_cast<uint32_t>(position);
  const auto next = [&] {
    constexpr uint32_t kFraction = (1u << kBits) - 1;
    const float* const samples = line + (position >> kBits);
    const Whole place = (positions & kFraction) + apart;
    // A permutation straight from memory is slower than a load and a permutation.
    const V lower = _mm256_permutevar8x32_ps(rounded(load<V>(samples)), (__m256i)(place >> kBits));
    const V upper =
        _mm256_permutevar8x32_ps(rounded(load<V>(samples + 1)), (__m256i)(place >> kBits));
    const V of_upper = _mm256_cvtepi32_ps((__m256i)(place & kFraction)) * float(1 / kOne);
    position += taken * rise;
    positions += static_cast<uint32_t>(taken * rise);
    return multiply_add(of_upper, upper - lower, lower);
  };
  const auto add = [&](Index at, V values) {
    store(sums + at, multiply_add(broadcast<V>(gain), values, load<V>(sums + at)));
  };
  if (taken == 8) {
    for (Index at = first; at < count; at += 8) add(at, next());
    return true;
  }
  // Sums that overlap would wait for each other, so the values are first laid end to end.
  float values[kSpan + 16];
  for (Index at = first; at < count; at += taken) store(values + at, next());
  store(values + count, V{});
  for (Index at = first; at < count; at += 8) add(at, load<V>(values + at));
  return true;
}
#endif

template <class T>
void smear(const PaddedView<T>& view, const PixelRun& run, T* sums) {
  if (view.lines > 0) return smear_by_lookup<T, true>(view, run, sums);
  if (run.step[2] == 0 && run.start[2] == 1 &&
      smear_evenly(view.values, view.length, run.start[1], run.step[1], T(1), run.count, sums))
    return;
  smear_by_lookup<T, false>(view, run, sums);
}

// The two columns of the detector about the run's bin are mixed first, as far as the run needs
// them.
template <class T>
void smear_column(const PaddedView<T>& view, const ColumnRun& run, T* scratch, T* sums) {
  using V = Group<T>;
  const double bin = run.bin, start = run.row, step = run.row_step, inverse = run.inverse;
  if (!(inverse > 0 && bin > -1 && bin < static_cast<double>(view.lines))) return;
  const double last = start + step * static_cast<double>(run.count - 1);
  const auto within = [&](double row) {
    return static_cast<Index>(min(max(row, 0.0), static_cast<double>(view.length)));
  };
  const Index column = min(static_cast<Index>(bin + 1), view.lines) - 1;
  const auto of_upper = static_cast<T>(bin - static_cast<double>(column));
  const T *const lower = view.values + column * view.stride, *const upper = lower + view.stride;
  for (Index row = within(min(start, last) - 1) & -kLanes<T>, end = within(max(start, last) + 3);
       row < end; row += kLanes<T>) {
    const V value = load<V>(lower + row);
    store(scratch + row, value + of_upper * (load<V>(upper + row) - value));
  }
  if (smear_evenly(scratch, view.length, start, step, T(inverse * inverse), run.count, sums))
    return;
  const PixelRun down{{0, start / inverse, 1 / inverse}, {0, step / inverse, 0}, run.count};
  smear_by_lookup<T, false>({scratch, 0, view.length, 0}, down, sums);
}

}  // namespace
}  // namespace dtvct
