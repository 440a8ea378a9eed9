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

using Kind = Transform::Kind;
using Layer = Transform::Layer;

Transform plain(const Layer& layer) { return {layer.kind, layer.parameter}; }

// y and its first three derivatives in z, by the chain rule.
std::array<double, 4> through(const std::vector<Layer>& layers, double z, int order) {
  std::array<double, 4> t{z, 1, 0, 0}, g{};
  for (const Layer& layer : layers) {
    const Transform own = plain(layer);
    for (int k = 1; k <= order; ++k) g[k] = layer.scale * own.derivative(t[0], k);
    t = {layer.shift + layer.scale * own.inverse(t[0]), g[1] * t[1],
         g[2] * t[1] * t[1] + g[1] * t[2],
         g[3] * t[1] * t[1] * t[1] + 3 * g[2] * t[1] * t[2] + g[1] * t[3]};
  }
  return t;
}

// E f(z + sd·U), by the trapezoid rule, which for a smooth f is exact to rounding.
template <class Function>
double expectation(double z, double variance, Function&& f) {
  if (variance == 0) return f(z);
  double sum = 0;
  for (double u = -10; u <= 10; u += 0.125)
    sum += f(z + std::sqrt(variance) * u) * std::exp(-u * u / 2);
  return sum * 0.125 / std::sqrt(2 * std::numbers::pi);
}

// A moment of the one plain transform between two layers' shifts and scales.
double between(const std::vector<Layer>& layers, double (Transform::*of)(double, double) const,
               double z, double variance) {
  const Layer& first = layers[0];
  const Transform own = layers.size() == 2 ? plain(layers[1]) : Transform();
  return (own.*of)(first.shift + first.scale * z, first.scale * first.scale * variance);
}

Layer outer(const std::vector<Layer>& layers) {
  return layers.size() == 2 ? layers[1] : Layer{Kind::identity, 1, 0, 1};
}

void require_mean(const Transform& g) {
  if (!g.has_mean()) throw Fault(Fault::Cause::no_finite_mean, g.label, -1, {g.parameter});
}

Kind kind_named(const std::string& name, double parameter) {
  constexpr std::string_view names[] = {"identity", "log", "power", "unknown", "composed", "exp"};
  const auto found = std::ranges::find(names, name);
  require(found != std::end(names) && std::isfinite(parameter) && parameter != 0,
          "a response has an unknown transform");
  return static_cast<Kind>(found - names);
}

}  // namespace

Correction correction_named(std::string_view name) {
  constexpr std::string_view names[] = {"normal", "smearing", "delta", "none"};
  const auto found = std::ranges::find(names, name);
  require(found != std::end(names), "there is no such correction");
  return static_cast<Correction>(found - names);
}

Transform Transform::read(const Value& record) {
  const Value given = record["parameter"], label = record["label"];
  const double parameter = given ? given->number() : 1;
  Transform out{kind_named(record["kind"]->text(), parameter), parameter,
                label ? label->text() : ""};
  require(out.kind != Kind::exp, "a response has an unknown transform");
  if (out.kind != Kind::composed) return out;
  for (const Value& item : record["layers"]->list()) {
    const auto x = item.list(4);
    const Kind kind = kind_named(x[0]->text(), x[1]->number());
    require(kind != Kind::unknown && kind != Kind::composed &&
                (kind == Kind::identity) == out.layers.empty(),
            "a transform has an unknown layer");
    out.layers.push_back({kind, x[1]->number(), x[2]->number(), x[3]->number()});
  }
  require(!out.layers.empty(), "a transform has no layer");
  for (const Value& item : record["operands"]->list()) {
    const auto x = item.list(2);
    out.operands.emplace_back(x[0].whole(0, 2 * length(out.layers) - 1),
                              Reader().read<Expression>(x[1]));
  }
  return out;
}

bool Transform::increasing() const {
  bool rises = parameter > 0;
  for (const Layer& layer : layers) rises ^= (layer.parameter < 0) != (layer.scale < 0);
  return rises;
}

// It has none if z can reach a pole or the log of nothing, or if y grows faster than exp(z).
bool Transform::has_mean() const {
  if (kind != Kind::composed) return kind != Kind::power || parameter > 0;
  double lowest = -kInfinity, highest = kInfinity;
  bool reached = true, exponential = false;
  for (const Layer& layer : layers) {
    const bool singular =
        layer.kind == Kind::exp || (layer.kind == Kind::power && layer.parameter < 0);
    if (singular && (lowest < 0 || (lowest == 0 && reached))) return false;
    if (layer.kind == Kind::log && exponential && highest == kInfinity) return false;
    reached = layer.kind != Kind::log && (reached || lowest < 0);
    exponential = layer.kind == Kind::log || (exponential && layer.kind != Kind::exp);
    const auto at = [&](double t) { return layer.shift + layer.scale * plain(layer).inverse(t); };
    const double a = at(lowest), b = at(highest);
    lowest = std::min(a, b), highest = std::max(a, b);
  }
  return true;
}

