#include "projector/spatial.hpp"

#include <bitset>
#include <cmath>

namespace dtvct {
namespace {

// In the adjoint a strip yields the columns between its planes, so neighbours share a plane.
constexpr Index kStripColumns = kStripLines - 1;

using Axes = std::array<int, 3>;
using AxisSet = std::bitset<3>;
constexpr Axes kInOrder{0, 1, 2};

Axes axes_for(int depth_axis) {
  return {depth_axis == 0 ? 1 : 0, depth_axis == 2 ? 1 : 2, depth_axis};
}

// The rays through some bins of a row, with their coordinates in the order of `axes`.
RayRun rays_through(const Geometry& geometry, Index row, Range bins, const Axes& axes) {
  const auto from_centre = [&](Index index, int axis) {
    return static_cast<double>(index) - static_cast<double>(geometry.sinogram[axis] - 1) / 2;
  };
  const Index view = row / geometry.sinogram[1];
  const double down = from_centre(row % geometry.sinogram[1], 1),
               along = from_centre(bins.begin, 2);
  RayRun rays{};
  rays.count = bins.size();
  for (int i = 0; i < 3; ++i) {
    const auto pose = [&](Geometry::Vector vector) { return geometry.pose(view, vector, axes[i]); };
    const double source = pose(Geometry::kSource), step = pose(Geometry::kBinStep);
    const double target =
        pose(Geometry::kDetectorCentre) + down * pose(Geometry::kRowStep) + along * step;
    rays.point[i] = geometry.parallel ? target : source;
    rays.direction[i] = geometry.parallel ? source : target - source;
    (geometry.parallel ? rays.point_step : rays.direction_step)[i] = step;
  }
  return rays;
}

// One ray, and the stretch of it that rounding could put inside the volume.
struct Chord {
  double point[3], direction[3], margin;
  double enter = -HUGE_VAL, leave = HUGE_VAL;

  Chord(const RayRun& rays, Index ray, const Geometry& geometry, const Axes& axes) {
    const Shape& shape = geometry.image;
    margin = 1e-6 * static_cast<double>(shape[0] + shape[1] + shape[2]);
    for (int i = 0; i < 3; ++i) {
      point[i] = rays.point[i] + static_cast<double>(ray) * rays.point_step[i];
      direction[i] = rays.direction[i] + static_cast<double>(ray) * rays.direction_step[i];
      const auto extent = static_cast<double>(shape[axes[i]]);
      const double inverse = 1 / direction[i];
      const double low = (-margin - point[i]) * inverse;
      const double high = (extent + margin - point[i]) * inverse;
      enter = std::max(enter, std::min(low, high));
      leave = std::min(leave, std::max(low, high));
      // The source is outside the volume, so the line meets the volume wholly ahead or behind.
      const bool behind = direction[i] > 0 ? point[i] >= extent : direction[i] < 0 && point[i] <= 0;
      if (behind && !geometry.parallel) leave = -HUGE_VAL;
    }
  }

  // Poses so large that rounding swallows the volume give a chord that does not end in it.
  bool hits(const Shape& shape) const {
    bool near = enter < leave;
    for (int i = 0; i < 3; ++i)
      near &= std::abs(point[i]) + std::abs(enter * direction[i]) < 1e15 &&
              std::abs((leave - enter) * direction[i]) <= static_cast<double>(shape[i] + 8);
    return near;
  }

  // Of the `favoured` axes, that along which the ray runs most. If it is too flat for all of them,
  // then of any.
  int depth_axis(AxisSet favoured) const {
    constexpr double kMostDrift = 1.5;  // Rounding errors grow with it.
    const auto weighed = [&](int axis) {
      return std::abs(direction[axis]) * (favoured[axis] ? kMostDrift : 1);
    };
    int best = 0;
    for (int axis : {1, 2})
      if (weighed(axis) > weighed(best)) best = axis;
    return best;
  }

