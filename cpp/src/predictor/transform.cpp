#include "silvafit/transform.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "silvafit/table.hpp"

namespace silvafit {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr int kNodes = 64;

struct Node {
  double place, weight;
};

// Gauss–Legendre on (0, 1) in t², which smooths a fractional power at zero.
std::array<Node, kNodes> quadrature() {
  std::array<Node, kNodes> nodes;
  for (int k = 0; k < kNodes; ++k) {
    double x = std::cos(std::numbers::pi * (k + 0.75) / (kNodes + 0.5)), slope = 1;
    for (int newton = 0; newton < 8; ++newton) {
      double p = x, lower = 1;
      for (int n = 2; n <= kNodes; ++n)
        lower = std::exchange(p, ((2 * n - 1) * x * p - (n - 1) * lower) / n);
      slope = kNodes * (x * p - lower) / (x * x - 1);
      x -= p / slope;
    }
    nodes[k] = {(x + 1) * (x + 1) / 4, (x + 1) / ((1 - x * x) * slope * slope)};
  }
  return nodes;
}

double positive(double z) { return z < 0 ? 0 : z; }

// E max(z + sd·U, 0)^(order / power) for a standard normal U, times U if `scored`.
double moment(double z, double variance, double power, int order, bool scored = false) {
  if (power < 0) throw Fault(Fault::Cause::no_finite_mean, {}, -1, {power});
  const double q = order / power, sd = std::sqrt(variance), reach = 8.5;
  if (sd == 0) return std::pow(positive(z), q);
  static const auto nodes = quadrature();
  const double lowest = std::max(-z / sd, -reach);
  const double width = positive(lowest) + reach + std::sqrt(q) - lowest;
  double sum = 0;
  for (const auto& [place, weight] : nodes) {
    const double u = lowest + width * place, x = positive(z + sd * u);
    sum += weight * (q == 2 ? x * x : std::pow(x, q)) * std::exp(-u * u / 2) * (scored ? u : 1);
  }
  return sum * width / std::sqrt(2 * std::numbers::pi);
}

}  // namespace

Correction correction_named(std::string_view name) {
  constexpr std::string_view names[] = {"normal", "smearing", "delta", "none"};
  const auto found = std::ranges::find(names, name);
  require(found != std::end(names), "there is no such correction");
  return static_cast<Correction>(found - names);
}

Transform Transform::read(const Value& record) {
  const std::string kind = record["kind"]->text();
  if (kind == "identity") return {};
  if (kind == "unknown") return {Kind::unknown, 1, record["label"]->text()};
  const double parameter = record["parameter"]->number();
  require((kind == "log" || kind == "power") && std::isfinite(parameter) && parameter != 0,
          "a response has an unknown transform");
  return {kind == "log" ? Kind::log : Kind::power, parameter};
}

double Transform::inverse(double z) const {
  if (kind == Kind::unknown) throw Fault(Fault::Cause::no_inverse, label);
  if (kind == Kind::log) return std::exp(parameter * z);
  return is_identity() ? z : std::pow(positive(z), 1 / parameter);
}

double Transform::derivative(double z, int order) const {
  if (is_identity()) return order == 1;
  double factor = 1;
  for (int i = 0; i < order; ++i) factor *= kind == Kind::power ? 1 / parameter - i : parameter;
  if (kind != Kind::power) return factor * inverse(z);
  return z <= 0 ? (increasing() ? 0 : kInfinity) : factor * std::pow(z, 1 / parameter - order);
}

double Transform::mean(double z, double variance) const {
  if (kind == Kind::power) return moment(z, variance, parameter, 1);
  return inverse(kind == Kind::log ? z + parameter / 2 * variance : z);
}

double Transform::mean_slope(double z, double variance) const {
  if (kind != Kind::power) return is_identity() ? 1 : parameter * mean(z, variance);
  // Stein's identity, which needs no derivative at the kink: E g'(Z) = E[g(Z)(Z − z)]/σ².
  const double slope = moment(z, variance, parameter, 1, true) / std::sqrt(variance);
  return variance <= 1e-12 * z * z ? derivative(z) : slope;
}

