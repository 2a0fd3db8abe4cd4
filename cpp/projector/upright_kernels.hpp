// The upright projector's inner loops; see upright.cpp for the method. Compiled per instruction
// set.
#pragma once

#include "projector/ray_kernels.hpp"
#include "projector/upright_pass.hpp"
#include "simd/transpose.hpp"

namespace dtvct {
namespace {
namespace upright {

constexpr double kNever = 1e30;

// Vectors of planes whose sums stay in registers together.
constexpr int kVectors = 3;
static_assert(kBandPlanes % (kVectors * kLanes<float>) == 0);

inline double at(Progression numbers, Index index) {
  return numbers.first + static_cast<double>(index) * numbers.step;
}

// The cells that a group of bins visits in one stage. A lane that is done waits in its last cell.
template <class T>
struct Steps {
  static constexpr int kCapacity = 2 * kTileSide;

  struct Step {
    int32_t cell[kLanes<T>];
    T length[kLanes<T>], end[kLanes<T>];
  } steps[kCapacity];
  T begin[kLanes<T>];
  int count;
};

// Siddon's walk across a tile, with a bin in each lane.
template <class T>
class Walk {
 public:
  using V = Group<T>;

  Walk(const UprightPass<T>& pass, Index first_bin) {
    constexpr int kWidth = kLanes<double>, kParts = kLanes<T> / kWidth;
    constexpr double kCounting[] = {0, 1, 2, 3, 4, 5, 6, 7};
    using Wide = Vector<double, kWidth>;
    using Part = Vector<T, kWidth>;
    const UprightView& view = *pass.view;
    const auto narrow = [](Wide values) { return __builtin_convertvector(values, Part); };
    const Wide never = broadcast<Wide>(kNever);
    Part enters[kParts], squares[kParts], firsts[2][kParts], pitches[2][kParts];
    Part cells[2][kParts], ways[2][kParts];
    for (int part = 0; part < kParts; ++part) {
      const Wide bin = static_cast<double>(first_bin) + load<Wide>(kCounting + part * kWidth);
      Wide point[2], direction[2], slope[2], square{};
      Wide from = broadcast<Wide>(view.begin), to = broadcast<Wide>(view.end);
      for (int side = 0; side < 2; ++side) {
        const Progression &points = view.point[side + 1], &directions = view.direction[side + 1];
        point[side] = points.first + bin * points.step - static_cast<double>(pass.tile.first[side]);
        direction[side] = directions.first + bin * directions.step;
        square +=
            direction[side] * direction[side] * (pass.aspects[side + 1] * pass.aspects[side + 1]);
        // On a line, a ray along it belongs to the cell with the higher index.
        const auto along = abs(direction[side]) * (view.end - view.begin) < kOnEdge;
        point[side] = along ? point[side] + kOnEdge : point[side];
        direction[side] = along ? Wide{} : direction[side];
        slope[side] = along ? never : 1 / direction[side];
        const Wide near = -point[side] * slope[side];
        const Wide far = (static_cast<double>(pass.tile.count[side]) - point[side]) * slope[side];
        from = max(from, min(near, far));
        to = min(to, max(near, far));
      }
      const auto meets = (from < to) & (bin < static_cast<double>(pass.end_bin));
      from = meets ? from : Wide{};
      for (int side = 0; side < 2; ++side) {
        const Wide last = broadcast<Wide>(static_cast<double>(pass.tile.count[side] - 1));
        const Wide place = min(max(point[side] + from * direction[side], Wide{}), last);
        const Wide whole = nearest<double>(place), cell = whole > place ? whole - 1 : whole;
        const Wide line = slope[side] > 0 ? cell + 1 : cell;
        const auto moves = meets & (direction[side] != 0);
        firsts[side][part] = narrow(moves ? (line - point[side]) * slope[side] : never);
        pitches[side][part] = narrow(moves ? abs(slope[side]) : Wide{});
        cells[side][part] = narrow(cell);
        ways[side][part] = narrow(slope[side]);
      }
      enters[part] = narrow(meets ? from : never);
      squares[part] = narrow(square);
    }
    flat_squares = joined(squares);
    enter = joined(enters);
    leave = broadcast<V>(static_cast<T>(view.end));
    for (int side = 0; side < 2; ++side) {
      const V cell = joined(cells[side]);
      const auto forwards = joined(ways[side]) > 0;
      const auto stride = static_cast<int32_t>(side == 0 ? pass.part.line_stride : kBandPlanes);
      Lines& own = lines_[side];
      own.next = own.first = max(joined(firsts[side]), enter);
      own.entered = cell;
      own.pitch = joined(pitches[side]);
      own.stride = forwards ? Whole{} + stride : Whole{} - stride;
      cell_ += __builtin_convertvector(cell, Whole) * stride;
      // With the very arithmetic of the steps, so that none can lead out of the tile.
      const V ahead = forwards ? static_cast<T>(pass.tile.count[side] - 1) - cell : cell;
      leave = min(leave, own.time(ahead));
    }
    hits = enter < leave;
    restrict_to(hits, enter, leave);
    enter = from_;
    leave = until_;
  }

