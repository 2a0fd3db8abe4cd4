// Siddon's exact line integrals in 2D, summed by parts.
//
// Take a ray that runs more down the image than across it, and let C[j](d) be the integral of
// column j from the top to depth d. Within one column the ray collects a difference of two values
// of C. Regrouped by the grid lines that it crosses, its integral is
//
//   length per row * (C[exit column](bottom) +- sum over lines j of (C[j-1] - C[j])(depth at j)).
//
// A table holds C[j-1] - C[j], which is linear within each row, so one crossing costs one lookup,
// and rows in which the ray stays in its column cost nothing. On a narrow arc that is most rows.
// Crossings need no order, so there is no merge: neighbouring rays fill the vector lanes.
//
// The table exists a strip of kStripLines lines at a time, in one thread's cache. In the adjoint a
// thread owns strips, and relieves a slower one of some. In the forward projection it owns rays, or
// strips if the views are few. Either way each sum keeps one order. Rays that run more across than
// down form a second family, with rows and columns exchanged, unless its table would cost more than
// the crossings that it saves.
#pragma once

#include "projector/projector.hpp"
#include "projector/track.hpp"

namespace dtvct {

template <class T>
class RayFamily {
 public:
  // The rays of `geometry` that run mostly along `depth_axis`, or all if it `is_alone`.
  RayFamily(const Geometry& geometry, int depth_axis, bool is_alone, const Kernels<T>& kernels);

  // `Slices` is one slice or a bundle; both take the same steps in the same order, and so get the
  // same bits. A bundle needs a team of one.
  template <class Slices>
  void forward(Team& team, const Slices& slices, Workspace<T>& work) const;
  template <class Slices>
  void adjoint(Team& team, const Slices& slices, bool accumulate, Workspace<T>& work) const;

  Index slots() const { return static_cast<Index>(length_.size()); }
  // Room for a sum for each strip that each ray meets; 0 if the rays are too many for that to pay.
  Index partial_sums() const {
    const Index count = visits_before_.back() * kernels_.lanes;
    return count <= sheet_.width * sheet_.depth / 2 ? count : 0;
  }
  Index crossings() const { return group_cost_.back() * kernels_.lanes; }
  // For one thread: a strip, and the edges of two.
  Index table_size() const { return strip_size() + 2 * edge_size(); }
  // Columns, with one before the image and enough after it, where rays leave.
  Index padded_columns() const { return strips_ * kStripLines + 1; }

  // The rays' exits are summed in this many parts, to share the work in a fixed order.
  static constexpr Index kExitShards = 8;

 private:
  void add_ray(Index ray, bool starts_run, const Track<T>& track, double length);
  void index_strips();
  template <class Slices>
  void sum_by_rays(Team& team, const Slices& slices, Range own, T* table, T* column_sums,
                   T* sums) const;
  template <class Slices>
  void sum_by_strips(Team& team, const Slices& slices, Range own, T* table, T* column_sums,
                     T* sums) const;
  Index strip_size() const { return (sheet_.depth + 1) * kTableRow; }
  // A pair for each row, in whole cache lines, and a little that `integrate` reads past them.
  Index edge_size() const { return (divide_up(2 * sheet_.depth, kTableRow) + 1) * kTableRow; }
  Index groups() const { return static_cast<Index>(group_rays_.size()); }
  Index runs() const { return static_cast<Index>(run_starts_.size()); }
  RayGroups<T> ray_groups() const { return {crossings_.data(), lines_.data(), sheet_.depth}; }
  RayEnds<T> ends_of(Index group) const {
    const Index slot = group * kernels_.lanes;
    return {group_rays_[group].begin, group_rays_[group].size(), &length_[slot],
            &exit_column_[slot]};
  }

  const Kernels<T>& kernels_;
  Sheet sheet_;
  Index strips_;

  // By slot, that is, by group and lane.
  std::vector<T> length_;             // Per row, with the sign of the slope; 0 if the ray misses.
  std::vector<int32_t> exit_column_;  // Counted from the column before the image.

  // By group.
  std::vector<T> crossings_;
  std::vector<GroupLines> lines_;
  std::vector<Range> group_rays_;
  std::vector<Index> group_cost_;

  // A run is a stretch of one view's rays. Those that meet one strip lie close together in it.
  std::vector<Index> run_starts_;
  std::vector<Range> groups_in_strip_;  // [strip][run]
  std::vector<Index> visits_before_;    // The running total of their sizes.
  std::vector<Index> strip_cost_;
};

}  // namespace dtvct
