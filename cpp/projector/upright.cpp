// The projector for an upright detector, as on a circle or a helix about axis 0.
//
// Seen from above, all rays of a bin take one path, and from the side so do all rays of a row. A
// voxel is the sum of the jumps across the planes below it. So a ray's integral is the sum, over
// the planes, of the integral of that plane's jumps along the bin's path, for as long as the ray's
// row is above the plane. Those integrals have a plane in each vector lane and read whole vectors,
// and each serves all rows. A plane's integral is cut wherever a row crosses it, and the piece goes
// to the first row above; a running sum over the rows then gives the rays.
//
// The volume is taken in bands of layers, each as if the rest were empty, and in tiles of the
// plane. In the forward projection the team lays out a tile together and a thread owns bins; in the
// adjoint it owns tiles, or parts of them. Either way each sum keeps one order.
#include "projector/upright_views.hpp"

namespace dtvct {
namespace {

// With fewer, so many lanes are idle that the general projector is faster.
constexpr Index kFewestLayers = 8;
// The adjoint's sums over planes are far larger than their differences, and so must be short.
constexpr Index kViewsAtOnce = 32;
// A ray pays for each part of a tile that it meets, whatever its way in it.
constexpr Index kShortestPart = 8;

// Odd, so that a column of cells does not crowd into a few sets of the cache.
Index line_stride_for(Index cells) { return (cells | 1) * kBandPlanes; }

// One of nearly equal parts of [0, count), none longer than `most`.
struct Parts {
  Index total, count;

  Parts(Index length, Index most) : total(length), count(divide_up(length, most)) {}
  Range operator[](Index part) const { return {total * part / count, total * (part + 1) / count}; }
  Index longest() const { return divide_up(total, count); }
};

template <class T>
class UprightProjector final : public Projector<T> {
 public:
  UprightProjector(const Geometry& geometry, std::vector<UprightView> views,
                   const Kernels<T>& kernels)
      : Projector<T>(geometry, kernels),
        views_(std::move(views)),
        bands_(geometry.image[0], kBandPlanes - 1),
        sides_{{geometry.image[1], kTileSide}, {geometry.image[2], kTileSide}},
        layer_stride_(stride_of(geometry.image, 0)) {
    common_.volume_layers = geometry.image[0];
    common_.unit = *std::max_element(geometry.spacing.begin(), geometry.spacing.end());
    for (int axis = 0; axis < 3; ++axis)
      common_.aspects[axis] = geometry.spacing[axis] / common_.unit;
    for (Index band = 0; band < bands_.count; ++band)
      for (const UprightView& view : views_) {
        first_stages_.push_back(stages_.size());
        add_stages(view, geometry.sinogram[1], bands_[band], stages_);
      }
    stages_.shrink_to_fit();
  }

  void forward(Team& team, const T* volume, T* sinogram, Workspace<T>& work) const override {
    const Kernels<T>& kernels = this->kernels();
    const Index at_once = items_at_once(team.size()), shares = shares_of_a_view(team.size());
    const auto cells_of = [&](Index slot) { return work.table.data() + slot * part_size(1); };
    const auto rays_of = [&](Index slot) {
      return slot ? work.column_sums.data() + (slot - 1) * this->rays() : sinogram;
    };
    team.each_span(this->rays(), [&](Range span) {
      for (Index slot = 0; slot < at_once; ++slot) view(rays_of(slot), span).setZero();
    });
    for (Index first = 0; first < items() && !team.interrupted(); first += at_once) {
      const Index slots = std::min(at_once, items() - first);
      team.each_block(slots * sides_[0].longest(), 1, [&](Range own) {
        const Index slot = own.begin % slots, line = own.begin / slots;
        const BandTile tile = tile_of(first + slot);
        if (line >= tile.count[0]) return;
        kernels.line_to_band(tile, volume + voxel_at(first + slot, tile, line), layer_stride_,
                             cells_of(slot) + line * tile.line_stride);
      });
      team.barrier();
      team.each_item(slots * view_count() * shares, [&](Index piece) {
        const Index slot = piece / shares / view_count(), share = piece % shares;
        UprightPass<T> pass = pass_through(first + slot, piece / shares % view_count());
        const Index groups = divide_up(pass.end_bin - pass.first_bin, kernels.lanes);
        keep_groups(pass, {groups * share / shares, groups * (share + 1) / shares});
        kernels.band_to_rays(pass, cells_of(slot), rays_of(slot), rows_of(team, work));
      });
      if (slots == 1) continue;
      team.each_span(this->rays(), [&](Range span) {
        for (Index slot = 1; slot < slots; ++slot) {
          view(sinogram, span) += view(rays_of(slot), span);
          view(rays_of(slot), span).setZero();
        }
      });
    }
  }

