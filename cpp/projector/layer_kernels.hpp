// The layered projector's inner loops; see layered.cpp for the method. Compiled per instruction
// set.
#pragma once

#include "projector/layer_pass.hpp"
#include "simd/vector.hpp"

namespace dtvct {
namespace {
namespace layers {

template <class T>
using Lanes = Vector<T, kLanes<T>>;

// Neighbouring inputs whose weights stay in registers together.
constexpr int kTapsAtOnce = 4;
// Vectors of outputs that go down the lines together, so that they use whole cache lines.
constexpr int kGroupsAtOnce = 2;

constexpr Index kCacheLine = 64;

inline Index floor_of(double value) { return static_cast<Index>(__builtin_floor(value)); }

// The stretches of a layer over which a detector row stays in one line of voxels.
template <class T>
struct Stretches {
  static constexpr int kCapacity = 4 * kMaxDrift;

  struct Whole {
    Index input, output;
  } wholes[kCapacity];
  struct Part {
    Index input, output;
    T from, to;
  } parts[kCapacity];
  int whole_count = 0, part_count = 0;

  bool has_room() const {
    return whole_count < kCapacity && part_count + kMaxDrift + 2 < kCapacity;
  }
};

// Lists the stretches of the rows from `row` on, while there is room. Returns the next row.
template <bool Forward, class T>
Index list_stretches(const LayerPass& pass, Index row, Stretches<T>& list) {
  const Patch rays = Forward ? pass.output : pass.input,
              voxels = Forward ? pass.input : pass.output;
  const Fan fan = pass.across;
  for (; row < rays.end_line && list.has_room(); ++row) {
    const double start = fan.start + static_cast<double>(row) * fan.step;
    const double drift = fan.drift + static_cast<double>(row) * fan.drift_step;
    // On a face, a ray along it belongs to the cell with the higher index.
    const bool along = __builtin_fabs(drift) < pass.least_drift;
    const Index entry = floor_of(along ? start + kOnEdge : start);
    const Index exit = along ? entry : floor_of(start + drift);
    const Index end = min(max(entry, exit) + 1, voxels.end_line);
    for (Index line = max(min(entry, exit), voxels.first_line); line < end; ++line) {
      const Index at_rays = rays.origin + row * rays.stride;
      const Index at_voxels = voxels.origin + line * voxels.stride;
      const Index input = Forward ? at_voxels : at_rays, output = Forward ? at_rays : at_voxels;
      if (entry == exit) {
        list.wholes[list.whole_count++] = {input, output};
        break;
      }
      const auto near = static_cast<T>((static_cast<double>(line) - start) / drift);
      const auto far = static_cast<T>((static_cast<double>(line + 1) - start) / drift);
      list.parts[list.part_count++] = {input, output, min(near, far), max(near, far)};
    }
  }
  return row;
}

// A whole number for each lane. Positions need double precision until a face is taken from them.
template <class T>
struct Indices {
  static constexpr int kWidth = min(kLanes<double>, kLanes<T>), kParts = kLanes<T> / kWidth;
  using Wide = Vector<double, kWidth>;
  Wide parts[kParts];

  static Indices counting() {
    static constexpr double kCounting[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load<Indices>(kCounting);
  }

  Indices operator+(Index shift) const {
    Indices sum;
    for (int part = 0; part < kParts; ++part)
      sum.parts[part] = parts[part] + static_cast<double>(shift);
    return sum;
  }
};

// The shares of the way through the layer between which each lane's ray is in its cell.
template <class T>
struct Stay {
  Lanes<T> from, to;
};

template <class T>
[[gnu::always_inline]] inline Stay<T> stay_of(const LayerPass& pass, const Indices<T>& rays,
                                              const Indices<T>& cells) {
  using V = Lanes<T>;
  using Wide = typename Indices<T>::Wide;
  using Part = Vector<T, Indices<T>::kWidth>;
  constexpr int kParts = Indices<T>::kParts;
  Part nears[kParts], fars[kParts], drifts[kParts];
  for (int part = 0; part < kParts; ++part) {
    const auto of_ray = [&](double first, double step) {
      return multiply_add(rays.parts[part], broadcast<Wide>(step), broadcast<Wide>(first));
    };
    const Wide near = cells.parts[part] - of_ray(pass.along.start, pass.along.step);
    nears[part] = __builtin_convertvector(near, Part);
    fars[part] = __builtin_convertvector(near + 1, Part);
    drifts[part] = __builtin_convertvector(of_ray(pass.along.drift, pass.along.drift_step), Part);
  }
  const V drift = joined(drifts);
  // A ray along the faces is so steep that it meets them all before the layer or after it.
  const auto along = abs(drift) < static_cast<T>(pass.least_drift);
  const V slope = 1 / (along ? broadcast<V>(T(1e-30)) : drift);
  const V shift = along ? broadcast<V>(T(kOnEdge)) : V{};
  const V near = (joined(nears) - shift) * slope, far = (joined(fars) - shift) * slope;
  return {max(min(near, far), V{}), min(max(near, far), broadcast<V>(T(1)))};
}

// Three ways for the lanes to read their inputs: side by side, from a window, or one by one.
template <class T>
struct Adjacent {
  Lanes<T> operator()(const T* line) const { return load<Lanes<T>>(line); }
};

template <class T>
struct Scattered {
  int32_t offsets[kLanes<T>];

