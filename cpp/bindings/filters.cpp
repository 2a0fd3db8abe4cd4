#include "bindings/common.hpp"
#include "filters/blur.hpp"
#include "filters/edge_weights.hpp"
#include "filters/median.hpp"
#include "filters/resample.hpp"
#include "simd/dispatch.hpp"

namespace dtvct::bindings {
namespace {

py::array resampled(const py::array& values, const std::array<std::array<double, 4>, 3>& mapping,
                    const Shape& shape, int threads) {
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
      const Index bands = divide_up(shape[1], kColumnsAtOnce);
      Team::run(threads_for(4 * size_of(shape), threads), {}, [&](Team& team) {
        team.each_item(shape[0] * bands, [&](Index item) {
          const Index row = item % bands * kColumnsAtOnce;
          const Range rows{row, std::min(row + kColumnsAtOnce, shape[1])};
          resample_plane(from, given, axes, item / bands, rows, to, shape);
        });
      });
    });
    return result;
  });
}

// Calls `filter(values, shape, kernels, out)` on an image that has one of `numbers` for each axis.
// `out` holds `Element`s, or else the image's own type.
template <class Element = void, class Filter>
py::array filtered(const py::array& values, const std::vector<double>& numbers, Filter filter) {
  const Shape shape = shape_of(values);
  require_image_shape(shape);
  const auto is_valid = [](double number) { return number >= 0 && std::isfinite(number); };
  require(numbers.size() == shape.size() && std::all_of(numbers.begin(), numbers.end(), is_valid),
          "each axis needs one number that is finite and not negative");
  return by_precision(values, [&](auto zero) {
    using T = decltype(zero);
    using Out = std::conditional_t<std::is_void_v<Element>, T, Element>;
    const T* from = data_of<T>(values, "values", shape);
    py::array result = aligned_zeros<Out>(shape);
    Out* const to = static_cast<Out*>(result.mutable_data());
    const Kernels<T>& kernels = kernels_for<T>();
    run_released([&](const InterruptPoll&) { filter(from, shape, kernels, to); });
    return result;
  });
}

py::array blurred(const py::array& values, const std::vector<double>& sigmas, int threads) {
  return filtered(values, sigmas, [&](auto* from, const Shape& shape, auto& kernels, auto* to) {
    threads = threads_for(size_of(shape), threads);
    for (int axis = 0; axis < static_cast<int>(shape.size()); ++axis) {
      const double sigma = std::min(sigmas[axis], static_cast<double>(shape[axis]));
      if (blur_along(from, shape, axis, sigma, kernels, threads, to)) from = to;
    }
    if (from != to) std::copy_n(from, size_of(shape), to);
  });
}

py::array medians(const py::array& lines, Index width, int threads) {
  const Shape shape = shape_of(lines);
  require(shape.size() == 2 && shape[1] > 0, "lines need two axes, and a value each");
  require(width > 0 && width % 2 == 1 && width < 1000, "width must be odd, from 1 to 999");
  return by_precision(lines, [&](auto zero) {
    using T = decltype(zero);
    const T* from = data_of<T>(lines, "lines", shape);
    py::array result = py::array_t<T>(shape);
    T* const to = static_cast<T*>(result.mutable_data());
    const Kernels<T>& kernels = kernels_for<T>();
    threads = threads_for(size_of(shape) * width, threads);
    run_released([&](const InterruptPoll&) {
      running_median(from, shape[0], shape[1], width / 2, kernels, threads, to);
    });
    return result;
  });
}

py::array weights_of_edges(const py::array& image, const std::vector<double>& gains,
                           double discount, int threads) {
  require(discount >= 0 && discount <= 1, "discount must be from 0 to 1");
  return filtered<uint8_t>(image, gains,
                           [&](auto* from, const Shape& shape, auto& kernels, auto* to) {
                             edge_weights(from, shape, gains, discount, kernels,
                                          threads_for(size_of(shape), threads), to);
                           });
}

}  // namespace

void register_filters(py::module_& module) {
  using namespace py::literals;
  module.def("resample", &resampled, "values"_a, "mapping"_a, "shape"_a, "threads"_a = 1);
  module.def("blur", &blurred, "values"_a, "sigmas"_a, "threads"_a = 1);
  module.def("running_median", &medians, "lines"_a, "width"_a, "threads"_a = 1);
  module.def("edge_weights", &weights_of_edges, "image"_a, "gains"_a, "discount"_a,
             "threads"_a = 1);
}

}  // namespace dtvct::bindings
