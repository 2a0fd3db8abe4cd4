// The projector for a detector that is parallel to the volume's layers, as in tomosynthesis.
//
// At the share s of the way through a layer, a ray's line of voxels depends only on its row, and
// its cell in that line only on its bin. So its length in a voxel is the overlap of two intervals
// of s, times its length per layer. Each direction gathers, with a vector lane for each output, and
// a thread owns a tile of the output. The weights are worked out once for all the lines of a tile.
#include "projector/layer_views.hpp"

namespace dtvct {
namespace {

// A tile has enough lines to pay for its weights, and stays in the L2 cache with its input.
constexpr Index kTileLines = 64, kTileWidth = 512;
// A small volume has shorter ones, so that many threads find work.
constexpr Index kFewestLines = 16, kFewestTiles = 192;
// Views that share one reading or writing of the volume.
constexpr Index kViewsAtOnce = 4;

// Before and after each line of a tile: a cache line of floats, and room for a vector.
constexpr Index kMargin = 2 * kMaxBundle;

struct Tile {
  Range lines, along;

  bool empty() const { return lines.empty() || along.empty(); }
  // With zeros on both sides, and an odd number of cache lines so that a column stays in cache.
  Index stride() const { return (divide_up(along.size() + 2 * kMargin, kMargin) | 1) * kMargin; }
  Index size() const { return empty() ? 0 : lines.size() * stride(); }
  Index at(Index line) const { return (line - lines.begin) * stride() + kMargin; }
  Tile hull(const Tile& other) const {
    if (empty() || other.empty()) return empty() ? other : *this;
    return {lines.hull(other.lines), along.hull(other.along)};
  }
  Patch patch(const Tile& part) const {
    return {at(0) - along.begin, stride(),         part.lines.begin,
            part.lines.end,      part.along.begin, part.along.end};
  }
};

// Nearly equal tiles, row by row. The number of bands is a multiple of `sharers`.
struct Tiling {
  Index lines, width, bands, strips;

  Tiling(Index line_count, Index line_length, Index sharers)
      : lines(line_count),
        width(line_length),
        bands(divide_up(lines, kTileLines * sharers) * sharers),
        strips(divide_up(width, kTileWidth)) {}

  Index count() const { return bands * strips; }
  Tile operator[](Index index) const {
    const Index band = index / strips, strip = index % strips;
    const Index step = divide_up(width, strips * kMaxBundle) * kMaxBundle;
    return {{lines * band / bands, lines * (band + 1) / bands},
            {strip * step, std::min(width, (strip + 1) * step)}};
  }
};

template <class T>
void copy_line(const T* from, Index from_stride, T* to, Index to_stride, Index count) {
  if (from_stride == 1 && to_stride == 1) {
    std::copy_n(from, count, to);
  } else {
    for (Index at = 0; at < count; ++at) to[at * to_stride] = from[at * from_stride];
  }
}

template <class T>
void copy_padded(const T* from, Index stride, T* line, Index count) {
  std::fill_n(line - kMaxBundle, kMaxBundle, T(0));
  copy_line(from, stride, line, 1, count);
  std::fill_n(line + count, kMaxBundle, T(0));
}

template <class T>
class LayeredProjector final : public Projector<T> {
 public:
  LayeredProjector(const Geometry& geometry, LayerViews scan, const Kernels<T>& kernels)
      : Projector<T>(geometry, kernels), scan_(std::move(scan)) {
    for (const LayerView& view : scan_.views) {
      detector_ = detector_.hull(whole(view));
      const auto most_cells = [&](int side, Index rays) {
        const DetectorAxis& axis = view.axes[side];
        const double step = std::max(axis.top.step, axis.in_layer(scan_.layers.count).step);
        const double drift =
            std::max(std::abs(axis.top.drift), std::abs(axis.drift_of(axis.count - 1)));
        const double cells = static_cast<double>(std::min(rays, axis.count)) * step + drift + 3;
        return Range{0, std::min(static_cast<Index>(cells), scan_.cells[side].count)};
      };
      const Tile voxels{most_cells(kAcross, kTileLines), most_cells(kAlong, kTileWidth)};
      voxels_size_ = std::max(voxels_size_, 2 * voxels.size());
    }
    const auto largest = [](Index lines, Index width) {
      return Tile{{0, std::min(lines, kTileLines)}, {0, std::min(width, kTileWidth)}}.size();
    };
    sums_size_ = largest(detector_.lines.end, detector_.along.end);
    own_size_ = std::max(voxels_size_ + batch_size() * sums_size_,
                         largest(scan_.cells[kAcross].count, scan_.cells[kAlong].count));
  }

