// What a prediction needs of a family: its moments, its quantiles and draws from it.
#include <algorithm>

#include "silvafit/family.hpp"
#include "support/special.hpp"

namespace silvafit {
namespace {

double normal_density(double z) { return std::exp(-z * z / 2) / std::sqrt(2 * std::numbers::pi); }

// Barndorff-Nielsen's saddlepoint formula for V = μᵖ, at y = ratio · μ. `cv2` is φμᵖ⁻², and the
// error is of the order of its power 3/2.
double saddlepoint_cdf(double ratio, double p, double cv2) {
  const double x = std::log(ratio);
  const auto box_cox = [x](double power) { return power ? std::expm1(power * x) / power : x; };
  const double deviance = 2 * (ratio * box_cox(1 - p) - box_cox(2 - p));
  const double r = std::copysign(std::sqrt(std::max(deviance, 0.0) / cv2), x);
  const double u = box_cox(1 - p) * std::exp(p * x / 2) / std::sqrt(cv2);
  return normal_cdf(r + (std::abs(x) < 1e-4 ? p * std::sqrt(cv2) / 6 : std::log(u / r) / r));
}

double tweedie_cdf(double ratio, double p, double cv2) {
  const double alpha = (2 - p) / (p - 1), lambda = 1 / (cv2 * (2 - p));
  if (!(lambda < 1e300)) return ratio > 1;
  if (ratio == 0 || lambda == 0) return std::exp(-lambda);
  if (cv2 < 0.005 && lambda > alpha) return saddlepoint_cdf(ratio, p, cv2);
  const double stride = std::max(1.0, std::floor(0.8 * std::sqrt(lambda / (1 + alpha))));
  const double peak = std::max(1.0, std::round(lambda));
  const double x = ratio * lambda * alpha, at_peak = poisson_density(peak, lambda);
  double sum = 0;
  // The gamma tails fall with j, so upwards they end the sum early, and downwards they reach 1.
  for (const double step : {stride, -stride}) {
    double weight = at_peak, tail = 0.5;
    for (double j = peak; j >= 1 && weight * (step > 0 ? tail : 1) > 1e-9; j += step) {
      if (j != peak)
        weight = stride > 1 ? poisson_density(j, lambda)
                            : weight * (step > 0 ? lambda / j : (j + 1) / lambda);
      if (j == peak && step < 0) continue;
      if (step > 0 || tail < 1 - 1e-9) tail = incomplete_gamma(x, j * alpha, false);
      sum += weight * tail;
    }
  }
  return std::min(std::exp(-lambda) + stride * sum, 1.0);
}

// Over a normal η: by Gauss–Hermite if that is narrow, and else by the trapezoid rule. The cdf
// falls from 1 to 0 near η = g(y), so the steps are short beside that fall too, and start there.
double mixed_cdf(const Family& f, double y, double eta, double sd, double dispersion) {
  if (sd == 0) return f.cdf(y, eta, dispersion);
  const double inside = f.is_binomial()                    ? (y + dispersion / 2) / (1 + dispersion)
                        : !f.has_dispersion()              ? y + 0.5
                        : f.kind == Family::Kind::gaussian ? std::max(y, std::sqrt(dispersion))
                                                           : std::max(y, 1e-100);
  const double fall = f.link(inside);
  const double width = std::fmin(std::sqrt(dispersion * f.variance(inside)) / f.slope(fall), 0.5);
  const auto pair = [&](double z) {
    return f.cdf(y, eta - sd * z, dispersion) + f.cdf(y, eta + sd * z, dispersion);
  };
  if (sd < 0.12 * width) return f.cdf(y, eta, dispersion) * 2 / 3 + pair(std::numbers::sqrt3) / 6;
  if (const double r = std::sqrt(10.0); sd < 0.35 * width)
    return f.cdf(y, eta, dispersion) * 8 / 15 + (7 + 2 * r) / 60 * pair(std::sqrt(5 - r)) +
           (7 - 2 * r) / 60 * pair(std::sqrt(5 + r));
  const double h = std::max(1.1 * width / std::hypot(sd, width), 1e-4), reach = 5.5;
  const double first = std::clamp((fall - eta) / sd, -reach, reach);
  double sum = 0, p = 1;
  for (double z = first + h; z < reach && p > 1e-9; z += h)
    sum += h * normal_density(z) * (p = f.cdf(y, eta + sd * z, dispersion));
  for (double z = first; z > -reach; z -= h) {
    if (z == first || p < 1 - 1e-9)
      p = f.cdf(y, eta + sd * z, dispersion);
    else if (const double edge = z + h / 2; h < 0.1)
      return sum + normal_cdf(edge) + h * h / 24 * edge * normal_density(edge);
    sum += h * normal_density(z) * p;
  }
  return sum;
}

// The root of a rising function: secants until it is bracketed, and then the Illinois rule.
template <class F>
double root(F&& f, double x, double step, double tolerance) {
  double a = x, fa = f(a), b = a - std::clamp(fa, -3.0, 3.0) * step, fb = f(b);
  for (int k = 0; k < 200 && std::abs(fb) > 1e-8 && std::abs(b - a) > tolerance; ++k) {
    const bool bracketed = (fa < 0) != (fb < 0);
    const double secant = fb / (fa - fb);
    const double c = b + (b - a) * (bracketed || (secant > 0 && secant < 4) ? secant : 4);
    if (std::abs(fb * fa) < 1e-7 && std::abs(secant) < 1) return c;
    const double fc = f(c);
    if (bracketed && (fc < 0) == (fb < 0))
      fa *= fc / fb < 0.9 ? 1 - fc / fb : 0.5;
    else
      a = b, fa = fb;
    b = c, fb = fc;
  }
  return b;
}

// SplitMix64, and exact samplers on it (Marsaglia and Tsang 2000; Knuth 1997, section 3.4.1).
struct Sampler {
  std::uint64_t state;

