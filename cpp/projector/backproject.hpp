// The interpolating, distance-weighted backprojection of FBP and FDK.
#pragma once

#include "support/team.hpp"

namespace dtvct {

// With n image axes, `matrices` is [view][n][n + 1] and takes a pixel's index (..., 1) to
// ([row * w,] bin * w, w). Each view adds its interpolated value, 0 off the detector, over w^2.
template <class T>
void backproject(Team& team, const T* filtered, const Shape& sinogram_shape, const double* matrices,
                 T* image, const Shape& image_shape);

}  // namespace dtvct
