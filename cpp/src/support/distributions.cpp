#include "silvafit/distributions.hpp"

#include <cmath>
#include <limits>
#include <numbers>

#include "silvafit/types.hpp"

namespace silvafit {
namespace {

// log Γ(x) less its Stirling approximation. Unlike std::lgamma it is safe on threads.
double stirling_error(double x) {
  if (x < 16) return stirling_error(x + 1) + (x + 0.5) * std::log1p(1 / x) - 1;
  const double s = 1 / (x * x);
  return (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680 - s / 1188)))) / x;
}

// log[xᵃ(1 − x)ᵇ / B(a, b)] at x = 1 / (1 + odds), in a form that suits large a and b.
double log_beta_kernel(double odds, double a, double b) {
  return a * (std::log1p(b / a) - std::log1p(odds)) +
         b * (std::log1p(a / b) - std::log1p(1 / odds)) +
         0.5 * std::log(a * b / (a + b) / (2 * std::numbers::pi)) + stirling_error(a + b) -
         stirling_error(a) - stirling_error(b);
}

// The regularised incomplete beta function at x = 1 / (1 + odds), by its continued fraction
// (Abramowitz and Stegun 26.5.8), evaluated forwards through ratios of convergents.
double incomplete_beta(double odds, double a, double b, bool may_reflect = true) {
  const double x = 1 / (1 + odds);
  if (may_reflect && x > (a + 1) / (a + b + 2)) return 1 - incomplete_beta(1 / odds, b, a, false);
  const auto non_zero = [](double value) { return value == 0 ? 1e-300 : value; };
  double fraction = 1, upper = 1, lower = 0;
  for (int i = 1; i < 100'000; ++i) {
    const double m = i / 2;
    const double term =
        x * (i % 2 ? -(a + m) * (a + b + m) : m * (b - m)) / ((a + i - 1) * (a + i));
    lower = 1 / non_zero(1 + term * lower);
    upper = non_zero(1 + term / upper);
    fraction *= upper * lower;
    if (i % 2 && std::abs(upper * lower - 1) < 4e-16) break;
  }
  return std::exp(log_beta_kernel(odds, a, b)) / (a * fraction);
}

// The root of a falling tail(t) = target, by Newton's method in log t within a bracket.
// `slope` is −t · tail'(t).
template <class Tail, class Slope>
double invert_tail(double target, double start, Tail&& tail, Slope&& slope) {
  double low = -300, high = 300, u = std::log(start);
  for (int i = 0; i < 200; ++i) {
    const double t = std::exp(u), p = tail(t);
    (p > target ? low : high) = u;
    const double step = std::log(p / target) * p / slope(t);
    if (std::abs(step) < 1e-12) return std::exp(u + step);
    u = u + step > low && u + step < high ? u + step : (low + high) / 2;
  }
  return std::exp(u);
}

}  // namespace

double f_tail(double x, double numerator_df, double denominator_df) {
  require(numerator_df > 0 && denominator_df > 0, "degrees of freedom must be positive");
  if (std::isnan(x)) return x;
  if (x <= 0) return 1;
  if (std::isinf(x)) return 0;
  return incomplete_beta(numerator_df * x / denominator_df, denominator_df / 2, numerator_df / 2);
}

double t_critical(double level, double df) {
  require(level > 0 && level < 1, "the level must lie between 0 and 1");
  require(df > 0, "degrees of freedom must be positive");
  const double z = invert_tail(
      1 - level, 2, [](double t) { return std::erfc(t / std::numbers::sqrt2); },
      [](double t) { return t * std::exp(-t * t / 2) * std::sqrt(2 / std::numbers::pi); });
  if (df > 1e5) {  // Abramowitz and Stegun 26.7.5.
    const double s = z * z;
    return z * (1 + ((s + 1) / 4 + ((5 * s + 16) * s + 3) / (96 * df)) / df);
  }
  return invert_tail(
      1 - level, z, [&](double t) { return f_tail(t * t, 1, df); },
      [&](double t) { return 2 * std::exp(log_beta_kernel(t * t / df, df / 2, 0.5)); });
}

}  // namespace silvafit