double Transform::variance(double z, double variance) const {
  if (is_identity()) return variance;
  if (kind != Kind::power)
    return std::pow(mean(z, variance), 2) * std::expm1(parameter * parameter * variance);
  if (!increasing() || variance <= 1e-8 * z * z) return std::pow(derivative(z), 2) * variance;
  return moment(z, variance, parameter, 2) - std::pow(mean(z, variance), 2);
}

const Vector& Smearing::points() const {
  constexpr Index slices = 1024;
  const Index n = residuals_.size();
  if (n <= 2 * slices) return residuals_;
  std::call_once(once_, [&] {
    Vector ordered = residuals_;
    std::sort(ordered.begin(), ordered.end());
    points_.resize(2 * slices);
    for (Index s = 0; s < slices; ++s) {
      // In units of 1/slices of a residual, slice s runs from sn to (s + 1)n.
      double mean = 0, square = 0;
      for (Index i = s * n / slices; i * slices < (s + 1) * n; ++i) {
        const Index inside = std::min((i + 1) * slices, (s + 1) * n) - std::max(i * slices, s * n);
        const double share = double(inside) / double(n);
        mean += share * ordered[i];
        square += share * ordered[i] * ordered[i];
      }
      const double sd = std::sqrt(positive(square - mean * mean));
      points_[s] = mean - sd;
      points_[slices + s] = mean + sd;
    }
  });
  return points_;
}

double Smearing::factor(double scale, bool recurring) const {
  if (!recurring || std::isnan(scale)) return (scale * points()).array().exp().mean();
  const std::lock_guard lock(mutex_);
  const auto [found, added] = factors_.try_emplace(scale);
  if (added) found->second = (scale * residuals_).array().exp().mean();
  return found->second;
}

double BackTransform::mean(double z) const {
  const Transform& g = transform;
  if (correction == Correction::normal) return g.mean(z, residual + effects);
  if (correction == Correction::none) return g.inverse(z);
  if (correction == Correction::delta)
    return g.inverse(z) + g.derivative(z, 2) * (residual + effects) / 2;
  const double sd = std::sqrt(residual);
  if (g.kind == Transform::Kind::log)
    return g.mean(z, effects) * smearing->factor(g.parameter * sd, recurring);
  const auto at = [&](double r) {
    return g.increasing() ? g.mean(z + sd * r, effects) : g.inverse(z + sd * r);
  };
  return smearing->points().unaryExpr(at).mean();
}

double BackTransform::slope(double z) const {
  const Transform& g = transform;
  if (g.kind == Transform::Kind::log) return g.parameter * mean(z);
  if (correction == Correction::normal) return g.mean_slope(z, residual + effects);
  if (correction == Correction::none) return g.derivative(z);
  if (correction == Correction::delta)
    return g.derivative(z) + g.derivative(z, 3) * (residual + effects) / 2;
  const auto at = [&, sd = std::sqrt(residual)](double r) {
    return g.increasing() ? g.mean_slope(z + sd * r, effects) : g.derivative(z + sd * r);
  };
  return smearing->points().unaryExpr(at).mean();
}

double BackTransform::undone(double corrected) const {
  if (transform.kind == Transform::Kind::log)
    return corrected - transform.parameter / 2 * (residual + effects);
  const BackTransform own{transform,
                          transform.increasing() ? Correction::normal : Correction::delta, residual,
                          effects};
  const double target = transform.inverse(corrected);
  double centre = corrected;
  for (int newton = 0; newton < 30 && corrected > 0; ++newton) {
    const double step = (own.mean(centre) - target) / own.slope(centre);
    centre -= step;
    if (!(std::abs(step) > 1e-12 * corrected)) break;
  }
  return centre;
}

}  // namespace silvafit