  void adjoint(Team& team, const T* sinogram, T* volume, Workspace<T>& work) const override {
    const Index cuts = cuts_for(team.size());
    T* const cells = work.table.data() + team.rank() * part_size(cuts);
    std::fill_n(cells, part_size(cuts), T(0));
    const Parts batches(view_count(), kViewsAtOnce);
    team.each_item(items() * cuts * cuts, [&](Index piece) {
      const Index item = piece / (cuts * cuts);
      const BandTile part = part_of(tile_of(item), {piece / cuts % cuts, piece % cuts}, cuts);
      for (Index batch = 0; batch < batches.count && !team.abandoning(); ++batch)
        adjoint_part(item, part, batches[batch], sinogram, volume, cells, rows_of(team, work));
    });
  }

  Workspace<T> workspace(int threads) const override {
    Index table = items_at_once(threads) * part_size(1);
    // A team may be smaller than was asked for, and then has larger parts.
    for (int team = 1; team <= threads; ++team)
      table = std::max(table, team * part_size(cuts_for(team)));
    return {Buffer<T>(table),
            Buffer<T>(threads * rows_size()),
            Buffer<T>((items_at_once(threads) - 1) * this->rays()),
            {}};
  }

  std::array<Index, 2> pieces(int threads) const override {
    return {items_at_once(threads) * view_count() * shares_of_a_view(threads),
            items() * cuts_for(threads) * cuts_for(threads)};
  }

  // A band's step through a cell takes about the time of two crossings in other projectors.
  Index crossings() const override {
    const Shape& shape = this->image_shape();
    return view_count() * this->sinogram_shape()[2] * bands_.count * (shape[1] + shape[2]);
  }

 private:
  Index view_count() const { return static_cast<Index>(views_.size()); }
  Index tiles() const { return sides_[0].count * sides_[1].count; }
  // An item is one tile of one band.
  Index items() const { return bands_.count * tiles(); }
  Index shares_of_a_view(int threads) const {
    const Index groups = divide_up(this->sinogram_shape()[2], this->kernels().lanes);
    return std::min(divide_up(2 * kPiecesPerThread * threads, view_count()), groups);
  }
  // If one item has too few rays for the team, it takes several, each into a sinogram of its own.
  Index items_at_once(int threads) const {
    const Index in_one = view_count() * divide_up(this->sinogram_shape()[2], this->kernels().lanes);
    return std::clamp<Index>(divide_up(kPiecesPerThread * (threads - 1), in_one), 1, items());
  }
  // The adjoint cuts a tile into this many parts along each side.
  Index cuts_for(int threads) const {
    const Index most = std::min(sides_[0].longest(), sides_[1].longest()) / kShortestPart;
    Index cuts = 1;
    while (cuts < most && items() * cuts * cuts < kPiecesPerThread * (threads - 1)) ++cuts;
    return cuts;
  }
  Index part_size(Index cuts) const {
    return divide_up(sides_[0].longest(), cuts) *
           line_stride_for(divide_up(sides_[1].longest(), cuts));
  }
  Index rows_size() const { return (this->sinogram_shape()[1] + 2) * kMaxBundle; }
  T* rows_of(const Team& team, Workspace<T>& work) const {
    return work.rays.data() + team.rank() * rows_size();
  }