  // Leaves out the steps outside a part of the tile. Those inside it keep their bits, so the parts
  // may suit the number of threads. False if there are none.
  bool confine(const UprightPass<T>& pass) {
    V from = enter, until = leave;
    Whole meets = hits;
    V lows[2];
    for (int side = 0; side < 2; ++side) {
      const Lines& own = lines_[side];
      lows[side] = static_cast<T>(pass.part.first[side] - pass.tile.first[side]) - own.entered;
      const V high = lows[side] + static_cast<T>(pass.part.count[side] - 1);
      // The lines that a ray crosses before it is in the part, and before that by which it leaves.
      const V before = own.stride > 0 ? lows[side] : -high,
              last = own.stride > 0 ? high : -lows[side];
      from = before > 0 ? max(from, own.time(before - 1)) : from;
      until = min(until, own.time(last));
      meets &= last >= 0;
    }
    meets &= from < until;
    cell_ = Whole{};
    for (int side = 0; side < 2; ++side) {
      Lines& own = lines_[side];
      const V near =
          (meets & (own.pitch > 0)) ? nearest<T>(max((from - own.first) / own.pitch, V{})) : V{};
      const V crossed = own.time(near) <= from ? near + 1 : near;
      own.next = own.time(crossed);
      own.number = crossed + 1;
      const V cell = meets ? (own.stride > 0 ? crossed : -crossed) - lows[side] : V{};
      cell_ += __builtin_convertvector(cell, Whole) * (own.stride > 0 ? own.stride : -own.stride);
    }
    restrict_to(meets, from, until);
    return any_lane(meets);
  }

  void advance(T end, Steps<T>& out) {
    const V until = max(min(until_, broadcast<V>(end)), from_);
    Lines one = lines_[0], other = lines_[1];
    V now = now_;
    Whole cell = cell_;
    store(out.begin, now);
    auto* step = out.steps;
    for (Whole moves = ~Whole{}; any_lane(moves); ++step) {
      const V limit = min(other.next, until), then = min(one.next, limit);
      const Whole crosses_one = one.next < limit;
      moves = then < until;
      store(step->cell, __builtin_convertvector(cell, Vector<int32_t, kLanes<T>>));
      store(step->length, then - now);
      store(step->end, now = then);
      cell += one.cross(crosses_one) + other.cross(moves & ~crosses_one);
    }
    out.count = static_cast<int>(step - out.steps);
    lines_[0] = one;
    lines_[1] = other;
    now_ = now;
    cell_ = cell;
  }

  using Whole = decltype(V{} < V{});

  V enter, leave;
  V flat_squares;  // The squared speeds within the layers.
  Whole hits;
  T earliest, latest;

 private:
  // The grid lines across one axis. Line n is crossed at first + n * pitch.
  struct Lines {
    V first, pitch, next, number = 1 - V{};
    V entered;  // The cell in which the ray enters the tile.
    Whole stride;

