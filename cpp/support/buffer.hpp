#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <memory>
#include <new>

#include "support/shape.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace dtvct {

// Uninitialised memory on a cache-line boundary.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size)
      : data_(static_cast<T*>(::operator new(static_cast<size_t>(size) * sizeof(T), kAlignment))),
        size_(size) {
    ask_for_huge_pages();
  }

  T* data() const { return data_.get(); }
  Index size() const { return size_; }
  T& operator[](Index index) const { return data_.get()[index]; }

 private:
  // As NumPy does. Small pages are slow to come by, and are given back by one thread alone.
  void ask_for_huge_pages() const {
#ifdef MADV_HUGEPAGE
    constexpr uintptr_t kHugePage = 2 << 20;
    const auto begin = (reinterpret_cast<uintptr_t>(data()) + kHugePage - 1) & ~(kHugePage - 1);
    const auto end = reinterpret_cast<uintptr_t>(data() + size_) & ~(kHugePage - 1);
    if (begin < end) madvise(reinterpret_cast<void*>(begin), end - begin, MADV_HUGEPAGE);
#endif
  }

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
