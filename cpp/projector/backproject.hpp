// The interpolating, distance-weighted backprojection of FBP and FDK.
#pragma once

#include "simd/kernels.hpp"
#include "support/team.hpp"

namespace dtvct {

// With n image axes, `matrices` is [view][n][n + 1] and takes a pixel's index (..., 1) to
// ([row * w,] bin * w, w). Each view adds its interpolated value, 0 off the detector, over w^2.
// A view has at least two bins, and fewer than 2^31 values.
template <class T>
void backproject(Team& team, const Kernels<T>& kernels, const T* filtered,
                 const Shape& sinogram_shape, const double* matrices, T* image,
                 const Shape& image_shape);

}  // namespace dtvct
