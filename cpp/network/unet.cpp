#include "network/unet.hpp"

#include <cmath>
#include <stdexcept>

namespace dtvct {
namespace {

constexpr Index kAny = -1;
// Pixels that meet a filter while it is in the cache.
constexpr Index kPixelsInAPiece = 32;
// Winograd's weights take four times the memory, which the few pixels of wider layers do not repay.
constexpr Index kMostTiledChannels = 72;
// How the last layer's two values are read.
constexpr double kChangeGain = 0.5, kSpreadOffset = -2.5;

const Parameter& find(const Parameters& parameters, const std::string& name, const Shape& shape) {
  const auto found = parameters.find(name);
  const auto fits = [](Index wanted, Index given) { return wanted == kAny || wanted == given; };
  if (found == parameters.end() ||
      !std::equal(shape.begin(), shape.end(), found->second.shape.begin(),
                  found->second.shape.end(), fits))
    throw std::invalid_argument("the network's " + name + " is missing or has the wrong shape");
  return found->second;
}

// The values at Winograd's points of a filter of 3 x 3, over the divisors of their interpolation.
std::array<double, 36> at_points(const double* taps) {
  const auto along = [](double first, double second, double third) {
    constexpr double kNear = Winograd::kNear, kFar = Winograd::kFar;
    const auto at = [&](double x, double other) {
      return (first + x * (second + x * third)) * (0.5 / (x * x * (x * x - other * other)));
    };
    return std::array{first * (1 / (kNear * kNear * kFar * kFar)),
                      at(kNear, kFar),
                      at(-kNear, kFar),
                      at(kFar, kNear),
                      at(-kFar, kNear),
                      third};
  };
  const auto left = along(taps[0], taps[3], taps[6]), middle = along(taps[1], taps[4], taps[7]),
             right = along(taps[2], taps[5], taps[8]);
  std::array<double, 36> values;
  for (int row = 0; row < Winograd::kPoints; ++row)
    std::copy_n(along(left[row], middle[row], right[row]).begin(), Winograd::kPoints,
                &values[row * Winograd::kPoints]);
  return values;
}

// [y][x][channel], inside a border of zeros that is one pixel wide.
template <class T>
struct Features {
  Features(Index rows, Index columns, Index depth)
      : height(rows), width(columns), channels(depth), values((rows + 2) * row()) {
    std::fill(values.data(), at(0, 0), T(0));
    for (Index y = 0; y < height; ++y) std::fill_n(at(y, width), 2 * channels, T(0));
    std::fill(at(height, 0), values.data() + values.size(), T(0));
  }

  Index row() const { return (width + 2) * channels; }
  T* at(Index y, Index x) const { return values.data() + (y + 1) * row() + (x + 1) * channels; }

