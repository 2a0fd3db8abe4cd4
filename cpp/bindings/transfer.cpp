// Arrays, and the state of a solver, from one grid to another.
#include "bindings/common.hpp"
#include "convex/prior.hpp"
#include "filters/zoom.hpp"
#include "simd/dispatch.hpp"

namespace dtvct::bindings {
namespace {

using Samplings = std::vector<std::tuple<double, double, Index>>;

py::array zoomed(const py::array& values, const Samplings& samplings, double gain, int threads) {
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
    const Kernels<T>& kernels = kernels_for<T>();
    threads = threads_for(size_of(given) + size_of(shape), threads);
    run_released(
        [&](const InterruptPoll&) { zoom(from, given, T(gain), to, axes, kernels, threads); });
    return result;
  });
}

// The dual variable of least squares is the residual times the weights, so the residual is moved.
template <class T>
py::array moved_data_dual(const py::array& dual, const std::optional<py::array>& weights,
                          const std::vector<Index>& views, const Samplings& rays,
                          const std::optional<py::array>& new_weights, int threads) {
  Shape shape = shape_of(dual);
  const T* const old = data_of<T>(dual, "the state's w", shape);
  const T* const divisors = data_or_null<T>(weights, "weights", shape);
  const Index old_views = shape[0], per_view = stride_of(shape, 0);
  shape[0] = static_cast<Index>(views.size());
  require_image_shape(shape);
  py::array residual = aligned_zeros<T>(shape);
  for (const Index view : views)
    require(view >= 0 && view < old_views, "the state has no such view");
  const auto each_view = [&](py::array& array, auto pass) {
    T* const values = static_cast<T*>(array.mutable_data());
    const Index size = array.size();
    run_released([&](const InterruptPoll&) {
      Team::run(threads_for(size, threads), {}, [&](Team& team) {
        team.each_block(size, size / shape[0], [&](Range own) { pass(values, own); });
      });
    });
  };
  each_view(residual, [&](T* out, Range own) {
    for (Index at = own.begin, ray = views[at / per_view] * per_view; at < own.end; ++at, ++ray)
      out[at] = !divisors ? old[ray] : divisors[ray] > 0 ? old[ray] / divisors[ray] : 0;
  });
  Samplings samplings = rays;
  samplings.insert(samplings.begin(), {0, 1, shape[0]});
  py::array moved = zoomed(residual, samplings, 1, threads);
  if (const T* factors = data_or_null<T>(new_weights, "new_weights", shape_of(moved)))
    each_view(moved, [&](T* out, Range own) { view(out, own) *= view(factors, own); });
  return moved;
}

py::dict transferred(const py::dict& state, const Samplings& pixels,
                     const std::vector<double>& gains, const std::vector<Index>& views,
                     const Samplings& rays, const std::optional<py::array>& weights,
                     const std::optional<py::array>& new_weights, int threads) {
  require(gains.size() == pixels.size(), "gains needs one value for each axis");
  py::dict start;
  if (state.contains("image"))
    start["image"] = zoomed(state["image"].cast<py::array>(), pixels, 1, threads);
  for (size_t axis = 0; axis < gains.size(); ++axis) {
    const py::str name("p" + std::to_string(axis));
    start[name] = zoomed(state[name].cast<py::array>(), pixels, gains[axis], threads);
  }
  const auto dual = state["w"].cast<py::array>();
  start["w"] = by_precision(dual, [&](auto zero) {
    return moved_data_dual<decltype(zero)>(dual, weights, views, rays, new_weights, threads);
  });
  return start;
}

py::dict restarted(const py::dict& state) {
  py::dict start;
  for (const char* name : {"image", "w", "z", "projector_of_z", "p0", "p1", "p2"})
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
  module.def("zoom", &zoomed, "values"_a, "samplings"_a, "gain"_a = 1.0, "threads"_a = 1);
  module.def("transferred", &transferred, "state"_a, py::kw_only(), "pixels"_a, "gains"_a,
             "views"_a, "rays"_a, "weights"_a, "new_weights"_a, "threads"_a = 1);
  module.def("restarted", &restarted, "state"_a);
  module.def("thresholds", &thresholds, "state"_a);
}

}  // namespace dtvct::bindings