  void forward(Team& team, const T* volume, T* sinogram, Workspace<T>& work) const override {
    const Tiling tiles = ray_tiles(team.size());
    T* const own = work.table.data() + team.rank() * own_size_;
    const Index count = forward_batches(team.size());
    team.each_item(tiles.count() * count, [&](Index item) {
      forward_tile(team, views_of(item % count, count), tiles[item / count], volume, sinogram, own);
    });
  }

  void adjoint(Team& team, const T* sinogram, T* volume, Workspace<T>& work) const override {
    const Tiling tiles = voxel_tiles();
    T* const own = work.table.data() + team.rank() * own_size_;
    const Index layers = scan_.layers.count;
    for (Index batch = 0; batch < batches() && !team.interrupted(); ++batch) {
      const Range views = views_of(batch, batches());
      weigh_views(team, views, sinogram, work.rays.data());
      const Range share = team.share(tiles.count() * layers);
      for (Index item = share.begin; item < share.end && !team.abandoning(); ++item)
        adjoint_tile(views, tiles[item / layers], item % layers, work.rays.data(), volume, own);
      team.barrier();
    }
  }

  Workspace<T> workspace(int threads) const override {
    return {Buffer<T>(threads * own_size_), Buffer<T>(batch_size() * detector_.size()), {}, {}};
  }

  // A vector of rays crosses a layer in about the time of one crossing in other projectors.
  Index crossings() const override { return this->rays() * scan_.layers.count / kMaxBundle; }

  std::array<Index, 2> pieces(int threads) const override {
    return {ray_tiles(threads).count() * forward_batches(threads),
            voxel_tiles().count() * scan_.layers.count};
  }

 private:
  // A ray's bits do not depend on its band, so the bands may suit the team. A voxel's do.
  Tiling ray_tiles(int threads) const {
    return {detector_.lines.end, detector_.along.end, threads};
  }
  Tiling voxel_tiles() const {
    const Index lines = scan_.cells[kAcross].count, width = scan_.cells[kAlong].count;
    const Index wanted = divide_up(kFewestTiles, scan_.layers.count * divide_up(width, kTileWidth));
    const Index bands = std::min(wanted, divide_up(lines, kFewestLines));
    return {lines, width, bands > divide_up(lines, kTileLines) ? bands : 1};
  }

  Index view_count() const { return static_cast<Index>(scan_.views.size()); }
  Index batches() const { return divide_up(view_count(), kViewsAtOnce); }
  Index batch_size() const { return divide_up(view_count(), batches()); }
  // A large team takes fewer views at once, so that it has more pieces.
  Index forward_batches(int threads) const {
    const Index wanted = divide_up(kPiecesPerThread * (threads - 1), ray_tiles(threads).count());
    return std::clamp(wanted, batches(), view_count());
  }
  Range views_of(Index batch, Index count) const {
    return {view_count() * batch / count, view_count() * (batch + 1) / count};
  }

  static Tile whole(const LayerView& view) {
    return {{0, view.axes[kAcross].count}, {0, view.axes[kAlong].count}};
  }
  static Tile part_of(const LayerView& view, const Tile& tile) {
    return {tile.lines.intersection(whole(view).lines), tile.along.intersection(whole(view).along)};
  }
  static Index ray_at(const LayerView& view, Index line, Index along) {
    return view.first_ray + line * view.axes[kAcross].stride + along * view.axes[kAlong].stride;
  }
  Index voxel_at(Index layer, Index line, Index along) const {
    return layer * scan_.layers.stride + line * scan_.cells[kAcross].stride +
           along * scan_.cells[kAlong].stride;
  }

