#include "projector/planar.hpp"

#include <optional>

namespace dtvct {
namespace {

// A pixel's part in a table takes about as long as this many crossings.
constexpr double kTableCost = 0.6;

// No ray of a family passes more columns than this in one row.
constexpr double kMostDrift = 2;

struct Ray {
  double point[2], direction[2];

  Ray(const Geometry& geometry, Index view, Index bin) {
    const double from_centre =
        static_cast<double>(bin) - static_cast<double>(geometry.sinogram[1] - 1) / 2;
    for (int axis : {0, 1}) {
      const double source = geometry.pose(view, Geometry::kSource, axis);
      const double target = geometry.pose(view, Geometry::kDetectorCentre, axis) +
                            from_centre * geometry.pose(view, Geometry::kBinStep, axis);
      point[axis] = geometry.parallel ? target : source;
      direction[axis] = geometry.parallel ? source : target - source;
    }
  }

  int main_axis() const { return std::abs(direction[0]) >= std::abs(direction[1]) ? 0 : 1; }

  // The part within the image, in multiples of the direction.
  double chord(const Shape& image) const {
    double enters = -HUGE_VAL, leaves = HUGE_VAL;
    for (int axis : {0, 1}) {
      if (direction[axis] == 0) continue;
      const double at_zero = -point[axis] / direction[axis];
      const double at_end = (static_cast<double>(image[axis]) - point[axis]) / direction[axis];
      enters = std::max(enters, std::min(at_zero, at_end));
      leaves = std::min(leaves, std::max(at_zero, at_end));
    }
    return std::max(leaves - enters, 0.0);
  }
};

// The depth axis of a family that is best left to take all the rays, if there is one.
std::optional<int> lone_family(const Geometry& geometry) {
  double added_crossings[2] = {};
  for (Index view = 0; view < geometry.sinogram[0]; ++view)
    for (Index bin = 0; bin < geometry.sinogram[1]; ++bin) {
      const Ray ray(geometry, view, bin);
      const int other = 1 - ray.main_axis();
      const double across = std::abs(ray.direction[1 - other]),
                   down = std::abs(ray.direction[other]);
      added_crossings[other] +=
          across < kMostDrift * down ? (across - down) * ray.chord(geometry.image) : HUGE_VAL;
    }
  const int best = added_crossings[0] <= added_crossings[1] ? 0 : 1;
  if (added_crossings[best] <= kTableCost * static_cast<double>(size_of(geometry.image)))
    return best;
  return std::nullopt;
}

// The kernels for one slice, whose vector lanes hold neighbouring rays.
template <class T>
struct OneSlice {
  const Kernels<T>& kernels;
  const T* input;
  T* output;

  static constexpr Index kMostSlices = 1;
  static constexpr Index count() { return 1; }
  auto gather() const { return kernels.gather; }
  auto scatter() const { return kernels.scatter; }

  void tabulate(Sheet sheet, Index first_line, T* strip, T* column_sums) const {
    kernels.tabulate(input, sheet, first_line, strip, column_sums);
  }
  void integrate(T* strip, const T* next_edge, T* edge, const double* column_sums, Sheet sheet,
                 Index first_line, bool accumulate) const {
    kernels.integrate(strip, next_edge, edge, column_sums, sheet, first_line, accumulate, output);
  }
  void finish_rays(RayEnds<T> rays, const T* column_sums, const T* sums) const {
    for (Index ray = 0; ray < rays.count; ++ray)
      output[rays.first + ray] = std::abs(rays.lengths[ray]) * column_sums[rays.exit_columns[ray]] +
                                 rays.lengths[ray] * sums[ray];
  }
  void start_rays(RayEnds<T> rays, T* weights, double* exit_sums) const {
    for (Index ray = 0; ray < rays.count; ++ray) {
      weights[ray] = rays.lengths[ray] * input[rays.first + ray];
      exit_sums[rays.exit_columns[ray]] += std::abs(rays.lengths[ray]) * input[rays.first + ray];
    }
    std::fill(weights + rays.count, weights + kernels.lanes, T(0));
  }
};

// The kernels for a bundle, whose vector lanes hold one ray of each slice.
template <class T>
struct BundledSlices {
  const Kernels<T>& kernels;
  const Bundle<T>& bundle;

  static constexpr Index kMostSlices = kMaxBundle;
  Index count() const { return kernels.lanes; }
  auto gather() const { return kernels.gather_bundle; }
  auto scatter() const { return kernels.scatter_bundle; }

