// The 3D projector's inner loops; see spatial.hpp for the method. Compiled per instruction set.
#pragma once

#include "projector/crossing_kernels.hpp"

namespace dtvct {
namespace {

template <class T>
using Group = Vector<T, kLanes<T>>;
template <class T>
using GroupOffsets = Vector<uint32_t, kLanes<T>>;
template <class T>
constexpr int kGroupBlocks = sizeof(Group<T>) / sizeof(WideBlock<T>);

// To a whole number, for magnitudes below 2^22 in float and 2^51 in double.
template <class T, class V>
V nearest(V values) {
  constexpr T kShift = sizeof(T) == 4 ? 0x1.8p23 : 0x1.8p52;
  return (values + kShift) - kShift;
}

template <class T>
GroupOffsets<T> truncated(Group<T> values) {
  return (GroupOffsets<T>)__builtin_convertvector(values, Vector<int32_t, kLanes<T>>);
}

// A group's paths across one side's planes. At depth d a ray is at pivot + offset + drift * d.
template <class T>
struct Paths {
  Group<T> pivot, offset, drift;
  Group<T> slope;  // 1 / drift, or 0 for a ray along the planes.

  Group<T> depth_at(Group<T> from_pivot) const { return (from_pivot - offset) * slope; }
};

// Lanes past the end of the run repeat its last ray. Every pass must get the same bits, so the
// compiler is given no second copy in which to fuse other multiplications.
template <class T>
[[gnu::noinline]] void trace_group(const RayRun& rays, Index first, Index depth,
                                   Paths<T> (&paths)[2]) {
  constexpr int kWidth = min(kLanes<double>, kLanes<T>);
  using Wide = Vector<double, kWidth>;
  using Part = Vector<T, kWidth>;
  constexpr double kCounting[] = {0, 1, 2, 3, 4, 5, 6, 7};
  constexpr int kParts = kLanes<T> / kWidth;
  Part pivots[2][kParts], offsets[2][kParts], drifts[2][kParts];
  for (int part = 0; part < kParts; ++part) {
    const Wide ray = min(static_cast<double>(first) + load<Wide>(kCounting + part * kWidth),
                         broadcast<Wide>(static_cast<double>(rays.count - 1)));
    const auto point = [&](int i) { return rays.point[i] + ray * rays.point_step[i]; };
    const auto direction = [&](int i) { return rays.direction[i] + ray * rays.direction_step[i]; };
    const Wide per_depth = 1 / direction(kDepth);
    for (int side = 0; side < 2; ++side) {
      const Wide drift = direction(side) * per_depth, start = point(side) - drift * point(kDepth);
      const Wide pivot = nearest<double>(start);
      pivots[side][part] = __builtin_convertvector(pivot, Part);
      offsets[side][part] = __builtin_convertvector(start - pivot, Part);
      drifts[side][part] = __builtin_convertvector(drift, Part);
    }
  }
  using V = Group<T>;
  for (int side = 0; side < 2; ++side) {
    const V pivot = joined(pivots[side]), offset = joined(offsets[side]);
    const V drift = joined(drifts[side]);
    // On a plane, a ray along it belongs to the cell with the higher index.
    const auto along = abs(drift) * static_cast<T>(depth) < T(kOnEdge);
    paths[side] = {(along & (offset < T(-kOnEdge))) ? pivot - 1 : pivot, along ? V{} : offset,
                   along ? V{} : drift, along ? V{} : 1 / drift};
  }
}

// The cell that each ray is in at a depth above 0, counted from `first`; or `width` if it is not in
// that many. Only the nearest plane is in doubt, and it is judged by the depth that its own pass
// gives it.
template <bool TieCrossed, class T>
GroupOffsets<T> cell_at(const Paths<T>& paths, Group<T> depth, T first, Index width) {
  const Group<T> plane = nearest<T>(paths.offset + paths.drift * depth);
  const auto crossed = TieCrossed ? paths.depth_at(plane) <= depth : paths.depth_at(plane) < depth;
  const auto backwards = paths.slope < 0;
  const Group<T> before = (backwards ? paths.pivot : paths.pivot - 1) - first;
  const Group<T> after = (backwards ? paths.pivot - 1 : paths.pivot) - first;
  return min(truncated<T>(plane + (crossed ? after : before)),
             broadcast<GroupOffsets<T>>(static_cast<uint32_t>(width)));
}

template <class T>
Group<T> length_per_slice(const Paths<T> (&paths)[2], const Columns& columns) {
  // Relative to the slice, so that no unit of length can overflow the squares.
  const double slice = columns.spacing[kDepth];
  const Group<T> outer = paths[kOuter].drift * static_cast<T>(columns.spacing[kOuter] / slice);
  const Group<T> inner = paths[kInner].drift * static_cast<T>(columns.spacing[kInner] / slice);
  return square_root(1 + outer * outer + inner * inner) * static_cast<T>(slice);
}

// A group's values in a run, with 0 past the run's end.
template <class T>
Group<T> load_group(const T* values, Index first, Index count) {
  if (first + kLanes<T> <= count) return load<Group<T>>(values + first);
  T padded[kLanes<T>] = {};
  for (Index ray = first; ray < count; ++ray) padded[ray - first] = values[ray];
  return load<Group<T>>(padded);
}

template <class T>
void store_group(T* values, Index first, Index count, Group<T> group) {
  if (first + kLanes<T> <= count) return store(values + first, group);
  for (Index ray = first; ray < count; ++ray) values[ray] = group[ray - first];
}

// A group at one strip. Each ray starts at a plane of its own, and all take `count` steps.
template <class T>
struct Visit {
  Paths<T> paths[2];
  Group<T> first_plane;
  Index first_ray;
  int count;
};

template <class T>
void plan(Visit<T>& visit, const Paths<T>& own, Index depth, int begin, int end) {
  using V = Group<T>;
  // Planes within the rounding error of either end are taken too; their depths decide.
  const T inward = T(0.5) - T(1e-6) * static_cast<T>(depth + 1);
  const V last_offset = own.offset + own.drift * static_cast<T>(depth);
  const V low = own.pivot + nearest<T>(min(own.offset, last_offset) + inward);
  const V high = own.pivot + nearest<T>(max(own.offset, last_offset) - inward);
  const V first = max(low, broadcast<V>(static_cast<T>(begin)));
  const V count = max_lanes(min(high + 1, broadcast<V>(static_cast<T>(end))) - first);
  visit.first_plane = min(first, static_cast<T>(end) - count);
  visit.count = static_cast<int>(count[0]);
}

template <int Side, class T>
void locate(const Visit<T>& visit, const Strip& strip, const Columns& columns,
            Crossing<T>* crossings) {
  using V = Group<T>;
  const Paths<T> own = visit.paths[Side], other = visit.paths[1 - Side];
  const V bottom = broadcast<V>(static_cast<T>(columns.depth));
  const Index width = strip.cells;
  const auto first_cell = static_cast<T>(strip.first_cell);
  const auto sheet_stride = static_cast<uint32_t>(strip.sheet_stride);
  const auto row_stride = static_cast<uint32_t>(Side == kInner ? kTableRow : strip.row_stride);
  const uint32_t plane_stride = Side == kInner ? 2 : sheet_stride;
  const uint32_t cell_stride = Side == kInner ? sheet_stride : 2;
  V from_pivot = visit.first_plane - own.pivot;
  auto plane = truncated<T>(visit.first_plane - static_cast<T>(strip.first_plane)) * plane_stride;
  for (int step = 0, count = visit.count; step < count; ++step) {
    const V depth = min(max(own.depth_at(from_pivot), V{}), bottom);
    const auto row = truncated<T>(depth);
    const auto cell = cell_at<Side == kInner>(other, depth, first_cell, width);
    store(crossings[step].row, plane + row * row_stride + cell * cell_stride);
    store(crossings[step].fraction,
          depth - __builtin_convertvector((Vector<int32_t, kLanes<T>>)row, V));
    from_pivot += T(1);
    plane += plane_stride;
  }
}

// Calls use(visit, crossings) for each group of a run that crosses planes of the strip. The stages
// are long chains of arithmetic, so each is done for several groups before the next begins.
// Rays that go `abreast` start at one plane, and so reach each in the order of their lanes.
template <class T, class Use>
void each_visit(const Strip& strip, const Columns& columns, const RayRun& rays,
                const GroupPlanes* planes, const GroupPlanes* other_planes, const T* values,
                bool abreast, Use use) {
  constexpr int kBatch = 8;
  Visit<T> visits[kBatch];
  GroupPlanes windows[kBatch];
  Crossing<T> crossings[kBatch][kStripLines];
  for (Index ray = 0; ray < rays.count;) {
    int count = 0;
    for (; ray < rays.count && count < kBatch; ray += kLanes<T>, ++planes) {
      windows[count] = {max(planes->begin, strip.first_plane), min(planes->end, strip.end_plane)};
      visits[count].first_ray = ray;
      bool meets = windows[count].begin < windows[count].end;
      if (other_planes) {
        const GroupPlanes across = *other_planes++;
        meets &= (across.end > strip.first_cell) & (across.begin <= strip.first_cell + strip.cells);
      }
      count += meets;
    }
    for (int i = 0; i < count; ++i) {
      __builtin_prefetch(values + visits[i].first_ray);
      trace_group(rays, visits[i].first_ray, columns.depth, visits[i].paths);
    }
    for (int i = 0; i < count; ++i) {
      const auto [begin, end] = windows[i];
      if (abreast) {
        visits[i].first_plane = broadcast<Group<T>>(static_cast<T>(begin));
        visits[i].count = end - begin;
      } else {
        plan(visits[i], visits[i].paths[strip.side], columns.depth, begin, end);
      }
    }
    for (int i = 0; i < count; ++i)
      strip.side == kInner ? locate<kInner>(visits[i], strip, columns, crossings[i])
                           : locate<kOuter>(visits[i], strip, columns, crossings[i]);
    for (int i = 0; i < count; ++i) use(visits[i], crossings[i]);
  }
}

template <class T>
[[gnu::flatten]] void gather_run(const T* table, const Strip& strip, const Columns& columns,
                                 const RayRun& rays, const GroupPlanes* planes, T* sums) {
  each_visit<T>(strip, columns, rays, planes, nullptr, sums, false,
                [&](const Visit<T>& visit, const Crossing<T>* at) {
                  WideBlock<T> whole[kGroupBlocks<T>] = {}, part[kGroupBlocks<T>] = {};
                  for (int step = 0; step < visit.count; ++step)
                    look_up(table, at[step], whole, part);
                  for (int block = 0; block < kGroupBlocks<T>; ++block) whole[block] += part[block];
                  const Group<T> sum = joined(whole);
                  store_group(sums, visit.first_ray, rays.count,
                              load_group(sums, visit.first_ray, rays.count) +
                                  (visit.paths[strip.side].slope < 0 ? -sum : sum));
                });
}

template <class T>
[[gnu::flatten]] void scatter_run(T* table, const Strip& strip, const Columns& columns,
                                  const RayRun& rays, const GroupPlanes* planes,
                                  const GroupPlanes* other_planes, const T* values) {
  // The outer strips narrow as the team grows, which must not reorder the rays' deposits.
  each_visit<T>(strip, columns, rays, planes, other_planes, values, strip.side == kOuter,
                [&](const Visit<T>& visit, const Crossing<T>* at) {
                  const Group<T> weight = load_group(values, visit.first_ray, rays.count) *
                                          length_per_slice(visit.paths, columns);
                  WideBlock<T> weights[kGroupBlocks<T>];
                  store(weights, visit.paths[strip.side].slope < 0 ? -weight : weight);
                  for (int step = 0, count = visit.count; step < count; ++step)
                    deposit(table, at[step], weights);
                });
}

// Calls use(first ray, columns where the rays leave, lengths per slice) for each group of a run.
template <class T, class Use>
void each_exit(const Columns& columns, const RayRun& rays, Use use) {
  const auto bottom = broadcast<Group<T>>(static_cast<T>(columns.depth));
  for (Index first = 0; first < rays.count; first += kLanes<T>) {
    Paths<T> paths[2];
    trace_group(rays, first, columns.depth, paths);
    const auto cell = [&](int side) {
      return cell_at<false>(paths[side], bottom, T(0), columns.width[side]);
    };
    use(first, cell(kOuter) * static_cast<uint32_t>(columns.totals_stride) + cell(kInner),
        length_per_slice(paths, columns));
  }
}

template <class T>
[[gnu::flatten]] void gather_exits(const T* totals, const Columns& columns, const RayRun& rays,
                                   T* sums) {
  each_exit<T>(columns, rays, [&](Index first, GroupOffsets<T> exits, Group<T> length) {
    Group<T> total{};
    for (int lane = 0; lane < kLanes<T>; ++lane) total[lane] = totals[exits[lane]];
    store_group(sums, first, rays.count, (load_group(sums, first, rays.count) + total) * length);
  });
}

template <class T>
[[gnu::flatten]] void scatter_exits(double* totals, const Columns& columns, const RayRun& rays,
                                    const T* values) {
  each_exit<T>(columns, rays, [&](Index first, GroupOffsets<T> exits, Group<T> length) {
    const Group<T> weight = load_group(values, first, rays.count) * length;
    for (int lane = 0; lane < kLanes<T>; ++lane) totals[exits[lane]] += weight[lane];
  });
}

}  // namespace
}  // namespace dtvct
