// A thread takes a small block of the image through all views, as runs of neighbouring pixels. The
// runs go along the image's rows, but down its columns if the detector is upright: there all voxels
// of a run share their bin and their distance, and meet the rows at an even pace.
#include "projector/backproject.hpp"

#include <cmath>

#include "support/buffer.hpp"

namespace dtvct {
namespace {

constexpr Index kMostRuns = 64, kBlockWidth = 16, kBlockPixels = 4 * kSpan;
// Shorter columns do not pay for finding their place on the detector.
constexpr Index kShortestColumn = 24;

using Point = std::array<Index, kMaxAxes>;

// A view's matrix, for an image with three axes.
struct Matrix {
  double entries[3][kMaxAxes + 1] = {};

  Matrix(const double* given, int axes) {
    for (int output = kMaxAxes - axes; output < kMaxAxes; ++output, given += axes + 1)
      std::copy_n(given, axes + 1, entries[output] + kMaxAxes - axes);
  }

  PixelRun run_from(const double (&index)[kMaxAxes], int axis, Index count) const {
    PixelRun run{{}, {}, count};
    for (int output = 0; output < 3; ++output) {
      const double* const row = entries[output];
      run.start[output] = row[0] * index[0] + row[1] * index[1] + row[2] * index[2] + row[3];
      run.step[output] = row[axis];
    }
    return run;
  }

  ColumnRun column_from(const double (&index)[kMaxAxes], Index count) const {
    constexpr double kNearest = 1e-15;
    const PixelRun run = run_from(index, 0, count);
    const double inverse = run.start[2] > kNearest ? 1 / run.start[2] : 0;
    return {run.start[1] * inverse, run.start[0] * inverse, run.step[0] * inverse, inverse, count};
  }

  bool is_upright(Index layers) const {
    const auto drift = [&](int output) { return std::abs(entries[output][0]) * double(layers); };
    return std::max(drift(1), drift(2)) <= kOnEdge * std::abs(entries[2][3]);
  }
};

template <class T>
class Backprojection {
 public:
  Backprojection(const Kernels<T>& kernels, const Shape& sinogram_shape, const double* matrices,
                 const Shape& image_shape, int threads)
      : kernels_(kernels), views_(sinogram_shape[0]), bins_(sinogram_shape.back()) {
    const auto axes = static_cast<int>(image_shape.size());
    std::copy(image_shape.begin(), image_shape.end(), shape_.end() - axes);
    rows_ = axes == 3 ? sinogram_shape[1] : 0;
    by_columns_ = shape_[0] >= kShortestColumn;
    for (Index view = 0; view < views_; ++view)
      by_columns_ &=
          matrices_.emplace_back(matrices + view * axes * (axes + 1), axes).is_upright(shape_[0]);

    const Index length = std::min(shape_[run_axis()], kSpan);
    sides_ = by_columns_ ? Point{length, kMostRuns / kBlockWidth, kBlockWidth}
                         : Point{1, std::min(kBlockPixels / length, kMostRuns), length};
    run_stride_ = (divide_up(length, kViewMargin) + 1) * kViewMargin;
    layout_ = {nullptr, by_columns_ ? bins_ : rows_, by_columns_ ? rows_ : bins_, 0};
    layout_.stride = (divide_up(layout_.length, kViewMargin) + 2) * kViewMargin;
    view_size_ = (rows_ ? layout_.lines + 2 : 1) * layout_.stride;
    padded_ = Buffer<T>(views_ * view_size_);
    sums_ = Buffer<T>(threads * (kMostRuns * run_stride_ + layout_.stride));
    totals_ = Buffer<double>(threads * kMostRuns * run_stride_);
  }

  void run(Team& team, const T* filtered, T* image) const {
    team.each_item(views_, [&](Index view) { pad(view, filtered); });
    if (team.interrupted()) return;
    Point counts;
    for (int axis = 0; axis < kMaxAxes; ++axis)
      counts[axis] = divide_up(shape_[axis], sides_[axis]);
    team.each_item(counts[0] * counts[1] * counts[2], [&](Index block) {
      const Point place{block / counts[2] / counts[1], block / counts[2] % counts[1],
                        block % counts[2]};
      std::array<Range, kMaxAxes> ranges;
      for (int axis = 0; axis < kMaxAxes; ++axis)
        ranges[axis] = {place[axis] * sides_[axis],
                        std::min((place[axis] + 1) * sides_[axis], shape_[axis])};
      add_block(team, ranges, image);
    });
  }

 private:
  int run_axis() const { return by_columns_ ? 0 : 2; }
  T* values_of(Index view) const {
    return &padded_[view * view_size_ + (rows_ ? layout_.stride : 0) + kViewMargin];
  }

  PaddedView<T> padded(Index view) const {
    return {values_of(view), layout_.lines, layout_.length, layout_.stride};
  }