  void tabulate(Sheet sheet, Index first_line, T* strip, T* column_sums) const {
    kernels.tabulate_bundle(bundle.images.data(), sheet, first_line, strip, column_sums);
  }
  void integrate(T* strip, const T* next_edge, T* edge, const double* column_sums, Sheet sheet,
                 Index first_line, bool accumulate) const {
    kernels.integrate_bundle(strip, next_edge, edge, column_sums, sheet, first_line, accumulate,
                             bundle.images.data());
  }
  void finish_rays(RayEnds<T> rays, const T* column_sums, const T* sums) const {
    kernels.finish_rays(rays, column_sums, sums, bundle.sinograms.data());
  }
  void start_rays(RayEnds<T> rays, T* weights, double* exit_sums) const {
    kernels.start_rays(rays, bundle.sinograms.data(), weights, exit_sums);
  }
};

}  // namespace

template <class T>
RayFamily<T>::RayFamily(const Geometry& geometry, int depth_axis, bool is_alone,
                        const Kernels<T>& kernels)
    : kernels_(kernels) {
  const int down = depth_axis, across = 1 - depth_axis;
  sheet_ = {geometry.image[across], stride_of(geometry.image, across), geometry.image[down],
            stride_of(geometry.image, down)};
  strips_ = divide_up(sheet_.width + 1, kStripLines);

  const Index bins = geometry.sinogram[1];
  for (Index view = 0; view < geometry.sinogram[0]; ++view) {
    bool in_run = false;
    for (Index bin = 0; bin < bins; ++bin) {
      const Ray ray(geometry, view, bin);
      const double *point = ray.point, *direction = ray.direction;
      if (!is_alone && ray.main_axis() != down) {
        in_run = false;
        continue;
      }
      const double drift = direction[across] / direction[down];
      Track<T> track;
      if (std::isfinite(drift))
        track = trace<T>(point[across] - drift * point[down], drift, sheet_.width, sheet_.depth);
      // The source is outside the image, so the line meets the image wholly ahead or behind.
      const auto leaves = [&](int axis) {
        return direction[axis] > 0 ? point[axis] >= static_cast<double>(geometry.image[axis])
                                   : direction[axis] < 0 && point[axis] <= 0;
      };
      if (!geometry.parallel && (leaves(0) || leaves(1))) track = {};
      const double length = std::hypot(geometry.spacing[down], drift * geometry.spacing[across]);
      add_ray(view * bins + bin, !in_run, track, track.hits ? length : 0);
      in_run = true;
    }
  }
  index_strips();
}

template <class T>
void RayFamily<T>::add_ray(Index ray, bool starts_run, const Track<T>& track, double length) {
  const Index lanes = kernels_.lanes;
  if (starts_run) run_starts_.push_back(groups());
  if (starts_run || group_rays_.back().size() == lanes) {
    group_rays_.push_back({ray, ray});
    length_.resize(length_.size() + lanes);
    exit_column_.resize(length_.size());
    crossings_.resize(3 * length_.size());
    lines_.push_back({0, 0, 0, static_cast<int32_t>(sheet_.width + 1)});
  }
  const Index group = groups() - 1, lane = group_rays_.back().size();
  ++group_rays_.back().end;
  length_[group * lanes + lane] = static_cast<T>(track.slope < 0 ? -length : length);
  exit_column_[group * lanes + lane] = static_cast<int32_t>(track.exit_column + 1);
  T* crossing = &crossings_[3 * group * lanes + lane];
  crossing[0] = track.pivot;
  crossing[lanes] = track.offset;
  crossing[2 * lanes] = track.slope;
  GroupLines& lines = lines_.back();
  const Range any = track.lines.hull({lines.any_begin, lines.any_end});
  // A ray with no slope stays at depth 0, where it does no harm.
  Range all{lines.all_begin, lines.all_end};
  if (track.slope != 0) all = all.intersection(track.clear_lines);
  lines = {static_cast<int32_t>(any.begin), static_cast<int32_t>(any.end),
           static_cast<int32_t>(all.begin), static_cast<int32_t>(all.end)};
}

template <class T>
void RayFamily<T>::index_strips() {
  constexpr Index kVisitCost = 2;  // Starting a group's loop, in crossings.
  groups_in_strip_.resize(strips_ * runs());
  group_cost_.assign(groups() + 1, 0);
  const auto table_cost =
      static_cast<Index>(kTableCost * kStripLines) * sheet_.depth / kernels_.lanes;
  strip_cost_.assign(strips_ + 1, table_cost + 1);
  strip_cost_[0] = 0;
  for (Index group = 0, run = 0; group < groups(); ++group) {
    if (run + 1 < runs() && group == run_starts_[run + 1]) ++run;
    const Range lines{lines_[group].any_begin, lines_[group].any_end};
    group_cost_[group + 1] = group_cost_[group] + kVisitCost;
    if (lines.empty()) continue;
    for (Index strip = lines.begin / kStripLines; strip * kStripLines < lines.end; ++strip) {
      Range& members = groups_in_strip_[strip * runs() + run];
      members = members.hull({group, group + 1});
      const Index cost =
          kVisitCost + lines.intersection({strip * kStripLines, (strip + 1) * kStripLines}).size();
      group_cost_[group + 1] += cost;
      strip_cost_[strip + 1] += cost;
    }
  }
  std::partial_sum(strip_cost_.begin(), strip_cost_.end(), strip_cost_.begin());
  visits_before_.assign(1, 0);
  for (const Range members : groups_in_strip_)
    visits_before_.push_back(visits_before_.back() + members.size());
}

// Every thread makes the whole table, for its `own` groups.
template <class T>
template <class Slices>
void RayFamily<T>::sum_by_rays(Team& team, const Slices& slices, Range own, T* table,
                               T* column_sums, T* sums) const {
  const Index count = slices.count(), group_size = kernels_.lanes * count;
  std::fill_n(column_sums, count, T(0));
  for (Index strip = 0; strip < strips_ && !own.empty() && !team.abandoning(); ++strip) {
    const auto first_line = static_cast<int>(strip * kStripLines);
    slices.tabulate(sheet_, first_line, table, column_sums + (1 + first_line) * count);
    for (Index run = 0; run < runs(); ++run) {
      const Range members = groups_in_strip_[strip * runs() + run].intersection(own);
      if (!members.empty())
        slices.gather()(table, first_line, ray_groups(), members.begin, members.end,
                        sums + members.begin * group_size);
    }
  }
}

// For one slice. The threads share the table out, and keep each strip's terms apart, after the
// sums. Adding those up in the order of the strips gives the bits of `sum_by_rays`.
template <class T>
template <class Slices>
void RayFamily<T>::sum_by_strips(Team& team, const Slices& slices, Range own, T* table,
                                 T* column_sums, T* sums) const {
  const Index lanes = kernels_.lanes;
  const auto terms_of = [&](Index entry) { return sums + slots() + visits_before_[entry] * lanes; };
  if (team.leads()) column_sums[0] = 0;
  team.each_backwards(team.share_by_cost(strip_cost_), [&](Index strip) {
    const auto first_line = static_cast<int>(strip * kStripLines);
    slices.tabulate(sheet_, first_line, table, column_sums + 1 + first_line);
    std::fill(terms_of(strip * runs()), terms_of((strip + 1) * runs()), T(0));
    for (Index entry = strip * runs(); entry < (strip + 1) * runs(); ++entry) {
      const Range members = groups_in_strip_[entry];
      if (!members.empty())
        slices.gather()(table, first_line, ray_groups(), members.begin, members.end,
                        terms_of(entry));
    }
  });
  for (Index entry = 0; entry < strips_ * runs(); ++entry) {
    const Range members = groups_in_strip_[entry], mine = members.intersection(own);
    if (mine.empty()) continue;
    const Range span{0, mine.size() * lanes};
    view(sums + mine.begin * lanes, span) +=
        view(terms_of(entry) + (mine.begin - members.begin) * lanes, span);
  }
}

template <class T>
template <class Slices>
void RayFamily<T>::forward(Team& team, const Slices& slices, Workspace<T>& work) const {
  const Index group_size = kernels_.lanes * slices.count();
  const bool by_strips = team.size() > 1 && partial_sums() > 0;
  T* const table = work.table.data() + team.rank() * table_size();
  T* const column_sums = work.column_sums.data() + (by_strips ? 0 : team.rank() * padded_columns());
  T* const sums = work.rays.data();

  const Range own = team.share_by_cost(group_cost_);
  std::fill(sums + own.begin * group_size, sums + own.end * group_size, T(0));
  if (by_strips) {
    sum_by_strips(team, slices, own, table, column_sums, sums);
  } else {
    sum_by_rays(team, slices, own, table, column_sums, sums);
  }
  for (Index group = own.begin; group < own.end; ++group)
    slices.finish_rays(ends_of(group), column_sums, sums + group * group_size);
  team.barrier();
}

template <class T>
template <class Slices>
void RayFamily<T>::adjoint(Team& team, const Slices& slices, bool accumulate,
                           Workspace<T>& work) const {
  const Index count = slices.count(), group_size = kernels_.lanes * count;
  const Index shard_size = padded_columns() * count;
  T* const weights = work.rays.data();

  const Range own_shards = team.share(kExitShards);
  for (Index shard = own_shards.begin; shard < own_shards.end; ++shard) {
    double* const exit_sums = work.exit_sums.data() + shard * shard_size;
    std::fill_n(exit_sums, shard_size, 0.0);
    const Index end = groups() * (shard + 1) / kExitShards;
    for (Index group = groups() * shard / kExitShards; group < end; ++group)
      slices.start_rays(ends_of(group), weights + group * group_size, exit_sums);
  }

  team.barrier();

  T* const table = work.table.data() + team.rank() * table_size();
  T* edge = table + strip_size() * count;
  T* next_edge = edge + edge_size() * count;
  const auto scatter = [&](Index strip, int lines) {
    const auto first_line = static_cast<int>(strip * kStripLines);
    for (Index run = 0; strip < strips_ && run < runs(); ++run) {
      const Range members = groups_in_strip_[strip * runs() + run];
      if (!members.empty())
        slices.scatter()(table, first_line, first_line + lines, ray_groups(), members.begin,
                         members.end, weights);
    }
  };
  // A strip's last column ends on the next strip's first line, so the strips go backwards.
  const Range own =
      team.share_by_cost(strip_cost_).intersection({0, divide_up(sheet_.width, kStripLines)});
  Index previous = -1;
  team.each_backwards(own, [&](Index strip) {
    if (previous != strip + 1) {
      std::fill_n(table, table_size() * count, T(0));
      scatter(strip + 1, 1);
      for (Index row = 0; row < sheet_.depth; ++row)
        for (Index at = 0; at < 2 * count; ++at)
          std::swap(next_edge[2 * row * count + at], table[row * kTableRow * count + at]);
    }
    previous = strip;
    scatter(strip, kStripLines);
    double column_sums[kStripLines * Slices::kMostSlices] = {};
    for (Index shard = 0; shard < kExitShards; ++shard)
      for (Index at = 0; at < kStripLines * count; ++at)
        column_sums[at] +=
            work.exit_sums[shard * shard_size + (1 + strip * kStripLines) * count + at];
    slices.integrate(table, next_edge, edge, column_sums, sheet_, strip * kStripLines, accumulate);
    std::swap(edge, next_edge);
  });
}

namespace {

template <class T>
class PlanarProjector final : public Projector<T> {
 public:
  PlanarProjector(const Geometry& geometry, const Kernels<T>& kernels)
      : Projector<T>(geometry, kernels) {
    const std::optional<int> lone = lone_family(geometry);
    for (int depth_axis : {0, 1}) {
      if (lone && *lone != depth_axis) continue;
      families_.emplace_back(geometry, depth_axis, lone.has_value(), kernels);
      if (families_.back().slots() == 0) families_.pop_back();
    }
  }