    V time(V line) const { return multiply_add(line, pitch, first); }

    Whole cross(Whole lanes) {
      next = lanes ? time(number) : next;
      number += (V)(lanes & (Whole)(1 - V{}));
      return lanes & stride;
    }
  };

  void restrict_to(Whole lanes, V from, V until) {
    earliest = -max_lanes(lanes ? -from : broadcast<V>(T(-kNever)))[0];
    latest = max_lanes(lanes ? until : broadcast<V>(T(-kNever)))[0];
    now_ = from_ = lanes ? from : V{};
    until_ = lanes ? until : V{};
    // A ray that only touches a corner may have been lost to rounding just now.
    for (Lines& own : lines_) own.next = lanes ? own.next : broadcast<V>(T(kNever));
  }

  Lines lines_[2];
  V from_, until_, now_;
  Whole cell_{};
};

// The stages during which a group is in the tile, and the rows that are in the band then.
template <class T>
struct Passage {
  const Stage<T>*first, *last;
  Index first_row, end_row;

  Passage(const Stage<T>* stages, const Walk<T>& walk) : first(stages + 1) {
    while (first->end <= walk.earliest) ++first;
    for (last = first; last->end < walk.latest;) ++last;
    first_row = min(first[-1].rows_below[0], last->rows_below[0]);
    end_row = max(first[-1].rows_below[kBandPlanes - 1], last->rows_below[kBandPlanes - 1]);
  }
};

// A row's lengths per unit of time. They are 0 for rays that pass over or under the volume, which
// would otherwise get the rounding errors of their neighbours.
template <class T>
Group<T> speeds(const UprightPass<T>& pass, const Walk<T>& walk, Index row) {
  using V = Group<T>;
  const double climb = at(pass.view->direction[0], row), rise = climb * pass.aspects[0];
  const auto height = static_cast<T>(at(pass.view->point[0], row));
  const V from = height + static_cast<T>(climb) * walk.enter;
  const V to = height + static_cast<T>(climb) * walk.leave;
  const auto meets = walk.hits & (max(from, to) >= T(-kOnEdge)) &
                     (min(from, to) <= static_cast<T>(pass.volume_layers));
  const V speed = square_root(walk.flat_squares + static_cast<T>(rise * rise));
  return meets ? speed * static_cast<T>(pass.unit) : V{};
}

// A group's rays lie in many rows, too far apart for the CPU to fetch the next group's by itself.
template <class T>
void prefetch_rays(const T* rays) {
  // As an integer, because the address may lie outside the sinogram.
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(rays) + 64));
}

// Calls use(i, cell, length, the part of it before the crossings) for each step of a lane, with
// vectors for the planes from `crossings` on.
template <class T, class Plane, class Use>
[[gnu::always_inline]] inline void each_step(const Steps<T>& steps, int lane, const T* crossings,
                                             Plane* planes, Use use) {
  using V = Group<T>;
  V crossing[kVectors], spent[kVectors];
  for (int i = 0; i < kVectors; ++i) {
    crossing[i] = load<V>(crossings + i * kLanes<T>);
    spent[i] = min(crossing[i], broadcast<V>(steps.begin[lane]));
  }
  const auto *step = steps.steps, *const end = step + steps.count;
  do {
    const V length = broadcast<V>(step->length[lane]), then = broadcast<V>(step->end[lane]);
    Plane* cell = planes + step->cell[lane];
    asm("" : "+r"(cell));  // Or each vector's address would be worked out by itself.
    for (int i = 0; i < kVectors; ++i) {
      const V until = min(crossing[i], then);
      use(i, cell + i * kLanes<T>, length, until - spent[i]);
      spent[i] = until;
    }
  } while (++step < end);
}

// A value for each plane and each bin of a group, with the planes in the lanes.
template <class T>
struct ByPlane {
  static constexpr int kBlocks = kBandPlanes / kLanes<T>;

  Group<T> blocks[kBlocks][kLanes<T>];

