#include "silvafit/distributions.hpp"

#include <cmath>
#include <limits>
#include <numbers>
#include <optional>
#include <utility>

#include "support/special.hpp"

namespace silvafit {
namespace {

// log[xᵃ(1 − x)ᵇ / B(a, b)] at x = 1 / (1 + odds), in a form that suits large a and b.
double log_beta_kernel(double odds, double a, double b) {
  return a * (std::log1p(b / a) - std::log1p(odds)) +
         b * (std::log1p(a / b) - std::log1p(1 / odds)) +
         0.5 * std::log(a * b / (a + b) / (2 * std::numbers::pi)) + stirling_error(a + b) -
         stirling_error(a) - stirling_error(b);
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

// Both of its integrals are of smooth bells, for which the trapezoid rule converges geometrically.
class StudentizedRange {
 public:
  explicit StudentizedRange(Index means)
      : log_tail_([k = double(means)](double w) { return std::log(normal_tail(w, k)); }, 0.5) {
    require(means > 1, "a range needs two means");
  }

  // The tail at q and −q times its slope, averaged over the log u of the standard deviation.
  std::pair<double, double> operator()(double q, double df) {
    require(df > 0, "degrees of freedom must be positive");
    df = std::min(df, 1e10);
    const double step = std::min(0.04, 0.4 / std::sqrt(df));
    double tail = 0, slope = 0, total = 0;
    for (const int side : {-1, 1})
      for (int i = side > 0; i < 20'000; ++i) {
        const double u = side * i * step, bend = std::expm1(2 * u), w = q * std::exp(u);
        const double density = std::exp(df * (u - bend / 2));
        const double term = w < 50 ? density * std::exp(log_tail_(w)) : 0;
        tail += term, slope -= term * df * bend, total += density;
        if (density <= 1e-16 * (side > 0 ? total : tail)) break;
      }
    return {std::min(tail / total, 1.0), slope / total};
  }

 private:
  // P(range > w) = k∫φ(z)[Φ(z)ᵏ⁻¹ − (Φ(z) − Φ(z − w))ᵏ⁻¹]dz, over the largest number z.
  static double normal_tail(double w, double k) {
    const auto below = normal_cdf;
    const double step = 0.1;
    double sum = 0;
    for (double z = w / 2 - 9; z < w / 2 + 9; z += step)
      sum -= std::exp(-z * z / 2) * std::pow(below(z), k - 1) *
             std::expm1((k - 1) * std::log1p(-std::min(below(z - w) / below(z), 1.0)));
    return k * step * sum / std::sqrt(2 * std::numbers::pi);
  }

  Interpolated log_tail_;
};

}  // namespace

double stirling_error(double x) {
  if (x < 16) {
    double product = 1, y = x;
    for (; y < 16 && y > 0; ++y) product *= y;
    return x > 0 ? stirling_error(y) + (y - 0.5) * std::log(y) - (x - 0.5) * std::log(x) - (y - x) -
                       std::log(product)
                 : INFINITY;
  }
  const double s = 1 / (x * x);
  return (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680 - s / 1188)))) / x;
}

// By its continued fraction (Abramowitz and Stegun 26.5.8), evaluated forwards through ratios of
// convergents.
double incomplete_beta(double odds, double a, double b, bool may_reflect) {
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

// By its series or its continued fraction (Abramowitz and Stegun 6.5.29 and 6.5.31), and for a huge
// shape by Wilson and Hilferty's cube root, which is then right to nine digits.
double incomplete_gamma(double x, double a, bool upper) {
  if (!(x > 0) || std::isinf(x)) return (x > 0) != upper;
  if (a > 1e7)
    return normal_cdf((upper ? -3 : 3) * std::sqrt(a) * (std::cbrt(x / a) - 1 + 1 / (9 * a)));
  const bool series = x < a + 1;
  double sum = 1;
  if (series) {
    for (double term = 1, k = a + 1; term > 1e-15 * sum; ++k) sum += term *= x / k;
  } else {
    double b = x + 1 - a, above = INFINITY, below = 1 / b;
    sum = a * below;
    for (int i = 1; i < 100'000 && !(std::abs(above * below - 1) < 4e-16); ++i) {
      const double term = i * (a - i);
      b += 2;
      below = 1 / (b + term * below), above = b + term / above;
      sum *= above * below;
    }
  }
  const double tail = poisson_density(a, x) * sum;
  return series == upper ? 1 - tail : tail;
}

double f_tail(double x, double numerator_df, double denominator_df) {
  require(numerator_df > 0 && denominator_df > 0, "degrees of freedom must be positive");
  if (std::isnan(x)) return x;
  if (x <= 0) return 1;
  if (std::isinf(x)) return 0;
  if (std::isinf(denominator_df))
    return incomplete_gamma(numerator_df * x / 2, numerator_df / 2, true);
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

Vector t_criticals(double level, const Vector& df) {
  thread_local double last_level = 0;
  thread_local std::optional<Interpolated> logs;
  require(level > 0 && level < 1, "the level must lie between 0 and 1");
  if (std::exchange(last_level, level) != level)
    logs.emplace([=](double inverse) { return std::log(t_critical(level, 1 / inverse)); },
                 1.0 / 32);
  return df.unaryExpr([&](double x) { return x > 0 ? std::exp((*logs)(1 / x)) : NAN; });
}

Vector studentized_range_tails(const Vector& q, Index means, const Vector& df) {
  require(q.size() == df.size(), "each range needs its degrees of freedom");
  StudentizedRange range(means);
  return Vector::NullaryExpr(q.size(), [&](Index i) {
    return std::isnan(q[i] + df[i]) ? NAN : range(std::abs(q[i]), df[i]).first;
  });
}

Vector studentized_range_criticals(double level, Index means, const Vector& df) {
  require(level > 0 && level < 1, "the level must lie between 0 and 1");
  StudentizedRange range(means);
  Interpolated logs(
      [&](double inverse) {
        return std::log(invert_tail(
            1 - level, 4, [&](double q) { return range(q, 1 / inverse).first; },
            [&](double q) { return range(q, 1 / inverse).second; }));
      },
      1.0 / 32);
  return df.unaryExpr([&](double x) { return x > 0 ? std::exp(logs(1 / x)) : NAN; });
}

}  // namespace silvafit