  void forward(Team& team, const T* image, T* sinogram, Workspace<T>& work) const override {
    forward_all(team, OneSlice<T>{this->kernels(), image, sinogram}, work);
  }

  void adjoint(Team& team, const T* sinogram, T* image, Workspace<T>& work) const override {
    adjoint_all(team, OneSlice<T>{this->kernels(), sinogram, image}, work);
  }

  Workspace<T> workspace(int threads) const override { return sized_workspace(threads, 1); }

  int bundle_size() const override { return this->kernels().lanes; }

  void forward_bundle(Team& team, const Bundle<T>& bundle, Workspace<T>& work) const override {
    forward_all(team, BundledSlices<T>{this->kernels(), bundle}, work);
  }

  void adjoint_bundle(Team& team, const Bundle<T>& bundle, Workspace<T>& work) const override {
    adjoint_all(team, BundledSlices<T>{this->kernels(), bundle}, work);
  }

  Workspace<T> bundle_workspace() const override { return sized_workspace(1, bundle_size()); }

 private:
  template <class Slices>
  void forward_all(Team& team, const Slices& slices, Workspace<T>& work) const {
    for (const auto& family : families_) family.forward(team, slices, work);
  }

  template <class Slices>
  void adjoint_all(Team& team, const Slices& slices, Workspace<T>& work) const {
    for (const auto& family : families_)
      family.adjoint(team, slices, &family != &families_.front(), work);
  }

  Workspace<T> sized_workspace(int threads, int slices) const {
    Index table = 0, slots = 0, columns = 0;
    for (const auto& family : families_) {
      table = std::max(table, family.table_size() * slices);
      slots = std::max(slots, family.slots() * slices + (threads > 1 ? family.partial_sums() : 0));
      columns = std::max(columns, family.padded_columns() * slices);
    }
    return {Buffer<T>(threads * table), Buffer<T>(slots), Buffer<T>(threads * columns),
            Buffer<double>(RayFamily<T>::kExitShards * columns)};
  }

  Index crossings() const override {
    Index total = 0;
    for (const auto& family : families_) total += family.crossings();
    return total;
  }

  std::vector<RayFamily<T>> families_;
};

}  // namespace

template <class T>
std::shared_ptr<Projector<T>> make_planar_projector(const Geometry& geometry,
                                                    const Kernels<T>& kernels) {
  return std::make_shared<PlanarProjector<T>>(geometry, kernels);
}

template std::shared_ptr<Projector<float>> make_planar_projector(const Geometry&,
                                                                 const Kernels<float>&);
template std::shared_ptr<Projector<double>> make_planar_projector(const Geometry&,
                                                                  const Kernels<double>&);

}  // namespace dtvct
