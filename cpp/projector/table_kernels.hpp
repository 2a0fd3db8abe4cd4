// From an image to the projector's table and back; see planar.hpp. Compiled per instruction set.
#pragma once

#include "simd/kernels.hpp"
#include "simd/vector.hpp"

namespace dtvct {
namespace {

// Sums down the columns of a strip. Short runs add up in T and are then carried into a double.
template <class T, int Columns = kStripLines>
struct RunningSums {
  alignas(64) double carried[Columns] = {};
  alignas(64) T base[Columns] = {};
  alignas(64) T run[Columns] = {};

  T operator[](int column) const { return base[column] + run[column]; }
  void carry() {
    for (int column = 0; column < Columns; ++column) {
      carried[column] += run[column];
      base[column] = static_cast<T>(carried[column]);
      run[column] = 0;
    }
  }
};

template <class T>
void tabulate(const T* image, Sheet sheet, Index first_line, T* __restrict strip, T* column_sums) {
  // The strip's lines separate columns first_line - 1 to first_line + kStripLines - 1.
  const int begin = first_line == 0 ? 1 : 0;
  const int end = static_cast<int>(min<Index>(kStripLines, sheet.width - first_line)) + 1;
  const bool in_place = sheet.width_stride == 1 && begin == 0 && end == kStripLines + 1;
  T padded[kCarryInterval][kStripLines + 1] = {};
  RunningSums<T> differences, columns;
  for (Index top = 0; top < sheet.depth; top += kCarryInterval) {
    const Index rows = min(kCarryInterval, sheet.depth - top);
    const Index corner = top * sheet.depth_stride + (first_line - 1) * sheet.width_stride;
    if (!in_place)
      for (int column = begin; column < end; ++column)
        for (Index row = 0; row < rows; ++row)
          padded[row][column] =
              image[corner + row * sheet.depth_stride + column * sheet.width_stride];
    for (Index row = 0; row < rows; ++row, strip += kTableRow) {
      const T* pixels = in_place ? image + corner + row * sheet.depth_stride : padded[row];
#pragma GCC unroll 1
      for (int line = 0; line < kStripLines; ++line) {
        const T difference = pixels[line] - pixels[line + 1];
        strip[2 * line] = differences[line];
        strip[2 * line + 1] = difference;
        differences.run[line] += difference;
        columns.run[line] += pixels[line + 1];
      }
    }
    differences.carry();
    columns.carry();
  }
  for (int entry = 0; entry < kTableRow; ++entry) strip[entry] = 0;
  for (int line = 0; line < kStripLines; ++line) column_sums[line] = columns[line];
}

template <class T>
void integrate(const T* strip, const T* next_strip, const double* column_sums, Sheet sheet,
               Index first_line, bool accumulate, T* image) {
  const int columns = static_cast<int>(min<Index>(kStripLines, sheet.width - first_line));
  RunningSums<T> below;
  for (int column = 0; column < columns; ++column) below.carried[column] = column_sums[column];
  // Taking differences between lines before summing keeps the sums as small as the result.
  T steps[kCarryInterval][kTableRow], pixels[kCarryInterval][kStripLines];
  for (Index bottom = sheet.depth; bottom > 0; bottom -= kCarryInterval) {
    const Index rows = min(kCarryInterval, bottom), top = bottom - rows;
    for (Index row = 0; row < rows; ++row) {
      const T* entries = strip + (top + row) * kTableRow;
      const T* beyond = next_strip + (top + row) * kTableRow;
#pragma GCC unroll 1
      for (int entry = 0; entry < kTableRow; ++entry)
        steps[row][entry] = entries[entry + 2] - entries[entry];
      steps[row][kTableRow - 2] = beyond[0] - entries[kTableRow - 2];
      steps[row][kTableRow - 1] = beyond[1] - entries[kTableRow - 1];
    }
    below.carry();
    for (Index row = rows - 1; row >= 0; --row) {
#pragma GCC unroll 1
      for (int column = 0; column < kStripLines; ++column) {
        pixels[row][column] = below[column] + steps[row][2 * column + 1];
        below.run[column] += steps[row][2 * column];
      }
    }
    T* corner = image + top * sheet.depth_stride + first_line * sheet.width_stride;
    if (sheet.width_stride == 1 && columns == kStripLines && !accumulate) {
      for (Index row = 0; row < rows; ++row)
        __builtin_memcpy(corner + row * sheet.depth_stride, pixels[row], sizeof pixels[row]);
      continue;
    }
    for (int column = 0; column < columns; ++column)
      for (Index row = 0; row < rows; ++row) {
        T& pixel = corner[row * sheet.depth_stride + column * sheet.width_stride];
        pixel = accumulate ? pixel + pixels[row][column] : pixels[row][column];
      }
  }
}

// Calls pass(first, count, stride) on parts of a sheet's width. Columns that lie side by side fill
// vectors; those that do not are read a few at a time, as they compete for the same cache sets.
constexpr Index kAdjacentColumns = 256, kStridedColumns = 8;

template <class Pass>
void each_part(const Sheet& sheet, Pass pass) {
  if (sheet.width_stride == 1) {
    for (Index first = 0; first < sheet.width; first += kAdjacentColumns)
      pass(first, min(kAdjacentColumns, sheet.width - first), 1);
  } else {
    for (Index first = 0; first < sheet.width; first += kStridedColumns)
      pass(first, min(kStridedColumns, sheet.width - first), sheet.width_stride);
  }
}

template <class T>
[[gnu::flatten]] void tabulate_plane(const T* before, const T* after, Sheet sheet, T* table) {
  const Index row_stride = 2 * (sheet.width + 1);
  each_part(sheet, [&](Index first, Index count, Index stride) {
    double sums[kAdjacentColumns];
    for (Index column = 0; column < count; ++column) sums[column] = 0;
    for (Index row = 0; row < sheet.depth; ++row) {
      T* __restrict pairs = table + row * row_stride + 2 * first;
      for (Index column = 0; column < count; ++column) {
        const Index at = row * sheet.depth_stride + (first + column) * stride;
        const T difference = (before ? before[at] : 0) - (after ? after[at] : 0);
        pairs[2 * column] = static_cast<T>(sums[column]);
        pairs[2 * column + 1] = difference;
        sums[column] += difference;
      }
    }
  });
  for (Index row = 1; row <= sheet.depth; ++row)
    table[row * row_stride - 2] = table[row * row_stride - 1] = 0;
  for (Index entry = 0; entry < row_stride; ++entry) table[sheet.depth * row_stride + entry] = 0;
}

template <class T>
[[gnu::flatten]] void integrate_planes(const T* before, const T* after, Sheet sheet,
                                       T* __restrict voxels) {
  const Index row_stride = 2 * (sheet.width + 1);
  each_part(sheet, [&](Index first, Index count, Index stride) {
    double below[kAdjacentColumns];
    for (Index column = 0; column < count; ++column) below[column] = 0;
    for (Index row = sheet.depth - 1; row >= 0; --row)
      for (Index column = 0; column < count; ++column) {
        const Index pair = row * row_stride + 2 * (first + column);
        voxels[row * sheet.depth_stride + (first + column) * stride] +=
            static_cast<T>(below[column]) + (after[pair + 1] - before[pair + 1]);
        below[column] += after[pair] - before[pair];
      }
  });
}

}  // namespace
}  // namespace dtvct
