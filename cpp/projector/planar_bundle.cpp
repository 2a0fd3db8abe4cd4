// RayFamily's projections for a bundle of slices. They follow those in planar.cpp step by step.
#include "projector/planar.hpp"

namespace dtvct {

template <class T>
void RayFamily<T>::forward(Team& team, const Bundle<T>& bundle, Workspace<T>& work) const {
  const Index lanes = kernels_.lanes;
  T* const table = work.table.data();
  T* const column_sums = work.column_sums.data();
  T* const sums = work.rays.data();

  std::fill_n(sums, slots() * lanes, T(0));
  std::fill_n(column_sums, lanes, T(0));
  for (Index strip = 0; strip < strips_ && !team.abandoning(); ++strip) {
    const auto first_line = static_cast<int>(strip * kStripLines);
    kernels_.tabulate_bundle(bundle.images.data(), sheet_, first_line, table,
                             column_sums + (1 + first_line) * lanes);
    for (Index run = 0; run < runs(); ++run) {
      const Range members = groups_in_strip_[strip * runs() + run];
      kernels_.gather_bundle(table, first_line, ray_groups(), members.begin, members.end, sums);
    }
  }
  for (Index group = 0; group < groups(); ++group)
    kernels_.finish_rays(ends_of(group), column_sums, sums + group * lanes * lanes,
                         bundle.sinograms.data());
}

template <class T>
void RayFamily<T>::adjoint(Team& team, const Bundle<T>& bundle, bool accumulate,
                           Workspace<T>& work) const {
  const Index lanes = kernels_.lanes, shard_size = padded_columns() * lanes;
  T* const weights = work.rays.data();

  std::fill_n(work.exit_sums.data(), kExitShards * shard_size, 0.0);
  for (Index shard = 0; shard < kExitShards; ++shard) {
    const Index end = groups() * (shard + 1) / kExitShards;
    for (Index group = groups() * shard / kExitShards; group < end; ++group)
      kernels_.start_rays(ends_of(group), bundle.sinograms.data(), weights + group * lanes * lanes,
                          &work.exit_sums[shard * shard_size]);
  }

  const auto scatter = [&](Index strip, T* table) {
    std::fill_n(table, strip_size() * lanes, T(0));
    const auto first_line = static_cast<int>(strip * kStripLines);
    for (Index run = 0; strip < strips_ && run < runs(); ++run) {
      const Range members = groups_in_strip_[strip * runs() + run];
      kernels_.scatter_bundle(table, first_line, first_line + kStripLines, ray_groups(),
                              members.begin, members.end, weights);
    }
  };
  T* table = work.table.data();
  T* next_table = table + strip_size() * lanes;
  scatter(strips_, next_table);
  for (Index strip = strips_ - 1; strip >= 0 && !team.abandoning(); --strip) {
    scatter(strip, table);
    double column_sums[kStripLines * kMaxBundle] = {};
    for (Index shard = 0; shard < kExitShards; ++shard)
      for (Index at = 0; at < kStripLines * lanes; ++at)
        column_sums[at] +=
            work.exit_sums[shard * shard_size + (1 + strip * kStripLines) * lanes + at];
    if (strip * kStripLines < sheet_.width)
      kernels_.integrate_bundle(table, next_table, column_sums, sheet_, strip * kStripLines,
                                accumulate, bundle.images.data());
    std::swap(table, next_table);
  }
}

template void RayFamily<float>::forward(Team&, const Bundle<float>&, Workspace<float>&) const;
template void RayFamily<double>::forward(Team&, const Bundle<double>&, Workspace<double>&) const;
template void RayFamily<float>::adjoint(Team&, const Bundle<float>&, bool, Workspace<float>&) const;
template void RayFamily<double>::adjoint(Team&, const Bundle<double>&, bool,
                                         Workspace<double>&) const;

}  // namespace dtvct
