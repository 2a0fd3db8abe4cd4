#include "projector/backproject.hpp"

namespace dtvct {
namespace {

// Where `count` pixels of an image row, of which the first has the given index, meet the detector.
PixelRun run_of(const double* matrix, int axes, const double* index, Index count) {
  PixelRun run{{}, {}, count};
  for (int output = kMaxAxes - axes; output < kMaxAxes; ++output, matrix += axes + 1) {
    run.start[output] = std::inner_product(index, index + axes, matrix, matrix[axes]);
    run.step[output] = matrix[axes - 1];
  }
  return run;
}

}  // namespace

template <class T>
void backproject(Team& team, const Kernels<T>& kernels, const T* filtered,
                 const Shape& sinogram_shape, const double* matrices, T* image,
                 const Shape& image_shape) {
  const int axes = static_cast<int>(image_shape.size());
  const Index width = image_shape.back(), view_size = stride_of(sinogram_shape, 0);
  const Index detector_rows = axes == 3 ? sinogram_shape[1] : 0;
  const Range own = team.share(size_of(image_shape) / width);
  for (Index row = own.begin; row < own.end && !team.abandoning(); ++row) {
    for (Index first = 0; first < width; first += kSpan) {
      const Index count = std::min(kSpan, width - first), height = image_shape[axes - 2];
      const double index[] = {static_cast<double>(row / height), static_cast<double>(row % height),
                              static_cast<double>(first)};
      alignas(64) double sums[kSpan] = {};
      for (Index view = 0; view < sinogram_shape[0]; ++view)
        kernels.smear(
            filtered + view * view_size, detector_rows, sinogram_shape.back(),
            run_of(matrices + view * axes * (axes + 1), axes, index + kMaxAxes - axes, count),
            sums);
      std::transform(sums, sums + count, image + row * width + first,
                     [](double value) { return static_cast<T>(value); });
    }
  }
  team.barrier();
}

template void backproject(Team&, const Kernels<float>&, const float*, const Shape&, const double*,
                          float*, const Shape&);
template void backproject(Team&, const Kernels<double>&, const double*, const Shape&, const double*,
                          double*, const Shape&);

}  // namespace dtvct
