// The interpolating, distance-weighted backprojection of FBP and FDK.
#pragma once

#include "simd/kernels.hpp"
#include "support/team.hpp"

namespace dtvct {

// At least the size of a view with its margins, which must be below 2^31.
inline Index padded_view_size(const Shape& sinogram_shape) {
  const Index bins = sinogram_shape.back() + 3 * kViewMargin;
  return sinogram_shape.size() == 2 ? bins : bins * (sinogram_shape[1] + 3 * kViewMargin);
}

// With n image axes, `matrices` is [view][n][n + 1] and takes a pixel's index (..., 1) to
// ([row * w,] bin * w, w). Each view adds to the image its interpolated value over w^2, which is 0
// off the detector and behind the source.
template <class T>
void backproject(const Kernels<T>& kernels, const T* filtered, const Shape& sinogram_shape,
                 const double* matrices, T* image, const Shape& image_shape, int threads,
                 const InterruptPoll& poll);

}  // namespace dtvct
