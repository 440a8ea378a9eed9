// What a fit needs of a family: its deviance, with derivatives, and its saturated likelihood.
#include <algorithm>

#include "family/expansion.hpp"
#include "silvafit/expression.hpp"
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

// By the evaluator's series, which take eight values at a time.
template <class Expression>
BatchValues applied(Operation operation, const Expression& of) {
  const Index count = of.size(), width = (count + 7) / 8 * 8;
  BatchValues x(width), out(count);
  x.head(count) = of, x.tail(width - count).setOnes();
  apply(operation, x.data(), nullptr, nullptr, out.data(), width);
  return out;
}

BatchValues exp_of(const auto& x) { return applied(Operation::exp, x); }
BatchValues log_of(const auto& x) { return applied(Operation::log, x); }
BatchValues x_log_x(const auto& x) { return x * log_of(x.max(1e-300)); }
bool is_whole(Family::In shares) { return (shares * (1 - shares)).sum() == 0; }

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

BatchExpansion::BatchExpansion(const Family& family, Family::In y, Family::In eta,
                               bool with_deviance, bool with_bend) {
  using Kind = Family::Kind;
  BatchValues &d = deviance, &s = score, &w = weight;
  const double p = family.shape, theta = family.shape;
  switch (family.kind) {
    case Kind::gaussian: {
      const BatchValues e = exp_of(eta);
      d = (y - e).square(), s = e * (y - e), w = e * (2 * e - y), bend = e * (4 * e - y);
      break;
    }
    case Kind::gamma:
      w = y * exp_of(-eta), s = w - 1, bend = -w;
      if (with_deviance) d = 2 * (s - log_of(w));
      break;
    case Kind::tweedie: {
      const BatchValues b = exp_of((2 - p) * eta), a = y * exp_of((1 - p) * eta);
      const BatchValues own = (y > 0).select(exp_of((2 - p) * log_of(y.max(1e-300))), 0.0);
      d = 2 * ((a - own) / (p - 1) + (b - own) / (2 - p)), s = a - b;
      w = (p - 1) * a + (2 - p) * b, bend = (2 - p) * (2 - p) * b - (p - 1) * (p - 1) * a;
      break;
    }
    case Kind::poisson:
      bend = w = exp_of(eta), s = y - w;
      if (with_deviance) d = 2 * (x_log_x(y) - y * eta - s);
      break;
    case Kind::negative_binomial: {
      const BatchValues e = exp_of(eta), inverse = 1 / (e + theta), ratio = (y + theta) * inverse;
      // This restores what rounding took from a ratio near 1.
      const auto lost = ((y - e) * inverse - (ratio - 1)) / ratio.max(0.5);
      d = 2 * (x_log_x(y) - y * eta - (y + theta) * (log_of(ratio) + lost));
      s = theta * (y - e) * inverse, w = theta * e * ratio * inverse;
      if (with_bend) bend = w * (theta - e) * inverse;
      break;
    }
    case Kind::logit: {
      const BatchValues e = exp_of(-eta.abs()), larger = 1 / (1 + e);
      BatchValues sign(eta.size());
      for (Index i = 0; i < sign.size(); ++i) sign[i] = std::copysign(1.0, eta[i]);
      const auto smaller = e * larger;
      const auto above = 0.5 * (1 + sign);
      s = (y - above) + sign * smaller, w = smaller * larger;
      if (with_bend) bend = sign * w * (smaller - larger);
      if (!with_deviance) break;
      d = 2 * ((above - y) * eta - log_of(larger));
      if (!is_whole(y)) d += 2 * (x_log_x(y) + x_log_x(1 - y));
      break;
    }
    case Kind::cloglog: {
      // g is the derivative of log μ.
      const BatchValues e = exp_of(eta), mu = e.unaryExpr([](double x) { return -std::expm1(-x); });
      const BatchValues g = exp_of(eta - e) / mu, g1 = g * (1 - e - g), absent = (1 - y) * e;
      d = 2 * (absent - y * log_of(mu)), s = y * g - absent;
      if (!is_whole(y)) d += 2 * (x_log_x(y) + x_log_x(1 - y));
      w = (absent - y * g1).max(0), bend = absent - y * (g1 * (1 - e - g) - g * (e + g1));
    }
  }
}

Family::Expansion Family::expand(In y, In eta, bool deviance, bool bend) const {
  const Index n = y.size();
  Expansion out{Values(deviance ? n : 0), Values(n), Values(n), Values(bend ? n : 0)};
  for (Index first = 0; first < n; first += Batch::capacity) {
    const auto rows = Eigen::seqN(first, std::min(Batch::capacity, n - first));
    const BatchExpansion e(*this, y(rows), eta(rows), deviance, bend);
    out.score(rows) = e.score, out.weight(rows) = e.weight;
    if (deviance) out.deviance(rows) = e.deviance;
    if (bend) out.bend(rows) = e.bend;
  }
  return out;
}

Values Family::start(In y, In weights) const {
  Values out(y.size());
  for (Index first = 0; first < y.size(); first += Batch::capacity) {
    const auto rows = Eigen::seqN(first, std::min(Batch::capacity, y.size() - first));
    const auto own = y(rows), m = weights(rows);
    if (has_dispersion()) {
      out(rows) = log_of((own > 0).select(own, 0.1 * typical).max(1e-6 * typical));
    } else if (is_binomial()) {
      const BatchValues events = m * own + 2 * typical, others = m + 2 - events;
      out(rows) = kind == Kind::logit ? log_of(events / others) : log_of(log_of((m + 2) / others));
    } else {
      out(rows) = log_of(own + std::min(typical, 1.0)) - 0.5 / (1 + own);
    }
  }
  return out;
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
    for (Index first = 0; first < n; first += Batch::capacity)
      total += 2 * log_of(y.segment(first, std::min(Batch::capacity, n - first))).sum();
    return total;
  }
  auto of_count = remembered([&](double k) {
    if (kind != Kind::negative_binomial) return at_own_mean(k);
    return at_own_mean(k) + 2 * (stirling_error(shape) - stirling_error(k + shape)) +
           std::log1p(k / shape);
  });
  if (is_binomial() && is_whole(y)) return 0;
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
