// Special functions, in forms that keep their digits for large arguments (Loader 2000).
#pragma once

#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <numbers>

namespace silvafit {

/// log Γ(x) less its Stirling approximation. Unlike std::lgamma it is safe on threads.
double stirling_error(double x);

/// Half the Poisson deviance of x about a mean.
inline double poisson_gap(double x, double mean) {
  return x * (x < 2 * mean && mean < 2 * x ? std::log1p((x - mean) / mean) : std::log(x / mean)) -
         (x - mean);
}

/// meanˣ·exp(−mean)/Γ(x + 1), for x > 0.
inline double poisson_density(double x, double mean) {
  return std::exp(-poisson_gap(x, mean) - stirling_error(x)) / std::sqrt(2 * std::numbers::pi * x);
}

inline double normal_cdf(double z) { return std::erfc(-z / std::numbers::sqrt2) / 2; }

/// The regularised incomplete beta function at x = 1 / (1 + odds).
double incomplete_beta(double odds, double a, double b, bool may_reflect = true);

/// The regularised incomplete gamma function: the `upper` tail at x, or else the lower.
double incomplete_gamma(double x, double a, bool upper);

/// A smooth function, by Chebyshev interpolation on panels that are filled when first used.
class Interpolated {
 public:
  Interpolated(std::function<double(double)> f, double width) : f_(std::move(f)), width_(width) {}

  double operator()(double x) {
    static const Nodes places = [] {
      Nodes out;
      for (int j = 0; j < kNodes; ++j)
        out[j] = (1 - std::cos(std::numbers::pi * j / (kNodes - 1))) / 2;
      return out;
    }();
    const double panel = std::floor(x / width_), t = x / width_ - panel;
    const auto [found, fresh] = panels_.try_emplace(panel);
    Nodes& values = found->second;
    for (int j = 0; fresh && j < kNodes; ++j) values[j] = f_((panel + places[j]) * width_);
    double sum = 0, weights = 0;
    for (int j = 0; j < kNodes; ++j) {
      if (t == places[j]) return values[j];
      const double weight = (j % 2 ? -1 : 1) * (j % (kNodes - 1) ? 1 : 0.5) / (t - places[j]);
      sum += weight * values[j], weights += weight;
    }
    return sum / weights;
  }

 private:
  static constexpr int kNodes = 12;
  using Nodes = std::array<double, kNodes>;
  std::function<double(double)> f_;
  double width_;
  std::map<double, Nodes> panels_;
};

}  // namespace silvafit
