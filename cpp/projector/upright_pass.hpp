// What the upright projector hands to its kernels. Plain data, as in simd/kernels.hpp.
#pragma once

#include "simd/kernels.hpp"

namespace dtvct {

// The planes that bound a band's layers. More share each step of a walk, but cut it into more
// stages.
constexpr int kBandPlanes = 24;
// The most cells along a side of a tile.
constexpr Index kTileSide = 128;

// A number that grows evenly from bin to bin, or from row to row.
struct Progression {
  double first, step;
};

// At time t, a ray is at point + t * direction, in cells. Along axis 0 that depends on its row
// alone, and along the others on its bin alone. Rows are numbered in the order of the layers.
struct UprightView {
  Progression point[3], direction[3];
  double begin, end;  // The times between which rays can be in the volume.
  Index first_ray, row_stride;
};

// A stretch of time in which no plane of a band is crossed by more than one row.
template <class T>
struct Stage {
  T crossings[kBandPlanes];
  int32_t rows_below[kBandPlanes];  // From its crossing on.
  T end;
};

// A band's voxels within a tile of the plane. Each cell holds a value for each plane: the voxel
// after it less the one before it.
struct BandTile {
  Index first[2], count[2];  // Of the cells, along axes 1 and 2.
  Index layers;
  Index line_stride;
};

// Some bins of one view, in one tile of one band.
template <class T>
struct UprightPass {
  const UprightView* view;
  // The first stage only says how things stand at the view's beginning. The last never ends.
  const Stage<T>* stages;
  BandTile tile;
  BandTile part;  // Of the tile: the cells that are at hand, and their layout.
  Index first_bin, end_bin;
  Index volume_layers;
  double unit, aspects[3];  // The sides of a voxel are unit * aspects.
};

}  // namespace dtvct
