// The pilot's network: a U-Net of residual blocks, which improves an image and estimates its error.
// python/training/network.py is its twin. Each value is one sum in one order, whichever thread
// makes it, so the thread count changes no bit.
#pragma once

#include <map>
#include <string>

#include "simd/kernels.hpp"
#include "support/buffer.hpp"
#include "support/team.hpp"

namespace dtvct {

// A trained array, in PyTorch's order of axes.
struct Parameter {
  Shape shape;
  std::vector<double> values;
};
using Parameters = std::map<std::string, Parameter>;

template <class T>
class UNet {
 public:
  // Throws std::invalid_argument if the parameters do not make up such a network.
  UNet(const Parameters& parameters, const Kernels<T>& kernels);

  Index planes() const { return enter_.inputs; }
  Index numbers() const { return describe_.inputs; }
  // The sides of a slice must be multiples of this.
  Index granule() const { return Index{2} << down_.size(); }

  // From `planes` [slice, plane, y, x] of that `shape`, and from the numbers that describe the
  // scan, to `out` [slice, 2, y, x]: a better first plane, and the likely size of its error.
  void apply(const T* planes, const Shape& shape, const std::vector<double>& numbers, T* out,
             int threads, const InterruptPoll& poll) const;

 private:
  struct Linear {
    Index inputs;
    std::vector<double> weights, biases;

    std::vector<double> operator()(const std::vector<double>& values) const;
  };
  struct Filter {
    Index inputs, outputs, side;
    bool is_tiled;      // Then its rows and columns are Winograd's points.
    Buffer<T> weights;  // [block of outputs][row][column][input][output]
  };
  struct Block {
    Filter first, second;
    Linear biases;
  };
  class Pass;

  static Linear linear(const Parameters& parameters, const std::string& name, Index inputs,
                       Index outputs);
  static Filter filter(const Parameters& parameters, const std::string& name, Index inputs,
                       Index outputs, Index side);

  const Kernels<T>& kernels_;
  Linear describe_;
  Filter enter_, leave_;
  std::vector<Filter> down_, up_;
  std::vector<Block> falling_, bottom_, rising_;
};

}  // namespace dtvct
