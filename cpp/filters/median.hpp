// A running median, for which each line is mirrored about its outermost values.
#pragma once

#include <algorithm>
#include <cstdlib>

#include "support/buffer.hpp"

namespace dtvct {

// Along each of the lines of `length` values, over the `2 * radius + 1` nearest.
template <class T>
void running_median(const T* values, Index lines, Index length, Index radius, T* medians) {
  constexpr Index kPlaces = 128;  // Windows that are sorted side by side, within the cache.
  const Index width = 2 * radius + 1, period = std::max<Index>(2 * length - 2, 1);
  Buffer<T> padded(length + 2 * radius), windows(width * kPlaces);
  for (Index line = 0; line < lines; ++line, values += length, medians += length) {
    const auto mirrored = [&](Index place) {
      const Index within = std::abs(place) % period;
      return values[std::min(within, period - within)];
    };
    std::copy_n(values, length, &padded[radius]);
    for (Index at = 0; at < radius; ++at) {
      padded[at] = mirrored(at - radius);
      padded[radius + length + at] = mirrored(length + at);
    }
    for (Index begin = 0; begin < length; begin += kPlaces) {
      const Index places = std::min(kPlaces, length - begin);
      for (Index rank = 0; rank < width; ++rank)
        std::copy_n(&padded[begin + rank], places, &windows[rank * kPlaces]);
      // A selection sort as far as the middle, which has no branches and so runs in vectors.
      for (Index rank = 0; rank <= radius; ++rank)
        for (Index other = rank + 1; other < width; ++other) {
          T *const low = &windows[rank * kPlaces], *const high = &windows[other * kPlaces];
          for (Index place = 0; place < places; ++place) {
            const T first = low[place], second = high[place];
            low[place] = second < first ? second : first;
            high[place] = second > first ? second : first;
          }
        }
      std::copy_n(&windows[radius * kPlaces], places, medians + begin);
    }
  }
}

}  // namespace dtvct
