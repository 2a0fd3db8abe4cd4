// The projector's inner loops; see planar.hpp for the method. Compiled per instruction set.
#pragma once

#include "simd/kernels.hpp"
#include "simd/vector.hpp"

namespace dtvct {
namespace {

// The loops are bound by loads, one for each ray, so more than eight rays gain nothing, and each
// added ray widens the range of lines that the whole group must visit.
template <class T>
constexpr int kGroupLanes = kLanes<T> < 8 ? kLanes<T> : 8;

// Where the rays of one group cross successive grid lines.
template <class T>
class Crossings {
 public:
  static constexpr int kWidth = kGroupLanes<T>;
  using V = Vector<T, kWidth>;

  Crossings(const RayGroups<T>& groups, Index group, int line)
      : bottom_(broadcast<V>(static_cast<T>(groups.depth))) {
    const T* lanes = groups.crossings + group * 3 * kWidth;
    from_pivot_ = static_cast<T>(line) - load<V>(lanes);
    offset_ = load<V>(lanes + kWidth);
    slope_ = load<V>(lanes + 2 * kWidth);
  }

  // Gives each ray's table row, as an offset, and how far down that row it crosses. A crossing
  // above or below the image lands at the start of a row that counts for nothing.
  V next(uint32_t (&rows)[kWidth]) {
    const V depth = min(max((from_pivot_ - offset_) * slope_, V{}), bottom_);
    const auto row = __builtin_convertvector(depth, Vector<int32_t, kWidth>);
    store(rows, row * static_cast<int32_t>(kTableRow));
    keep_in_memory(rows);
    from_pivot_ += T(1);
    return depth - __builtin_convertvector(row, V);
  }

 private:
  V bottom_, from_pivot_, offset_, slope_;
};

// Calls use(column, rows, prepare(fraction)) for each line of the strip that a group crosses.
// The lookups wait on a long chain of arithmetic, so that runs a few lines ahead of them.
template <class T, class Prepare, class Use>
void each_crossing(const RayGroups<T>& groups, Index group, int first_line, Prepare prepare,
                   Use use) {
  constexpr int kAhead = 2;
  const int first = max(groups.lines[2 * group], first_line);
  const int count = min(groups.lines[2 * group + 1], first_line + kStripLines) - first;
  Crossings<T> crossings(groups, group, first);
  alignas(32) uint32_t rows[kStripLines + kAhead][kGroupLanes<T>];
  decltype(prepare(crossings.next(rows[0]))) prepared[kStripLines + kAhead];
  for (int line = 0; line < kAhead; ++line) prepared[line] = prepare(crossings.next(rows[line]));
  for (int line = 0; line < count; ++line) {
    use(2 * (first - first_line + line), rows[line], prepared[line]);
    prepared[line + kAhead] = prepare(crossings.next(rows[line + kAhead]));
  }
}

template <class T>
void gather(const T* strip, int first_line, RayGroups<T> groups, Index begin, Index end, T* sums) {
  constexpr int kWidth = kGroupLanes<T>;
  using V = Vector<T, kWidth>;
  for (Index group = begin; group < end; ++group) {
    V whole{}, part{};
    each_crossing(
        groups, group, first_line, [](V fraction) { return fraction; },
        [&](Index column, const uint32_t* rows, const V& fraction) {
          const auto entry = Pairs<T, kWidth>::gather(strip + column, rows);
          whole += entry.first();
          part += fraction * entry.second();
        });
    store(sums + group * kWidth, load<V>(sums + group * kWidth) + (whole + part));
  }
}

template <class T>
void scatter(T* strip, int first_line, RayGroups<T> groups, Index begin, Index end,
             const T* weights) {
  constexpr int kWidth = kGroupLanes<T>;
  using V = Vector<T, kWidth>;
  for (Index group = begin; group < end; ++group) {
    const V weight = load<V>(weights + group * kWidth);
    each_crossing(
        groups, group, first_line,
        [=](V fraction) { return Pairs<T, kWidth>::zip(weight, weight * fraction); },
        [=](Index column, const uint32_t* rows, const Pairs<T, kWidth>& entry) {
          entry.scatter_add(strip + column, rows);
        });
  }
}

}  // namespace
}  // namespace dtvct
