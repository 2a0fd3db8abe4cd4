#pragma once

#include <Eigen/Core>
#include <memory>
#include <new>

#include "support/shape.hpp"

namespace dtvct {

// Uninitialised memory on a cache-line boundary.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size)
      : data_(static_cast<T*>(::operator new(static_cast<size_t>(size) * sizeof(T), kAlignment))),
        size_(size) {}

  T* data() const { return data_.get(); }
  Index size() const { return size_; }
  T& operator[](Index index) const { return data_.get()[index]; }

 private:
  static constexpr std::align_val_t kAlignment{64};
  struct Release {
    void operator()(T* memory) const { ::operator delete(memory, kAlignment); }
  };
  std::unique_ptr<T, Release> data_;
  Index size_ = 0;
};

// Part of an array, for element-wise arithmetic.
template <class T>
auto view(T* data, Range range) {
  using Array = Eigen::Array<std::remove_const_t<T>, Eigen::Dynamic, 1>;
  using Viewed = std::conditional_t<std::is_const_v<T>, const Array, Array>;
  return Eigen::Map<Viewed>(data + range.begin, range.size());
}

// Sums over a span, taken in double. Eigen would add them in one chain, without vectors.
template <class Expression, class Term>
double sum_of(const Expression& values, Term term) {
  constexpr Index kChains = 8;
  double chains[kChains] = {};
  Index at = 0;
  for (; at + kChains <= values.size(); at += kChains)
    for (Index i = 0; i < kChains; ++i) chains[i] += term(double{values.coeff(at + i)});
  for (; at < values.size(); ++at) chains[0] += term(double{values.coeff(at)});
  return std::accumulate(chains, chains + kChains, 0.0);
}

template <class Expression>
double sum(const Expression& values) {
  return sum_of(values, [](double value) { return value; });
}

template <class Expression>
double sum_of_squares(const Expression& values) {
  return sum_of(values, [](double value) { return value * value; });
}

}  // namespace dtvct
