// Special functions, in forms that keep their digits for large arguments (Loader 2000).
#pragma once

#include <cmath>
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

}  // namespace silvafit
