// What a fit needs of a family: its deviance, with derivatives, and its saturated likelihood.
#include <algorithm>

#include "silvafit/family.hpp"
#include "support/special.hpp"

namespace silvafit {
namespace {

using Values = Family::Values;
constexpr double kTwoPi = 2 * std::numbers::pi;

// −2 log of a Poisson count's probability at its own mean. The saturated likelihoods of all but
// Tweedie's family are sums of these.
double at_own_mean(double x) { return x > 0 ? 2 * stirling_error(x) + std::log(kTwoPi * x) : 0; }

// A function that remembers its values at small whole numbers.
template <class F>
auto remembered(F f) {
  return [f, known = std::vector<double>(512, NAN)](double x) mutable {
    if (!(x < 512) || x != int(x)) return f(x);
    double& value = known[int(x)];
    return std::isnan(value) ? value = f(x) : value;
  };
}

bool is_whole(Family::In shares) { return (shares * (1 - shares)).sum() == 0; }
Values x_log_x(Family::In x) { return x * x.max(1e-300).log(); }

// A sum of a Poisson number j of gamma variables (Dunn and Smyth 2005). At μ = y the terms form a
// bell about j = λ, so a wide one needs only some of them.
double saturated_tweedie(Family::In y, Family::In weights, double dispersion, double p) {
  const double alpha = (2 - p) / (p - 1);
  auto errors = remembered([=](double j) { return stirling_error(j) + stirling_error(j * alpha); });
  const auto series = [&](double log_lambda) {
    const double lambda = std::exp(log_lambda);
    const auto term = [&](double j) { return -(1 + alpha) * poisson_gap(j, lambda) - errors(j); };
    const double stride = std::max(1.0, std::floor(0.7 * std::sqrt(lambda / (1 + alpha))));
    const double peak = std::max(1.0, std::round(lambda)), top = term(peak);
    double sum = 1;
    for (const double step : {stride, -stride})
      for (double j = peak + step, share = 1; j >= 1 && share > 1e-15; j += step)
        sum += share = std::exp(term(j) - top);
    return top + std::log(sum * stride * std::sqrt(alpha) / kTwoPi);
  };
  // The series has no zero within π/(1 + α) of the real line, so these panels give twelve digits.
  Interpolated curve(series, std::min(0.5, 1.2 / (1 + alpha)));
  const bool many = y.size() > 500 && alpha < 10;
  const Values logs = y.max(1e-300).log();
  const Values log_lambdas = (2 - p) * logs + (weights / (dispersion * (2 - p))).log();
  double total = 0;
  for (Index i = 0; i < y.size(); ++i) {
    if (y[i] == 0) continue;
    if (!(log_lambdas[i] > -600 && log_lambdas[i] < 34)) return INFINITY;
    total -= 2 * ((many ? curve(log_lambdas[i]) : series(log_lambdas[i])) - logs[i]);
  }
  return total;
}

}  // namespace

Family Family::named(std::string_view name, std::string_view link, double estimate,
                     double typical) {
  constexpr std::string_view names[] = {"gaussian",          "gamma",   "tweedie", "poisson",
                                        "negative_binomial", "binomial"};
  const Index k = std::ranges::find(names, name) - names;
  require(k < 6 && (k < 5 ? link == "log" : link == "logit" || link == "cloglog"),
          "there is no such family and link");
  const double shapes[] = {0, 2, estimate, 1, estimate, 1};
  const Family out{Kind(k + (link == "cloglog")), shapes[k], typical};
  require(out.kind == Kind::tweedie ? estimate > 1.001 && estimate < 1.999
                                    : !out.has_shape() || (estimate > 1e-9 && estimate < 1e30),
          "a family's shape is out of its range");
  require(typical > 0 && std::isfinite(typical), "a family needs a positive mean");
  return out;
}

double Family::unit() const { return has_dispersion() ? std::pow(typical, shape - 2) : 1; }

Family::Expansion Family::expand(In y, In eta, bool with_deviance, bool with_bend) const {
  Expansion out;
  auto& [d, s, w, bend] = out;
  const double p = shape, theta = shape;
  const Values e = kind == Kind::logit ? Values((-eta.abs()).exp()) : Values(eta.exp());
  switch (kind) {
    case Kind::gaussian:
      d = (y - e).square(), s = e * (y - e), w = e * (2 * e - y), bend = e * (4 * e - y);
      break;
    case Kind::gamma:
      w = y / e, s = w - 1, bend = -w;
      if (with_deviance) d = 2 * (s - w.log());
      break;
    case Kind::tweedie: {
      const Values b = ((2 - p) * eta).exp(), a = y * ((1 - p) * eta).exp();
      const Values own = (y > 0).select(Values(((2 - p) * y.max(1e-300).log()).exp()), 0.0);
      d = 2 * ((a - own) / (p - 1) + (b - own) / (2 - p)), s = a - b;
      w = (p - 1) * a + (2 - p) * b, bend = (2 - p) * (2 - p) * b - (p - 1) * (p - 1) * a;
      break;
    }
    case Kind::poisson:
      s = y - e, bend = w = e;
      if (with_deviance) d = 2 * (x_log_x(y) - y * eta - s);
      break;
    case Kind::negative_binomial: {
      const Values inverse = (e + theta).inverse(), ratio = (y + theta) * inverse;
      // The second term restores what rounding took from a ratio near 1.
      const Values lost = ((y - e) * inverse - (ratio - 1)) / ratio.max(0.5);
      d = 2 * (x_log_x(y) - y * eta - (y + theta) * (ratio.log() + lost));
      s = theta * (y - e) * inverse, w = theta * e * ratio * inverse;
      if (with_bend) bend = w * (theta - e) * inverse;
      break;
    }
    case Kind::logit: {
      const Values larger = (1 + e).inverse(), smaller = e * larger;
      const Values sign = eta.unaryExpr([](double x) { return std::copysign(1.0, x); });
      s = (y - (1 + sign) / 2) + sign * smaller, w = smaller * larger;
      if (with_bend) bend = sign * w * (smaller - larger);
      if (!with_deviance) break;
      d = 2 * (((1 + sign) / 2 - y) * eta - larger.log());
      if (!is_whole(y)) d += 2 * (x_log_x(y) + x_log_x(1 - y));
      break;
    }
    case Kind::cloglog: {
      // g is the derivative of log μ.
      const Values mu = e.unaryExpr([](double x) { return -std::expm1(-x); });
      const Values g = (eta - e).exp() / mu, g1 = g * (1 - e - g), absent = (1 - y) * e;
      d = 2 * (absent - y * mu.log()), s = y * g - absent;
      if (!is_whole(y)) d += 2 * (x_log_x(y) + x_log_x(1 - y));
      w = (absent - y * g1).max(0), bend = absent - y * (g1 * (1 - e - g) - g * (e + g1));
    }
  }
  return out;
}

Values Family::start(In y, In weights) const {
  if (has_dispersion()) return (y > 0).select(y, 0.1 * typical).max(1e-6 * typical).log();
  if (!is_binomial()) return (y + std::min(typical, 1.0)).log() - 0.5 / (1 + y);
  const Values mu = (weights * y + 2 * typical) / (weights + 2);
  return kind == Kind::logit ? Values((mu / (1 - mu)).log()) : Values((-(1 - mu).log()).log());
}

double Family::saturated(In y, In weights, double dispersion) const {
  const Index n = y.size();
  if (kind == Kind::gaussian) return (kTwoPi * dispersion / weights).log().sum();
  if (kind == Kind::tweedie) return saturated_tweedie(y, weights, dispersion, shape);
  double total = 0;
  if (kind == Kind::gamma) {
    for (Index i = 0, first = 0; i < n; ++i) {
      if (i + 1 < n && weights[i + 1] == weights[i]) continue;
      const double nu = weights[i] / dispersion;
      total += double(i + 1 - std::exchange(first, i + 1)) * (at_own_mean(nu) - 2 * std::log(nu));
    }
    return total + 2 * y.log().sum();
  }
  auto of_count = remembered([&](double k) {
    if (kind != Kind::negative_binomial) return at_own_mean(k);
    return at_own_mean(k) + 2 * (stirling_error(shape) - stirling_error(k + shape)) +
           std::log1p(k / shape);
  });
  for (Index i = 0; i < n; ++i) {
    const double m = weights[i];
    if (!is_binomial()) {
      total += m * of_count(y[i]);
    } else if (y[i] > 0 && y[i] < 1) {
      const double k = m * y[i];
      total += of_count(k) + of_count(m - k) - of_count(m);
    }
  }
  return total;
}

}  // namespace silvafit
