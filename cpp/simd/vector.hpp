// A thin vector type over the compiler's own. Only the kernels include this, and everything
// here has internal linkage, so that no code for one instruction set can reach another.
#pragma once

#include <cstdint>

#include "support/tuning.hpp"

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

// At most eight. Loops over rays are bound by loads, one for each ray, and each added ray widens
// the range of lines that its group must visit.
template <class T>
constexpr int kLanes = DTVCT_VECTOR_BYTES / sizeof(T);
static_assert(kLanes<float> <= kMaxBundle);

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

// Keeps a product from being fused into the sum that follows.
template <class V>
V rounded(V product) {
#if defined(__x86_64__)
  asm("" : "+x"(product));
#elif defined(__aarch64__)
  asm("" : "+w"(product));
#else
  keep_in_memory(product);
#endif
  return product;
}

template <class V>
constexpr V min(V a, V b) {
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

// a * b + c, rounded alike at every width. Left to itself, a compiler fuses some and not others.
template <class V>
V multiply_add(V a, V b, V c) {
  [[maybe_unused]] constexpr bool kSingle = sizeof a[0] == 4;
#if defined(DTVCT_X86)
  if constexpr (sizeof a == 16 && kSingle) return _mm_fmadd_ps(a, b, c);
  if constexpr (sizeof a == 16 && !kSingle) return _mm_fmadd_pd(a, b, c);
  if constexpr (sizeof a == 32 && kSingle) return _mm256_fmadd_ps(a, b, c);
  if constexpr (sizeof a == 32 && !kSingle) return _mm256_fmadd_pd(a, b, c);
#elif defined(DTVCT_NEON)
  if constexpr (kSingle) return vfmaq_f32(c, a, b);
  if constexpr (!kSingle) return vfmaq_f64(c, a, b);
#else
  return rounded(a * b) + c;
#endif
}

// Whether any lane of a comparison's result is set.
template <class Mask>
bool any_lane(Mask mask) {
#if defined(DTVCT_X86)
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

// The largest lane, in every lane.
template <class V>
V max_lanes(V values) {
  constexpr int kCount = sizeof values / sizeof values[0];
  if constexpr (kCount == 8) {
    values = max(values, DTVCT_SHUFFLE(values, values, 4, 5, 6, 7, 0, 1, 2, 3));
    values = max(values, DTVCT_SHUFFLE(values, values, 2, 3, 0, 1, 6, 7, 4, 5));
    return max(values, DTVCT_SHUFFLE(values, values, 1, 0, 3, 2, 5, 4, 7, 6));
  } else if constexpr (kCount == 4) {
    values = max(values, DTVCT_SHUFFLE(values, values, 2, 3, 0, 1));
    return max(values, DTVCT_SHUFFLE(values, values, 1, 0, 3, 2));
  } else {
    return max(values, DTVCT_SHUFFLE(values, values, 1, 0));
  }
}

template <class V>
V square_root(V values) {
  for (unsigned lane = 0; lane < sizeof values / sizeof values[0]; ++lane)
    values[lane] =
        sizeof values[0] == 4 ? __builtin_sqrtf(values[lane]) : __builtin_sqrt(values[lane]);
  return values;
}

[[maybe_unused]] float square_root(float value) { return __builtin_sqrtf(value); }
[[maybe_unused]] double square_root(double value) { return __builtin_sqrt(value); }

// Short vectors end to end.
template <class Part, int Count>
auto joined(const Part (&parts)[Count]) {
  auto lane = parts[0][0];
  return load<Vector<decltype(lane), Count * sizeof(Part) / sizeof lane>>(parts);
}

#ifdef DTVCT_X86
[[maybe_unused]] Vector<float, 8> square_root(Vector<float, 8> values) {
  return _mm256_sqrt_ps(values);
}
[[maybe_unused]] Vector<double, 4> square_root(Vector<double, 4> values) {
  return _mm256_sqrt_pd(values);
}
// A wide load would wait for the two narrow stores to reach the cache.
[[maybe_unused]] Vector<float, 8> joined(const Vector<float, 4> (&parts)[2]) {
  return _mm256_set_m128(parts[1], parts[0]);
}
[[maybe_unused]] Vector<double, 4> joined(const Vector<double, 2> (&parts)[2]) {
  return _mm256_set_m128d(parts[1], parts[0]);
}
#endif

// Table entries are pairs of neighbouring values, and each lane names its own. No gather
// instruction is as fast as plain loads of whole pairs, so these work on blocks of 16 bytes.
template <class T>
using Block = Vector<T, 16 / sizeof(T)>;

template <class T>
struct PairBlock {
  Block<T> first, second;
};

[[maybe_unused]] Block<float> load_pairs(const float* low, const float* high) {
#ifdef DTVCT_X86
  return _mm_loadh_pi((__m128)_mm_loadl_epi64((const __m128i*)low), (const __m64*)high);
#else
  return (Block<float>)Block<double>{load<double>(low), load<double>(high)};
#endif
}

[[maybe_unused]] PairBlock<float> gather_pairs(const float* base, const uint32_t* offsets) {
  const Block<float> a = load_pairs(base + offsets[0], base + offsets[1]);
  const Block<float> b = load_pairs(base + offsets[2], base + offsets[3]);
  return {DTVCT_SHUFFLE(a, b, 0, 2, 4, 6), DTVCT_SHUFFLE(a, b, 1, 3, 5, 7)};
}

PairBlock<double> gather_pairs(const double* base, const uint32_t* offsets) {
  const auto a = load<Block<double>>(base + offsets[0]), b = load<Block<double>>(base + offsets[1]);
  return {DTVCT_SHUFFLE(a, b, 0, 2), DTVCT_SHUFFLE(a, b, 1, 3)};
}

// One after the other, because the two may be the same pair.
void add_pairs(float* low, float* high, Block<float> pairs) {
#ifdef DTVCT_X86
  _mm_storel_pi((__m64*)low, (__m128)_mm_loadl_epi64((const __m128i*)low) + pairs);
  _mm_storeh_pi((__m64*)high, _mm_loadh_pi(pairs, (const __m64*)high) + pairs);
#else
  using Pair = Vector<float, 2>;
  store(low, load<Pair>(low) + Pair{pairs[0], pairs[1]});
  store(high, load<Pair>(high) + Pair{pairs[2], pairs[3]});
#endif
}

[[maybe_unused]] void scatter_pairs(float* base, const uint32_t* offsets, Block<float> first,
                                    Block<float> second) {
  add_pairs(base + offsets[0], base + offsets[1], DTVCT_SHUFFLE(first, second, 0, 4, 1, 5));
  add_pairs(base + offsets[2], base + offsets[3], DTVCT_SHUFFLE(first, second, 2, 6, 3, 7));
}

void scatter_pairs(double* base, const uint32_t* offsets, Block<double> first,
                   Block<double> second) {
  store(base + offsets[0],
        load<Block<double>>(base + offsets[0]) + DTVCT_SHUFFLE(first, second, 0, 2));
  store(base + offsets[1],
        load<Block<double>>(base + offsets[1]) + DTVCT_SHUFFLE(first, second, 1, 3));
}

// The same for as many lanes as pays: with eight floats, blends take over from shuffles.
#ifdef DTVCT_X86
template <class T>
using WideBlock = Vector<T, sizeof(T) == 4 ? 8 : 2>;
#else
template <class T>
using WideBlock = Block<T>;
#endif

template <class T>
void gather_wide(const T* base, const uint32_t* offsets, Block<T>& first, Block<T>& second) {
  const PairBlock<T> pairs = gather_pairs(base, offsets);
  first = pairs.first;
  second = pairs.second;
}

template <class T>
void scatter_wide(T* base, const uint32_t* offsets, Block<T> first, Block<T> second) {
  scatter_pairs(base, offsets, first, second);
}

#ifdef DTVCT_X86
// Loads are what is scarce, so one fetches two offsets.
struct TwoOffsets {
  uint64_t low, high;

  explicit TwoOffsets(const uint32_t* offsets) {
    auto both = load<uint64_t>(offsets);
    asm("" : "+r"(both));
    low = static_cast<uint32_t>(both);
    high = both >> 32;
  }
};

[[maybe_unused]] void gather_wide(const float* base, const uint32_t* offsets,
                                  Vector<float, 8>& first, Vector<float, 8>& second) {
  const auto everywhere = [&](uint64_t at) {
    return (__m256)_mm256_set1_pd(load<double>(base + at));
  };
  const auto four_pairs = [&](TwoOffsets lower, TwoOffsets upper) {
    return _mm256_blend_ps(_mm256_castps128_ps256(load_pairs(base + lower.low, base + lower.high)),
                           _mm256_blend_ps(everywhere(upper.low), everywhere(upper.high), 0xcc),
                           0xf0);
  };
  const __m256 a = four_pairs(TwoOffsets(offsets), TwoOffsets(offsets + 4));
  const __m256 b = four_pairs(TwoOffsets(offsets + 2), TwoOffsets(offsets + 6));
  first = _mm256_shuffle_ps(a, b, 0x88);
  second = _mm256_shuffle_ps(a, b, 0xdd);
}

[[maybe_unused]] void scatter_wide(float* base, const uint32_t* offsets, Vector<float, 8> first,
                                   Vector<float, 8> second) {
  const auto add_low = [&](uint64_t at, __m128 pairs) {
    const __m128 sum = (__m128)_mm_loadl_epi64((const __m128i*)(base + at)) + pairs;
    _mm_storel_epi64((__m128i*)(base + at), (__m128i)sum);
  };
  const auto add_both = [&](TwoOffsets at, __m128 pairs) {
    add_low(at.low, pairs);
    add_low(at.high, _mm_movehl_ps(pairs, pairs));
  };
  const __m256 a = _mm256_unpacklo_ps(first, second), b = _mm256_unpackhi_ps(first, second);
  add_both(TwoOffsets(offsets), _mm256_castps256_ps128(a));
  add_both(TwoOffsets(offsets + 2), _mm256_castps256_ps128(b));
  add_both(TwoOffsets(offsets + 4), _mm256_extractf128_ps(a, 1));
  add_both(TwoOffsets(offsets + 6), _mm256_extractf128_ps(b, 1));
}
#endif

}  // namespace
}  // namespace dtvct