  double uniform() {
    std::uint64_t z = state += 0x9E3779B97F4A7C15;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return (double((z ^ z >> 31) >> 12) + 0.5) * 0x1p-52;
  }

  double normal() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    return radius * std::cos(2 * std::numbers::pi * uniform());
  }

  double gamma(double a) {
    if (!(a > 0 && a < 1e25)) return a;
    if (a < 1) {
      const double shrink = std::pow(uniform(), 1 / a);
      return shrink * gamma(a + 1);
    }
    for (const double d = a - 1.0 / 3;;) {
      const double z = normal(), cube_root = 1 + z / std::sqrt(9 * d);
      const double v = cube_root * cube_root * cube_root;
      if (v > 0 && std::log(uniform()) < z * z / 2 - poisson_gap(d, d * v)) return d * v;
    }
  }

  double binomial(double n, double p) {
    double count = 0;
    while (n > 16) {
      const double a = std::floor(n / 2) + 1, b = n + 1 - a, below = gamma(a);
      const double x = below / (below + gamma(b));
      if (x >= p)
        n = a - 1, p /= x;
      else
        count += a, n = b - 1, p = (p - x) / (1 - x);
    }
    for (; n > 0; --n) count += uniform() < p;
    return count;
  }

  double poisson(double mean) {
    if (!(mean < 1e15)) return mean;
    double count = 0;
    while (mean > 24) {
      const double m = std::floor(0.875 * mean), x = gamma(m);
      if (x >= mean) return count + binomial(m - 1, mean / x);
      count += m, mean -= x;
    }
    const double least = std::exp(-mean);
    for (double product = uniform(); product > least; product *= uniform()) ++count;
    return count;
  }
};

}  // namespace

double Family::mean(double eta) const {
  if (kind == Kind::logit) return 1 / (1 + std::exp(-eta));
  return kind == Kind::cloglog ? -std::expm1(-std::exp(eta)) : std::exp(eta);
}

double Family::slope(double eta) const {
  if (kind == Kind::logit) return mean(eta) * mean(-eta);
  return std::exp(kind == Kind::cloglog ? eta - std::exp(eta) : eta);
}

double Family::link(double mu) const {
  if (kind == Kind::logit) return std::log(mu / (1 - mu));
  return std::log(kind == Kind::cloglog ? -std::log1p(-mu) : mu);
}

double Family::variance(double mu) const {
  if (is_binomial()) return mu * (1 - mu);
  return kind == Kind::negative_binomial ? mu + mu * mu / shape : std::pow(mu, shape);
}

Family::Moments Family::averaged(double eta, double v) const {
  const double mu = mean(eta);
  if (!(v > 0)) return {mu, slope(eta), variance(mu), v};
  if (!is_binomial()) {
    const auto moment = [&](double k) { return std::exp(k * (eta + k * v / 2)); };
    const double m = moment(1);
    return {m, m, kind == Kind::negative_binomial ? m + moment(2) / shape : moment(shape),
            m * m * std::expm1(v)};
  }
  const double sd = std::sqrt(v), h = std::clamp(0.3 / sd, 1e-3, 0.6);
  const int nodes = int(std::min(8 + sd, 20.0) / h);
  Moments out{};
  for (int k = -nodes; k <= nodes; ++k) {
    const double weight = h * normal_density(k * h), x = eta + sd * k * h, own = mean(x);
    out.mean += weight * (own - mu), out.variance += weight * (own - mu) * (own - mu);
    out.slope += weight * slope(x), out.unit_variance += weight * variance(own);
  }
  out.variance -= out.mean * out.mean, out.mean += mu;
  return out;
}

