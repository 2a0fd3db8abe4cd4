// The projector's inner loops; see planar.hpp for the method. Compiled per instruction set.
#pragma once

#include "simd/kernels.hpp"
#include "simd/vector.hpp"

namespace dtvct {
namespace {

// Where a group's rays cross one grid line: each one's table row, as an offset, and how far down.
template <class T>
struct alignas(32) Crossing {
  T fraction[kLanes<T>];
  uint32_t row[kLanes<T>];
};

// Calls use(pairs, crossing) for `count` lines from `first`, whose table entries start at `pairs`.
// Unless every ray is known to cross them all, a crossing above or below the image is moved to the
// start of a row that counts for nothing.
template <bool AllCross, int Slices, class T, class Table, class Use>
void walk(const RayGroups<T>& groups, Index group, int first, int count, Table* pairs, Use use) {
  constexpr int kWidth = kLanes<T>;
  using V = Vector<T, kWidth>;
  const T* lanes = groups.crossings + group * 3 * kWidth;
  const V offset = load<V>(lanes + kWidth), slope = load<V>(lanes + 2 * kWidth);
  const V bottom = broadcast<V>(static_cast<T>(groups.depth));
  V from_pivot = static_cast<T>(first) - load<V>(lanes);
  const auto locate = [&](Crossing<T>& crossing) {
    V depth = (from_pivot - offset) * slope;
    if (!AllCross) depth = min(max(depth, V{}), bottom);
    const auto row = __builtin_convertvector(depth, Vector<int32_t, kWidth>);
    store(crossing.row, (Vector<uint32_t, kWidth>)row * static_cast<uint32_t>(kTableRow));
    store(crossing.fraction, depth - __builtin_convertvector(row, V));
    keep_in_memory(crossing);
    from_pivot += T(1);
  };
  // The lookups wait on a long chain of arithmetic, so that runs a few lines ahead of them.
  constexpr int kAhead = 3;
  Crossing<T> crossings[kStripLines + kAhead];
  for (int line = 0; line < kAhead; ++line) locate(crossings[line]);
  for (int line = 0; line < count; ++line) {
    use(pairs + 2 * line * Slices, crossings[line]);
    if (!AllCross || line + kAhead < count) locate(crossings[line + kAhead]);
  }
}

// The table has a value for each of so many `Slices` in every entry.
template <int Slices = 1, class T, class Table, class Use>
void each_crossing(const RayGroups<T>& groups, Index group, Table* strip, int first_line,
                   int end_line, Use use) {
  const GroupLines lines = groups.lines[group];

  const int first = max(lines.any_begin, first_line);
  const int count = min(lines.any_end, end_line) - first;
  if (count == kStripLines && lines.all_begin <= first_line && end_line <= lines.all_end) {
    walk<true, Slices>(groups, group, first_line, kStripLines, strip, use);
  } else if (count > 0) {
    walk<false, Slices>(groups, group, first, count, strip + 2 * (first - first_line) * Slices,
                        use);
  }
}

template <class T>
constexpr int kBlockLanes = sizeof(Block<T>) / sizeof(T);

// Adds the table's value at each ray's crossing: that of whole rows, and that of the part of a row.
template <class T>
void look_up(const T* pairs, const Crossing<T>& at, Block<T>* whole, Block<T>* part) {
  for (int block = 0, lane = 0; lane < kLanes<T>; ++block, lane += kBlockLanes<T>) {
    const PairBlock<T> entry = gather_pairs(pairs, at.row + lane);
    whole[block] += entry.first;
    part[block] = multiply_add(load<Block<T>>(at.fraction + lane), entry.second, part[block]);
  }
}

// The transpose.
template <class T>
void deposit(T* pairs, const Crossing<T>& at, const Block<T>* weight) {
  for (int block = 0, lane = 0; lane < kLanes<T>; ++block, lane += kBlockLanes<T>)
    scatter_pairs(pairs, at.row + lane, weight[block],
                  rounded(weight[block] * load<Block<T>>(at.fraction + lane)));
}

template <class T>
[[gnu::flatten]] void gather(const T* strip, int first_line, RayGroups<T> groups, Index begin,
                             Index end, T* sums) {
  constexpr int kBlocks = kLanes<T> / kBlockLanes<T>;
  for (Index group = begin; group < end; ++group) {
    Block<T> whole[kBlocks] = {}, part[kBlocks] = {};
    each_crossing(groups, group, strip, first_line, first_line + kStripLines,
                  [&](const T* pairs, const Crossing<T>& at) { look_up(pairs, at, whole, part); });
    for (int block = 0; block < kBlocks; ++block) {
      T* const sum = sums + group * kLanes<T> + block * kBlockLanes<T>;
      store(sum, load<Block<T>>(sum) + (whole[block] + part[block]));
    }
  }
}

template <class T>
[[gnu::flatten]] void scatter(T* strip, int first_line, int end_line, RayGroups<T> groups,
                              Index begin, Index end, const T* weights) {
  constexpr int kBlocks = kLanes<T> / kBlockLanes<T>;
  for (Index group = begin; group < end; ++group) {
    Block<T> weight[kBlocks];
    for (int block = 0; block < kBlocks; ++block)
      weight[block] = load<Block<T>>(weights + group * kLanes<T> + block * kBlockLanes<T>);
    each_crossing(groups, group, strip, first_line, end_line,
                  [&](T* pairs, const Crossing<T>& at) { deposit(pairs, at, weight); });
  }
}

}  // namespace
}  // namespace dtvct
