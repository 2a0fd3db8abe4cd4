// Seeded random scans, weighted towards the cases that a projector gets wrong.
#pragma once

#include <cmath>
#include <random>

#include "projector/projector.hpp"
#include "projector/upright_pass.hpp"

namespace dtvct::checks {

// The standard's distributions differ between libraries; a seed must mean one scene everywhere.
class Random {
 public:
  explicit Random(unsigned seed) : bits_(seed) {}

  double real(double low, double high) {
    return low + (high - low) * std::ldexp(static_cast<double>(bits_() >> 11), -53);
  }
  Index whole(Index least, Index most) {
    return least + static_cast<Index>(bits_() % static_cast<uint64_t>(most - least + 1));
  }
  bool one_in(Index count) { return whole(1, count) == 1; }

  // Floats, so that both precisions are given the same numbers.
  template <class T>
  std::vector<T> values(Index count, double low, double high) {
    std::vector<T> drawn(count);
    for (T& value : drawn) value = static_cast<float>(real(low, high));
    return drawn;
  }

 private:
  std::mt19937_64 bits_;
};

// Now and then of one element, or longer than a strip, a carry interval or a span.
inline Shape random_shape(Random& random, int axes, Index most) {
  Shape shape(axes);
  for (Index& extent : shape) extent = random.one_in(6) ? 1 : random.whole(2, most);
  if (random.one_in(3)) shape[random.whole(0, axes - 1)] = random.whole(30, 70);
  if (axes == 2 && random.one_in(12)) {
    shape = {random.whole(1, 3), kSpan + random.whole(0, 40)};
    if (random.one_in(2)) std::swap(shape[0], shape[1]);
  }
  return shape;
}

// With `on_lattice` every number is a multiple of a half, so rays run exactly along grid lines and
// through corners. The detector may be wider than the image, or face away from it.
inline void add_view(Random& random, Geometry& geometry, bool on_lattice) {
  const int axes = geometry.axes();
  const auto number = [&](double reach) {
    const double value = random.real(-reach, reach);
    return on_lattice ? std::round(2 * value) / 2 : value;
  };
  const auto extent = [&](int axis) { return static_cast<double>(geometry.image[axis]); };

  double direction[kMaxAxes];
  for (int axis = 0; axis < axes; ++axis) direction[axis] = random.one_in(3) ? 0 : number(1);
  const auto main_axis = static_cast<int>(random.whole(0, axes - 1));
  direction[main_axis] = random.one_in(2) ? 1 : -1;
  const double to_source = extent(main_axis) / 2 + std::abs(number(random.one_in(2) ? 2 : 200));
  const double to_detector = random.one_in(12) ? -2 * to_source - 1 : std::abs(number(20));

  for (int axis = 0; axis < axes; ++axis)
    geometry.poses.push_back(geometry.parallel ? direction[axis]
                                               : extent(axis) / 2 - to_source * direction[axis]);
  const double astray = random.one_in(12) ? 300 : 1;
  for (int axis = 0; axis < axes; ++axis)
    geometry.poses.push_back(extent(axis) / 2 + to_detector * direction[axis] +
                             (axis == main_axis ? 0 : number(astray)));
  for (int step = 1; step < axes; ++step) {
    const bool askew = random.one_in(2);
    for (int axis = 0; axis < axes; ++axis) {
      const bool along = axis == (main_axis + step) % axes;
      geometry.poses.push_back(along ? (0.5 + std::abs(number(2))) * (random.one_in(2) ? 1 : -1)
                                     : askew * number(0.5));
    }
  }
}

// The pixel's sides differ by up to `anisotropy` times either way, in any unit of length.
inline Geometry random_geometry(Random& random, int axes, double anisotropy) {
  Geometry geometry;
  geometry.parallel = random.one_in(2);
  geometry.image = random_shape(random, axes, axes == 2 ? 36 : 10);
  geometry.sinogram = {random.whole(1, 5), random.whole(1, axes == 2 ? 41 : 19)};
  if (axes == 3) geometry.sinogram.insert(geometry.sinogram.begin() + 1, random.whole(1, 6));
  const double unit = random.one_in(2) ? 1 : std::pow(10.0, random.real(-6, 6));
  for (int axis = 0; axis < axes; ++axis)
    geometry.spacing.push_back(unit * std::pow(anisotropy, random.real(-1, 1)));
  const bool on_lattice = random.one_in(2);
  for (Index view = 0; view < geometry.sinogram[0]; ++view) add_view(random, geometry, on_lattice);
  return geometry;
}

// A detector parallel to the layers along some axis, turned or flipped from view to view.
inline Geometry random_layered_geometry(Random& random) {
  Geometry geometry = random_geometry(random, 3, 2);
  if (random.one_in(8)) geometry.sinogram[1] = random.whole(65, 140);
  const Index depth = random.whole(0, 2);
  const bool on_lattice = random.one_in(2);
  const auto number = [&](double low, double high) {
    const double value = random.real(low, high) * (random.one_in(2) ? 1 : -1);
    return on_lattice ? std::round(2 * value) / 2 : value;
  };
  geometry.poses.clear();
  for (Index view = 0; view < geometry.sinogram[0]; ++view) {
    double pose[4][3] = {};
    const auto thickness = static_cast<double>(geometry.image[depth]);
    const double height = number(2 * thickness, 2 * thickness + 60);
    for (int axis = 0; axis < 3; ++axis) {
      const double middle = static_cast<double>(geometry.image[axis]) / 2;
      const double way = axis == depth ? 1 : random.one_in(3) ? 0 : number(0, 3);
      pose[Geometry::kSource][axis] = geometry.parallel ? way : middle + height * way;
      pose[Geometry::kDetectorCentre][axis] = middle + (axis == depth ? 0 : number(0, 3));
    }
    const Index turn = random.whole(1, 2);
    pose[Geometry::kBinStep][(depth + turn) % 3] = number(0.3, random.one_in(2) ? 1.5 : 4);
    pose[Geometry::kRowStep][(depth + 3 - turn) % 3] = number(0.3, 2);
    for (const auto& vector : pose) geometry.poses.insert(geometry.poses.end(), vector, vector + 3);
  }
  return geometry;
}

// Upright detectors around axis 0, flipped or not, with the source at any height.
inline Geometry random_upright_geometry(Random& random) {
  Geometry geometry = random_geometry(random, 3, 2);
  geometry.image[0] = std::max(geometry.image[0], random.whole(8, random.one_in(3) ? 50 : 12));
  if (random.one_in(6)) geometry.image[random.whole(1, 2)] = kTileSide + random.whole(0, 9);
  geometry.sinogram[0] = random.whole(1, 3);
  if (random.one_in(2)) geometry.sinogram[1] = random.whole(7, 30);
  const bool on_lattice = random.one_in(2);
  const auto number = [&](double low, double high) {
    const double value = random.real(low, high) * (random.one_in(2) ? 1 : -1);
    return on_lattice ? std::round(2 * value) / 2 : value;
  };
  const auto across = static_cast<double>(geometry.image[1] + geometry.image[2]);
  geometry.poses.clear();
  for (Index view = 0; view < geometry.sinogram[0]; ++view) {
    double way[3] = {random.one_in(2) ? 0 : number(0, 1), 1, random.one_in(3) ? 0 : number(0, 1)};
    if (random.one_in(2)) std::swap(way[1], way[2]);
    const double distance = number(across + 20, across + 80), pitch = number(0.3, 3);
    double pose[4][3] = {{}, {}, {0, pitch * way[2], -pitch * way[1]}, {number(0.3, 2.5), 0, 0}};
    for (int axis = 0; axis < 3; ++axis) {
      const double middle = static_cast<double>(geometry.image[axis]) / 2;
      pose[Geometry::kSource][axis] = geometry.parallel ? way[axis] : middle - distance * way[axis];
      pose[Geometry::kDetectorCentre][axis] = middle + number(0, 3);
    }
    for (const auto& vector : pose) geometry.poses.insert(geometry.poses.end(), vector, vector + 3);
  }
  return geometry;
}

}  // namespace dtvct::checks
