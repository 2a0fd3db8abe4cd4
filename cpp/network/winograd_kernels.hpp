// A filter of 3 x 3 by Winograd's F(4, 3): a tile of 4 x 4 outputs takes 36 products for each pair
// of channels, in place of 144. The tile's 6 x 6 inputs and the filter are taken as polynomials and
// multiplied at six points along each axis, from which the outputs are interpolated.
#pragma once

#include "network/convolution_kernels.hpp"

namespace dtvct {
namespace {

// Along one axis: from six inputs to the values at 0, near, -near, far, -far and infinity.
template <class T, class Get, class Put>
void evaluate(Get get, Put put) {
  constexpr T kNear = T(Winograd::kNear), kFar = T(Winograd::kFar);
  constexpr T kNear2 = kNear * kNear, kFar2 = kFar * kFar;
  const auto d1 = get(1), d2 = get(2), d3 = get(3), d4 = get(4);
  const auto near_even = d4 - kFar2 * d2, near_odd = d3 - kFar2 * d1;
  const auto far_even = d4 - kNear2 * d2, far_odd = d3 - kNear2 * d1;
  put(0, kNear2 * kFar2 * get(0) + (d4 - (kNear2 + kFar2) * d2));
  put(1, near_even + kNear * near_odd);
  put(2, near_even - kNear * near_odd);
  put(3, far_even + kFar * far_odd);
  put(4, far_even - kFar * far_odd);
  put(5, kNear2 * kFar2 * d1 + (get(5) - (kNear2 + kFar2) * d3));
}

// And from the products at those points to four outputs.
template <class T, class Get, class Put>
void interpolate(Get get, Put put) {
  constexpr T kNear = T(Winograd::kNear), kFar = T(Winograd::kFar);
  const auto near_even = get(1) + get(2), near_odd = get(1) - get(2);
  const auto far_even = get(3) + get(4), far_odd = get(3) - get(4);
  put(0, get(0) + near_even + far_even);
  put(1, kNear * near_odd + kFar * far_odd);
  put(2, kNear * kNear * near_even + kFar * kFar * far_even);
  put(3, get(5) + kNear * kNear * kNear * near_odd + kFar * kFar * kFar * far_odd);
}

// Fills values[point * stride + channel] from the inputs of the tile whose first output is given.
template <class T>
[[gnu::flatten]] void evaluate_tile(const Convolution<T>& layer, Index top, Index left, T* values,
                                    Index stride) {
  using V = Vector<T, kLanes<T>>;
  constexpr int kPoints = Winograd::kPoints;
  const Index inputs = layer.input_step[1], pitch = layer.input_row;
  // A tile that passes the image reads the border of zeros again.
  const Index last_row = layer.height + 1 - top, last_column = layer.width + 1 - left;
  for (Index channel = 0; channel < inputs; channel += kLanes<T>) {
    V half[kPoints][kPoints];
    for (Index row = 0; row < kPoints; ++row) {
      const T* const line =
          layer.input + (top + min(row, last_row)) * pitch + left * inputs + channel;
      evaluate<T>([&](Index x) { return load<V>(line + min(x, last_column) * inputs); },
                  [&](int point, V value) { half[point][row] = value; });
    }
    for (int across = 0; across < kPoints; ++across)
      evaluate<T>([&](int row) { return half[across][row]; },
                  [&](int down, V value) {
                    store(values + (down * kPoints + across) * stride + channel, value);
                  });
  }
}

// Makes a block of the tile's channels from products[point * stride + channel in the block].
template <class T>
[[gnu::flatten]] void interpolate_tile(const Convolution<T> layer, Index top, Index left,
                                       Index block, const T* products, Index stride) {
  using V = Vector<T, kLanes<T>>;
  constexpr int kPoints = Winograd::kPoints, kSide = Winograd::kSide;
  const Index rows = min<Index>(kSide, layer.height - top), columns = layer.width - left;
  for (Index channel = 0; channel < kChannelBlock; channel += kLanes<T>) {
    V half[kSide][kPoints];
    for (int across = 0; across < kPoints; ++across)
      interpolate<T>(
          [&](int down) {
            return load<V>(products + (down * kPoints + across) * stride + channel);
          },
          [&](int row, V value) { half[row][across] = value; });
    for (Index row = 0; row < rows; ++row) {
      T* const line = layer.output + (top + row) * layer.output_step[0] +
                      left * layer.output_step[1] + block + channel;
      interpolate<T>([&](int across) { return half[row][across]; },
                     [&](int x, V value) {
                       if (x >= columns) return;
                       T* const pixel = line + x * layer.output_step[1];
                       if (layer.accumulates) value += load<V>(pixel);
                       if (layer.biases)
                         value = max(value + load<V>(layer.biases + block + channel), V{});
                       store(pixel, value);
                     });
    }
  }
}

template <class T>
void convolve_tiles(const Convolution<T>& layer, Index begin, Index end, T* scratch) {
  constexpr Index kPoints = Winograd::kPoints * Winograd::kPoints, kSide = Winograd::kSide;
  const Index inputs = layer.input_step[1], across = (layer.width + kSide - 1) / kSide;
  const Index value_stride = Winograd::stride(inputs), stride = Winograd::stride(kChannelBlock);
  T *const values = scratch, *const products = scratch + kPoints * value_stride;
  for (Index tile = begin; tile < end; ++tile)
    evaluate_tile(layer, tile / across * kSide, tile % across * kSide,
                  values + (tile - begin) * inputs, value_stride);
  // At each point the tiles are the pixels of a layer with a filter of 1 x 1.
  Convolution<T> at_point{};
  at_point.weights = layer.weights;
  at_point.filter_rows = 1;
  at_point.run = inputs;
  for (Index block = 0; block < layer.channels; block += kChannelBlock) {
    for (Index point = 0; point < kPoints; ++point, at_point.weights += inputs * kChannelBlock)
      for (Index first = 0; first < end - begin; first += kPixelsAtOnce) {
        const T* from[kPixelsAtOnce];
        T* to[kPixelsAtOnce];
        for (int tile = 0; tile < kPixelsAtOnce; ++tile) {
          const Index at = min(first + tile, end - begin - 1);
          from[tile] = values + point * value_stride + at * inputs;
          to[tile] = products + point * stride + at * kChannelBlock;
        }
        for (Index channel = 0; channel < kChannelBlock; channel += kVectorsAtOnce * kLanes<T>)
          convolve_pixels(at_point, from, to, channel);
      }
    for (Index tile = begin; tile < end; ++tile)
      interpolate_tile(layer, tile / across * kSide, tile % across * kSide, block,
                       products + (tile - begin) * kChannelBlock, stride);
  }
}

}  // namespace
}  // namespace dtvct
