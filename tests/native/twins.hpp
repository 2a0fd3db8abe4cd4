// Slow and obvious versions of the projector and the backprojection, in double precision.
#pragma once

#include <cmath>

#include "projector/projector.hpp"

namespace dtvct::checks {

// Exact values, each with the size of the terms that a fast kernel sums for it.
struct Expected {
  std::vector<double> values, scales;
};

struct Ray {
  double point[kMaxAxes], direction[kMaxAxes];
  double start;  // In multiples of `direction`, from `point`.
};

inline Ray ray_at(const Geometry& geometry, Index index) {
  const int axes = geometry.axes();
  const Index view = index / stride_of(geometry.sinogram, 0);
  const auto from_centre = [&](int axis) {
    const Index extent = geometry.sinogram[axis];
    return static_cast<double>(index / stride_of(geometry.sinogram, axis) % extent) -
           static_cast<double>(extent - 1) / 2;
  };
  Ray ray{{}, {}, geometry.parallel ? -HUGE_VAL : 0};
  for (int axis = 0; axis < axes; ++axis) {
    const double source = geometry.pose(view, Geometry::kSource, axis);
    double target = geometry.pose(view, Geometry::kDetectorCentre, axis) +
                    from_centre(axes - 1) * geometry.pose(view, Geometry::kBinStep, axis);
    if (axes == 3) target += from_centre(1) * geometry.pose(view, Geometry::kRowStep, axis);
    ray.point[axis] = geometry.parallel ? target : source;
    ray.direction[axis] = geometry.parallel ? source : target - source;
  }
  return ray;
}

// Siddon's method as published: sort the crossings. The result is in multiples of `direction`.
inline double integral_along(const Ray& ray, const Shape& shape, const std::vector<double>& image) {
  std::vector<double> crossings;
  for (size_t axis = 0; axis < shape.size(); ++axis)
    for (Index plane = 0; plane <= shape[axis] && ray.direction[axis] != 0; ++plane)
      crossings.push_back(std::max(
          ray.start, (static_cast<double>(plane) - ray.point[axis]) / ray.direction[axis]));
  std::sort(crossings.begin(), crossings.end());

  double total = 0;
  for (size_t next = 1; next < crossings.size(); ++next) {
    const double middle = (crossings[next - 1] + crossings[next]) / 2;
    Index pixel = 0;
    bool inside = true;
    for (size_t axis = 0; axis < shape.size() && inside; ++axis) {
      const double cell = std::floor(ray.point[axis] + middle * ray.direction[axis]);
      inside = cell >= 0 && cell < static_cast<double>(shape[axis]);
      if (inside) pixel = pixel * shape[axis] + static_cast<Index>(cell);
    }
    if (inside) total += image[pixel] * (crossings[next] - crossings[next - 1]);
  }
  return total;
}

// For an image of values up to 1.
inline Expected traced(const Geometry& geometry, const std::vector<double>& image) {
  const auto extents =
      static_cast<double>(std::accumulate(geometry.image.begin(), geometry.image.end(), Index{0}));
  Expected sinogram;
  for (Index index = 0; index < size_of(geometry.sinogram); ++index) {
    const Ray ray = ray_at(geometry, index);
    double length = 0, fastest = 0;
    for (int axis = 0; axis < geometry.axes(); ++axis) {
      length = std::hypot(length, ray.direction[axis] * geometry.spacing[axis]);
      fastest = std::max(fastest, std::abs(ray.direction[axis]));
    }
    sinogram.values.push_back(length * integral_along(ray, geometry.image, image));
    sinogram.scales.push_back(fastest > 0 ? length / fastest * extents : 0);
  }
  return sinogram;
}

// What backproject.hpp describes, for values up to 1.
inline Expected smeared(const std::vector<double>& filtered, const Shape& sinogram_shape,
                        const std::vector<double>& matrices, const Shape& image_shape) {
  const int axes = static_cast<int>(image_shape.size());
  const Index rows = axes == 3 ? sinogram_shape[1] : 1, bins = sinogram_shape.back();
  const auto hat = [](double position, Index sample) {
    return std::max(1 - std::abs(position - static_cast<double>(sample)), 0.0);
  };
  Expected image;
  for (Index pixel = 0; pixel < size_of(image_shape); ++pixel) {
    double total = 0, scale = 0;
    for (Index view = 0; view < sinogram_shape[0]; ++view) {
      double mapped[kMaxAxes] = {};
      for (int output = 0; output < axes; ++output) {
        const double* weights = &matrices[(view * axes + output) * (axes + 1)];
        double& sum = mapped[kMaxAxes - axes + output] = weights[axes];
        for (int axis = 0; axis < axes; ++axis)
          sum += weights[axis] *
                 static_cast<double>(pixel / stride_of(image_shape, axis) % image_shape[axis]);
      }
      const auto [row_w, bin_w, w] = mapped;
      if (w <= 0) continue;
      scale += static_cast<double>(rows + bins) / (w * w);
      for (Index row = 0; row < rows; ++row)
        for (Index bin = 0; bin < bins && hat(row_w / w, row) > 0; ++bin)
          total += filtered[(view * rows + row) * bins + bin] * hat(row_w / w, row) *
                   hat(bin_w / w, bin) / (w * w);
    }
    image.values.push_back(total);
    image.scales.push_back(scale);
  }
  return image;
}

}  // namespace dtvct::checks
