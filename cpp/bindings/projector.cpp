#include "bindings/common.hpp"
#include "projector/backproject.hpp"
#include "projector/subset_projector.hpp"
#include "simd/dispatch.hpp"

namespace dtvct::bindings {
namespace {

// Line numbers must be whole in float, and table offsets must fit 32 bits.
constexpr Index kMaxExtent = Index{1} << 22;
constexpr Index kMaxVolumeExtent = Index{1} << 16, kMaxVolumeFace = Index{1} << 26;

void require_extents(const Shape& shape) {
  const Index limit = shape.size() == 2 ? kMaxExtent : kMaxVolumeExtent;
  require(*std::max_element(shape.begin(), shape.end()) <= limit,
          "grid: at most " + std::to_string(limit) + " pixels along an axis");
  if (shape.size() == 2) return;
  require(size_of(shape) / *std::min_element(shape.begin(), shape.end()) <= kMaxVolumeFace,
          "grid: at most " + std::to_string(kMaxVolumeFace) + " voxels in a slice along any axis");
}

using ViewLists = std::vector<std::vector<Index>>;

void require_partition(const ViewLists& subsets, Index views) {
  std::vector<Index> given, all(views);
  for (const auto& subset : subsets) {
    require(!subset.empty(), "a subset needs a view");
    given.insert(given.end(), subset.begin(), subset.end());
  }
  std::sort(given.begin(), given.end());
  std::iota(all.begin(), all.end(), 0);
  require(subsets.empty() || given == all, "subsets must hold each view once");
}

template <class T>
AnyProjector projector_for(const Geometry& geometry, const ViewLists& subsets,
                           const Kernels<T>& kernels, int threads) {
  return {subsets.empty()
              ? make_projector(geometry, kernels)
              : std::make_shared<SubsetProjector<T>>(geometry, subsets, kernels, threads)};
}

AnyProjector any_projector(const py::array& poses, bool parallel, const Shape& detector_shape,
                           const Shape& image_shape, const std::vector<double>& spacing,
                           bool double_precision, const std::string& kernel,
                           const ViewLists& subsets, int threads) {
  require_image_shape(image_shape);
  const auto axes = static_cast<Index>(image_shape.size());
  require_extents(image_shape);
  require(spacing.size() == image_shape.size(), "spacing needs one value for each axis");
  require(detector_shape.size() + 1 == image_shape.size() &&
              *std::min_element(detector_shape.begin(), detector_shape.end()) > 0,
          "detector_shape does not fit the image's axes");
  require(poses.ndim() == 3 && poses.shape(0) > 0, "poses must be [view, vector, axis]");
  const double* numbers = data_of<double>(poses, "poses", {poses.shape(0), axes + 1, axes});
  require(std::all_of(numbers, numbers + poses.size(), [](double x) { return std::isfinite(x); }),
          "poses must be finite");

  Geometry geometry{
      {numbers, numbers + poses.size()}, parallel, detector_shape, image_shape, spacing};
  geometry.sinogram.insert(geometry.sinogram.begin(), poses.shape(0));
  require_partition(subsets, poses.shape(0));
  const KernelSet& set = kernel_set(kernel);
  const py::gil_scoped_release release;
  return double_precision ? projector_for(geometry, subsets, set.twice, threads)
                          : projector_for(geometry, subsets, set.single, threads);
}

// The projector sums differences, so an exact 0 can come out a rounding error below it. Where no
// input is negative no output can be, and raising those to 0 only removes error.
template <class T>
void raise_to_zero(Team& team, const Kernels<T>& kernels, T* values, Index size) {
  team.each_span(size, [&](Range span) {
    // Reading alone leaves the cache lines with the thread that wrote them.
    if (kernels.least(values + span.begin, span.size()) < 0)
      view(values, span) = view(values, span).max(T(0));
  });
}

// A workspace is kept for the next call, as fresh pages would take up to a fifth of its time.
template <class T>
py::array project(const AnyProjector& self, const Projector<T>& projector, bool forward,
                  const py::array& input, int threads) {
  const T* from = forward ? data_of<T>(input, "image", projector.image_shape())
                          : data_of<T>(input, "sinogram", projector.sinogram_shape());
  py::array_t<T> output(forward ? projector.sinogram_shape() : projector.image_shape());
  T* const to = output.mutable_data();
  const Index input_size = input.size(), output_size = output.size();
  bool finite = true;
  threads = projector.useful_threads(threads);
  std::shared_ptr<void> spare = std::move(self.spare);
  if (!spare || self.spare_threads != threads)
    spare = std::make_shared<Workspace<T>>(projector.workspace(threads));
  Workspace<T>& work = *static_cast<Workspace<T>*>(spare.get());
  run_released([&](const InterruptPoll& poll) {
    Team::run(threads, poll, [&](Team& team) {
      const double below_zero = team.sum(input_size, [&](Range span) {
        return projector.kernels().least(from + span.begin, span.size());
      });
      if (team.leads()) finite = !std::isnan(below_zero);
      forward ? projector.forward(team, from, to, work) : projector.adjoint(team, from, to, work);
      if (below_zero == 0) raise_to_zero(team, projector.kernels(), to, output_size);
    });
  });
  // That of subsets holds a whole image, and serves only a residual now and then.
  if (work.subset_image.size() == 0)
    std::tie(self.spare, self.spare_threads) = std::tie(spare, threads);
  require(finite, "the input is not finite");
  return std::move(output);
}

template <bool Forward>
py::array project_any(const AnyProjector& self, const py::array& input, int threads) {
  return std::visit([&](auto& typed) { return project(self, *typed, Forward, input, threads); },
                    self.typed);
}

double norm(const AnyProjector& self, int threads) {
  double result = 0;
  run_released([&](const InterruptPoll& poll) {
    result = std::visit([&](auto& typed) { return norm_of(*typed, {threads, poll}); }, self.typed);
  });
  return result;
}

void backproject_any(const py::array& filtered, const py::array& matrices, py::array image,
                     int threads) {
  const Shape image_shape = shape_of(image);
  require_image_shape(image_shape);
  const auto axes = static_cast<Index>(image_shape.size());
  require(filtered.ndim() == axes, "filtered needs as many axes as the image");
  const Shape sinogram_shape = shape_of(filtered);
  require_image_shape(sinogram_shape);
  require(padded_view_size(sinogram_shape) <= INT32_MAX, "filtered has too many values in a view");
  const double* numbers =
      data_of<double>(matrices, "matrices", {sinogram_shape[0], axes, axes + 1});
  by_precision(filtered, [&](auto zero) {
    using T = decltype(zero);
    const T* from = data_of<T>(filtered, "filtered", sinogram_shape);
    data_of<T>(image, "image", image_shape);
    T* const to = static_cast<T*>(image.mutable_data());
    const Kernels<T>& kernels = kernels_for<T>();
    threads = threads_for(size_of(image_shape) * sinogram_shape[0] / 4, threads);
    run_released([&](const InterruptPoll& poll) {
      backproject(kernels, from, sinogram_shape, numbers, to, image_shape, threads, poll);
    });
  });
}

}  // namespace

void register_projector(py::module_& module) {
  using namespace py::literals;
  module.def("kernel", [] { return kernel_set().single.name; });
  module.def("kernels", [] {
    std::vector<std::string> names;
    for (const KernelSet* set : available_kernel_sets()) names.emplace_back(set->single.name);
    return names;
  });
  module.def("has_openmp", &Team::has_threads);
  module.def("return_freed_memory", &return_freed_memory, "values"_a = INT64_MAX);
  module.def("force_team_sizes", &Team::force_sizes, "forced"_a);
  py::class_<AnyProjector>(module, "Projector")
      .def(py::init(&any_projector), "poses"_a, "parallel"_a, "detector_shape"_a, "image_shape"_a,
           "spacing"_a, "double_precision"_a, "kernel"_a = "", "subsets"_a = ViewLists{},
           "threads"_a = 1)
      .def("forward", &project_any<true>, "image"_a, "threads"_a)
      .def("adjoint", &project_any<false>, "sinogram"_a, "threads"_a)
      .def(
          "pieces",
          [](const AnyProjector& self, int threads) {
            return std::visit([&](auto& H) { return H->pieces(H->useful_threads(threads)); },
                              self.typed);
          },
          "threads"_a)
      .def("norm", &norm, "threads"_a);
  module.def("backproject", &backproject_any, "filtered"_a, "matrices"_a, "image"_a, "threads"_a);
}

}  // namespace dtvct::bindings
