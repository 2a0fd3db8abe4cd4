// The plain convolution. With the channels of a pixel side by side, a row of a filter is a
// plain run of values, so a convolution is a product of matrices without any copy.
#pragma once

#include "simd/kernels.hpp"
#include "simd/vector.hpp"

namespace dtvct {
namespace {

// Twelve sums, three weights and one input fill the sixteen registers of AVX2.
constexpr int kPixelsAtOnce = 4, kVectorsAtOnce = 3;

template <class T>
[[gnu::always_inline]] inline void convolve_pixels(const Convolution<T>& layer,
                                                   const T* const* inputs, T* const* outputs,
                                                   Index channel) {
  using V = Vector<T, kLanes<T>>;
  V sums[kPixelsAtOnce][kVectorsAtOnce];
  for (int pixel = 0; pixel < kPixelsAtOnce; ++pixel)
    for (int part = 0; part < kVectorsAtOnce; ++part) {
      const T* const start = layer.accumulates ? outputs[pixel] : layer.biases;
      sums[pixel][part] = start ? load<V>(start + channel + part * kLanes<T>) : V{};
    }
  const T* weights = layer.weights + channel % kChannelBlock +
                     channel / kChannelBlock * kChannelBlock * layer.filter_rows * layer.run;
  for (Index row = 0; row < layer.filter_rows; ++row) {
    const Index first = row * layer.input_row;
    for (Index at = first; at < first + layer.run; ++at, weights += kChannelBlock) {
      V factors[kVectorsAtOnce];
      for (int part = 0; part < kVectorsAtOnce; ++part)
        factors[part] = load<V>(weights + part * kLanes<T>);
      for (int pixel = 0; pixel < kPixelsAtOnce; ++pixel) {
        const V value = broadcast<V>(inputs[pixel][at]);
        for (int part = 0; part < kVectorsAtOnce; ++part)
          sums[pixel][part] = multiply_add(value, factors[part], sums[pixel][part]);
      }
    }
  }
  for (int pixel = 0; pixel < kPixelsAtOnce; ++pixel)
    for (int part = 0; part < kVectorsAtOnce; ++part)
      store(outputs[pixel] + channel + part * kLanes<T>,
            layer.biases ? max(sums[pixel][part], V{}) : sums[pixel][part]);
}

template <class T>
void convolve(const Convolution<T>& layer, Index begin, Index end) {
  static_assert(kChannelBlock % (kVectorsAtOnce * kLanes<T>) == 0);
  for (Index channel = 0; channel < layer.channels; channel += kVectorsAtOnce * kLanes<T>) {
    Index y = begin / layer.width, x = begin % layer.width;
    for (Index first = begin; first < end; first += kPixelsAtOnce) {
      const T* inputs[kPixelsAtOnce];
      T* outputs[kPixelsAtOnce];
      for (int pixel = 0; pixel < kPixelsAtOnce; ++pixel) {
        inputs[pixel] = layer.input + y * layer.input_step[0] + x * layer.input_step[1];
        outputs[pixel] = layer.output + y * layer.output_step[0] + x * layer.output_step[1];
        // A short group repeats its last pixel, which then gets the same value again.
        if (first + pixel + 1 < end && ++x == layer.width) x = 0, ++y;
      }
      convolve_pixels(layer, inputs, outputs, channel);
    }
  }
}

}  // namespace
}  // namespace dtvct
