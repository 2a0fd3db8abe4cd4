#include "bindings/common.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The numerical core of dtvct. Private: _core.pyi describes it.";
  module.attr("__version__") = DTVCT_VERSION;
  module.def("set_stop_check", [](const pybind11::function& check) {
    const pybind11::handle state = PyThreadState_GetDict();
    state[dtvct::bindings::kStopCheck] = check;
  });
  dtvct::bindings::register_projector(module);
  dtvct::bindings::register_filters(module);
  dtvct::bindings::register_network(module);
  dtvct::bindings::register_convex(module);
  dtvct::bindings::register_blocks(module);
  dtvct::bindings::register_solver(module);
  dtvct::bindings::register_transfer(module);
}
