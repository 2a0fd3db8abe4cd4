// From an image to the projector's table and back; see planar.hpp. Compiled per instruction set.
#pragma once

#include "simd/kernels.hpp"
#include "simd/transpose.hpp"

namespace dtvct {
namespace {

// Sums down columns, one in each lane. Short runs add up in T and are then carried into a double.
template <class T>
struct RunningSums {
  using V = Vector<T, kLanes<T>>;
  double carried[kLanes<T>] = {};
  V base = {}, run = {};

  V total() const { return base + run; }
  void carry() {
    Vector<double, kLanes<T>> wide;
    __builtin_memcpy(&wide, carried, sizeof wide);
    wide += __builtin_convertvector(run, decltype(wide));
    __builtin_memcpy(carried, &wide, sizeof wide);
    base = __builtin_convertvector(wide, V);
    run = V{};
  }
};

// A strip's rows lie too far apart in the image for the CPU to fetch them ahead by itself.
constexpr Index kRowsAhead = 12;

template <class T>
void prefetch_row(const T* row, Index rows_on, const Sheet& sheet) {
  // As an integer, because the address may lie outside the image.
  const auto start = reinterpret_cast<uintptr_t>(row) + rows_on * sheet.depth_stride * sizeof(T);
  for (size_t byte = 0; byte <= kStripLines * sizeof(T); byte += 64)
    __builtin_prefetch(reinterpret_cast<const void*>(start + byte));
}

// Copies some rows of the columns from `begin` to `end`, of which column 0 is at `corner`.
template <class T>
void read_block(const T* image, Sheet sheet, Index corner, Index rows, int begin, int end,
                T (*block)[2 * kStripLines]) {
  constexpr int kWidth = kLanes<T>;
  if (sheet.width_stride == 1 && end - begin >= kWidth) {
    for (int column = begin; column < end; column += kWidth)
      for (Index row = 0, at = min(column, end - kWidth); row < rows; ++row)
        store(block[row] + at,
              load<Vector<T, kWidth>>(image + (corner + row * sheet.depth_stride + at)));
    return;
  }
  const auto copy = [&](int column) {
    for (Index row = 0; row < rows; ++row)
      block[row][column] = image[corner + row * sheet.depth_stride + column * sheet.width_stride];
  };
  if (begin == 0) copy(0);
  int column = 1;
  for (; sheet.width_stride != 1 && column + kWidth <= end; column += kWidth) {
    const T* columns[kWidth];
    for (int lane = 0; lane < kWidth; ++lane)
      columns[lane] = image + (corner + (column + lane) * sheet.width_stride);
    read_across<kWidth>(columns, 0, rows,
                        [&](Index row, auto values) { store(block[row] + column, values); });
  }
  for (; column < end; ++column) copy(column);
}

template <class T>
[[gnu::flatten]] void tabulate(const T* image, Sheet sheet, Index first_line, T* __restrict strip,
                               T* column_sums) {
  constexpr int kWidth = kLanes<T>, kBlocks = kStripLines / kWidth;
  using V = Vector<T, kWidth>;
  // The strip's lines separate columns first_line - 1 to first_line + kStripLines - 1.
  const int begin = first_line == 0 ? 1 : 0;
  const int end = static_cast<int>(min<Index>(kStripLines, sheet.width - first_line)) + 1;
  const bool in_place = sheet.width_stride == 1 && begin == 0 && end == kStripLines + 1;
  alignas(64) T padded[kCarryInterval][2 * kStripLines];
  if (!in_place) __builtin_memset(padded, 0, sizeof padded);
  RunningSums<T> differences[kBlocks], columns[kBlocks];
  for (Index top = 0; top < sheet.depth; top += kCarryInterval) {
    const Index rows = min(kCarryInterval, sheet.depth - top);
    const Index corner = top * sheet.depth_stride + (first_line - 1) * sheet.width_stride;
    if (!in_place) read_block(image, sheet, corner, rows, begin, end, padded);
    for (Index row = 0; row < rows; ++row) {
      const T* pixels = in_place ? image + corner + row * sheet.depth_stride : padded[row];
      if (in_place) prefetch_row(pixels, kRowsAhead, sheet);
#pragma GCC unroll 8
      for (int block = 0; block < kBlocks; ++block, pixels += kWidth, strip += 2 * kWidth) {
        const V after = load<V>(pixels + 1), difference = load<V>(pixels) - after;
        const V above = differences[block].total();
        store(strip, picked<Zipped<0>>(above, difference));
        store(strip + kWidth, picked<Zipped<1>>(above, difference));
        differences[block].run += difference;
        columns[block].run += after;
      }
    }
#pragma GCC unroll 8
    for (int block = 0; block < kBlocks; ++block) {
      differences[block].carry();
      columns[block].carry();
    }
  }
  for (int entry = 0; entry < kTableRow; ++entry) strip[entry] = 0;
#pragma GCC unroll 8
  for (int block = 0; block < kBlocks; ++block)
    store(column_sums + block * kWidth, columns[block].total());
}

// Stores or adds make(block, its first column) along a row that fills at least one vector. The last
// block ends with the row, and must agree with the one before it where they overlap.
template <class T, class Make>
void put_row(T* pixels, Index count, bool accumulate, Make make) {
  using V = Vector<T, kLanes<T>>;
  const Index last = count - kLanes<T>;
  const auto made = [&](Index block, Index column) {
    const V values = make(block, column);
    return accumulate ? load<V>(pixels + column) + values : values;
  };
  const V end = made((count - 1) / kLanes<T>, last);
  // `rounded` keeps the compiler from turning a short copy into a call.
  for (Index block = 0, column = 0; column < last; ++block, column += kLanes<T>)
    store(pixels + column, rounded(made(block, column)));
  store(pixels + last, end);
}

// Stores or adds some rows of the first `count` columns from `corner`.
template <class T>
void write_block(const T (*block)[kStripLines], Index rows, int count, Sheet sheet, bool accumulate,
                 T* corner) {
  constexpr int kWidth = kLanes<T>;
  using V = Vector<T, kWidth>;
  if (sheet.width_stride == 1 && count >= kWidth) {
    for (Index row = 0; row < rows; ++row)
      put_row(corner + row * sheet.depth_stride, count, accumulate,
              [&](Index, Index column) { return load<V>(block[row] + column); });
    return;
  }
  int column = 0;
  for (; column + kWidth <= count; column += kWidth) {
    T* columns[kWidth];
    for (int lane = 0; lane < kWidth; ++lane)
      columns[lane] = corner + (column + lane) * sheet.width_stride;
    write_across<kWidth>(
        columns, 0, rows, [&](Index row) { return load<V>(block[row] + column); }, accumulate);
  }
  for (Index row = 0; column < count && row < rows; ++row)
    for (int at = column; at < count; ++at) {
      T& pixel = corner[row * sheet.depth_stride + at * sheet.width_stride];
      pixel = accumulate ? pixel + block[row][at] : block[row][at];
    }
}

template <class T>
[[gnu::flatten]] void integrate(T* strip, const T* next_edge, T* edge, const double* column_sums,
                                Sheet sheet, Index first_line, bool accumulate, T* image) {
  constexpr int kWidth = kLanes<T>, kBlocks = kStripLines / kWidth;
  using V = Vector<T, kWidth>;
  const int columns = static_cast<int>(min<Index>(kStripLines, sheet.width - first_line));
  const bool in_place = sheet.width_stride == 1 && columns == kStripLines;
  RunningSums<T> below[kBlocks];
#pragma GCC unroll 8
  for (int block = 0; block < kBlocks; ++block)
    __builtin_memcpy(below[block].carried, column_sums + block * kWidth, kWidth * sizeof(double));
  alignas(64) T padded[kCarryInterval][kStripLines];
  for (Index bottom = sheet.depth; bottom > 0; bottom -= kCarryInterval) {
    const Index rows = min(kCarryInterval, bottom), top = bottom - rows;
    T* const corner = image + top * sheet.depth_stride + first_line * sheet.width_stride;
#pragma GCC unroll 8
    for (int block = 0; block < kBlocks; ++block) below[block].carry();
    for (Index row = rows - 1; row >= 0; --row) {
      T* pairs = strip + (top + row) * kTableRow;
      T* pixels = in_place ? corner + row * sheet.depth_stride : padded[row];
      if (sheet.width_stride == 1)
        prefetch_row(corner + row * sheet.depth_stride, in_place ? -kRowsAhead : 0, sheet);
      if (edge) __builtin_memcpy(edge + 2 * (top + row), pairs, 2 * sizeof(T));
#pragma GCC unroll 8
      for (int block = 0; block < kBlocks; ++block, pairs += 2 * kWidth, pixels += kWidth) {
        // Taking differences between lines before summing keeps the sums as small as the result.
        const V last = load<V>(pairs + kWidth);
        const V after_last = block + 1 < kBlocks
                                 ? load<V>(pairs + kWidth + 2)
                                 : picked<Every<2, 1>>(last, load<V>(next_edge + 2 * (top + row)));
        const V low = load<V>(pairs + 2) - load<V>(pairs), high = after_last - last;
        const V values = below[block].total() + picked<Every<1, 2>>(low, high);
        below[block].run += picked<Every<0, 2>>(low, high);
        store(pixels, in_place && accumulate ? load<V>(pixels) + values : values);
        store(pairs, V{});
        store(pairs + kWidth, V{});
      }
    }
    if (!in_place) write_block(padded, rows, columns, sheet, accumulate, corner);
  }
}

// The planes' kernels take a sheet's width in parts. Columns that lie side by side fill vectors;
// those that do not are read a few at a time, as they compete for the same cache sets.
constexpr Index kAdjacentColumns = 256, kStridedColumns = 8;

// Calls adjacent(first, count) on each part if they fill vectors, or else singly(first, count).
template <class T, class Adjacent, class Singly>
void each_part(const Sheet& sheet, Adjacent adjacent, Singly singly) {
  for (Index first = 0, count; first < sheet.width; first += count) {
    const bool fills = sheet.width_stride == 1 && sheet.width >= kLanes<T>;
    const Index left = sheet.width - first;
    count = min(fills ? kAdjacentColumns : kStridedColumns, left);
    // The two ways round differently, so a short rest must not fall to the other.
    if (fills && left > count) count = min(count, left - kLanes<T>);
    fills ? adjacent(first, count) : singly(first, count);
  }
}

template <class T>
[[gnu::flatten]] void tabulate_plane(const T* before, const T* after, Sheet sheet, T* table) {
  constexpr int kWidth = kLanes<T>;
  using V = Vector<T, kWidth>;
  const Index row_stride = 2 * (sheet.width + 1);
  const auto adjacent = [&](Index first, Index count) {
    RunningSums<T> sums[kAdjacentColumns / kWidth];
    for (Index row = 0; row < sheet.depth; ++row)
      for (Index block = 0; block * kWidth < count; ++block) {
        const Index column = first + min(block * kWidth, count - kWidth);
        const Index at = row * sheet.depth_stride + column;
        if (row % kCarryInterval == 0) sums[block].carry();
        const V difference =
            (before ? load<V>(before + at) : V{}) - (after ? load<V>(after + at) : V{});
        const V above = sums[block].total();
        sums[block].run += difference;
        T* const pairs = table + row * row_stride + 2 * column;
        store(pairs, picked<Zipped<0>>(above, difference));
        store(pairs + kWidth, picked<Zipped<1>>(above, difference));
      }
  };
  each_part<T>(sheet, adjacent, [&](Index first, Index count) {
    double sums[kStridedColumns] = {};
    for (Index row = 0; row < sheet.depth; ++row) {
      T* __restrict pairs = table + row * row_stride + 2 * first;
      for (Index column = 0; column < count; ++column) {
        const Index at = row * sheet.depth_stride + (first + column) * sheet.width_stride;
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
  constexpr int kWidth = kLanes<T>;
  using V = Vector<T, kWidth>;
  const Index row_stride = 2 * (sheet.width + 1);
  const auto adjacent = [&](Index first, Index count) {
    RunningSums<T> below[kAdjacentColumns / kWidth];
    for (Index row = sheet.depth - 1; row >= 0; --row)
      put_row(voxels + row * sheet.depth_stride + first, count, true,
              [&](Index block, Index column) {
                const Index pair = row * row_stride + 2 * (first + column);
                const V low = load<V>(after + pair) - load<V>(before + pair);
                const V high = load<V>(after + pair + kWidth) - load<V>(before + pair + kWidth);
                if (row % kCarryInterval == 0) below[block].carry();
                const V values = below[block].total() + picked<Every<1, 2>>(low, high);
                below[block].run += picked<Every<0, 2>>(low, high);
                return values;
              });
  };
  each_part<T>(sheet, adjacent, [&](Index first, Index count) {
    double below[kStridedColumns] = {};
    for (Index row = sheet.depth - 1; row >= 0; --row)
      for (Index column = 0; column < count; ++column) {
        const Index pair = row * row_stride + 2 * (first + column);
        voxels[row * sheet.depth_stride + (first + column) * sheet.width_stride] +=
            static_cast<T>(below[column]) + (after[pair + 1] - before[pair + 1]);
        below[column] += after[pair] - before[pair];
      }
  });
}

}  // namespace
}  // namespace dtvct
