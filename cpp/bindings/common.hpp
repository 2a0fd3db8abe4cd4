// What every binding needs: checked views of arrays, and work that runs without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <chrono>
#include <optional>
#include <variant>

#include "solver/norms.hpp"

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace dtvct::bindings {

namespace py = pybind11;

void register_blocks(py::module_& module);
void register_convex(py::module_& module);
void register_filters(py::module_& module);
void register_network(py::module_& module);
void register_projector(py::module_& module);
void register_solver(py::module_& module);
void register_transfer(py::module_& module);

struct AnyProjector {
  std::variant<std::shared_ptr<Projector<float>>, std::shared_ptr<Projector<double>>> typed;
  // The workspace of its last lone projection, and for how many threads. The GIL guards both.
  mutable std::shared_ptr<void> spare = {};
  mutable int spare_threads = 0;
};

inline Shape shape_of(const py::array& array) {
  return {array.shape(), array.shape() + array.ndim()};
}

inline void require(bool condition, const std::string& message) {
  if (!condition) throw py::value_error(message);
}

template <class T>
const T* data_of(const py::array& array, const std::string& name, const Shape& shape) {
  // Naming a dtype takes longer than a step on a coarse grid, so it is done only for an error.
  if (!py::isinstance<py::array_t<T, py::array::c_style>>(array) ||
      reinterpret_cast<uintptr_t>(array.data()) % alignof(T) != 0)
    throw py::value_error(name + " must be an aligned, C-contiguous array of " +
                          py::str(py::dtype::of<T>()).cast<std::string>());
  require(shape_of(array) == shape, name + " has the wrong shape");
  return static_cast<const T*>(array.data());
}

template <class T>
const T* data_or_null(const std::optional<py::array>& array, const std::string& name,
                      const Shape& shape) {
  return array ? data_of<T>(*array, name, shape) : nullptr;
}

inline void require_image_shape(const Shape& shape) {
  require(
      (shape.size() == 2 || shape.size() == 3) && *std::min_element(shape.begin(), shape.end()) > 0,
      "an image needs two or three axes, none of them empty");
}

// Before or after so many values: glibc keeps freed blocks of up to 32 MiB, where they may not fit.
inline void return_freed_memory([[maybe_unused]] Index values) {
#ifdef __GLIBC__
  constexpr Index kWorthwhile = 1 << 20;
  if (values > kWorthwhile) malloc_trim(0);
#endif
}

// NumPy's own arrays start off a cache line, where every wide load would straddle two.
template <class T>
py::array aligned_zeros(const Shape& shape) {
  constexpr size_t kLine = 64;
  return_freed_memory(size_of(shape));
  auto padded = py::module_::import("numpy")
                    .attr("zeros")(size_of(shape) + kLine / sizeof(T), py::dtype::of<T>())
                    .template cast<py::array>();
  T* const start = static_cast<T*>(padded.mutable_data());
  return py::array_t<T>(
      shape, start + (kLine - reinterpret_cast<uintptr_t>(start) % kLine) / sizeof(T), padded);
}

// Calls `function` with a float or a double, as the array holds.
template <class Function>
auto by_precision(const py::array& array, Function function) {
  return py::isinstance<py::array_t<float>>(array) ? function(float{}) : function(double{});
}

// Signals reach only the main thread, so any other may keep a function here that raises instead.
constexpr const char* kStopCheck = "dtvct.stop_check";

// Runs `work(poll)` without the GIL. `poll` runs Python's signal handlers and the thread's stop
// check now and then, and what they raise is raised here once the work has returned.
template <class Work>
void run_released(Work work) {
  using Clock = std::chrono::steady_clock;
  auto next_poll = Clock::now() + std::chrono::milliseconds(250);
  std::optional<py::error_already_set> raised;
  const InterruptPoll poll = [&] {
    if (Clock::now() < next_poll) return false;
    next_poll = Clock::now() + std::chrono::milliseconds(100);
    const py::gil_scoped_acquire acquire;
    PyObject* const check = PyDict_GetItemString(PyThreadState_GetDict(), kStopCheck);
    if (PyErr_CheckSignals() != 0 ||
        (check && !py::reinterpret_steal<py::object>(PyObject_CallNoArgs(check))))
      raised.emplace();
    return raised.has_value();
  };
  try {
    const py::gil_scoped_release release;
    work(poll);
  } catch (const Interrupted&) {
  }
  if (raised) throw *raised;
}

}  // namespace dtvct::bindings
