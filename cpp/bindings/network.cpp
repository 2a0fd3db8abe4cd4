#include "bindings/common.hpp"
#include "network/unet.hpp"
#include "simd/dispatch.hpp"

namespace dtvct::bindings {
namespace {

using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

struct AnyNetwork {
  std::variant<std::shared_ptr<UNet<float>>, std::shared_ptr<UNet<double>>> typed;
};

AnyNetwork make_network(const std::map<std::string, Doubles>& arrays, bool double_precision,
                        const std::string& kernel) {
  Parameters parameters;
  for (const auto& [name, array] : arrays)
    parameters[name] = {shape_of(array), {array.data(), array.data() + array.size()}};
  const auto make = [&](auto zero) -> AnyNetwork {
    using T = decltype(zero);
    return {std::make_shared<UNet<T>>(parameters, kernels_for<T>(kernel_set(kernel)))};
  };
  return double_precision ? make(double{}) : make(float{});
}

template <class T>
py::array apply_network(const UNet<T>& network, const py::array& planes,
                        const std::vector<double>& numbers, int threads) {
  const Shape shape = shape_of(planes);
  require(shape.size() == 4 && size_of(shape) > 0 && shape[1] == network.planes() &&
              shape[2] % network.granule() == 0 && shape[3] % network.granule() == 0,
          "planes must be [slice, plane, y, x], with sides that are multiples of the granule");
  require(static_cast<Index>(numbers.size()) == network.numbers(), "numbers has the wrong length");
  require(threads > 0, "threads must be positive");
  const T* const from = data_of<T>(planes, "planes", shape);
  py::array result = aligned_zeros<T>({shape[0], 2, shape[2], shape[3]});
  T* const to = static_cast<T*>(result.mutable_data());
  run_released(
      [&](const InterruptPoll& poll) { network.apply(from, shape, numbers, to, threads, poll); });
  return result;
}

}  // namespace

void register_network(py::module_& module) {
  using namespace py::literals;
  py::class_<AnyNetwork>(module, "Network")
      .def(py::init(&make_network), "parameters"_a, "double_precision"_a, "kernel"_a = "")
      .def_property_readonly(
          "granule",
          [](const AnyNetwork& self) {
            return std::visit([](const auto& network) { return network->granule(); }, self.typed);
          })
      .def(
          "apply",
          [](const AnyNetwork& self, const py::array& planes, const std::vector<double>& numbers,
             int threads) {
            return std::visit(
                [&](const auto& network) {
                  return apply_network(*network, planes, numbers, threads);
                },
                self.typed);
          },
          "planes"_a, "numbers"_a, "threads"_a);
}

}  // namespace dtvct::bindings
