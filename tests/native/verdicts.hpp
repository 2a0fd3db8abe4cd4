// Comparisons, and the tally of those that failed.
#pragma once

#include <cstdio>
#include <cstring>
#include <string>

#include "simd/dispatch.hpp"
#include "twins.hpp"

namespace dtvct::checks {

// More than the cores of a small machine, and no divisor of most sizes.
constexpr int kManyThreads = 3;

// Of an Expected's scales. In double, the rounding of the poses outweighs that of the sums.
template <class T>
constexpr double kTolerance = sizeof(T) == sizeof(float) ? 2e-6 : 1e-11;

class Verdicts {
 public:
  void begin(const char* subject, unsigned seed) {
    scene_ = std::string(subject) + ", seed " + std::to_string(seed);
  }

  template <class T>
  void expect(bool holds, const Kernels<T>& kernels, const std::string& claim) {
    ++checked;
    if (holds) return;
    ++failed;
    std::printf("FAILED %s, %s in %s: %s\n", scene_.c_str(), kernels.name,
                sizeof(T) == sizeof(float) ? "single" : "double", claim.c_str());
  }

  int checked = 0, failed = 0;

 private:
  std::string scene_;
};

template <class T>
bool same_bits(const std::vector<T>& one, const std::vector<T>& other) {
  return one.size() == other.size() &&
         std::memcmp(one.data(), other.data(), one.size() * sizeof(T)) == 0;
}

// A NaN agrees with nothing.
template <class T>
bool agrees(const std::vector<T>& values, const Expected& expected, double tolerance) {
  for (size_t at = 0; at < values.size(); ++at)
    if (!(std::abs(values[at] - expected.values[at]) <= tolerance * expected.scales[at]))
      return false;
  return true;
}

// An output in which any element left unwritten fails a comparison.
template <class T>
std::vector<T> unwritten(Index size) {
  return std::vector<T>(size, std::numeric_limits<T>::quiet_NaN());
}

template <class T>
std::vector<T> converted(const std::vector<double>& values) {
  return {values.begin(), values.end()};
}

// Calls `check` with a float or a double, and each kernel table for it that this CPU runs.
template <class Check>
void for_all_kernels(Check check) {
  for (const KernelSet* set : available_kernel_sets()) {
    check(float{}, set->single);
    check(double{}, set->twice);
  }
}

}  // namespace dtvct::checks
