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

template <class T>
void gather(const T* strip, int first_line, RayGroups<T> groups, Index begin, Index end, T* sums) {
  constexpr int kWidth = kGroupLanes<T>;
  using V = Vector<T, kWidth>;
  for (Index group = begin; group < end; ++group) {
    const int first = max(groups.lines[2 * group], first_line);
    const int last = min(groups.lines[2 * group + 1], first_line + kStripLines);
    Crossings<T> crossings(groups, group, first);
    V whole{}, part{};
    for (int line = first; line < last; ++line) {
      uint32_t rows[kWidth];
      const V fraction = crossings.next(rows);
      const auto entry = Pairs<T, kWidth>::gather(strip + 2 * (line - first_line), rows);
      whole += entry.first();
      part += fraction * entry.second();
    }
    store(sums + group * kWidth, load<V>(sums + group * kWidth) + (whole + part));
  }
}

template <class T>
void scatter(T* strip, int first_line, RayGroups<T> groups, Index begin, Index end,
             const T* weights) {
  constexpr int kWidth = kGroupLanes<T>;
  using V = Vector<T, kWidth>;
  for (Index group = begin; group < end; ++group) {
    const int first = max(groups.lines[2 * group], first_line);
    const int last = min(groups.lines[2 * group + 1], first_line + kStripLines);
    Crossings<T> crossings(groups, group, first);
    const V weight = load<V>(weights + group * kWidth);
    for (int line = first; line < last; ++line) {
      uint32_t rows[kWidth];
      const V fraction = crossings.next(rows);
      Pairs<T, kWidth>::zip(weight, weight * fraction)
          .scatter_add(strip + 2 * (line - first_line), rows);
    }
  }
}

}  // namespace
}  // namespace dtvct
