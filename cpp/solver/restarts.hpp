// When the Halpern iteration restarts, and how it balances primal against dual steps.
// The restart rule follows PDLP and cuPDLPx; the balance and the scaling of the duals do not.
#pragma once

#include <algorithm>
#include <cmath>

namespace dtvct {

struct Restarts {
  static constexpr double kCheckInterval = 40;
  static constexpr double kSufficientDecay = 0.2;
  static constexpr double kNecessaryDecay = 0.8;
  static constexpr double kLongestRun = 0.4;  // As a share of all iterations so far.
  // The balance tends to this many |duals| / |image|. Exact data like 3, noisy data 5 to 10 until
  // the scale of the duals has settled. What then remains is the image's to do.
  static constexpr double kDualStride = 4.5, kSettledStride = 2.5, kSettledScale = 0.05;
  // Growing duals are further from their peak than the parabola says.
  static constexpr double kGrowthExponent = 1.7;
  static constexpr double kDivergence = 20, kLeastCaution = 0.4;
  static constexpr double kLeastScale = 0.1, kGreatestScale = 4;

  double balance = 0;  // sigma; the primal step is its inverse.
  double steps = 0;    // Since the last restart.
  double first_residual = 0;
  double last_residual = 0;
  double anchor_dual_norm = 0;
  double caution = 1;  // Falls if the steps prove too long: the norm behind them is an estimate.

  // Whether the step just counted needs its residual.
  bool checks() const { return steps == 1 || std::fmod(steps, kCheckInterval) == 0; }

  // Takes the distance that a step moves the iterate.
  bool due(double residual, double iteration) {
    const double previous = last_residual;
    last_residual = residual;
    if (steps == 1) first_residual = residual;
    if (residual > kDivergence * first_residual && caution > kLeastCaution) {
      caution *= 0.75;
      return true;
    }
    return steps > 1 && (residual <= kSufficientDecay * first_residual ||
                         (residual <= kNecessaryDecay * first_residual && residual > previous) ||
                         steps >= kLongestRun * iteration);
  }

  // Starts anew, and returns the factor by which to scale all dual variables.
  //
  // Their common scale is the iteration's slowest mode. Along that ray the dual objective is a
  // parabola of the given curvature, and the growth of the dual norm over the run tells its slope,
  // so we step towards its peak. On consistent data the peak is at 0; without this step the
  // leftover multipliers would bias the image for thousands of iterations. At the optimum it is 1.
  double restart(double image_norm, double dual_norm, double curvature, double least_balance) {
    const double growth = (dual_norm - anchor_dual_norm) * (dual_norm + anchor_dual_norm) / 2;
    const double peak = curvature > 0 ? 1 + growth / (steps * balance * curvature) : 1;
    const double least_scale = std::clamp(least_balance / balance, kLeastScale, 1.0);
    const double aim = peak > 1 ? std::pow(peak, kGrowthExponent) : peak;
    const double scale = std::clamp(aim, least_scale, kGreatestScale);
    const bool settled = curvature > 0 && std::abs(peak - 1) < kSettledScale;
    const double stride = settled ? kSettledStride : kDualStride;
    if (image_norm > 0 && dual_norm > 0)
      balance *= std::clamp(std::sqrt(stride * dual_norm / image_norm / balance), 0.1, 10.0);
    balance = std::max(scale * balance, least_balance);
    anchor_dual_norm = scale * dual_norm;
    steps = 0;
    return scale;
  }
};

}  // namespace dtvct
