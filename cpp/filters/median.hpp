// A running median, for which each line is mirrored about its outermost values.
#pragma once

#include <algorithm>
#include <cstdlib>

#include "simd/kernels.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

// Along each of the lines of `length` values, over the `2 * radius + 1` nearest.
template <class T>
void running_median(const T* values, Index lines, Index length, Index radius,
                    const Kernels<T>& kernels, int threads, T* medians) {
  const Index width = 2 * radius + 1, period = std::max<Index>(2 * length - 2, 1);
  const Index own_size = (width + divide_up(length + width, kMedianPlaces)) * kMedianPlaces;
  const Buffer<T> scratch(threads * own_size);
  Team::run(threads, {}, [&](Team& team) {
    T *const windows = &scratch[team.rank() * own_size], *const padded =
                                                             windows + width * kMedianPlaces;
    team.each_block(lines * length, length, [&](Range line) {
      const auto mirrored = [&](Index place) {
        const Index within = std::abs(place) % period;
        return values[line.begin + std::min(within, period - within)];
      };
      std::copy_n(values + line.begin, length, padded + radius);
      for (Index at = 0; at < radius; ++at) {
        padded[at] = mirrored(at - radius);
        padded[radius + length + at] = mirrored(length + at);
      }
      for (Index begin = 0; begin < length; begin += kMedianPlaces)
        kernels.medians(medians + line.begin + begin, padded + begin, width,
                        std::min(kMedianPlaces, length - begin), windows);
    });
  });
}

}  // namespace dtvct
