// Tridiagonal solves along many lines at once. Compiled per instruction set.
#pragma once

#include "simd/kernels.hpp"

namespace dtvct {
namespace {

// Elimination is one long chain of dependent steps, so several rows take turns.
template <int Rows, class T>
void solve_some_rows(T* values, Index length, const T* pivots, Index pivot_stride, T gain) {
  T last[Rows] = {};
  for (Index at = 0; at < length; ++at)
#pragma GCC unroll 8
    for (int row = 0; row < Rows; ++row) {
      T& value = values[row * length + at];
      const T pivot = pivots[row * pivot_stride + at];
      value = last[row] = pivot * value + (gain * pivot) * last[row];
    }
  for (Index at = length - 2; at >= 0; --at)
#pragma GCC unroll 8
    for (int row = 0; row < Rows; ++row) {
      T& value = values[row * length + at];
      value = last[row] = value + (gain * pivots[row * pivot_stride + at]) * last[row];
    }
}

template <class T>
void solve_rows(T* values, Index rows, Index length, const T* pivots, bool shared_pivots, T gain) {
  if (rows == kRowsAtOnce && shared_pivots)
    return solve_some_rows<kRowsAtOnce>(values, length, pivots, 0, gain);
  const Index pivot_stride = shared_pivots ? 0 : length;
  if (rows == kRowsAtOnce)
    return solve_some_rows<kRowsAtOnce>(values, length, pivots, pivot_stride, gain);
  for (Index row = 0; row < rows; ++row)
    solve_some_rows<1>(values + row * length, length, pivots + row * pivot_stride, 0, gain);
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
