// The terms of a problem as Python builds them. They learn their precision and their shapes from
// the projector, when a solver is made.
#pragma once

#include "bindings/common.hpp"
#include "solver/problem.hpp"

namespace dtvct::bindings {

using MaybeArray = std::optional<py::array>;

// Makes a Block<T> for an image's shape, in either precision.
template <template <class> class Block>
class Recipe {
 public:
  // `make(zero, shape, kernels)` is generic, and `zero` has the type T. It must hold on to any
  // array that the block points into.
  template <class Make>
  static Recipe from(Make make) {
    Recipe recipe;
    recipe.makers_ = {make, make};
    return recipe;
  }

  template <class T>
  std::shared_ptr<const Block<T>> make(const Shape& shape, const Kernels<T>& kernels) const {
    return std::get<Maker<T>>(makers_)(T{}, shape, kernels);
  }

 private:
  template <class T>
  using Maker = std::function<std::shared_ptr<const Block<T>>(T, const Shape&, const Kernels<T>&)>;
  std::pair<Maker<float>, Maker<double>> makers_;
};

struct AnyDataTerm {
  Misfit misfit;
  py::array sinogram;
  MaybeArray weights;
};

struct AnyBox {
  double upper;
  MaybeArray support, ceiling;
};

struct AnyPixelCosts {
  MaybeArray linear;
  double proximal_weight = 0;
};

struct AnyProblem {
  AnyProjector projector;
  AnyDataTerm data;
  Recipe<Prior> prior;
  AnyBox box;
  MaybeArray reference;
  std::optional<Recipe<Variation>> reported;
  AnyPixelCosts pixel_costs;

  // Checks the arrays, and points into them.
  template <class T>
  Problem<T> typed(const Projector<T>& H) const {
    return {H,
            {data.misfit, data_of<T>(data.sinogram, "sinogram", H.sinogram_shape()),
             data_or_null<T>(data.weights, "weights", H.sinogram_shape())},
            prior.make(H.image_shape(), H.kernels()),
            {box.upper, data_or_null<bool>(box.support, "support", H.image_shape()), H.kernels(),
             data_or_null<T>(box.ceiling, "ceiling", H.image_shape())},
            data_or_null<T>(reference, "reference", H.image_shape()),
            reported ? reported->make(H.image_shape(), H.kernels()) : nullptr,
            {data_or_null<T>(pixel_costs.linear, "linear", H.image_shape()),
             pixel_costs.proximal_weight}};
  }
};

}  // namespace dtvct::bindings
