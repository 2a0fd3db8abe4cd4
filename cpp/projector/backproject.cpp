#include "projector/backproject.hpp"

namespace dtvct {
namespace {

// Linear interpolation between `value(i)` for i in [0, count), falling to 0 beyond them.
template <class Value>
double interpolate(double position, Index count, Value value) {
  if (!(position > -1 && position < static_cast<double>(count))) return 0;
  const auto upper = std::min(static_cast<Index>(position + 1), count);
  const double fraction = position + 1 - static_cast<double>(upper);
  return (upper > 0 ? (1 - fraction) * value(upper - 1) : 0) +
         (upper < count ? fraction * value(upper) : 0);
}

// Adds one view to `count` pixels of an image row, of which the first has the given index.
template <int Axes, class T>
void add_view(const T* projection, const Shape& sinogram_shape, const double* matrix,
              const double* index, Index count, double* sums) {
  double start[Axes], step[Axes];
  for (int output = 0; output < Axes; ++output, matrix += Axes + 1) {
    start[output] = std::inner_product(index, index + Axes, matrix, matrix[Axes]);
    step[output] = matrix[Axes - 1];
  }
  const Index rows = sinogram_shape[1], bins = sinogram_shape.back();
  for (Index pixel = 0; pixel < count; ++pixel) {
    const auto at = [&](int output) {
      return start[output] + static_cast<double>(pixel) * step[output];
    };
    const double inverse = 1 / at(Axes - 1);
    if (!(inverse > 0)) continue;  // Behind the source.
    const auto in_row = [&](Index row) {
      return interpolate(at(Axes - 2) * inverse, bins,
                         [&](Index bin) { return projection[row * bins + bin]; });
    };
    const double value = Axes == 2 ? in_row(0) : interpolate(at(0) * inverse, rows, in_row);
    if (value != 0) sums[pixel] += value * inverse * inverse;
  }
}

}  // namespace

template <class T>
void backproject(Team& team, const T* filtered, const Shape& sinogram_shape, const double* matrices,
                 T* image, const Shape& image_shape) {
  const int axes = static_cast<int>(image_shape.size());
  const Index width = image_shape.back(), view_size = stride_of(sinogram_shape, 0);
  const auto add = axes == 2 ? add_view<2, T> : add_view<3, T>;
  const Range own = team.share(size_of(image_shape) / width);
  for (Index row = own.begin; row < own.end && !team.abandoning(); ++row) {
    for (Index first = 0; first < width; first += kSpan) {
      const Index count = std::min(kSpan, width - first), height = image_shape[axes - 2];
      const double index[] = {static_cast<double>(row / height), static_cast<double>(row % height),
                              static_cast<double>(first)};
      double sums[kSpan] = {};
      for (Index view = 0; view < sinogram_shape[0]; ++view)
        add(filtered + view * view_size, sinogram_shape, matrices + view * axes * (axes + 1),
            index + kMaxAxes - axes, count, sums);
      std::transform(sums, sums + count, image + row * width + first,
                     [](double value) { return static_cast<T>(value); });
    }
  }
  team.barrier();
}

template void backproject(Team&, const float*, const Shape&, const double*, float*, const Shape&);
template void backproject(Team&, const double*, const Shape&, const double*, double*, const Shape&);

}  // namespace dtvct
