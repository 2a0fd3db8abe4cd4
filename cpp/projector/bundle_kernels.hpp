// The 2D projector's loops with one slice in each vector lane. Compiled per instruction set.
//
// Each mirrors its namesake for one slice, operation for operation, and so gives the same bits.
// A table entry is here a whole vector, so a crossing is located once and serves every slice.
#pragma once

#include "projector/crossing_kernels.hpp"
#include "projector/table_kernels.hpp"

namespace dtvct {
namespace {

template <class T>
using Slices = Vector<T, kGroupLanes<T>>;

// Calls visit(row, column, offset) on a block of a sheet, in the order of its memory.
template <class Visit>
void each_pixel(const Sheet& sheet, Index rows, int begin, int end, Visit visit) {
  if (sheet.width_stride == 1) {
    for (Index row = 0; row < rows; ++row)
      for (int column = begin; column < end; ++column)
        visit(row, column, row * sheet.depth_stride + column);
  } else {
    for (int column = begin; column < end; ++column)
      for (Index row = 0; row < rows; ++row)
        visit(row, column, row * sheet.depth_stride + column * sheet.width_stride);
  }
}

template <class T>
void tabulate_bundle(const T* const* images, Sheet sheet, Index first_line, T* __restrict strip,
                     T* column_sums) {
  constexpr int kWidth = kGroupLanes<T>;
  const int begin = first_line == 0 ? 1 : 0;
  const int end = static_cast<int>(min<Index>(kStripLines, sheet.width - first_line)) + 1;
  alignas(64) T padded[kCarryInterval][(kStripLines + 1) * kWidth] = {};
  RunningSums<T, kStripLines * kWidth> differences, columns;
  for (Index top = 0; top < sheet.depth; top += kCarryInterval) {
    const Index rows = min(kCarryInterval, sheet.depth - top);
    const Index corner = top * sheet.depth_stride + (first_line - 1) * sheet.width_stride;
    each_pixel(sheet, rows, begin, end, [&](Index row, int column, Index at) {
      for (int lane = 0; lane < kWidth; ++lane)
        padded[row][column * kWidth + lane] = images[lane][corner + at];
    });
    for (Index row = 0; row < rows; ++row)
      for (int at = 0; at < kStripLines * kWidth; at += kWidth, strip += 2 * kWidth) {
        using V = Slices<T>;
        const V next = load<V>(padded[row] + at + kWidth), run = load<V>(differences.run + at);
        const V difference = load<V>(padded[row] + at) - next;
        store(strip, load<V>(differences.base + at) + run);
        store(strip + kWidth, difference);
        store(differences.run + at, run + difference);
        store(columns.run + at, load<V>(columns.run + at) + next);
      }
    differences.carry();
    columns.carry();
  }
  for (int entry = 0; entry < kTableRow * kWidth; ++entry) strip[entry] = 0;
  for (int at = 0; at < kStripLines * kWidth; ++at) column_sums[at] = columns[at];
}

template <class T>
void integrate_bundle(const T* strip, const T* next_strip, const double* column_sums, Sheet sheet,
                      Index first_line, bool accumulate, T* const* images) {
  constexpr int kWidth = kGroupLanes<T>;
  using V = Slices<T>;
  const int columns = static_cast<int>(min<Index>(kStripLines, sheet.width - first_line));
  RunningSums<T, kStripLines * kWidth> below;
  for (int at = 0; at < columns * kWidth; ++at) below.carried[at] = column_sums[at];
  alignas(64) T pixels[kCarryInterval][kStripLines * kWidth];
  for (Index bottom = sheet.depth; bottom > 0; bottom -= kCarryInterval) {
    const Index rows = min(kCarryInterval, bottom), top = bottom - rows;
    below.carry();
    for (Index row = rows - 1; row >= 0; --row) {
      const Index start = (top + row) * kTableRow * kWidth;
      for (int at = 0; at < kStripLines * kWidth; at += kWidth) {
        const T* pair = strip + start + 2 * at;
        const T* next = at + kWidth < kStripLines * kWidth ? pair + 2 * kWidth : next_strip + start;
        const V run = load<V>(below.run + at);
        const V part = load<V>(next + kWidth) - load<V>(pair + kWidth);
        store(pixels[row] + at, (load<V>(below.base + at) + run) + part);
        store(below.run + at, run + (load<V>(next) - load<V>(pair)));
      }
    }
    const Index corner = top * sheet.depth_stride + first_line * sheet.width_stride;
    for (int lane = 0; lane < kWidth && images[lane]; ++lane) {
      T* const image = images[lane] + corner;
      each_pixel(sheet, rows, 0, columns, [&](Index row, int column, Index at) {
        const T value = pixels[row][column * kWidth + lane];
        image[at] = accumulate ? image[at] + value : value;
      });
    }
  }
}

template <class T>
[[gnu::flatten]] void gather_bundle(const T* strip, int first_line, RayGroups<T> groups,
                                    Index begin, Index end, T* sums) {
  constexpr int kWidth = kGroupLanes<T>;
  using V = Slices<T>;
  for (Index group = begin; group < end; ++group) {
    V whole[kWidth] = {}, part[kWidth] = {};
    each_crossing<kWidth>(groups, group, strip, first_line, first_line + kStripLines,
                          [&](const T* pairs, const Crossing<T>& at) {
#pragma GCC unroll 8
                            for (int ray = 0; ray < kWidth; ++ray) {
                              const T* pair = pairs + Index{at.row[ray]} * kWidth;
                              whole[ray] += load<V>(pair);
                              part[ray] = multiply_add(broadcast<V>(at.fraction[ray]),
                                                       load<V>(pair + kWidth), part[ray]);
                            }
                          });
#pragma GCC unroll 8
    for (int ray = 0; ray < kWidth; ++ray) {
      T* const sum = sums + (group * kWidth + ray) * kWidth;
      store(sum, load<V>(sum) + (whole[ray] + part[ray]));
    }
  }
}

template <class T>
[[gnu::flatten]] void scatter_bundle(T* strip, int first_line, int end_line, RayGroups<T> groups,
                                     Index begin, Index end, const T* weights) {
  constexpr int kWidth = kGroupLanes<T>;
  using V = Slices<T>;
  for (Index group = begin; group < end; ++group) {
    V weight[kWidth];
#pragma GCC unroll 8
    for (int ray = 0; ray < kWidth; ++ray)
      weight[ray] = load<V>(weights + (group * kWidth + ray) * kWidth);
    each_crossing<kWidth>(groups, group, strip, first_line, end_line,
                          [&](T* pairs, const Crossing<T>& at) {
#pragma GCC unroll 8
                            for (int ray = 0; ray < kWidth; ++ray) {
                              T* const pair = pairs + Index{at.row[ray]} * kWidth;
                              const V part = rounded(weight[ray] * at.fraction[ray]);
                              store(pair, load<V>(pair) + weight[ray]);
                              store(pair + kWidth, load<V>(pair + kWidth) + part);
                            }
                          });
  }
}

}  // namespace
}  // namespace dtvct