  Range planes(int i) const {
    const double from = point[i] + enter * direction[i], to = point[i] + leave * direction[i];
    // Truncation rounds down only above 0.
    const auto above = [](double position) { return static_cast<Index>(position + 16) - 15; };
    return {above(std::min(from, to) - margin), above(std::max(from, to) + margin)};
  }
};

// The depth axes that make the least work, judged from a sample of the rays. A family's tables cost
// about a crossing for each voxel, so that a few views do better to share one.
AxisSet cheapest_axes(const Geometry& geometry) {
  constexpr Index kSamples = 5;  // Along each side of a view.
  const Index rows = geometry.sinogram[1], bins = geometry.sinogram[2];
  std::vector<Chord> chords;
  for (Index view = 0; view < geometry.sinogram[0]; ++view)
    for (Index down = 1; down < 2 * kSamples; down += 2) {
      const Index row = view * rows + rows * down / (2 * kSamples);
      const RayRun rays = rays_through(geometry, row, {0, bins}, kInOrder);
      for (Index along = 1; along < 2 * kSamples; along += 2)
        if (Chord chord(rays, bins * along / (2 * kSamples), geometry, kInOrder);
            chord.hits(geometry.image))
          chords.push_back(chord);
    }
  const auto cost = [&](AxisSet favoured) {
    AxisSet used = favoured;
    double crossings = 0;
    for (const Chord& chord : chords) {
      const int depth_axis = chord.depth_axis(favoured);
      used.set(depth_axis);
      for (int axis : kInOrder)
        if (axis != depth_axis)
          crossings += std::abs(chord.direction[axis]) * (chord.leave - chord.enter);
    }
    return crossings * static_cast<double>(rows * bins) / (kSamples * kSamples) +
           static_cast<double>(size_of(geometry.image)) * static_cast<double>(used.count());
  };
  const std::array<AxisSet, 7> choices{7, 6, 5, 3, 4, 2, 1};
  return *std::min_element(choices.begin(), choices.end(),
                           [&](AxisSet a, AxisSet b) { return cost(a) < cost(b); });
}

Index runs_at_once(Index runs, int threads) {
  return std::clamp<Index>(runs / (kPiecesPerThread * threads), 1, kRunsAtOnce);
}

}  // namespace

template <class T>
SpatialFamily<T>::SpatialFamily(const Geometry& geometry, int depth_axis, const Kernels<T>& kernels)
    : geometry_(geometry), kernels_(kernels), axes_(axes_for(depth_axis)) {
  const Shape& shape = geometry.image;
  columns_.depth = shape[depth_axis];
  for (int i = 0; i < 3; ++i) columns_.spacing[i] = geometry.spacing[axes_[i]];
  for (int side : {kOuter, kInner}) {
    const Index width = columns_.width[side] = shape[axes_[side]];
    sheets_[side] = {width, stride_of(shape, axes_[side]), columns_.depth,
                     stride_of(shape, depth_axis)};
  }
  columns_.totals_stride = columns_.width[kInner] + kStripLines;
}

template <class T>
void SpatialFamily<T>::add_run(Index row, Range bins) {
  Run run{row, bins, static_cast<Index>(group_planes_[0].size()), {}, {}};
  const RayRun rays = rays_of(run);
  for (Index first = 0; first < rays.count; first += kernels_.lanes) {
    Range cells[2];
    for (Index ray = first; ray < std::min(rays.count, first + kernels_.lanes); ++ray) {
      const Chord chord(rays, ray, geometry_, axes_);
      for (int side : {kOuter, kInner}) {
        const Range planes = chord.planes(side);
        cells[side] = cells[side].hull({planes.begin - 1, planes.end});
      }
    }
    for (int side : {kOuter, kInner}) {
      const Range planes =
          Range{cells[side].begin + 1, cells[side].end}.intersection({0, columns_.width[side] + 1});
      run.cells[side] = run.cells[side].hull(cells[side]);
      group_planes_[side].push_back(
          {static_cast<int32_t>(planes.begin), static_cast<int32_t>(planes.end)});
      if (planes.empty()) continue;
      run.planes[side] = run.planes[side].hull(planes);
      crossings_ += planes.size() * kernels_.lanes;
    }
  }
  runs_.push_back(run);
}

template <class T>
RayRun SpatialFamily<T>::rays_of(const Run& run) const {
  return rays_through(geometry_, run.row, run.bins, axes_);
}

// Either way the inner axis runs fastest, since neighbouring rays mostly differ along it. One more
// row and one more cell, which count for nothing, take the crossings outside the volume.
template <class T>
Strip SpatialFamily<T>::strip_at(int side, Index first_plane, Range cells, Index planes) const {
  const Index rows = columns_.depth + 1;
  Strip strip{};
  strip.side = side;
  strip.first_plane = static_cast<int>(first_plane);
  strip.end_plane = static_cast<int>(std::min(first_plane + planes, columns_.width[side] + 1));
  strip.first_cell = static_cast<int>(cells.begin);
  strip.cells = static_cast<int>(cells.size());
  strip.row_stride = side == kInner ? kTableRow : 2 * (cells.size() + 1);
  strip.sheet_stride = rows * strip.row_stride;
  return strip;
}

template <class T>
Index SpatialFamily<T>::table_of(const Strip& strip) const {
  return (strip.side == kInner ? strip.cells + 1 : kStripLines) * strip.sheet_stride;
}

// A ray is traced for each piece that it may meet, so there are only as many as the team needs. The
// rays of a group mostly lie side by side along the inner axis, so the outer one is cut finely.
template <class T>
auto SpatialFamily<T>::tiling(int side, int threads) const -> Tiling {
  const Index wanted = kPiecesPerThread * (threads - 1), width = columns_.width[side];
  const Index most = columns_.width[1 - side] / (side == kInner ? 1 : kMaxBundle);
  const Index parts = std::clamp<Index>(most, 1, 1 + wanted / divide_up(width, kStripColumns));
  const Index narrowed = std::clamp<Index>(width * parts / (wanted + 1), 1, kStripColumns);
  const Index columns = side == kOuter && parts >= most ? narrowed : kStripColumns;
  return {columns, divide_up(width, columns), parts};
}

template <class T>
Range SpatialFamily<T>::part_of(int side, Index part, Index count) const {
  const Index width = columns_.width[1 - side];
  return {width * part / count, width * (part + 1) / count};
}

template <class T>
Index SpatialFamily<T>::part_size(int side, int threads) const {
  return table_of(
      strip_at(side, 0, {0, divide_up(columns_.width[1 - side], tiling(side, threads).parts)}));
}

// A team may be smaller than was asked for, and then has larger parts.
template <class T>
Index SpatialFamily<T>::table_size(int threads) const {
  Index size = 0;
  for (int team = 1; team <= threads; ++team)
    for (int side : {kOuter, kInner}) size = std::max(size, team * part_size(side, team));
  return size;
}

template <class T>
std::array<Index, 2> SpatialFamily<T>::pieces(int threads) const {
  const auto in_adjoint = [&](int side) {
    const Tiling tiles = tiling(side, threads);
    return tiles.strips * tiles.parts;
  };
  return {divide_up(runs(), runs_at_once(runs(), threads)),
          std::min(in_adjoint(kOuter), in_adjoint(kInner))};
}

template <class T>
void SpatialFamily<T>::tabulate(Team& team, const T* volume, const Strip& strip,
                                Workspace<T>& work) const {
  const Index outer_width = columns_.width[kOuter], outer_stride = sheets_[kOuter].width_stride;
  const Range own =
      team.share(strip.side == kInner ? outer_width + 1 : strip.end_plane - strip.first_plane);
  for (Index sheet = own.begin; sheet < own.end; ++sheet) {
    T* const table = work.table.data() + sheet * strip.sheet_stride;
    if (strip.side == kOuter) {
      const Index plane = strip.first_plane + sheet;
      kernels_.tabulate_plane(plane > 0 ? volume + (plane - 1) * outer_stride : nullptr,
                              plane < outer_width ? volume + plane * outer_stride : nullptr,
                              sheets_[kInner], table);
      continue;
    }
    T* const totals = work.column_sums.data() + sheet * columns_.totals_stride + strip.first_plane;
    if (sheet < outer_width) {
      kernels_.tabulate(volume + sheet * outer_stride, sheets_[kInner], strip.first_plane, table,
                        totals);
    } else {
      std::fill_n(table, strip.sheet_stride, T(0));
      std::fill_n(totals, kStripLines, T(0));
    }
  }
  team.barrier();
}

template <class T>
void SpatialFamily<T>::forward(Team& team, const T* volume, T* sinogram, Workspace<T>& work) const {
  const Index batch = runs_at_once(runs(), team.size());
  const auto each_own_run = [&](auto pass) {
    team.each_item(divide_up(runs(), batch), [&](Index item) {
      for (Index run = item * batch; run < std::min(runs(), (item + 1) * batch); ++run)
        pass(runs_[run]);
    });
  };
  for (int side : {kInner, kOuter})
    for (Index plane = 0; plane <= columns_.width[side]; plane += kStripLines) {
      if (team.interrupted()) return;
      const Strip strip = strip_at(side, plane, part_of(side, 0, 1));
      tabulate(team, volume, strip, work);
      each_own_run([&](const Run& run) {
        if (run.planes[side].intersection({strip.first_plane, strip.end_plane}).empty()) return;
        kernels_.gather_run(work.table.data(), strip, columns_, rays_of(run),
                            &group_planes_[side][run.first_group], sinogram + first_ray(run));
      });
    }
  each_own_run([&](const Run& run) {
    kernels_.gather_exits(work.column_sums.data(), columns_, rays_of(run),
                          sinogram + first_ray(run));
  });
}

// Leaves the sums over all shards in the first.
template <class T>
void SpatialFamily<T>::sum_exits(Team& team, const T* sinogram, double* exit_sums) const {
  const Index shards = exit_shards();
  const Range own = team.share(shards);
  for (Index shard = own.begin; shard < own.end; ++shard) {
    double* const sums = exit_sums + shard * column_count();
    std::fill_n(sums, column_count(), 0.0);
    for (Index run = runs() * shard / shards; run < runs() * (shard + 1) / shards; ++run) {
      if (run % kRunsAtOnce == 0 && team.abandoning()) break;
      kernels_.scatter_exits(sums, columns_, rays_of(runs_[run]), sinogram + first_ray(runs_[run]));
    }
  }
  team.barrier();
  team.each_span(column_count(), [&](Range span) {
    for (Index shard = 1; shard < shards; ++shard)
      view(exit_sums, span) += view(exit_sums + shard * column_count(), span);
  });
}

template <class T>
void SpatialFamily<T>::integrate(T* table, const Strip& strip, const double* exit_sums,
                                 bool accumulate, T* volume) const {
  const Index outer_stride = sheets_[kOuter].width_stride;
  Sheet sheet = sheets_[kInner];
  if (strip.side == kOuter) {
    sheet.width = strip.cells;
    volume += strip.first_cell * sheet.width_stride;
    for (Index plane = strip.first_plane; plane + 1 < strip.end_plane; ++plane) {
      kernels_.integrate_planes(table, table + strip.sheet_stride, sheet,
                                volume + plane * outer_stride);
      table += strip.sheet_stride;
    }
    return;
  }
  // Ending the sheet at the strip's last plane leaves no use for a next strip.
  sheet.width = strip.end_plane - 1;
  for (Index cell = strip.first_cell; cell < strip.first_cell + strip.cells;
       ++cell, table += strip.sheet_stride)
    kernels_.integrate(table, table, nullptr,
                       exit_sums + cell * columns_.totals_stride + strip.first_plane, sheet,
                       strip.first_plane, accumulate, volume + cell * outer_stride);
  std::fill_n(table, strip.sheet_stride, T(0));  // The cell for crossings outside.
}

template <class T>
void SpatialFamily<T>::adjoint(Team& team, const T* sinogram, T* volume, bool accumulate,
                               Workspace<T>& work) const {
  sum_exits(team, sinogram, work.exit_sums.data());
  for (int side : {kInner, kOuter}) {
    const Tiling tiles = tiling(side, team.size());
    const Index count = tiles.parts, size = part_size(side, team.size());
    T* const table = work.table.data() + team.rank() * size;
    bool is_clear = false;
    team.each_item(tiles.strips * count, [&](Index item) {
      const Range cells = part_of(side, item % count, count);
      const Strip strip = strip_at(side, item / count * tiles.columns, cells, tiles.columns + 1);
      if (!is_clear) std::fill_n(table, size, T(0));
      is_clear = side == kInner;  // Its integration clears all that it reads.
      for (Index index = 0; index < runs(); ++index) {
        if (index % kRunsAtOnce == 0 && team.abandoning()) break;
        const Run& run = runs_[index];
        if (run.planes[side].intersection({strip.first_plane, strip.end_plane}).empty() ||
            run.cells[1 - side].intersection(cells).empty())
          continue;
        kernels_.scatter_run(table, strip, columns_, rays_of(run),
                             &group_planes_[side][run.first_group],
                             count > 1 ? &group_planes_[1 - side][run.first_group] : nullptr,
                             sinogram + first_ray(run));
      }
      integrate(table, strip, work.exit_sums.data(), accumulate, volume);
    });
  }
}

namespace {

template <class T>
class SpatialProjector final : public Projector<T> {
 public:
  SpatialProjector(const Geometry& geometry, const Kernels<T>& kernels)
      : Projector<T>(geometry, kernels), geometry_(geometry) {
    std::vector<SpatialFamily<T>> all;
    for (int depth_axis : {0, 1, 2}) all.emplace_back(geometry_, depth_axis, kernels);
    const AxisSet favoured = cheapest_axes(geometry);
    // The same rows of all views mostly cross the same part of a table, which then stays in cache.
    const Index views = geometry.sinogram[0], rows = geometry.sinogram[1];
    for (Index band = 0; band < rows; band += kBandRows)
      for (Index view = 0; view < views; ++view)
        for (Index row = band; row < std::min(rows, band + kBandRows); ++row)
          share_out(view * rows + row, favoured, all);
    for (auto& family : all)
      if (!family.empty()) families_.push_back(std::move(family));
  }

