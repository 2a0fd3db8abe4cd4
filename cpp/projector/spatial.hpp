// Siddon's exact line integrals in 3D, summed by parts as in planar.hpp.
//
// An axis along which a ray runs much is its depth, and voxels form columns along it. The ray's
// integral is its length per slice times the total of the column where it leaves, plus one lookup
// for each plane that it crosses between columns. The two sets of planes are separate passes.
//
// A lookup needs the ray's cell along the other set's axis. Where a ray goes through a voxel's
// edge, both passes must agree on which plane comes first, so that cell is decided by comparing
// the very depths that the passes compute; see `cell_at` in ray_kernels.hpp.
//
// The table exists a strip of planes at a time. In the forward projection the team builds a strip
// together and a thread owns rays; in the adjoint it owns strips, or parts of them along
// the other side. Either way each sum keeps one order. A ray's path is recomputed for each strip:
// storing it would take many sinograms.
#pragma once

#include "projector/projector.hpp"

namespace dtvct {

// The rays that have one depth axis, and meet the volume.
template <class T>
class SpatialFamily {
 public:
  SpatialFamily(const Geometry& geometry, int depth_axis, const Kernels<T>& kernels);

  // Takes bins of a row, counted over all views. Runs are projected in the order given.
  void add_run(Index row, Range bins);

  // The family's rays must be 0 in `sinogram`; the others are left alone.
  void forward(Team& team, const T* volume, T* sinogram, Workspace<T>& work) const;
  void adjoint(Team& team, const T* sinogram, T* volume, bool accumulate, Workspace<T>& work) const;

  bool empty() const { return runs_.empty(); }
  Index crossings() const { return crossings_; }
  std::array<Index, 2> pieces(int threads) const;
  // The sizes of a workspace's parts.
  Index table_size(int threads) const;
  Index column_count() const { return (columns_.width[kOuter] + 1) * columns_.totals_stride; }
  // The rays' exits are summed in this many parts, to share the work in a fixed order.
  Index exit_shards() const { return std::clamp<Index>(columns_.depth / 16, 1, 8); }

 private:
  struct Run {
    Index row;
    Range bins;
    Index first_group;
    Range planes[2], cells[2];  // That any of its rays may cross, or lie in.
  };

  RayRun rays_of(const Run& run) const;
  Index first_ray(const Run& run) const { return run.row * geometry_.sinogram[2] + run.bins.begin; }
  Index runs() const { return static_cast<Index>(runs_.size()); }
  Strip strip_at(int side, Index first_plane, Range cells, Index planes = kStripLines) const;
  Index table_of(const Strip& strip) const;
  // The adjoint's pieces: strips of so many columns, in so many parts along the other side.
  struct Tiling {
    Index columns, strips, parts;
  };
  Tiling tiling(int side, int threads) const;
  Range part_of(int side, Index part, Index parts) const;
  Index part_size(int side, int threads) const;

  void tabulate(Team& team, const T* volume, const Strip& strip, Workspace<T>& work) const;
  void sum_exits(Team& team, const T* sinogram, double* exit_sums) const;
  void integrate(T* table, const Strip& strip, const double* exit_sums, bool accumulate,
                 T* volume) const;

  const Geometry& geometry_;
  const Kernels<T>& kernels_;
  std::array<int, 3> axes_;  // Outer, inner and depth.
  Columns columns_;
  Sheet sheets_[2];  // Across each side's planes, and down.

  std::vector<Run> runs_;
  std::vector<GroupPlanes> group_planes_[2];
  Index crossings_ = 0;
};

}  // namespace dtvct
