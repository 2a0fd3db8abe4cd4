// The hot loops, as a table of functions for each instruction set. The units that define them are
// compiled for CPUs that this one may not be, so this header holds plain data and no inline code.
#pragma once

#include <cstdint>

#include "support/tuning.hpp"

namespace dtvct {

// A ray that drifts less than this many pixels across the image runs along a column, and if it is
// this close to a grid line it lies on it. This absorbs the rounding of the poses, and no more.
constexpr double kOnEdge = 1e-9;

// A table row holds a (running sum, next term) pair for each line of a strip.
constexpr Index kTableRow = 2 * kStripLines;

// A plane of the image, as one family of rays sees it: `width` columns, each `depth` long.
struct Sheet {
  Index width, width_stride;
  Index depth, depth_stride;
};

// The lines that any ray of a group crosses, and those that all cross clear of the bottom.
struct GroupLines {
  int32_t any_begin, any_end;
  int32_t all_begin, all_end;
};

// Groups of Kernels::lanes neighbouring rays. A ray meets grid line j at the depth
// ((j - pivot) - offset) * slope; a whole pivot and a small offset keep that accurate in float.
template <class T>
struct RayGroups {
  const T* crossings;       // [group][pivot, offset, slope][lane]
  const GroupLines* lines;  // [group]
  Index depth;
};

// One group's place in the sinogram, and each ray's signed length per row and exit column.
template <class T>
struct RayEnds {
  Index first, count;
  const T* lengths;
  const int32_t* exit_columns;
};

// A volume's axes, as one family of rays sees them. The first two are the sides of a column, in
// the order of the volume's own axes.
constexpr int kOuter = 0, kInner = 1, kDepth = 2;

struct Columns {
  Index width[2], depth;
  double spacing[3];
  Index totals_stride;  // Of an array [outer][inner], with one more cell on each for outside.
};

// Neighbouring rays of a detector row. Ray i has point + i * point_step, and its direction alike.
struct RayRun {
  double point[3], point_step[3];
  double direction[3], direction_step[3];
  Index count;
};

// The planes of one side that any ray of a group may cross inside the volume. The rays lie in the
// cells from `begin` - 1 to `end` - 1.
struct GroupPlanes {
  int32_t begin, end;
};

// Up to kStripLines planes of one side. The table holds pairs, as [outer cell][depth][plane] for
// the inner side and [plane][depth][inner cell] for the outer.
struct Strip {
  int side, first_plane, end_plane;
  int first_cell, cells;  // Along the other side.
  Index sheet_stride, row_stride;
};

struct LayerPass;  // In projector/layer_pass.hpp.
template <class T>
struct UprightPass;  // In projector/upright_pass.hpp, as is the next.
struct BandTile;

// Neighbouring pixels as a view sees them: start + i * step is (row * w, bin * w, w).
struct PixelRun {
  double start[3], step[3];
  Index count;
};

// A column of voxels as an upright detector sees it: in one bin, at row + i * row_step.
struct ColumnRun {
  double bin, row, row_step;
  double inverse;  // 1 / w, or 0 behind the source.
  Index count;
};

// A filtered view has at least this many zeros at both ends of each line, and a line of them on
// each side.
constexpr Index kViewMargin = 32;

// One view for FBP, from the first value inside its margins on. In 2D it has no `lines`.
template <class T>
struct PaddedView {
  const T* values;
  Index lines, length, stride;
};

// Each new sample of a line is a weighted sum of old ones: of taps `starts[k]` to `starts[k + 1]`.
template <class T>
struct LineTaps {
  const Index *starts, *places;
  const T* weights;
  Index old_count, count;
};

// How the magnitudes in a span lie about a bracket (low, high].
struct Survey {
  double count_above, excess_above;  // Of those above high; the excess is over high.
  double count_inside, sum_inside;
};

// The factors of a primal step after one subset of the views.
template <class T>
struct Descent {
  int axes;
  T scales[3];  // Of the differences.
  T extrapolation, tau, relaxation;
  T kept;  // The share of each value that the proximal term leaves.
};

// The arrays of that step, from the first of some pixels on.
template <class T>
struct DescentRun {
  T *image, *f, *z, *change;
  const T *linear, *ceiling, *origin;
  const T *duals[3], *duals_before[3];  // By axis; zeros where the image begins.
  const T* within_row;                  // 0 at a row's first pixel, and 1 at the others.
  Index count;
};

// The factors of the variation's dual step. A pixel's dual vector is confined to its weight times
// the sum of a box, with these half sides, and a ball.
template <class T>
struct Ascent {
  int axes;
  T gains[3], sides[3];
  T radius, relaxation;
};

// The arrays of that step, from the first of some pixels on.
template <class T>
struct AscentRun {
  const T *image, *weights;
  T* duals[3];
  const T* image_after[3];  // By axis; zeros where the image ends.
  const T* within_row;      // 0 at a row's last pixel, and 1 at the others.
  Index count;
};

// A layer of the network makes its channels in blocks of this many.
constexpr Index kChannelBlock = 24;

// That layer, on arrays [y][x][channel]. Steps are those from one output pixel to the next.
template <class T>
struct Convolution {
  const T* input;  // Where the filter of the first output pixel begins.
  Index input_step[2], input_row;
  T* output;
  Index output_step[2], height, width, channels;
  const T* weights;        // [block of channels][filter row][run][channel]
  Index filter_rows, run;  // A row of the filter covers `run` neighbouring values.
  const T* biases;         // If not null, they are added and the sums rectified.
  bool accumulates;
};

// See network/winograd_kernels.hpp. Its weights are [block of channels][point][input][channel].
struct Winograd {
  static constexpr int kSide = 4, kPoints = 6;
  // These points lose fewer digits than the usual 1 and 2.
  static constexpr double kNear = 0.625, kFar = 1.5;
  // Tiles that meet a point's weights while those are in the cache.
  static constexpr Index kTilesAtOnce = 8;