  void pad(Index view, const T* filtered) const {
    constexpr Index kBand = 16;  // Rows that stay in the cache while they are transposed.
    const Index rows = std::max<Index>(rows_, 1);
    const T* const from = filtered + view * rows * bins_;
    T* const to = values_of(view);
    std::fill_n(&padded_[view * view_size_], view_size_, T(0));
    for (Index row = 0; row < rows && !by_columns_; ++row)
      std::copy_n(from + row * bins_, bins_, to + row * layout_.stride);
    for (Index band = 0; band < rows && by_columns_; band += kBand)
      for (Index bin = 0; bin < bins_; ++bin)
        for (Index row = band; row < std::min(band + kBand, rows); ++row)
          to[bin * layout_.stride + row] = from[row * bins_ + bin];
  }

  void add_columns(Index view, const double (*starts)[kMaxAxes], Index runs, Index length,
                   T* scratch, T* sums) const {
    // All divisions first, so that no run waits for its own.
    ColumnRun columns[kMostRuns];
    for (Index run = 0; run < runs; ++run)
      columns[run] = matrices_[view].column_from(starts[run], length);
    // The views exceed the cache. The next one is mostly needed where this one is.
    const auto by_bin = [](const ColumnRun& a, const ColumnRun& b) { return a.bin < b.bin; };
    const auto [low, high] = std::minmax_element(columns, columns + runs, by_bin);
    const Index next = std::min(view + 1, views_ - 1);
    const double shift = matrices_[next].column_from(starts[0], length).bin - columns[0].bin;
    const auto line_at = [&](double bin) {
      return static_cast<Index>(std::min(std::max(0.0, bin + shift), static_cast<double>(bins_))) *
             layout_.stride;
    };
    const Index end = line_at(high->bin + 2), begin = line_at(low->bin);
    const Index share = std::min((end - begin) / runs + 1, layout_.stride);
    constexpr Index kCacheLine = 64 / sizeof(T);
    for (Index run = 0, ahead = begin; run < runs; ++run) {
      for (; ahead < std::min(begin + (run + 1) * share, end); ahead += kCacheLine)
        __builtin_prefetch(values_of(next) + ahead, 0, 2);
      kernels_.smear_column(padded(view), columns[run], scratch, sums + run * run_stride_);
    }
  }

  void add_block(Team& team, std::array<Range, kMaxAxes> block, T* image) const {
    const Index length = block[run_axis()].size();
    block[run_axis()].end = block[run_axis()].begin + 1;
    double starts[kMostRuns][kMaxAxes];
    Index offsets[kMostRuns], runs = 0;
    for (Index i = block[1].begin; i < block[1].end; ++i)
      for (Index j = block[2].begin; j < block[2].end; ++j, ++runs) {
        const Point index{block[0].begin, i, j};
        std::copy(index.begin(), index.end(), starts[runs]);
        offsets[runs] = (index[0] * shape_[1] + i) * shape_[2] + j;
      }

    const Range all{0, runs * run_stride_};
    T* const sums = &sums_[team.rank() * (kMostRuns * run_stride_ + layout_.stride)];
    T* const line = sums + kMostRuns * run_stride_;
    double* const totals = &totals_[team.rank() * kMostRuns * run_stride_];
    std::fill_n(line, layout_.stride, T(0));
    view(totals, all).setZero();
    for (Index first = 0; first < views_ && !team.abandoning(); first += kCarryInterval) {
      view(sums, all).setZero();
      for (Index at = first; at < std::min(first + kCarryInterval, views_); ++at) {
        if (by_columns_) {
          add_columns(at, starts, runs, length, line + kViewMargin, sums);
          continue;
        }
        for (Index run = 0; run < runs; ++run)
          kernels_.smear(padded(at), matrices_[at].run_from(starts[run], 2, length),
                         sums + run * run_stride_);
      }
      view(totals, all) += view(sums, all).template cast<double>();
    }

    for (Index run = 0; run < runs && !by_columns_; ++run)
      view(image + offsets[run], {0, length}) +=
          view(totals + run * run_stride_, {0, length}).template cast<T>();
    for (Index at = 0; at < length && by_columns_; ++at)
      for (Index run = 0; run < runs; ++run)
        image[offsets[run] + at * shape_[1] * shape_[2]] += T(totals[run * run_stride_ + at]);
  }

  const Kernels<T>& kernels_;
  Index views_, bins_, rows_;  // No rows in 2D.
  std::vector<Matrix> matrices_;
  Point shape_{1, 1, 1}, sides_;  // Of the image, and of a block.
  bool by_columns_;
  PaddedView<T> layout_;
  Index view_size_, run_stride_;
  Buffer<T> padded_, sums_;
  Buffer<double> totals_;
};

}  // namespace

template <class T>
void backproject(const Kernels<T>& kernels, const T* filtered, const Shape& sinogram_shape,
                 const double* matrices, T* image, const Shape& image_shape, int threads,
                 const InterruptPoll& poll) {
  const Backprojection<T> work(kernels, sinogram_shape, matrices, image_shape, threads);
  Team::run(threads, poll, [&](Team& team) { work.run(team, filtered, image); });
}

template void backproject(const Kernels<float>&, const float*, const Shape&, const double*, float*,
                          const Shape&, int, const InterruptPoll&);
template void backproject(const Kernels<double>&, const double*, const Shape&, const double*,
                          double*, const Shape&, int, const InterruptPoll&);

}  // namespace dtvct