double Family::cdf(double y, double eta, double dispersion) const {
  const double mu = mean(eta);
  if (std::isnan(y + mu + dispersion)) return NAN;
  if (kind == Kind::gaussian) return normal_cdf((y - mu) / std::sqrt(dispersion));
  if (y < 0 || std::isinf(mu)) return 0;
  if (mu == 0 || std::isinf(y)) return 1;
  if (kind == Kind::gamma) return incomplete_gamma(y / mu / dispersion, 1 / dispersion, false);
  if (kind == Kind::tweedie)
    return tweedie_cdf(y / mu, shape, dispersion * std::pow(mu, shape - 2));
  if (kind == Kind::poisson) return incomplete_gamma(mu, y + 1, true);
  if (kind == Kind::negative_binomial) return incomplete_beta(mu / shape, shape, y + 1);
  if (y >= 1 || mu == 1) return y >= 1;
  return incomplete_beta(mu / (1 - mu), (1 - y) / dispersion, y / dispersion + 1);
}

double Family::quantile(double probability, double eta, double sd, double dispersion) const {
  const double mu = mean(eta);
  if (std::isnan(mu + sd + dispersion)) return NAN;
  if (!(dispersion > 0)) return mu;
  // Nothing is known of such a row, so its bounds are the ends of the range.
  if (!std::isfinite(mu + dispersion) || sd > 100)
    return probability > 0.5 ? (is_binomial() ? 1 : INFINITY)
                             : (kind == Kind::gaussian ? -INFINITY : 0);
  const auto below = [&](double y) { return mixed_cdf(*this, y, eta, sd, dispersion); };
  const auto logit = [](double p) { return std::log(std::max(p, 1e-12) / std::max(1 - p, 1e-12)); };
  const auto excess = [&](double y) { return (logit(below(y)) - logit(probability)) / 2.3; };
  const double z = logit(probability) / 1.87, noise = dispersion * variance(mu);
  if (kind == Kind::gaussian) {
    const double spread = std::hypot(mu * sd, std::sqrt(noise));
    return root(excess, mu + z * spread, spread, 1e-10 * spread);
  }
  if (kind != Kind::gamma && below(0) >= probability) return 0;
  if (has_dispersion()) {
    const double cv = std::sqrt(std::log1p(noise / mu / mu)), spread = std::hypot(sd, cv);
    const auto of_log = [&](double x) { return excess(std::exp(x)); };
    return std::exp(root(of_log, eta - cv * cv / 2 + z * spread, spread, 1e-10 * spread));
  }
  // A count or a share, in steps of one event. `low` is too few, and `high` is enough.
  const double trials = is_binomial() ? std::max(std::round(1 / dispersion), 1.0) : 1;
  double low = 0, high = is_binomial() ? trials : std::ceil(mu);
  while (!is_binomial() && high < 1e300 && below(high) < probability) low = high, high *= 2;
  while (high - low > std::max(1.0, 1e-12 * high)) {
    const double middle = std::floor((low + high) / 2);
    (below(middle / trials) < probability ? low : high) = middle;
  }
  return high / trials;
}

double Family::draw(double eta, double dispersion, std::uint64_t seed) const {
  Sampler random{seed};
  const double mu = mean(eta), p = shape;
  if (!std::isfinite(mu + dispersion)) return NAN;
  if (mu == 0 || !(dispersion > 0)) return mu;
  if (kind == Kind::gaussian) return mu + std::sqrt(dispersion) * random.normal();
  if (kind == Kind::gamma) return mu * dispersion * random.gamma(1 / dispersion);
  if (kind == Kind::poisson) return random.poisson(mu);
  if (kind == Kind::negative_binomial) return random.poisson(mu * random.gamma(shape) / shape);
  if (kind == Kind::tweedie) {
    const double alpha = (2 - p) / (p - 1), lambda = std::pow(mu, 2 - p) / (dispersion * (2 - p));
    return mu / (lambda * alpha) * random.gamma(alpha * random.poisson(lambda));
  }
  const double trials = std::clamp(std::round(1 / dispersion), 1.0, 1e15);
  return random.binomial(trials, mu) / trials;
}

}  // namespace silvafit