  // From one point's values to the next's. The gap keeps them out of each other's cache sets.
  [[gnu::always_inline]] static constexpr Index stride(Index channels) {
    return kTilesAtOnce * channels + 16;
  }
};

template <class T>
struct Kernels {
  const char* name;
  int lanes;

  // Fills the strip that starts at `first_line`, and the sums of the columns after its lines.
  void (*tabulate)(const T* image, Sheet sheet, Index first_line, T* strip, T* column_sums);
  // The transpose, which leaves the strip's rows 0. It needs the pairs of the next strip's first
  // line, its edge, and keeps this strip's unless `edge` is null.
  void (*integrate)(T* strip, const T* next_edge, T* edge, const double* column_sums, Sheet sheet,
                    Index first_line, bool accumulate, T* image);
  // Adds to each ray's sum the strip's value wherever the ray crosses one of its lines. The sums
  // start with those of group `begin`.
  void (*gather)(const T* strip, int first_line, RayGroups<T> groups, Index begin, Index end,
                 T* sums);
  // The transpose, for the lines before `end_line`.
  void (*scatter)(T* strip, int first_line, int end_line, RayGroups<T> groups, Index begin,
                  Index end, const T* weights);

  // The same four for `lanes` slices, whose values lie side by side in the strip and in all sums.
  void (*tabulate_bundle)(const T* const* images, Sheet sheet, Index first_line, T* strip,
                          T* column_sums);
  void (*integrate_bundle)(T* strip, const T* next_edge, T* edge, const double* column_sums,
                           Sheet sheet, Index first_line, bool accumulate, T* const* images);
  decltype(gather) gather_bundle;
  decltype(scatter) scatter_bundle;
  // From a group's sums to its line integrals, and the transpose.
  void (*finish_rays)(RayEnds<T> rays, const T* column_sums, const T* sums, T* const* sinograms);
  void (*start_rays)(RayEnds<T> rays, const T* const* sinograms, T* weights, double* exit_sums);

  // Fills the table of the outer plane between two sheets; null stands for one outside the volume.
  void (*tabulate_plane)(const T* before, const T* after, Sheet sheet, T* table);
  // The transpose: adds to the sheet between two planes.
  void (*integrate_planes)(const T* before, const T* after, Sheet sheet, T* voxels);
  // Adds to each ray's sum the table's value, signed, wherever the ray crosses one of its planes.
  void (*gather_run)(const T* table, const Strip& strip, const Columns& columns, const RayRun& rays,
                     const GroupPlanes* planes, T* sums);
  // Adds the total of the column where each ray leaves, and scales by the length per slice.
  void (*gather_exits)(const T* totals, const Columns& columns, const RayRun& rays, T* sums);
  // The transposes. Both scale the values by the length per slice.
  void (*scatter_run)(T* table, const Strip& strip, const Columns& columns, const RayRun& rays,
                      const GroupPlanes* planes, const GroupPlanes* other_planes, const T* values);
  void (*scatter_exits)(double* totals, const Columns& columns, const RayRun& rays,
                        const T* values);

  // Adds to each ray the voxels of one layer, each by its share of the ray's way through the layer.
  void (*layer_to_rays)(const LayerPass& pass, const T* voxels, T* rays);
  // The transpose.
  void (*rays_to_layer)(const LayerPass& pass, const T* rays, T* voxels);