  BandTile tile_of(Index item) const {
    const Range lines = sides_[0][item % tiles() / sides_[1].count];
    const Range cells = sides_[1][item % sides_[1].count];
    return {{lines.begin, cells.begin},
            {lines.size(), cells.size()},
            bands_[item / tiles()].size(),
            line_stride_for(cells.size())};
  }

  static BandTile part_of(BandTile tile, std::array<Index, 2> place, Index cuts) {
    for (int side = 0; side < 2; ++side) {
      const Index begin = tile.count[side] * place[side] / cuts;
      tile.first[side] += begin;
      tile.count[side] = tile.count[side] * (place[side] + 1) / cuts - begin;
    }
    tile.line_stride = line_stride_for(tile.count[1]);
    return tile;
  }

  Index voxel_at(Index item, const BandTile& part, Index line) const {
    return bands_[item / tiles()].begin * layer_stride_ + (part.first[0] + line) * sides_[1].total +
           part.first[1];
  }

  // A ray's bits depend on the others in its group, so the groups are always the tile's.
  void keep_groups(UprightPass<T>& pass, Range groups) const {
    const Index lanes = this->kernels().lanes;
    pass.end_bin = std::min(pass.end_bin, pass.first_bin + groups.end * lanes);
    pass.first_bin += groups.begin * lanes;
  }

  UprightPass<T> pass_through(Index item, Index view) const {
    UprightPass<T> pass = common_;
    pass.view = &views_[view];
    pass.stages = &stages_[first_stages_[item / tiles() * view_count() + view]];
    pass.part = pass.tile = tile_of(item);
    const Range bins = bins_through(*pass.view, pass.tile, this->sinogram_shape()[2]);
    pass.first_bin = bins.begin;
    pass.end_bin = bins.end;
    return pass;
  }

  void adjoint_part(Index item, const BandTile& part, Range views, const T* sinogram, T* volume,
                    T* cells, T* rows) const {
    const Kernels<T>& kernels = this->kernels();
    for (Index view = views.begin; view < views.end; ++view) {
      UprightPass<T> pass = pass_through(item, view);
      const Range bins = bins_through(*pass.view, pass.part = part, this->sinogram_shape()[2]);
      keep_groups(pass, {std::max<Index>(bins.begin - pass.first_bin, 0) / kernels.lanes,
                         divide_up(bins.end - pass.first_bin, kernels.lanes)});
      kernels.rays_to_band(pass, sinogram, cells, rows);
    }
    for (Index line = 0; line < part.count[0]; ++line)
      kernels.band_to_line(part, cells + line * part.line_stride, layer_stride_, views.begin > 0,
                           volume + voxel_at(item, part, line));
  }

  std::vector<UprightView> views_;
  Parts bands_, sides_[2];
  Index layer_stride_;
  UprightPass<T> common_{};
  std::vector<Stage<T>> stages_;
  std::vector<size_t> first_stages_;  // [band][view]
};

}  // namespace

template <class T>
std::shared_ptr<Projector<T>> make_upright_projector(const Geometry& geometry,
                                                     const Kernels<T>& kernels) {
  if (geometry.image[0] < kFewestLayers) return nullptr;
  std::vector<UprightView> views;
  for (Index index = 0; index < geometry.sinogram[0]; ++index) {
    const auto view = upright_view(geometry, index);
    if (!view) return nullptr;
    views.push_back(*view);
  }
  return std::make_shared<UprightProjector<T>>(geometry, std::move(views), kernels);
}

template std::shared_ptr<Projector<float>> make_upright_projector(const Geometry&,
                                                                  const Kernels<float>&);
template std::shared_ptr<Projector<double>> make_upright_projector(const Geometry&,
                                                                   const Kernels<double>&);

}  // namespace dtvct