  // The rows' arrays have the bins in the lanes.
  void add_to(T* rows, const int32_t* row_of_plane) const {
    for (int block = 0; block < kBlocks; ++block) {
      Group<T> square[kLanes<T>];
      for (int lane = 0; lane < kLanes<T>; ++lane) square[lane] = blocks[block][lane];
      transpose(square);
      for (int lane = 0; lane < kLanes<T>; ++lane) {
        T* const row = rows + Index{*row_of_plane++} * kLanes<T>;
        store(row, load<Group<T>>(row) + square[lane]);
      }
    }
  }

  void take_from(const T* rows, const int32_t* row_of_plane) {
    for (int block = 0; block < kBlocks; ++block) {
      Group<T> square[kLanes<T>];
      for (auto& row : square) row = load<Group<T>>(rows + Index{*row_of_plane++} * kLanes<T>);
      transpose(square);
      for (int lane = 0; lane < kLanes<T>; ++lane) blocks[block][lane] = square[lane];
    }
  }
};

template <class T>
[[gnu::flatten]] void band_to_rays(const UprightPass<T>& pass, const T* cells, T* sinogram,
                                   T* rows) {
  using V = Group<T>;
  Steps<T> steps;
  for (Index bin = pass.first_bin; bin < pass.end_bin; bin += kLanes<T>) {
    Walk<T> walk(pass, bin);
    if (!any_lane(walk.hits)) continue;
    const Passage<T> passage(pass.stages, walk);
    if (passage.first_row >= passage.end_row) continue;
    for (Index row = passage.first_row; row <= passage.end_row; ++row)
      store(rows + row * kLanes<T>, V{});

    ByPlane<T> ended, begun{};  // The integrals up to each plane's crossing, and since.
    for (const Stage<T>* stage = passage.first; stage <= passage.last; ++stage) {
      walk.advance(stage->end, steps);
      for (int block = 0; block < ended.kBlocks; block += kVectors)
        for (int lane = 0; lane < kLanes<T>; ++lane) {
          V whole[kVectors] = {}, early[kVectors] = {};
          each_step(steps, lane, stage->crossings + block * kLanes<T>, cells + block * kLanes<T>,
                    [&](int i, auto* cell, V length, V before) {
                      const V jump = load<V>(cell);
                      whole[i] = multiply_add(length, jump, whole[i]);
                      early[i] = multiply_add(before, jump, early[i]);
                    });
          for (int i = 0; i < kVectors; ++i) {
            ended.blocks[block + i][lane] = begun.blocks[block + i][lane] + early[i];
            begun.blocks[block + i][lane] = whole[i] - early[i];
          }
        }
      ended.add_to(rows, stage[-1].rows_below);
    }
    begun.add_to(rows, passage.last->rows_below);

    V sum{};
    for (Index row = passage.first_row; row < passage.end_row; ++row) {
      T* const rays = sinogram + pass.view->first_ray + row * pass.view->row_stride;
      prefetch_rays(rays + bin);
      sum += load<V>(rows + row * kLanes<T>);
      // Not fused, so that a term has the same bits if it is first kept apart.
      store_group(rays, bin, pass.end_bin,
                  rounded(sum * speeds(pass, walk, row)) + load_group(rays, bin, pass.end_bin));
    }
  }
}

template <class T>
[[gnu::flatten]] void rays_to_band(const UprightPass<T>& pass, const T* sinogram, T* cells,
                                   T* rows) {
  using V = Group<T>;
  const bool is_part =
      pass.part.count[0] < pass.tile.count[0] || pass.part.count[1] < pass.tile.count[1];
  Steps<T> steps;
  for (Index bin = pass.first_bin; bin < pass.end_bin; bin += kLanes<T>) {
    Walk<T> walk(pass, bin);
    if (!any_lane(walk.hits)) continue;
    // The sums over the rows start at the tile's last, in every part.
    const Index end_row = Passage<T>(pass.stages, walk).end_row;
    if (is_part && !walk.confine(pass)) continue;
    const Passage<T> passage(pass.stages, walk);
    if (passage.first_row >= end_row) continue;
    V sum{};
    store(rows + end_row * kLanes<T>, sum);
    for (Index row = end_row - 1; row >= passage.first_row; --row) {
      const T* const rays = sinogram + pass.view->first_ray + row * pass.view->row_stride;
      prefetch_rays(rays + bin);
      sum = multiply_add(load_group(rays, bin, pass.end_bin), speeds(pass, walk, row), sum);
      store(rows + row * kLanes<T>, sum);
    }

    ByPlane<T> sums[2];  // Of the rows above each plane, before its crossing and after.
    ByPlane<T>*earlier = sums, *later = sums + 1;
    earlier->take_from(rows, passage.first[-1].rows_below);
    for (const Stage<T>* stage = passage.first; stage <= passage.last; ++stage) {
      walk.advance(stage->end, steps);
      later->take_from(rows, stage->rows_below);
      for (int block = 0; block < later->kBlocks; block += kVectors)
        for (int lane = 0; lane < kLanes<T>; ++lane) {
          V whole[kVectors], early[kVectors];
          for (int i = 0; i < kVectors; ++i) {
            whole[i] = later->blocks[block + i][lane];
            early[i] = earlier->blocks[block + i][lane] - whole[i];
          }
          each_step(steps, lane, stage->crossings + block * kLanes<T>, cells + block * kLanes<T>,
                    [&](int i, auto* cell, V length, V before) {
                      const V total = multiply_add(length, whole[i], load<V>(cell));
                      store(cell, multiply_add(before, early[i], total));
                    });
        }
      ByPlane<T>* const spare = earlier;
      earlier = later;
      later = spare;
    }
  }
}

// One line of a tile, from the voxels at `first` on.
template <class T>
[[gnu::flatten]] void line_to_band(const BandTile& tile, const T* first, Index layer_stride,
                                   T* cells) {
  static constexpr T kOutside[kTileSide] = {};
  constexpr int kWidth = kLanes<T>;
  T jumps[kWidth][kTileSide];
  const T* lines[kWidth];
  const auto layer = [&](Index index) {
    return index >= 0 && index < tile.layers ? first + index * layer_stride : kOutside;
  };
  const Index count = tile.count[1];
  for (int plane = 0; plane < kBandPlanes; plane += kWidth) {
    for (int lane = 0; lane < kWidth; ++lane) {
      const T *const before = layer(plane + lane - 1), *const after = layer(plane + lane);
      for (Index cell = 0; cell < count; ++cell) jumps[lane][cell] = after[cell] - before[cell];
      lines[lane] = jumps[lane];
    }
    read_across<kWidth>(lines, 0, count, [&](Index cell, Group<T> values) {
      store(cells + cell * kBandPlanes + plane, values);
    });
  }
}

// The transpose, which leaves the cells 0.
template <class T>
[[gnu::flatten]] void band_to_line(const BandTile& tile, T* cells, Index layer_stride,
                                   bool accumulate, T* first) {
  constexpr int kWidth = kLanes<T>;
  T sums[kBandPlanes][kTileSide];
  T* lines[kWidth];
  const Index count = tile.count[1];
  for (int plane = 0; plane < kBandPlanes; plane += kWidth) {
    for (int lane = 0; lane < kWidth; ++lane) lines[lane] = sums[plane + lane];
    write_across<kWidth>(lines, 0, count, [&](Index cell) {
      const auto values = load<Group<T>>(cells + cell * kBandPlanes + plane);
      store(cells + cell * kBandPlanes + plane, Group<T>{});
      return values;
    });
  }
  for (Index layer = 0; layer < tile.layers; ++layer, first += layer_stride)
    for (Index cell = 0; cell < count; ++cell)
      first[cell] = (accumulate ? first[cell] : 0) + (sums[layer][cell] - sums[layer + 1][cell]);
}

}  // namespace upright
}  // namespace
}  // namespace dtvct
