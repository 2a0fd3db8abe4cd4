#include "bindings/common.hpp"
#include "filters/blur.hpp"
#include "filters/edge_weights.hpp"
#include "filters/median.hpp"
#include "filters/resample.hpp"
#include "simd/dispatch.hpp"

namespace dtvct::bindings {
namespace {

py::array resampled(const py::array& values, const std::array<std::array<double, 4>, 3>& mapping,
                    const Shape& shape) {
  const Shape given = shape_of(values);
  require(given.size() == 3 && shape.size() == 3, "values and shape need three axes");
  require_image_shape(given);
  require_image_shape(shape);
  std::array<Placement, 3> axes;
  for (int axis = 0; axis < 3; ++axis)
    axes[axis] = {mapping[axis][3], mapping[axis][0], mapping[axis][1], mapping[axis][2]};
  require(axes[0].per_row == 0 && axes[0].per_column == 0 && axes[1].per_plane == 0 &&
              axes[2].per_plane == 0,
          "mapping must keep the planes level");
  return by_precision(values, [&](auto zero) {
    using T = decltype(zero);
    const T* from = data_of<T>(values, "values", given);
    py::array result = aligned_zeros<T>(shape);
    T* const to = static_cast<T*>(result.mutable_data());
    run_released([&](const InterruptPoll&) {
      for (Index plane = 0; plane < shape[0]; ++plane)
        resample_plane(from, given, axes, plane, to, shape);
    });
    return result;
  });
}

// Calls `filter(values, shape, out)` on an image that has one of `numbers` for each axis.
template <class Filter>
py::array filtered(const py::array& values, const std::vector<double>& numbers, Filter filter) {
  const Shape shape = shape_of(values);
  require_image_shape(shape);
  const auto is_valid = [](double number) { return number >= 0 && std::isfinite(number); };
  require(numbers.size() == shape.size() && std::all_of(numbers.begin(), numbers.end(), is_valid),
          "each axis needs one number that is finite and not negative");
  return by_precision(values, [&](auto zero) {
    using T = decltype(zero);
    const T* from = data_of<T>(values, "values", shape);
    py::array result = aligned_zeros<T>(shape);
    T* const to = static_cast<T*>(result.mutable_data());
    run_released([&](const InterruptPoll&) { filter(from, shape, to); });
    return result;
  });
}

py::array blurred(const py::array& values, const std::vector<double>& sigmas) {
  return filtered(values, sigmas, [&](const auto* from, const Shape& shape, auto* to) {
    std::copy_n(from, size_of(shape), to);
    for (int axis = 0; axis < static_cast<int>(shape.size()); ++axis)
      blur_along(to, shape, axis, std::min(sigmas[axis], static_cast<double>(shape[axis])));
  });
}

py::array medians(const py::array& lines, Index width) {
  const Shape shape = shape_of(lines);
  require(shape.size() == 2 && shape[1] > 0, "lines need two axes, and a value each");
  require(width > 0 && width % 2 == 1 && width < 1000, "width must be odd, from 1 to 999");
  return by_precision(lines, [&](auto zero) {
    using T = decltype(zero);
    const T* from = data_of<T>(lines, "lines", shape);
    py::array result = py::array_t<T>(shape);
    T* const to = static_cast<T*>(result.mutable_data());
    run_released(
        [&](const InterruptPoll&) { running_median(from, shape[0], shape[1], width / 2, to); });
    return result;
  });
}

py::array weights_of_edges(const py::array& image, const std::vector<double>& gains) {
  return filtered(image, gains, [&](const auto* from, const Shape& shape, auto* to) {
    edge_weights(from, shape, gains, kernels_for<std::decay_t<decltype(*to)>>(), to);
  });
}

}  // namespace

void register_filters(py::module_& module) {
  using namespace py::literals;
  module.def("resample", &resampled, "values"_a, "mapping"_a, "shape"_a);
  module.def("blur", &blurred, "values"_a, "sigmas"_a);
  module.def("running_median", &medians, "lines"_a, "width"_a);
  module.def("edge_weights", &weights_of_edges, "image"_a, "gains"_a);
}

}  // namespace dtvct::bindings
