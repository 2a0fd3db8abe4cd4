// A scan whose detector columns are parallel to axis 0 of the volume, and its rows to the layers.
#pragma once

#include <cmath>
#include <optional>

#include "projector/projector.hpp"
#include "projector/upright_pass.hpp"

namespace dtvct {

inline double value_at(Progression numbers, Index index) {
  return numbers.first + static_cast<double>(index) * numbers.step;
}

// Time is the depth along the detector's normal, in cells from the middle of the volume. Nothing if
// the detector is not upright, or the general projector would be faster or more accurate.
inline std::optional<UprightView> upright_view(const Geometry& geometry, Index index) {
  // In cells: how far the detector may stray, and where rounding stays well below kOnEdge.
  constexpr double kAstray = kOnEdge / 1000, kFarthest = 1e6;
  // Cells that a ray passes in a unit of time, and layers from one row to the next.
  constexpr double kFastest = 8, kSparsest = 3.5;
  // The rows must have parted before the volume begins.
  constexpr double kNearest = 1.01;
  const auto pose = [&](Geometry::Vector vector, int axis) {
    return geometry.pose(index, vector, axis);
  };
  const auto extent = [&](int axis) { return static_cast<double>(geometry.image[axis]); };
  const Index rows = geometry.sinogram[1], bins = geometry.sinogram[2];
  const double row_step = pose(Geometry::kRowStep, 0);
  const double lean = std::hypot(pose(Geometry::kRowStep, 1), pose(Geometry::kRowStep, 2));
  if (lean * static_cast<double>(rows) > kAstray || row_step == 0 ||
      std::abs(pose(Geometry::kBinStep, 0)) * static_cast<double>(bins) > kAstray)
    return {};

  const double pitch = std::hypot(pose(Geometry::kBinStep, 1), pose(Geometry::kBinStep, 2));
  double normal[] = {0, pose(Geometry::kBinStep, 2) / pitch, -pose(Geometry::kBinStep, 1) / pitch};
  UprightView view{};
  double speed = 0;
  for (int axis = 0; axis < 3; ++axis) {
    const double step = axis == 0 ? std::abs(row_step) : pose(Geometry::kBinStep, axis);
    const double centre = pose(Geometry::kDetectorCentre, axis);
    const double target = centre - static_cast<double>((axis == 0 ? rows : bins) - 1) / 2 * step;
    const double source = pose(Geometry::kSource, axis);
    view.point[axis] = geometry.parallel ? Progression{target, step} : Progression{source, 0};
    view.direction[axis] =
        geometry.parallel ? Progression{source, 0} : Progression{target - source, step};
    speed += normal[axis] * view.direction[axis].first;
  }
  double to_middle = 0;
  for (int axis : {1, 2}) {
    if (speed < 0) normal[axis] = -normal[axis];
    to_middle += normal[axis] * (extent(axis) / 2 - view.point[axis].first);
    view.end += std::abs(normal[axis]) * extent(axis) / 2;
  }
  view.begin = -view.end;
  if (!geometry.parallel && !(to_middle > kNearest * view.end)) return {};
  for (int axis = 0; axis < 3; ++axis) {
    Progression &point = view.point[axis], &direction = view.direction[axis];
    direction = {direction.first / std::abs(speed), direction.step / std::abs(speed)};
    point = {point.first + to_middle * direction.first, point.step + to_middle * direction.step};
    // NaN fails too.
    for (const Index ray : {Index{0}, (axis == 0 ? rows : bins) - 1})
      if (!(std::abs(value_at(direction, ray)) <= kFastest &&
            std::abs(value_at(point, ray)) + std::abs(to_middle) < kFarthest))
        return {};
  }
  if (view.point[0].step > kSparsest) return {};
  view.row_stride = row_step > 0 ? bins : -bins;
  view.first_ray = (index * rows + (row_step > 0 ? 0 : rows - 1)) * bins;
  return view;
}

// All bins whose rays may meet a tile.
inline Range bins_through(const UprightView& view, const BandTile& tile, Index bins) {
  const Progression *point = view.point + 1, *direction = view.direction + 1;
  double low = HUGE_VAL, high = -HUGE_VAL;
  for (const Index line : {tile.first[0], tile.first[0] + tile.count[0]})
    for (const Index cell : {tile.first[1], tile.first[1] + tile.count[1]}) {
      const double down = static_cast<double>(line) - point[0].first;
      const double across = static_cast<double>(cell) - point[1].first;
      // Either the points or the directions are the same for all bins.
      const double bin = (down * direction[1].first - across * direction[0].first) /
                         (point[0].step * direction[1].first - point[1].step * direction[0].first -
                          down * direction[1].step + across * direction[0].step);
      low = std::min(low, bin);
      high = std::max(high, bin);
    }
  const auto within = [&](double bin) {
    return static_cast<Index>(std::clamp(bin, 0.0, static_cast<double>(bins)));
  };
  return {within(low + 0.99), within(high + 1.01)};
}

// Appends the stages of a view in the band of `layers`.
template <class T>
void add_stages(const UprightView& view, Index rows, Range layers, std::vector<Stage<T>>& stages) {
  const auto rows_below = [&](double plane, double time) {
    Range unsure{0, rows};
    while (!unsure.empty()) {
      const Index row = (unsure.begin + unsure.end) / 2;
      const double climb = value_at(view.direction[0], row);
      // On a plane, a ray along it belongs to the layer with the higher index.
      const bool along = std::abs(climb) * (view.end - view.begin) < kOnEdge;
      const bool is_below = value_at(view.point[0], row) + (along ? kOnEdge : time * climb) < plane;
      unsure = is_below ? Range{row + 1, unsure.end} : Range{unsure.begin, row};
    }
    return static_cast<int32_t>(unsure.begin);
  };
  // How a plane stands: rows cross it in their order, all the same way.
  struct Plane {
    double height;
    int32_t below, finally_below;
    double next;

    int32_t way() const { return finally_below > below ? 1 : -1; }
  } planes[kBandPlanes];
  const auto crossing = [&](const Plane& plane, int32_t skipped) {
    if (std::abs(plane.finally_below - plane.below) <= skipped) return HUGE_VAL;
    const Index row = plane.way() > 0 ? plane.below + skipped : plane.below - 1 - skipped;
    const double time =
        (plane.height - value_at(view.point[0], row)) / value_at(view.direction[0], row);
    return std::clamp(time, view.begin, view.end);
  };
  Stage<T> stage{};
  for (int at = 0; at < kBandPlanes; ++at) {
    const auto height = static_cast<double>(std::min(layers.begin + at, layers.end));
    planes[at] = {height, rows_below(height, view.begin), rows_below(height, view.end), 0};
    planes[at].next = crossing(planes[at], 0);
    stage.rows_below[at] = planes[at].below;
  }
  stages.push_back(stage);
  for (double end = 0; end < HUGE_VAL;) {
    double second[kBandPlanes];
    end = HUGE_VAL;
    for (int at = 0; at < kBandPlanes; ++at) {
      second[at] = std::max(crossing(planes[at], 1), planes[at].next);
      end = std::min(end, second[at]);
    }
    for (int at = 0; at < kBandPlanes; ++at) {
      Plane& plane = planes[at];
      stage.crossings[at] = static_cast<T>(std::min(plane.next, view.end));
      if (plane.below == plane.finally_below || plane.next > end) continue;
      stage.rows_below[at] = plane.below += plane.way();
      plane.next = second[at];
    }
    stage.end = static_cast<T>(end);
    stages.push_back(stage);
  }
}

}  // namespace dtvct