  Lanes<T> operator()(const T* line) const {
    Lanes<T> values{};
    for (int lane = 0; lane < kLanes<T>; ++lane) values[lane] = line[offsets[lane]];
    return values;
  }
};

#ifdef DTVCT_X86
template <class T>
struct Windowed {
  static constexpr int kWords = sizeof(T) / 4;
  Vector<int32_t, kLanes<T> * kWords> words{};

  explicit Windowed(const Scattered<T>& lanes) {
    for (int word = 0; word < kLanes<T> * kWords; ++word)
      words[word] = lanes.offsets[word / kWords] * kWords + word % kWords;
  }

  Lanes<T> operator()(const T* line) const {
    return (Lanes<T>)_mm256_permutevar8x32_ps(load<__m256>(line), (__m256i)words);
  }
};
#else
template <class T>
using Windowed = Scattered<T>;
#endif

// Some groups of neighbouring outputs, one in each lane, and the first input of each group.
template <class T, int Groups>
struct Batch {
  Index first, bases[Groups];
  Stay<T> stays[Groups][kTapsAtOnce];
};

// Adds `Taps` neighbouring inputs to each output, in all the lines.
template <int Taps, int Groups, class T, class Read>
void add_taps(const Batch<T, Groups>& batch, const Stretches<T>& list, const Read read,
              const T* input, T* output) {
  using V = Lanes<T>;
  const Index first = batch.first;
  Index bases[Groups];
  V from[Groups][Taps], to[Groups][Taps], whole[Groups][Taps];
  for (int group = 0; group < Groups; ++group) {
    bases[group] = batch.bases[group];
    for (int tap = 0; tap < Taps; ++tap) {
      from[group][tap] = batch.stays[group][tap].from;
      to[group][tap] = batch.stays[group][tap].to;
      whole[group][tap] = max(to[group][tap] - from[group][tap], V{});
    }
  }
  const auto add = [&](Index line, Index sums, auto weight) {
#pragma GCC unroll 4
    for (int group = 0; group < Groups; ++group) {
      T* const place = output + (sums + first) + group * kLanes<T>;
      V sum = load<V>(place);
#pragma GCC unroll 4
      for (int tap = 0; tap < Taps; ++tap)
        sum = multiply_add(weight(group, tap), read(input + (line + bases[group]) + tap), sum);
      store(place, sum);
    }
  };
  for (auto *row = list.wholes, *end = row + list.whole_count; row < end; ++row)
    add(row->input, row->output, [&](int group, int tap) { return whole[group][tap]; });
  for (auto *part = list.parts, *end = part + list.part_count; part < end; ++part) {
    const V enter = broadcast<V>(part->from), leave = broadcast<V>(part->to);
    add(part->input, part->output, [&](int group, int tap) {
      return max(min(to[group][tap], leave) - max(from[group][tap], enter), V{});
    });
  }
}

// Works along the lines of a pass, for one list of stretches.
template <bool Forward, class T>
struct Sweep {
  static constexpr int kLast = kLanes<T> - 1;

  const LayerPass& pass;
  const Stretches<T>& list;
  const T* input;
  T* output;
  Index& fetched;  // Of the upcoming lines.

  // A line at a time, since the CPU can await only so much.
  void prefetch() const {
    const Upcoming& next = pass.upcoming;
    if (fetched == next.lines) return;
    const char* const line = next.first + fetched++ * next.stride;
#pragma GCC unroll 4
    for (Index at = 0; at < next.length; at += kCacheLine) __builtin_prefetch(line + at, 0, 2);
  }

