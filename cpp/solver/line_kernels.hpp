// Tridiagonal solves along many lines at once. Compiled per instruction set.
#pragma once

#include "simd/transpose.hpp"

namespace dtvct {
namespace {

// Elimination is one long chain of dependent steps, so each vector lane takes a row. The rows pass
// through a buffer in which they lie side by side, a piece at a time.
template <class T, bool SharedPivots>
[[gnu::flatten]] void solve_some_rows(T* const* rows, const T* const* pivots, Index length,
                                      T gain) {
  constexpr int kWidth = kLanes<T>;
  constexpr Index kPiece = 512;
  using V = Vector<T, kWidth>;
  V values[kPiece], own_pivots[SharedPivots ? 1 : kPiece], last{};
  const auto fetch_pivots = [&](Index start, Index count) {
    if (!SharedPivots)
      read_across<kWidth>(pivots, start, count, [&](Index at, V pivot) { own_pivots[at] = pivot; });
  };
  const auto pivot_at = [&](Index start, Index at) {
    return SharedPivots ? broadcast<V>(pivots[0][start + at]) : own_pivots[at];
  };
  const auto put_back = [&](Index start, Index count) {
    write_across<kWidth>(rows, start, count, [&](Index at) { return values[at]; });
  };
  const Index last_start = (length - 1) / kPiece * kPiece;
  for (Index start = 0; start < length; start += kPiece) {
    const Index count = min(kPiece, length - start);
    fetch_pivots(start, count);
    read_across<kWidth>(rows, start, count, [&](Index at, V value) {
      const V pivot = pivot_at(start, at);
      values[at] = last = multiply_add(gain * pivot, last, pivot * value);
    });
    if (start < last_start) put_back(start, count);
  }
  last = V{};
  for (Index start = last_start; start >= 0; start -= kPiece) {
    const Index count = min(kPiece, length - start);
    if (start < last_start) {
      fetch_pivots(start, count);
      read_across<kWidth>(rows, start, count, [&](Index at, V value) { values[at] = value; });
    }
    for (Index at = count - 1; at >= 0; --at)
      values[at] = last = multiply_add(gain * pivot_at(start, at), last, values[at]);
    put_back(start, count);
  }
}

// A pivot is 1 + excess, and the excess follows a recurrence in which nothing cancels.
template <class T>
[[gnu::flatten]] void factor_rows(T* values, Index rows, Index length) {
  constexpr int kWidth = kLanes<T>;
  constexpr Index kPiece = 64;
  using V = Vector<T, kWidth>;
  for (Index first = 0; first < rows; first += kWidth) {
    T* lines[kWidth];
    for (int lane = 0; lane < kWidth; ++lane)
      lines[lane] = values + min(first + lane, rows - 1) * length;
    V pivots[kPiece], carried{};
    for (Index start = 0; start < length; start += kPiece) {
      const Index count = min(kPiece, length - start);
      read_across<kWidth>(lines, start, count, [&](Index at, V diagonal) {
        const V excess = diagonal + carried;
        pivots[at] = 1 / (excess + T(start + at + 1 < length));
        carried = rounded(excess * pivots[at]);
      });
      write_across<kWidth>(lines, start, count, [&](Index at) { return pivots[at]; });
    }
  }
}

template <class T>
void solve_rows(T* values, Index rows, Index length, const T* pivots, bool shared_pivots, T gain) {
  constexpr int kWidth = kLanes<T>;
  for (Index first = 0; first < rows; first += kWidth) {
    T* lines[kWidth];
    const T* line_pivots[kWidth];
    for (int lane = 0; lane < kWidth; ++lane) {
      const Index start = min(first + lane, rows - 1) * length;  // Idle lanes repeat the last row.
      lines[lane] = values + start;
      line_pivots[lane] = shared_pivots ? pivots : pivots + start;
    }
    (shared_pivots ? solve_some_rows<T, true> : solve_some_rows<T, false>)(lines, line_pivots,
                                                                           length, gain);
  }
}

template <class T>
void solve_columns(T* values, Index columns, Index length, Index stride, const T* pivots, T gain) {
  const auto combine = [=](T* __restrict line, T own, const T* __restrict other, T others) {
    for (Index column = 0; column < columns; ++column)
      line[column] = own * line[column] + others * other[column];
  };
  for (Index column = 0; column < columns; ++column) values[column] *= pivots[0];
  for (Index at = 1; at < length; ++at)
    combine(values + at * stride, pivots[at], values + (at - 1) * stride, gain * pivots[at]);
  for (Index at = length - 2; at >= 0; --at)
    combine(values + at * stride, 1, values + (at + 1) * stride, gain * pivots[at]);
}

}  // namespace
}  // namespace dtvct
