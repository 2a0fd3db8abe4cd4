#pragma once

#include <algorithm>
#include <functional>
#include <numeric>
#include <vector>

#include "support/tuning.hpp"

namespace dtvct {

constexpr int kMaxAxes = 3;

// The extents of a C-ordered array.
using Shape = std::vector<Index>;

inline Index stride_of(const Shape& shape, int axis) {
  return std::accumulate(shape.begin() + axis + 1, shape.end(), Index{1}, std::multiplies<>());
}

inline Index size_of(const Shape& shape) { return stride_of(shape, -1); }

inline Index divide_up(Index count, Index divisor) { return (count + divisor - 1) / divisor; }

// The half-open range [begin, end).
struct Range {
  Index begin = 0;
  Index end = 0;

  Index size() const { return end - begin; }
  bool empty() const { return end <= begin; }
  Range intersection(Range other) const {
    return {std::max(begin, other.begin), std::min(end, other.end)};
  }
  Range hull(Range other) const {
    if (empty()) return other;
    if (other.empty()) return *this;
    return {std::min(begin, other.begin), std::max(end, other.end)};
  }
};

}  // namespace dtvct
