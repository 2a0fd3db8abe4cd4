#include "bindings/blocks.hpp"

#include "convex/directional_variation.hpp"
#include "convex/elliptic_variation.hpp"
#include "convex/isotropic_variation.hpp"
#include "simd/dispatch.hpp"

namespace dtvct::bindings {
namespace {

// For a variation that has no settings.
template <template <class> class Kind>
Recipe<Variation> plain_variation() {
  return Recipe<Variation>::from([](auto zero, const Shape& shape, const auto& kernels) {
    return std::make_shared<Kind<decltype(zero)>>(shape, kernels);
  });
}

Recipe<Variation> elliptic_variation(const std::vector<double>& scales, const MaybeArray& weights,
                                     double corners, const MaybeArray& origin) {
  return Recipe<Variation>::from([=](auto zero, const Shape& shape, const auto& kernels) {
    require(scales.size() == shape.size(), "scales needs one value for each axis");
    PerBlock<double> by_axis{};
    std::copy(scales.begin(), scales.end(), by_axis.begin());
    return std::make_shared<EllipticVariation<decltype(zero)>>(
        shape, kernels, by_axis, data_or_null<uint8_t>(weights, "weights", shape), corners,
        data_or_null<decltype(zero)>(origin, "origin", shape));
  });
}

std::vector<double> variation_of(const Recipe<Variation>& recipe, const py::array& image,
                                 int threads) {
  const Shape shape = shape_of(image);
  require_image_shape(shape);
  return by_precision(image, [&](auto zero) {
    using T = decltype(zero);
    const T* pixels = data_of<T>(image, "image", shape);
    const auto variation = recipe.make(shape, kernels_for<T>());
    const py::gil_scoped_release release;
    PerBlock<double> totals{};
    Team::run(threads_for(size_of(shape), threads), {}, [&](Team& team) {
      const PerBlock<double> own = variation->of(team, pixels);
      if (team.leads()) totals = own;
    });
    return std::vector<double>(totals.begin(), totals.begin() + variation->blocks());
  });
}

template <template <class> class Kind>
Recipe<Prior> prior_on(const Recipe<Variation>& recipe, const std::vector<double>& values) {
  return Recipe<Prior>::from([=](auto zero, const Shape& shape, const auto& kernels) {
    const auto variation = recipe.make(shape, kernels);
    require(static_cast<int>(values.size()) == variation->blocks(),
            "a prior needs one value for each block of its variation");
    PerBlock<double> by_block{};
    std::copy(values.begin(), values.end(), by_block.begin());
    return std::make_shared<Kind<decltype(zero)>>(variation, by_block);
  });
}

AnyDataTerm data_term(const std::string& misfit, const py::array& sinogram,
                      const MaybeArray& weights) {
  if (misfit == "l2") return {Misfit::kLeastSquares, sinogram, weights};
  if (misfit == "kl") return {Misfit::kKullbackLeibler, sinogram, weights};
  require(misfit == "l1", "misfit must be l2, kl or l1");
  return {Misfit::kAbsolute, sinogram, weights};
}

}  // namespace

void register_blocks(py::module_& module) {
  using namespace py::literals;
  py::class_<Recipe<Variation>>(module, "Variation")
      .def_static("directional", &plain_variation<DirectionalVariation>)
      .def_static("isotropic", &plain_variation<IsotropicVariation>)
      .def_static("elliptic", &elliptic_variation, py::kw_only(), "scales"_a,
                  "weights"_a = py::none(), "corners"_a = 0.0, "origin"_a = py::none())
      .def("of", &variation_of, "image"_a, "threads"_a = 1);
  py::class_<Recipe<Prior>>(module, "Prior")
      .def_static("bounded", &prior_on<Bounds>, "variation"_a, py::kw_only(), "bounds"_a)
      .def_static("penalised", &prior_on<Penalties>, "variation"_a, py::kw_only(), "penalties"_a);
  py::class_<AnyDataTerm>(module, "DataTerm")
      .def(py::init(&data_term), py::kw_only(), "misfit"_a, "sinogram"_a, "weights"_a = py::none());
  py::class_<AnyBox>(module, "Box")
      .def(py::init<double, MaybeArray, MaybeArray>(), py::kw_only(), "upper"_a = HUGE_VAL,
           "support"_a = py::none(), "ceiling"_a = py::none());
  py::class_<AnyPixelCosts>(module, "PixelCosts")
      .def(py::init<MaybeArray, double>(), py::kw_only(), "linear"_a = py::none(),
           "proximal_weight"_a = 0.0);
  py::class_<AnyProblem>(module, "Problem")
      .def(py::init<AnyProjector, AnyDataTerm, Recipe<Prior>, AnyBox, MaybeArray,
                    std::optional<Recipe<Variation>>, AnyPixelCosts>(),
           py::kw_only(), "projector"_a, "data"_a, "prior"_a, "box"_a, "reference"_a = py::none(),
           "reported"_a = py::none(), "pixel_costs"_a = AnyPixelCosts{});
}

}  // namespace dtvct::bindings