  void run() const {
    Index first = pass.output.begin;
    const Index end = pass.output.end;
    // Adjacent reads are the cheapest by far, but need a tap for each cell that the lanes spread.
    const double spread = (pass.reach.step[0] - 1) * kLast;
    if (spread > -2 && spread < 4) {
      for (; first + (kGroupsAtOnce - 1) * kLanes<T> < end; first += kGroupsAtOnce * kLanes<T>)
        add_adjacent<kGroupsAtOnce>(first);
      for (; first < end; first += kLanes<T>) add_adjacent<1>(first);
    }
    for (; first < end; first += kLanes<T>) add_spread(first);
  }

  Index reached(const double (&starts)[2], Index index, bool least) const {
    const double top = starts[0] + static_cast<double>(index) * pass.reach.step[0];
    const double bottom = starts[1] + static_cast<double>(index) * pass.reach.step[1];
    return floor_of(least ? min(top, bottom) : max(top, bottom));
  }
  Index low(Index index) const { return reached(pass.reach.low, index, true); }
  Index high(Index index) const { return reached(pass.reach.high, index, false); }

  template <int Groups>
  void add_adjacent(Index first) const {
    Batch<T, Groups> batch;
    batch.first = first;
    Index taps = 0;
    for (Index& base : batch.bases) {
      base = max(min(low(first), low(first + kLast) - kLast), pass.input.begin - kLast);
      const Index top = max(high(first), high(first + kLast) - kLast);
      taps = max(taps, min(top + 1, pass.input.end) - base);
      first += kLanes<T>;
    }
    for (Index& base : batch.bases) base = min(base, pass.input.end - taps);
    add(batch, Indices<T>::counting(), taps, Adjacent<T>{});
  }

  void add_spread(Index first) const {
    Index lows[kLanes<T>], taps = 0;
    for (int lane = 0; lane <= kLast; ++lane) {
      lows[lane] = max(low(first + lane), pass.input.begin);
      taps = max(taps, min(high(first + lane) + 1, pass.input.end) - lows[lane]);
    }
    const Index latest = pass.input.end - taps;
    Batch<T, 1> batch;
    batch.first = first;
    batch.bases[0] = min(lows[0], latest);
    Scattered<T> lanes;
    double offsets[kLanes<T>];
    for (int lane = 0; lane <= kLast; ++lane)
      offsets[lane] = lanes.offsets[lane] =
          static_cast<int32_t>(min(lows[lane], latest) - batch.bases[0]);
    if (lanes.offsets[kLast] > kLast) return add(batch, load<Indices<T>>(offsets), taps, lanes);
    add(batch, load<Indices<T>>(offsets), taps, Windowed<T>(lanes));
  }

  // Lane i takes `taps` inputs from its group's base + offsets[i] on. Those that it does not meet
  // weigh 0.
  template <int Groups, class Read>
  void add(Batch<T, Groups>& batch, const Indices<T>& offsets, Index taps, const Read& read) const {
    prefetch();
    for (; taps > 0; taps -= kTapsAtOnce) {
      for (int group = 0; group < Groups; ++group) {
        const Indices<T> outputs = Indices<T>::counting() + (batch.first + group * kLanes<T>);
        for (Index tap = 0; tap < min<Index>(taps, kTapsAtOnce); ++tap) {
          const Indices<T> inputs = offsets + (batch.bases[group] + tap);
          batch.stays[group][tap] =
              Forward ? stay_of(pass, outputs, inputs) : stay_of(pass, inputs, outputs);
        }
      }
      if (taps == 1) add_taps<1>(batch, list, read, input, output);
      if (taps == 2) add_taps<2>(batch, list, read, input, output);
      if (taps == 3) add_taps<3>(batch, list, read, input, output);
      if (taps >= 4) add_taps<4>(batch, list, read, input, output);
      for (Index& base : batch.bases) base += kTapsAtOnce;
    }
  }
};

template <bool Forward, class T>
void cross(const LayerPass& pass, const T* input, T* output) {
  const Patch& rays = Forward ? pass.output : pass.input;
  for (Index row = rays.first_line, fetched = 0; row < rays.end_line;) {
    Stretches<T> list;
    row = list_stretches<Forward>(pass, row, list);
    Sweep<Forward, T>{pass, list, input, output, fetched}.run();
  }
}

}  // namespace layers
}  // namespace
}  // namespace dtvct
