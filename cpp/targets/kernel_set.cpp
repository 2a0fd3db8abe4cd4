// Fills the table of simd/kernels.hpp with the kernels of every layer, and so stands above them
// all. Compiled once for each instruction set, with DTVCT_KERNEL naming it. Keep Eigen and the
// standard containers out of this unit: the linker could hand its copy of their code to an older
// CPU.
#include "simd/kernels.hpp"

#include "convex/span_kernels.hpp"
#include "filters/filter_kernels.hpp"
#include "network/winograd_kernels.hpp"
#include "projector/bundle_kernels.hpp"
#include "projector/crossing_kernels.hpp"
#include "projector/layer_kernels.hpp"
#include "projector/ray_kernels.hpp"
#include "projector/smear_kernels.hpp"
#include "projector/table_kernels.hpp"
#include "projector/upright_kernels.hpp"
#include "solver/descent_kernels.hpp"
#include "solver/line_kernels.hpp"

#define DTVCT_QUOTE(name) #name
#define DTVCT_NAME(name) DTVCT_QUOTE(name)

namespace dtvct {
namespace {

template <class T>
constexpr Kernels<T> table() {
  Kernels<T> kernels{};
  kernels.name = DTVCT_NAME(DTVCT_KERNEL);
  kernels.lanes = kLanes<T>;
  kernels.tabulate = tabulate<T>;
  kernels.integrate = integrate<T>;
  kernels.gather = gather<T>;
  kernels.scatter = scatter<T>;
  kernels.tabulate_bundle = tabulate_bundle<T>;
  kernels.integrate_bundle = integrate_bundle<T>;
  kernels.gather_bundle = gather_bundle<T>;
  kernels.scatter_bundle = scatter_bundle<T>;
  kernels.finish_rays = finish_rays<T>;
  kernels.start_rays = start_rays<T>;
  kernels.tabulate_plane = tabulate_plane<T>;
  kernels.integrate_planes = integrate_planes<T>;
  kernels.gather_run = gather_run<T>;
  kernels.gather_exits = gather_exits<T>;
  kernels.scatter_run = scatter_run<T>;
  kernels.scatter_exits = scatter_exits<T>;
  kernels.layer_to_rays = layers::cross<true, T>;
  kernels.rays_to_layer = layers::cross<false, T>;
  kernels.line_to_band = upright::line_to_band<T>;
  kernels.band_to_line = upright::band_to_line<T>;
  kernels.band_to_rays = upright::band_to_rays<T>;
  kernels.rays_to_band = upright::rays_to_band<T>;
  kernels.smear = smear<T>;
  kernels.smear_column = smear_column<T>;
  kernels.correlate = correlate<T>;
  kernels.medians = medians<T>;
  kernels.resample_lines = resample_lines<T>;
  kernels.add_difference = add_difference<T>;
  kernels.lengths = lengths<T>;
  kernels.survey = survey<T>;
  kernels.least = least<T>;
  kernels.clip = clip<T>;
  kernels.shorten = shorten<T>;
  kernels.widen = widen<T>;
  kernels.descend = descend<T>;
  kernels.ascend = ascend<T>;
  kernels.box_step = box_step<T>;
  kernels.pull = pull<T>;
  kernels.factor_rows = factor_rows<T>;
  kernels.solve_rows = solve_rows<T>;
  kernels.solve_columns = solve_columns<T>;
  kernels.convolve = convolve<T>;
  kernels.convolve_tiles = convolve_tiles<T>;
  return kernels;
}

}  // namespace

namespace kernel_sets {
extern const KernelSet DTVCT_KERNEL;
constexpr KernelSet DTVCT_KERNEL{table<float>(), table<double>()};
}  // namespace kernel_sets

}  // namespace dtvct