  LayerPass pass_through(const LayerView& view, Index layer) const {
    LayerPass pass{};
    pass.across = view.axes[kAcross].in_layer(layer);
    pass.along = view.axes[kAlong].in_layer(layer);
    pass.least_drift = kOnEdge / static_cast<double>(scan_.layers.count);
    return pass;
  }

  // One of `shares` parts of a tile in the layer after `layer`.
  Upcoming after(const T* volume, Index layer, const Tile& tile, Index share, Index shares) const {
    if (layer + 1 == scan_.layers.count || scan_.cells[kAlong].stride != 1) return {};
    constexpr Index kBytes = sizeof(T);
    const Index first = tile.lines.size() * share / shares;
    const T* const start = volume + voxel_at(layer + 1, tile.lines.begin + first, tile.along.begin);
    return {reinterpret_cast<const char*>(start), tile.lines.size() * (share + 1) / shares - first,
            scan_.cells[kAcross].stride * kBytes, tile.along.size() * kBytes};
  }

  // Multiplies some rays of one line by their lengths per layer.
  void weigh(const LayerView& view, Index line, Range rays, T* values) const {
    const double across = view.axes[kAcross].drift_of(line) * scan_.aspects[kAcross];
    const auto rest = static_cast<T>(1 + across * across);
    const auto thickness = static_cast<T>(scan_.thickness);
    const double first = view.axes[kAlong].drift_of(rays.begin) * scan_.aspects[kAlong];
    const double step = view.axes[kAlong].top.drift_step * scan_.aspects[kAlong];
    for (int ray = 0; ray < static_cast<int>(rays.size()); ++ray) {
      const auto along = static_cast<T>(first + ray * step);
      values[ray] *= thickness * std::sqrt(rest + along * along);
    }
  }

  void forward_tile(Team& team, Range views, const Tile& tile, const T* volume, T* sinogram,
                    T* own) const {
    if (tile.empty()) return;
    const auto sums_of = [&](Index view) {
      return own + voxels_size_ + (view - views.begin) * sums_size_;
    };
    for (Index view = views.begin; view < views.end; ++view)
      std::fill_n(sums_of(view), tile.size(), T(0));
    for (Index layer = 0; layer < scan_.layers.count; ++layer) {
      if (team.abandoning()) return;
      forward_layer(views, tile, layer, volume, own, sums_of(views.begin));
    }
    for (Index index = views.begin; index < views.end; ++index) {
      const LayerView& view = scan_.views[index];
      const Tile rays = part_of(view, tile);
      for (Index line = rays.lines.begin; line < rays.lines.end && !rays.empty(); ++line) {
        T* const sums = sums_of(index) + tile.at(line);
        weigh(view, line, rays.along, sums);
        copy_line(sums, 1, sinogram + ray_at(view, line, rays.along.begin),
                  view.axes[kAlong].stride, rays.along.size());
      }
    }
  }

