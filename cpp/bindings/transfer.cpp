// Arrays, and the state of a solver, from one grid to another.
#include "bindings/common.hpp"
#include "convex/prior.hpp"
#include "filters/zoom.hpp"

namespace dtvct::bindings {
namespace {

using Samplings = std::vector<std::tuple<double, double, Index>>;

py::array zoomed(const py::array& values, const Samplings& samplings, double gain) {
  const Shape given = shape_of(values);
  require_image_shape(given);
  require(given.size() == samplings.size(), "each axis of the values needs one sampling");
  std::vector<Sampling> axes;
  Shape shape;
  for (const auto& [start, step, count] : samplings) {
    require(std::isfinite(start) && std::isfinite(step) && step > 0,
            "a sampling needs a finite start and a positive step");
    axes.push_back({start, step, count});
    shape.push_back(count);
  }
  require_image_shape(shape);
  return by_precision(values, [&](auto zero) {
    using T = decltype(zero);
    const T* from = data_of<T>(values, "values", given);
    py::array result = aligned_zeros<T>(shape);
    T* const to = static_cast<T*>(result.mutable_data());
    run_released([&](const InterruptPoll&) { zoom(from, given, T(gain), to, axes); });
    return result;
  });
}

// The dual variable of least squares is the residual times the weights, so the residual is moved.
template <class T>
py::array moved_data_dual(const py::array& dual, const std::optional<py::array>& weights,
                          const std::vector<Index>& views, const Samplings& rays,
                          const std::optional<py::array>& new_weights) {
  Shape shape = shape_of(dual);
  const T* const old = data_of<T>(dual, "the state's w", shape);
  const T* const divisors = data_or_null<T>(weights, "weights", shape);
  const Index old_views = shape[0], per_view = stride_of(shape, 0);
  shape[0] = static_cast<Index>(views.size());
  py::array residual = aligned_zeros<T>(shape);
  T* out = static_cast<T*>(residual.mutable_data());
  for (const Index view : views) {
    require(view >= 0 && view < old_views, "the state has no such view");
    for (Index at = view * per_view; at < (view + 1) * per_view; ++at)
      *out++ = !divisors ? old[at] : divisors[at] > 0 ? old[at] / divisors[at] : 0;
  }
  Samplings samplings = rays;
  samplings.insert(samplings.begin(), {0, 1, shape[0]});
  py::array moved = zoomed(residual, samplings, 1);
  if (const T* factors = data_or_null<T>(new_weights, "new_weights", shape_of(moved))) {
    out = static_cast<T*>(moved.mutable_data());
    for (Index at = 0; at < moved.size(); ++at) out[at] *= factors[at];
  }
  return moved;
}

py::dict transferred(const py::dict& state, const Samplings& pixels,
                     const std::vector<double>& gains, const std::vector<Index>& views,
                     const Samplings& rays, const std::optional<py::array>& weights,
                     const std::optional<py::array>& new_weights) {
  require(gains.size() == pixels.size(), "gains needs one value for each axis");
  py::dict start;
  start["image"] = zoomed(state["image"].cast<py::array>(), pixels, 1);
  for (size_t axis = 0; axis < gains.size(); ++axis) {
    const py::str name("p" + std::to_string(axis));
    start[name] = zoomed(state[name].cast<py::array>(), pixels, gains[axis]);
  }
  const auto dual = state["w"].cast<py::array>();
  start["w"] = by_precision(dual, [&](auto zero) {
    return moved_data_dual<decltype(zero)>(dual, weights, views, rays, new_weights);
  });
  return start;
}

py::dict restarted(const py::dict& state) {
  py::dict start;
  for (const char* name : {"image", "w", "p0", "p1", "p2"})
    if (state.contains(name)) start[name] = state[name];
  return start;
}

// The scalars of every solver that takes bounds begin with these.
std::vector<double> thresholds(const py::dict& state) {
  const auto scalars = state["scalars"].cast<py::array>();
  PerBlock<Threshold> found;
  require(static_cast<size_t>(scalars.nbytes()) >= sizeof found, "the state has no thresholds");
  std::memcpy(static_cast<void*>(&found), data_of<double>(scalars, "scalars", shape_of(scalars)),
              sizeof found);
  return {found[0].value, found[1].value, found[2].value};
}

}  // namespace

void register_transfer(py::module_& module) {
  using namespace py::literals;
  module.def("zoom", &zoomed, "values"_a, "samplings"_a, "gain"_a = 1.0);
  module.def("transferred", &transferred, "state"_a, py::kw_only(), "pixels"_a, "gains"_a,
             "views"_a, "rays"_a, "weights"_a, "new_weights"_a);
  module.def("restarted", &restarted, "state"_a);
  module.def("thresholds", &thresholds, "state"_a);
}

}  // namespace dtvct::bindings