  // Fills one line of a tile's cells from the voxels at `first` on. The transpose leaves them 0.
  void (*line_to_band)(const BandTile& tile, const T* first, Index layer_stride, T* cells);
  void (*band_to_line)(const BandTile& tile, T* cells, Index layer_stride, bool accumulate,
                       T* first);
  // Adds a tile to the rays through it, and the transpose. `rows` is scratch, of a vector for each
  // row of the detector and one more.
  void (*band_to_rays)(const UprightPass<T>& pass, const T* cells, T* sinogram, T* rows);
  void (*rays_to_band)(const UprightPass<T>& pass, const T* sinogram, T* cells, T* rows);

  // Adds a view's interpolated values over w^2 to the sums of up to kSpan pixels, and may spoil
  // kMaxBundle more. The view's lines are the detector's rows.
  void (*smear)(const PaddedView<T>& view, const PixelRun& run, T* sums);
  // The same for a column of voxels. The view's lines are the detector's
  // columns, and `scratch` is like one of them.
  void (*smear_column)(const PaddedView<T>& view, const ColumnRun& run, T* scratch, T* sums);

  // out = the sum over the taps of each times the values `stride` further on than the last one's.
  void (*correlate)(T* out, const T* values, Index stride, const T* taps, Index tap_count,
                    Index count);
  // The medians of `count` windows that start at neighbouring values. `scratch` holds `width`
  // times kMedianPlaces values, which `count` does not exceed.
  void (*medians)(T* out, const T* values, Index width, Index count, T* scratch);
  // Resamples up to kRowsAtOnce lines that follow each other. `scratch` is as large as that many.
  void (*resample_lines)(T* out, const T* values, Index lines, const LineTaps<T>& taps, T* scratch);

  // out = base + gain * (neighbours - values); `out` may be `base`.
  void (*add_difference)(T* out, const T* base, const T* values, const T* neighbours, T gain,
                         Index count);
  // out = the length of each vector; the components lie kSpan apart.
  void (*lengths)(T* out, const T* components, int component_count, Index count);
  // Copies the magnitudes inside the bracket to `inside`, while there is `room`.
  Survey (*survey)(const T* values, Index count, T low, T high, T* inside, Index room);
  // The least of the values and 0; NaN if any value is not finite.
  T (*least)(const T* values, Index count);
  // Limits each value to [-limit, limit].
  void (*clip)(T* values, T limit, Index count);
  // Scales one component of vectors of the given lengths so that none is longer than `limit`.
  void (*shorten)(T* values, const T* lengths, T limit, Index count);
  // out = gain * bytes
  void (*widen)(T* out, const uint8_t* bytes, T gain, Index count);
  // z += change; image = f - tau * (z + extrapolation * change + D^T duals), after its pixel costs
  // and within [0, ceiling]; change = 2 image - f - origin; f += relaxation * (image - f).
  // Returns the sum of (image - f)^2.
  double (*descend)(const DescentRun<T>& run, const Descent<T>& by);
  // duals += relaxation * (duals + gains * D image, confined, less the duals)
  void (*ascend)(const AscentRun<T>& run, const Ascent<T>& by);
  // next = the part of (dual + gain * image) that lies outside [0, gain * ceiling].
  void (*box_step)(T* next, const T* dual, const T* image, const T* ceiling, T gain, Index count);
  // values = anchor + share * (next + reflection * (next - values) - anchor)
  void (*pull)(T* values, const T* next, const T* anchor, T reflection, T share, Index count);

  // Turns the diagonal S of up to kRowsAtOnce rows into the inverse pivots of L + S, where L is the
  // second difference.
  void (*factor_rows)(T* values, Index rows, Index length);
  // Solve systems with -gain beside the diagonal, given their inverse pivots: for up to
  // kRowsAtOnce rows that follow each other, or for neighbouring columns.
  void (*solve_rows)(T* values, Index rows, Index length, const T* pivots, bool shared_pivots,
                     T gain);
  void (*solve_columns)(T* values, Index columns, Index length, Index stride, const T* pivots,
                        T gain);

  // Makes the layer's output pixels from `begin` to `end`, counted row by row.
  void (*convolve)(const Convolution<T>& layer, Index begin, Index end);
  // The same for up to kTilesAtOnce tiles. `scratch` holds the inputs and one block at each point.
  void (*convolve_tiles)(const Convolution<T>& layer, Index begin, Index end, T* scratch);
};

struct KernelSet {
  Kernels<float> single;
  Kernels<double> twice;
};

}  // namespace dtvct
