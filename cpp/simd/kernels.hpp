// The hot loops, as a table of functions for each instruction set. The units that define them are
// compiled for CPUs that this one may not be, so this header holds plain data and no inline code.
#pragma once

#include <cstdint>

#include "support/tuning.hpp"

namespace dtvct {

// A table row holds a (running sum, next term) pair for each line of a strip.
constexpr Index kTableRow = 2 * kStripLines;

// A plane of the image, as one family of rays sees it: `width` columns, each `depth` long.
struct Sheet {
  Index width, width_stride;
  Index depth, depth_stride;
};

// The lines that any ray of a group crosses, and those that all of them cross.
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

// How the magnitudes in a span lie about a bracket (low, high].
struct Survey {
  double count_above, excess_above;  // Of those above high; the excess is over high.
  double count_inside, sum_inside;
};

template <class T>
struct Kernels {
  const char* name;
  int lanes;

  // Fills the strip that starts at `first_line`, and the sums of the columns after its lines.
  void (*tabulate)(const T* image, Sheet sheet, Index first_line, T* strip, T* column_sums);
  // The transpose. It also reads the next strip.
  void (*integrate)(const T* strip, const T* next_strip, const double* column_sums, Sheet sheet,
                    Index first_line, bool accumulate, T* image);
  // Adds to each ray's sum the strip's value wherever the ray crosses one of its lines.
  void (*gather)(const T* strip, int first_line, RayGroups<T> groups, Index begin, Index end,
                 T* sums);
  // The transpose, for the lines before `end_line`.
  void (*scatter)(T* strip, int first_line, int end_line, RayGroups<T> groups, Index begin,
                  Index end, const T* weights);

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
  // next = the part of (dual + gain * image) that lies outside [0, gain * ceiling].
  void (*box_step)(T* next, const T* dual, const T* image, const T* ceiling, T gain, Index count);
  // values = anchor + share * (next + reflection * (next - values) - anchor)
  void (*pull)(T* values, const T* next, const T* anchor, T reflection, T share, Index count);

  // Solve systems with -gain beside the diagonal, given their inverse pivots: for up to
  // kRowsAtOnce rows that follow each other, or for neighbouring columns.
  void (*solve_rows)(T* values, Index rows, Index length, const T* pivots, bool shared_pivots,
                     T gain);
  void (*solve_columns)(T* values, Index columns, Index length, Index stride, const T* pivots,
                        T gain);
};

struct KernelSet {
  Kernels<float> single;
  Kernels<double> twice;
};

}  // namespace dtvct