RowTransforms::RowTransforms(const Transform& transform, Rows& rows) : shared_(transform) {
  if (transform.operands.empty()) return;
  own_.assign(rows.size(), {transform.kind, 1, transform.label, transform.layers});
  for (const auto& [place, operand] : transform.operands) {
    const double* x = rows.values(*operand);
    for (Index i = 0; i < rows.size(); ++i) {
      Layer& layer = own_[i].layers[place / 2];
      (place % 2 ? layer.scale : layer.shift) = x[i];
    }
  }
}

Vector Transform::equivalent_change(Rows& rows, const Displacement& moves, const Vector& z) const {
  Vector out = Vector::Zero(rows.size());
  const RowTransforms at(*this, rows);
  for (const auto& [place, operand] : operands) {
    const auto change = rows.change(*operand, moves);
    for (Index i = 0; change && i < rows.size(); ++i) {
      const auto& all = at[i].layers;
      const Layer& moved = all[place / 2];
      const auto t = through({all.begin(), all.begin() + place / 2 + 1}, z[i], 1);
      if ((*change)[i] != 0)
        out[i] += (*change)[i] * (place % 2 ? (t[0] - moved.shift) / moved.scale : 1) / t[1];
    }
  }
  return out;
}

double Transform::inverse(double z) const {
  if (kind == Kind::unknown) throw Fault(Fault::Cause::no_inverse, label);
  if (kind == Kind::composed) return through(layers, z, 0)[0];
  if (kind == Kind::log) return std::exp(parameter * z);
  if (kind == Kind::exp) return std::log(z) / parameter;
  return is_identity() ? z : std::pow(positive(z), 1 / parameter);
}

double Transform::derivative(double z, int order) const {
  if (is_identity()) return order == 1;
  if (kind == Kind::composed) return through(layers, z, order)[order];
  if (kind == Kind::exp) return (order == 3 ? -2 : -1) / (parameter * std::pow(-z, order));
  double factor = 1;
  for (int i = 0; i < order; ++i) factor *= kind == Kind::power ? 1 / parameter - i : parameter;
  if (kind != Kind::power) return factor * inverse(z);
  return z <= 0 ? (increasing() ? 0 : kInfinity) : factor * std::pow(z, 1 / parameter - order);
}

double Transform::mean(double z, double variance) const {
  if (kind == Kind::composed) {
    require_mean(*this);
    if (layers.size() > 2) return expectation(z, variance, [&](double t) { return inverse(t); });
    return outer(layers).shift +
           outer(layers).scale * between(layers, &Transform::mean, z, variance);
  }
  if (kind == Kind::power) return moment(z, variance, parameter, 1);
  return inverse(kind == Kind::log ? z + parameter / 2 * variance : z);
}

double Transform::mean_slope(double z, double variance) const {
  if (kind == Kind::composed) {
    require_mean(*this);
    if (layers.size() > 2) return expectation(z, variance, [&](double t) { return derivative(t); });
    return outer(layers).scale * layers[0].scale *
           between(layers, &Transform::mean_slope, z, variance);
  }
  if (kind != Kind::power) return is_identity() ? 1 : parameter * mean(z, variance);
  // Stein's identity, which needs no derivative at the kink: E g'(Z) = E[g(Z)(Z − z)]/σ².
  const double slope = moment(z, variance, parameter, 1, true) / std::sqrt(variance);
  return variance <= 1e-12 * z * z ? derivative(z) : slope;
}

double Transform::variance(double z, double variance) const {
  if (is_identity()) return variance;
  if (kind == Kind::composed) {
    if (!has_mean()) return std::pow(derivative(z), 2) * variance;
    if (layers.size() <= 2)
      return std::pow(outer(layers).scale, 2) * between(layers, &Transform::variance, z, variance);
    return expectation(z, variance, [&, centre = mean(z, variance)](double t) {
      return std::pow(inverse(t) - centre, 2);
    });
  }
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
  if (const Layer last = outer(g.layers); last.kind == Kind::log && g.layers[0].scale == 1)
    return last.shift +
           (g.mean(z, effects) - last.shift) * smearing->factor(last.parameter * sd, recurring);
  const auto at = [&, averaged = g.has_mean()](double r) {
    return averaged ? g.mean(z + sd * r, effects) : g.inverse(z + sd * r);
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
  const auto at = [&, sd = std::sqrt(residual), averaged = g.has_mean()](double r) {
    return averaged ? g.mean_slope(z + sd * r, effects) : g.derivative(z + sd * r);
  };
  return smearing->points().unaryExpr(at).mean();
}

double BackTransform::undone(double corrected) const {
  if (transform.kind == Transform::Kind::log)
    return corrected - transform.parameter / 2 * (residual + effects);
  const BackTransform own{transform, transform.has_mean() ? Correction::normal : Correction::delta,
                          residual, effects};
  const double target = transform.inverse(corrected);
  double centre = corrected;
  for (int newton = 0; newton < 30 && (corrected > 0 || transform.kind != Kind::power); ++newton) {
    const double step = (own.mean(centre) - target) / own.slope(centre);
    centre -= step;
    if (!(std::abs(step) > 1e-12 * std::abs(corrected))) break;
  }
  return centre;
}

}  // namespace silvafit