  void forward_layer(Range views, const Tile& tile, Index layer, const T* volume, T* voxels,
                     T* sums) const {
    LayerPass passes[kViewsAtOnce];
    Tile needs[kViewsAtOnce], hull;
    Index apart = 0;
    for (Index at = 0; at < views.size(); ++at) {
      const LayerView& view = scan_.views[views.begin + at];
      const Tile rays = part_of(view, tile);
      if (rays.empty()) continue;
      LayerPass& pass = passes[at] = pass_through(view, layer);
      pass.reach = cells_of_rays(pass.along);
      pass.output = tile.patch(rays);
      needs[at] = {reached(cells_of_rays(pass.across), rays.lines, scan_.cells[kAcross].count),
                   reached(pass.reach, rays.along, scan_.cells[kAlong].count)};
      hull = hull.hull(needs[at]);
      apart += needs[at].size();
    }
    // The volume's own lines may all fall in the same sets of the cache, and have no zeros beside.
    const auto fetch = [&](const Tile& part) {
      for (Index line = part.lines.begin; line < part.lines.end; ++line)
        copy_padded(volume + voxel_at(layer, line, part.along.begin), scan_.cells[kAlong].stride,
                    voxels + part.at(line), part.along.size());
    };
    if (hull.empty()) return;
    const bool together = hull.size() <= std::min(apart, voxels_size_);
    if (together) fetch(hull);
    for (Index at = 0; at < views.size(); ++at) {
      if (needs[at].empty()) continue;
      if (!together) fetch(needs[at]);
      passes[at].input = (together ? hull : needs[at]).patch(needs[at]);
      passes[at].upcoming = together ? after(volume, layer, hull, at, views.size())
                                     : after(volume, layer, needs[at], 0, 1);
      this->kernels().layer_to_rays(passes[at], voxels, sums + at * sums_size_);
    }
  }

  void weigh_views(Team& team, Range views, const T* sinogram, T* weighted) const {
    for (Index index = views.begin; index < views.end; ++index, weighted += detector_.size()) {
      const LayerView& view = scan_.views[index];
      const Range bins = whole(view).along, own = team.share(view.axes[kAcross].count);
      for (Index line = own.begin; line < own.end; ++line) {
        T* const values = weighted + detector_.at(line);
        copy_padded(sinogram + ray_at(view, line, 0), view.axes[kAlong].stride, values, bins.end);
        weigh(view, line, bins, values);
      }
    }
    team.barrier();
  }

  void adjoint_tile(Range views, const Tile& tile, Index layer, const T* weighted, T* volume,
                    T* sums) const {
    if (tile.empty()) return;
    const Index stride = scan_.cells[kAlong].stride, width = tile.along.size();
    const auto voxels = [&](Index line) {
      return volume + voxel_at(layer, line, tile.along.begin);
    };
    if (views.begin == 0) {
      std::fill_n(sums, tile.size(), T(0));
    } else {
      for (Index line = tile.lines.begin; line < tile.lines.end; ++line)
        copy_padded(voxels(line), stride, sums + tile.at(line), width);
    }
    for (Index index = views.begin; index < views.end; ++index, weighted += detector_.size()) {
      const LayerView& view = scan_.views[index];
      LayerPass pass = pass_through(view, layer);
      pass.reach = rays_of_cells(pass.along);
      const Range lines = reached(rays_of_cells(pass.across), tile.lines, view.axes[kAcross].count);
      pass.input = detector_.patch({lines, whole(view).along});
      pass.output = tile.patch(tile);
      pass.upcoming = after(volume, layer, tile, index - views.begin, views.size());
      this->kernels().rays_to_layer(pass, weighted, sums);
    }
    for (Index line = tile.lines.begin; line < tile.lines.end; ++line)
      copy_line(sums + tile.at(line), 1, voxels(line), stride, width);
  }

  LayerViews scan_;
  Tile detector_;  // Holds any view.
  // A thread's scratch: for a tile's voxels, for one view's sums, and in all.
  Index voxels_size_ = 0, sums_size_ = 0, own_size_ = 0;
};

}  // namespace

template <class T>
std::shared_ptr<Projector<T>> make_layered_projector(const Geometry& geometry,
                                                     const Kernels<T>& kernels) {
  for (int depth_axis : {0, 1, 2})
    if (auto scan = layer_views(geometry, depth_axis))
      return std::make_shared<LayeredProjector<T>>(geometry, std::move(*scan), kernels);
  return nullptr;
}

template std::shared_ptr<Projector<float>> make_layered_projector(const Geometry&,
                                                                  const Kernels<float>&);
template std::shared_ptr<Projector<double>> make_layered_projector(const Geometry&,
                                                                   const Kernels<double>&);

}  // namespace dtvct