  Index height, width, channels;
  Buffer<T> values;
};

}  // namespace

template <class T>
std::vector<double> UNet<T>::Linear::operator()(const std::vector<double>& values) const {
  std::vector<double> sums = biases;
  for (size_t at = 0; at < weights.size(); ++at)
    sums[at / values.size()] += weights[at] * values[at % values.size()];
  return sums;
}

template <class T>
auto UNet<T>::linear(const Parameters& parameters, const std::string& name, Index inputs,
                     Index outputs) -> Linear {
  const Parameter& weights = find(parameters, name + ".weight", {outputs, inputs});
  return {weights.shape[1], weights.values,
          find(parameters, name + ".bias", {weights.shape[0]}).values};
}

template <class T>
auto UNet<T>::filter(const Parameters& parameters, const std::string& name, Index inputs,
                     Index outputs, Index side) -> Filter {
  const Parameter& given = find(parameters, name + ".weight", {outputs, inputs, side, side});
  const bool is_tiled = side == 3 && inputs <= kMostTiledChannels;
  const Index taps = is_tiled ? Winograd::kPoints * Winograd::kPoints : side * side;
  const Index depth = given.shape[1],
              padded = divide_up(given.shape[0], kChannelBlock) * kChannelBlock;
  Filter packed{depth, padded, side, is_tiled, Buffer<T>(padded * taps * depth)};
  std::fill_n(packed.weights.data(), packed.weights.size(), T(0));
  for (Index input = 0; input < depth; ++input)
    for (Index output = 0; output < given.shape[0]; ++output) {
      const double* const own = &given.values[(output * depth + input) * side * side];
      const auto points = is_tiled ? at_points(own) : std::array<double, 36>{};
      for (Index tap = 0; tap < taps; ++tap) {
        const Index row = (output / kChannelBlock * taps + tap) * depth + input;
        packed.weights[row * kChannelBlock + output % kChannelBlock] =
            T(is_tiled ? points[tap] : own[tap]);
      }
    }
  return packed;
}

template <class T>
UNet<T>::UNet(const Parameters& parameters, const Kernels<T>& kernels)
    : kernels_(kernels),
      describe_(linear(parameters, "describe", kAny, kAny)),
      enter_(filter(parameters, "enter", kAny, kAny, 4)),
      leave_(filter(parameters, "leave", enter_.outputs, 4 * 2, 3)) {
  Index width = enter_.outputs;
  const auto block = [&](const std::string& name) {
    const auto hidden = static_cast<Index>(describe_.biases.size());
    return Block{filter(parameters, name + ".first", width, width, 3),
                 filter(parameters, name + ".second", width, width, 3),
                 linear(parameters, name + ".biases", hidden, width)};
  };
  for (int level = 0; parameters.count("down." + std::to_string(level) + ".weight"); ++level) {
    const std::string number = std::to_string(level);
    falling_.push_back(block("falling." + number));
    rising_.push_back(block("rising." + number));
    down_.push_back(filter(parameters, "down." + number, width, kAny, 2));
    up_.push_back(filter(parameters, "up." + number, down_.back().outputs, 4 * width, 1));
    width = down_.back().outputs;
  }
  while (parameters.count("bottom." + std::to_string(bottom_.size()) + ".first.weight"))
    bottom_.push_back(block("bottom." + std::to_string(bottom_.size())));
}

// The memory for one slice's way through the network. A team shares the work, or else one thread
// has it all.
template <class T>
class UNet<T>::Pass {
 public:
  Pass(const UNet& network, Index height, Index width, const std::vector<double>& numbers,
       int threads)
      : net(network), planes_(height, width, net.planes()), scratch_(threads * kScratchSize) {
    for (size_t level = 0; level <= net.down_.size(); ++level)
      for (auto* features : {&stream_, &hidden_})
        features->emplace_back(height / 2 >> level, width / 2 >> level,
                               (level ? net.down_[level - 1] : net.enter_).outputs);
    std::vector<double> scan = net.describe_(numbers);
    for (double& value : scan) value = std::max(value, 0.0);
    for (const auto* blocks : {&net.falling_, &net.bottom_, &net.rising_})
      for (const Block& block : *blocks) {
        const std::vector<double> biases = block.biases(scan);
        biases_[&block].assign(biases.begin(), biases.end());
      }
  }

  void run(Team* team, const T* planes, T* out) const {
    const Index width = planes_.width, pixels = planes_.height * width;
    each_piece(team, pixels, width, [&](Range row) {
      T* to = planes_.at(row.begin / width, 0);
      for (Index pixel = row.begin; pixel < row.end; ++pixel)
        for (Index plane = 0; plane < planes_.channels; ++plane)
          *to++ = planes[plane * pixels + pixel];
    });
    convolve(team, net.enter_, between(planes_, net.enter_, stream_[0]));
    const size_t levels = net.down_.size();
    for (size_t level = 0; level < levels; ++level) {
      add_block(team, net.falling_[level], level);
      const Filter& down = net.down_[level];
      convolve(team, down, between(stream_[level], down, stream_[level + 1]));
    }
    for (const Block& block : net.bottom_) add_block(team, block, levels);
    for (size_t level = levels; level-- > 0;) {
      add_unfolded(team, stream_[level + 1], net.up_[level], stream_[level]);
      add_block(team, net.rising_[level], level);
    }
    convolve(team, net.leave_, between(stream_[0], net.leave_, hidden_[0]));
    each_piece(team, pixels, width, [&](Range row) {
      for (Index y = row.begin / width, x = 0, at = row.begin; x < width; ++x, ++at) {
        const T* const two = hidden_[0].at(y / 2, x / 2) + 4 * (y % 2) + 2 * (x % 2);
        out[at] = planes[at] + T(kChangeGain) * two[0];
        out[pixels + at] = two[1] + T(kSpreadOffset);
      }
      auto raw = view(out + pixels, row);  // Its softplus is the spread.
      raw = raw.max(T(0)) + (1 + (-raw.abs()).exp()).log();
    });
  }