  void forward(Team& team, const T* volume, T* sinogram, Workspace<T>& work) const override {
    clear(team, sinogram, this->rays());
    for (const auto& family : families_) family.forward(team, volume, sinogram, work);
  }

  void adjoint(Team& team, const T* sinogram, T* volume, Workspace<T>& work) const override {
    if (families_.empty()) clear(team, volume, this->pixels());
    for (const auto& family : families_)
      family.adjoint(team, sinogram, volume, &family != &families_.front(), work);
  }

  Workspace<T> workspace(int threads) const override {
    Index table = 0, columns = 0, exits = 0;
    for (const auto& family : families_) {
      table = std::max(table, family.table_size(threads));
      columns = std::max(columns, family.column_count());
      exits = std::max(exits, family.exit_shards() * family.column_count());
    }
    // `integrate` reads a little past a strip.
    return {Buffer<T>(table + kTableRow), {}, Buffer<T>(columns), Buffer<double>(exits)};
  }

  std::array<Index, 2> pieces(int threads) const override {
    std::array<Index, 2> most{};
    for (const auto& family : families_) most = std::max(most, family.pieces(threads));
    return most;
  }

 private:
  // Cuts a detector row into runs, and gives each to its family.
  void share_out(Index row, AxisSet favoured, std::vector<SpatialFamily<T>>& families) const {
    constexpr int kMisses = -1;
    const Index bins = geometry_.sinogram[2];
    const RayRun rays = rays_through(geometry_, row, {0, bins}, kInOrder);
    const auto family_of = [&](Index bin) {
      const Chord chord(rays, bin, geometry_, kInOrder);
      return chord.hits(geometry_.image) ? chord.depth_axis(favoured) : kMisses;
    };
    for (Range run; run.end < bins; run.begin = run.end) {
      const int family = family_of(run.end++);
      while (run.end < bins && family_of(run.end) == family) ++run.end;
      if (family != kMisses) families[family].add_run(row, run);
    }
  }

  static void clear(Team& team, T* values, Index count) {
    team.each_span(count, [&](Range span) { view(values, span).setZero(); });
  }

  Index crossings() const override {
    Index total = 0;
    for (const auto& family : families_) total += family.crossings();
    return total;
  }

  Geometry geometry_;
  std::vector<SpatialFamily<T>> families_;
};

}  // namespace

template <class T>
std::shared_ptr<Projector<T>> make_spatial_projector(const Geometry& geometry,
                                                     const Kernels<T>& kernels) {
  return std::make_shared<SpatialProjector<T>>(geometry, kernels);
}

template std::shared_ptr<Projector<float>> make_spatial_projector(const Geometry&,
                                                                  const Kernels<float>&);
template std::shared_ptr<Projector<double>> make_spatial_projector(const Geometry&,
                                                                   const Kernels<double>&);

}  // namespace dtvct
