// F(r), the misfit between model data r and measured data g: a weighted sum over the rays.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "support/buffer.hpp"

namespace dtvct {

enum class Misfit {
  kLeastSquares,     // (r - g)^2 / 2
  kKullbackLeibler,  // r - g + g log(g / r), for g >= 0
  kAbsolute,         // |r - g|
};

template <class T>
struct DataTerm {
  static constexpr const char* kDualName = "w";  // In a solver's store.

  Misfit misfit = Misfit::kLeastSquares;
  const T* measured = nullptr;
  const T* weights = nullptr;  // Null if every ray has weight 1.

  T weight(Index ray) const { return weights ? weights[ray] : T(1); }

  double value(Index ray, double model) const {
    const double g = measured[ray], residual = model - g;
    if (misfit == Misfit::kLeastSquares) return weight(ray) * residual * residual / 2;
    if (misfit == Misfit::kAbsolute) return weight(ray) * std::abs(residual);
    // An iterate may leave the domain on its way; the floor keeps its metrics finite.
    const double r = std::max(model, g * std::numeric_limits<T>::epsilon());
    return weight(ray) * std::max(g > 0 ? r - g + g * std::log(g / r) : r, 0.0);
  }

  // F*(w), for w in its domain.
  double conjugate(Index ray, double w) const {
    const double g = measured[ray], scale = weight(ray);
    if (scale == 0) return 0;
    if (misfit == Misfit::kLeastSquares) return w * w / (2 * scale) + w * g;
    if (misfit == Misfit::kAbsolute) return w * g;
    return -scale * g * std::log(std::max<double>(1 - w / scale, std::numeric_limits<T>::min()));
  }

  // Adds F(models), F*(w), and the squared distance from the models to those of which w is the
  // gradient. Where there may be none, a dual step of `sigma` finds them. `models` start at the
  // rays, which are at most kSpan.
  void add_sums(Range rays, const T* models, const T* w, T sigma, double* sums) const {
    if (misfit == Misfit::kLeastSquares && weights) {
      const auto g = view(measured, rays), scale = view(weights, rays);
      alignas(64) T residuals[kSpan], implied[kSpan];
      for (Index at = 0, ray = rays.begin; ray < rays.end; ++at, ++ray) {
        const T quotient = w[ray] / weights[ray], residual = models[at] - measured[ray];
        residuals[at] = weights[ray] > 0 ? residual : 0;
        implied[at] = weights[ray] > 0 ? quotient : 0;
      }
      const auto r = view(residuals, {0, rays.size()}), s = view(implied, {0, rays.size()});
      const auto wide = [](const auto& values) { return values.template cast<double>(); };
      sums[0] += sum(wide(scale * r) * wide(r)) / 2;
      sums[1] += sum(wide(scale * s) * wide(s / 2 + g));
      sums[2] += sum_of_squares(r - s);
      return;
    }
    for (Index ray = rays.begin; ray < rays.end; ++ray, ++models) {
      if (weight(ray) == 0) continue;
      sums[0] += value(ray, *models);
      sums[1] += conjugate(ray, w[ray]);
      const double apart = misfit == Misfit::kLeastSquares
                               ? double{*models} - measured[ray] - w[ray]
                               : (dual_step(ray, w[ray], sigma, *models) - w[ray]) / sigma;
      sums[2] += apart * apart;
    }
  }

  // The sum over some rays of g^2, with or without the weights.
  double squares(Range rays, bool weighted) const {
    const auto g = view(measured, rays).template cast<double>();
    return weighted && weights ? sum(view(weights, rays).template cast<double>() * g.square())
                               : sum_of_squares(g);
  }

  // |g|, with or without the weights.
  double norm(Index rays, bool weighted) const { return std::sqrt(squares({0, rays}, weighted)); }

  // A typical second derivative of F, to set the scale of the first steps. g must not be all 0.
  double curvature(Index rays) const {
    constexpr double kTypicalResidual = 0.01;  // Of the data's size.
    const double size = norm(rays, false);
    const double mean_weight = std::pow(norm(rays, true) / size, 2);
    if (misfit == Misfit::kLeastSquares) return mean_weight;
    const double typical = size / std::sqrt(static_cast<double>(rays));
    return mean_weight / (misfit == Misfit::kAbsolute ? kTypicalResidual * typical : typical);
  }

  // The proximal step of tau F from r.
  T primal_step(Index ray, T r, T tau) const {
    const T g = measured[ray], pull = tau * weight(ray);
    if (misfit == Misfit::kLeastSquares) return (r + pull * g) / (1 + pull);
    if (misfit == Misfit::kAbsolute) return std::clamp(g, r - pull, r + pull);
    if (pull == 0) return r;
    const double middle = double{r} - pull, spread = std::sqrt(middle * middle + 4.0 * pull * g);
    return static_cast<T>(middle >= 0 ? (middle + spread) / 2 : 2.0 * pull * g / (spread - middle));
  }

  // The proximal step of sigma F* from w + sigma * model.
  T dual_step(Index ray, T w, T sigma, T model) const {
    const T g = measured[ray], scale = weight(ray);
    const T ascended = w + sigma * (model - g);
    if (misfit == Misfit::kLeastSquares) return scale * ascended / (scale + sigma);
    if (misfit == Misfit::kAbsolute) return std::clamp(ascended, -scale, scale);
    // The smaller root of a quadratic, in whichever form does not cancel.
    const double point = double{w} + double{sigma} * model, middle = point + scale;
    const double spread = std::sqrt((point - scale) * (point - scale) + 4.0 * sigma * scale * g);
    return static_cast<T>(middle > 0 ? 2.0 * scale * ascended / (middle + spread)
                                     : (middle - spread) / 2);
  }

  // The `change` that such a step makes to w, as a share of the change without F's curvature. It is
  // 0 where w has no room to move, and weight / (sigma + weight) for least squares.
  T compliance(Index ray, T w, T sigma, T model, T change) const {
    const T scale = weight(ray);
    if (misfit == Misfit::kLeastSquares || scale == 0) return scale / (sigma + scale);
    const T part = misfit == Misfit::kAbsolute ? change : scale - w;
    const T whole = misfit == Misfit::kAbsolute ? sigma * (model - measured[ray])
                                                : part + std::max(sigma * model - change, T(0));
    // On a ray through nothing both are rounding errors, which must not decide the step.
    const T least = misfit == Misfit::kAbsolute ? 0 : T(1e-5) * scale;
    return whole + least == 0 ? 1 : std::clamp((part + least) / (whole + least), T(0), T(1));
  }
};

}  // namespace dtvct