 private:
  static constexpr Index kScratchSize =
      Winograd::kPoints * Winograd::kPoints *
      (Winograd::stride(kMostTiledChannels) + Winograd::stride(kChannelBlock));

  template <class Work>
  static void each_piece(Team* team, Index count, Index size, Work work) {
    if (team) {
      team->each_block(count, size, work);
      return team->barrier();
    }
    for (Index at = 0; at < count; at += size) work(Range{at, std::min(at + size, count)});
  }

  // A filter of an even side halves the size.
  static Convolution<T> between(const Features<T>& from, const Filter& filter,
                                const Features<T>& to) {
    const Index stride = 2 - filter.side % 2, reach = (filter.side - 1) / 2;
    return {from.at(-reach, -reach),
            {stride * from.row(), stride * from.channels},
            from.row(),
            to.at(0, 0),
            {to.row(), to.channels},
            to.height,
            to.width,
            filter.outputs,
            filter.weights.data(),
            filter.side,
            filter.side * from.channels,
            nullptr,
            false};
  }

  void convolve(Team* team, const Filter& filter, const Convolution<T>& layer) const {
    if (!filter.is_tiled)
      return each_piece(team, layer.height * layer.width, kPixelsInAPiece, [&](Range pixels) {
        net.kernels_.convolve(layer, pixels.begin, pixels.end);
      });
    T* const scratch = &scratch_[(team ? team->rank() : 0) * kScratchSize];
    const Index tiles =
        divide_up(layer.height, Winograd::kSide) * divide_up(layer.width, Winograd::kSide);
    const bool are_few = team && tiles < 2 * Winograd::kTilesAtOnce * team->size();
    each_piece(team, tiles, Winograd::kTilesAtOnce / (1 + are_few),
               [&](Range own) { net.kernels_.convolve_tiles(layer, own.begin, own.end, scratch); });
  }

  void add_block(Team* team, const Block& block, size_t level) const {
    const Features<T>&stream = stream_[level], &hidden = hidden_[level];
    Convolution<T> first = between(stream, block.first, hidden);
    first.biases = biases_.at(&block).data();
    convolve(team, block.first, first);
    Convolution<T> second = between(hidden, block.second, stream);
    second.accumulates = true;
    convolve(team, block.second, second);
  }

  // Each quarter of the filter's outputs goes to one pixel of a 2 x 2 block.
  void add_unfolded(Team* team, const Features<T>& from, const Filter& filter,
                    const Features<T>& to) const {
    Convolution<T> layer = between(from, filter, to);
    layer.height = from.height;
    layer.width = from.width;
    layer.channels = to.channels;
    layer.accumulates = true;
    for (Index& step : layer.output_step) step *= 2;
    for (int quarter = 0; quarter < 4; ++quarter, layer.weights += to.channels * from.channels) {
      layer.output = to.at(quarter / 2, quarter % 2);
      convolve(team, filter, layer);
    }
  }

  const UNet& net;
  Features<T> planes_;
  Buffer<T> scratch_;
  std::vector<Features<T>> stream_, hidden_;  // By level.
  std::map<const Block*, std::vector<T>> biases_;
};

template <class T>
void UNet<T>::apply(const T* planes, const Shape& shape, const std::vector<double>& numbers, T* out,
                    int threads, const InterruptPoll& poll) const {
  // Threads that take whole slices never wait for each other.
  const bool shares_slices = shape[0] < threads;
  std::vector<Pass> passes;
  for (int pass = 0; pass < (shares_slices ? 1 : threads); ++pass)
    passes.emplace_back(*this, shape[2], shape[3], numbers, shares_slices ? threads : 1);
  std::atomic<Index> next{0};
  Team::run(threads, poll, [&](Team& team) {
    const auto run = [&](Index slice) {
      passes[shares_slices ? 0 : team.rank()].run(shares_slices ? &team : nullptr,
                                                  planes + slice * stride_of(shape, 0),
                                                  out + slice * 2 * stride_of(shape, 1));
    };
    if (shares_slices) {
      for (Index slice = 0; slice < shape[0]; ++slice) run(slice);
    } else {
      for (Index slice = next++; slice < shape[0] && !team.abandoning(); slice = next++) run(slice);
    }
  });
}

template class UNet<float>;
template class UNet<double>;

}  // namespace dtvct
