// A thin vector type over the compiler's own. Only simd/kernels.cpp includes this, and everything
// here has internal linkage, so that no code for one instruction set can reach another.
#pragma once

#include <cstdint>
#include <type_traits>
#include <utility>

#if !defined(DTVCT_NO_INTRINSICS) && defined(__x86_64__)
#define DTVCT_X86
#include <immintrin.h>
#elif !defined(DTVCT_NO_INTRINSICS) && defined(__aarch64__)
#define DTVCT_NEON
#include <arm_neon.h>
#endif

#ifdef __clang__
#define DTVCT_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define DTVCT_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, decltype(a < b){__VA_ARGS__})
#endif

namespace dtvct {
namespace {

template <class T, int Lanes>
struct VectorOf {
  typedef T type __attribute__((vector_size(Lanes * sizeof(T))));
};
template <class T, int Lanes>
using Vector = typename VectorOf<T, Lanes>::type;

template <class T>
constexpr int kLanes = DTVCT_VECTOR_BYTES / sizeof(T);

template <class V, class T>
V load(const T* from) {
  V vector;
  __builtin_memcpy(&vector, from, sizeof vector);
  return vector;
}

template <class V, class T>
void store(T* to, V vector) {
  __builtin_memcpy(to, &vector, sizeof vector);
}

template <class V, class T>
V broadcast(T value) {
  return value - V{};
}

// Makes the compiler keep an array in memory: loading a lane beats extracting it.
template <class Array>
void keep_in_memory(Array& array) {
  asm("" : "+m"(array));
}

template <class V>
V min(V a, V b) {
  return a < b ? a : b;
}

template <class V>
V max(V a, V b) {
  return a > b ? a : b;
}

template <class Mask>
bool any(Mask mask) {
  auto all = mask[0];
  for (unsigned lane = 1; lane < sizeof mask / sizeof all; ++lane) all |= mask[lane];
  return all != 0;
}

#define DTVCT_MIN_MAX(T, lanes, min_instruction, max_instruction)                 \
  [[maybe_unused]] Vector<T, lanes> min(Vector<T, lanes> a, Vector<T, lanes> b) { \
    return min_instruction(a, b);                                                 \
  }                                                                               \
  [[maybe_unused]] Vector<T, lanes> max(Vector<T, lanes> a, Vector<T, lanes> b) { \
    return max_instruction(a, b);                                                 \
  }

#if defined(DTVCT_X86)
DTVCT_MIN_MAX(float, 8, _mm256_min_ps, _mm256_max_ps)
DTVCT_MIN_MAX(double, 4, _mm256_min_pd, _mm256_max_pd)
#elif defined(DTVCT_NEON)
DTVCT_MIN_MAX(float, 4, vminq_f32, vmaxq_f32)
DTVCT_MIN_MAX(double, 2, vminq_f64, vmaxq_f64)
#endif

// Whether any lane of a comparison's result is set.
template <class Mask>
bool any_lane(Mask mask) {
#if defined(DTVCT_X86) && DTVCT_VECTOR_BYTES == 64
  return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask) != 0;
#elif defined(DTVCT_X86)
  return _mm256_movemask_ps((__m256)mask) != 0;
#elif defined(DTVCT_NEON)
  return vmaxvq_u32((uint32x4_t)mask) != 0;
#else
  return any(mask);
#endif
}

template <class V>
V abs(V values) {
  using Bits = decltype(values < values);
  return (V)((Bits)values & ~(Bits)(-V{}));
}

template <class V>
double sum_lanes(V vector) {
  double total = 0;
  for (unsigned lane = 0; lane < sizeof vector / sizeof vector[0]; ++lane) total += vector[lane];
  return total;
}

// Two vectors' lanes as (first, second) pairs, held in two vectors. The pairs stay within their
// 16-byte blocks, which every instruction set shuffles in one step.
template <class T, int Lanes>
struct Pairs {
  using V = Vector<T, Lanes>;
  static constexpr int kBlock = 16 / sizeof(T);
  V half[2];

  // The lane whose pair stands at `position` in half `which`.
  static constexpr int lane_at(int which, int position) {
    return position / (kBlock / 2) * kBlock + which * (kBlock / 2) + position % (kBlock / 2);
  }

  static Pairs zip(V first, V second) {
    constexpr auto lanes = std::make_integer_sequence<int, Lanes>();
    return {{zip_half<0>(first, second, lanes), zip_half<1>(first, second, lanes)}};
  }

  V first() const { return unzip<0>(std::make_integer_sequence<int, Lanes>()); }
  V second() const { return unzip<1>(std::make_integer_sequence<int, Lanes>()); }

  // Reads each lane's pair from base + offsets[lane].
  static Pairs gather(const T* base, const uint32_t* offsets) {
    constexpr auto words = std::make_integer_sequence<int, sizeof(V) / 8>();
    return {{gather_half<0>(base, offsets, words), gather_half<1>(base, offsets, words)}};
  }

  // Adds each lane's pair there, one lane after another, so that offsets may repeat.
  void scatter_add(T* base, const uint32_t* offsets) const {
    using Pair = Vector<T, 2>;
#pragma GCC unroll 16
    for (int pair = 0; pair < Lanes; ++pair) {
      const int which = pair % 2, position = pair / 2;
      T* target = base + offsets[lane_at(which, position)];
      store(target, load<Pair>(target) +
                        load<Pair>(reinterpret_cast<const T*>(&half[which]) + 2 * position));
    }
  }

 private:
  template <int Which, int... Lane>
  static V zip_half(V first, V second, std::integer_sequence<int, Lane...>) {
    return DTVCT_SHUFFLE(first, second, (lane_at(Which, Lane / 2) + Lane % 2 * Lanes)...);
  }

  template <int Member, int... Lane>
  V unzip(std::integer_sequence<int, Lane...>) const {
    return DTVCT_SHUFFLE(half[0], half[1],
                         (Lane % kBlock / (kBlock / 2) * Lanes + Lane / kBlock * kBlock +
                          Lane % (kBlock / 2) * 2 + Member)...);
  }

  // A pair of floats travels as one 8-byte word.
  template <int Which, int... Word>
  static V gather_half(const T* base, const uint32_t* offsets,
                       std::integer_sequence<int, Word...>) {
    constexpr int kWords = sizeof(T) / 4;
    return (V)Vector<double, sizeof...(Word)>{
        load<double>(base + offsets[lane_at(Which, Word / kWords)] + Word % kWords)...};
  }
};

}  // namespace
}  // namespace dtvct
