// μ = f(x; φ), where each parameter φⱼ has a linear model of its own, with random effects.
//
// About a row's φ̂ this is the linear mixed model Σⱼ gⱼφⱼ + offset, with gⱼ = ∂f/∂φⱼ and the offset
// f − Σⱼ gⱼφ̂ⱼ (Lindstrom and Bates 1990). The record holds that model, in which gⱼ is a column with
// the parameter's name. So it gives φ̂ⱼ where gⱼ is 1 and the others 0, and at the tangent it gives
// every error. Only the mean over unknown effects needs the curve itself.
#include <algorithm>
#include <cmath>

#include "predictor/composites.hpp"

namespace silvafit {
namespace {

const std::string kOffset = "(offset)", kFitted = "(fitted value)";
constexpr Index kMostRandom = 8;

// Gauss–Hermite places and weights for a standard normal. More would reach beyond 3 standard
// deviations, where a normal effect often leaves the curve's domain.
std::vector<std::pair<double, double>> hermite(Index dimensions) {
  if (dimensions > 3) return {{0, 2 / 3.}, {-std::sqrt(3), 1 / 6.}, {std::sqrt(3), 1 / 6.}};
  std::vector<std::pair<double, double>> nodes{{0, 8 / 15.}};
  for (const double root : {-std::sqrt(10), std::sqrt(10)})
    for (const double sign : {-1, 1})
      nodes.emplace_back(sign * std::sqrt(5 + root), (7 - 2 * root) / 60);
  return nodes;
}

class MixedCurve : public Predictor {
 public:
  MixedCurve(const Value& record, Reader& reader)
      : linear_(read_linear(record["linear"], reader)),
        names_(record["parameters"]->texts()),
        f_(record["mean"], {}) {
    response = linear_->response;
    transform = linear_->transform;
    is_fit = true;
    plots = linear_->plots;
    require(!linear_->family, "a curve has no family");
    record->claim(256.0 * double(names_.size()) * double(f_.inputs().size()));
    for (const std::string& name : names_) {
      places_.push_back(std::ranges::find(f_.inputs(), name, &Input::name) - f_.inputs().begin());
      require(places_.back() < length(f_.inputs()), "a parameter is not in its equation");
    }
    for (const Value& x : record["random_parameters"]->list())
      random_.push_back(x.whole(0, length(names_) - 1));
    require(length(random_) <= kMostRandom, "too many parameters have random effects");
    std::vector<Input> all;
    linear_->add_inputs(all);
    follows_fit_ = std::ranges::count(all, kFitted, &Input::name);
    all.insert(all.begin(), f_.inputs().begin(), f_.inputs().end());
    std::ranges::copy_if(all, std::back_inserter(inputs_), [&](const Input& x) {
      return x.name != kOffset && x.name != kFitted && !std::ranges::count(names_, x.name);
    });
  }

  void add_inputs(std::vector<Input>& inputs) const override {
    inputs.insert(inputs.end(), inputs_.begin(), inputs_.end());
  }

  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    Rows own = selecting(rows, {});
    for (const Input& x : f_.inputs()) own.mark_missing(x, flags);
    linear_->mark_missing(own, random, flags);
  }

  void mark_outside(Rows& rows, std::vector<char>& flags) const override {
    linear_->mark_outside(rows, flags);
  }
  bool has_levels(const Rows& rows) const override { return linear_->has_levels(rows); }

  void inspect(Rows& rows, bool random) const override {
    Rows own = selecting(rows, {});
    linear_->inspect(own, random);
  }

  Vector estimate(Rows& rows, const Request& request) const override {
    Tangent at = tangent(rows, request.random);
    return averaged(at, request, linear_->estimate(at.rows, request));
  }

  Matrix interval(Rows& rows, const Request& request) const override {
    Tangent at = tangent(rows, request.random);
    Request own = request;
    for (Displacement& moves : own.errors) moves = with_offset(at, std::move(moves));
    Matrix out = linear_->interval(at.rows, own);
    const Vector means = averaged(at, request, out.col(kEstimate));
    if (!request.prediction) out.middleCols(kLower, 2).colwise() += means - out.col(kEstimate);
    out.col(kEstimate) = means;
    return out;
  }

  Vector change(Rows& rows, const Request& request, const Displacement& moves) const override {
    Tangent at = tangent(rows, request.random);
    return linear_->change(at.rows, request, with_offset(at, moves));
  }

  Vector residual_variance(Rows& rows, const Request& request) const override {
    if (!follows_fit_) return linear_->residual_variance(rows, request);
    const bool random = request.random && has_levels(rows);
    std::vector<char> missing(rows.size());
    mark_missing(rows, random, missing);
    const std::vector<Index> places = unflagged(missing);
    Rows complete = rows.take(places);
    Tangent at = tangent(complete, random);
    Vector out = Vector::Constant(rows.size(), NAN);
    out(places) = linear_->residual_variance(at.rows, request);
    return out;
  }

 private:
  // The rows as f reads them, with each parameter's value, and as the linear model does.
  struct Tangent {
    Rows curve, rows;
  };

  // Rows at which the linear model is the sum of these parameters.
  Rows selecting(const Rows& rows, const std::vector<Index>& chosen, Vector offset = {}) const {
    Rows out = rows.with(kOffset, offset.size() ? std::move(offset) : Vector::Zero(rows.size()));
    for (Index j = 0; j < length(names_); ++j)
      out.add(names_[j], Vector::Constant(rows.size(), std::ranges::count(chosen, j) ? 1 : 0));
    return out;
  }

  Tangent tangent(Rows& rows, bool random) const {
    const Index n = rows.size();
    Tangent at{rows.with(kOffset, Vector::Zero(n)), rows.with(kOffset, {})};
    Matrix values(n, length(names_)), slopes(n, length(f_.inputs()));
    for (Index j = 0; j < values.cols(); ++j) {
      Rows unit = selecting(rows, {j});
      values.col(j) = linear_->estimate(unit, {.random = random});
      at.curve.add(names_[j], values.col(j));
    }
    Vector offset(n);
    at.curve.evaluate(f_, nullptr, {offset.data(), nullptr, slopes.data()});
    at.rows.add(kFitted, offset.cwiseAbs());
    for (Index j = 0; j < values.cols(); ++j) {
      offset -= slopes.col(places_[j]).cwiseProduct(values.col(j));
      at.rows.add(names_[j], slopes.col(places_[j]));
    }
    at.rows.add(kOffset, std::move(offset));
    return at;
  }

  // What an error does to f with φ held goes into the offset. The linear model adds the rest.
  Displacement with_offset(Tangent& at, Displacement moves) const {
    if (const auto change = at.curve.change(f_, moves)) moves[kOffset] = *change;
    return moves;
  }

  // For each row, the lower Cholesky root of the covariance of its unknown effects on the random
  // parameters: entry (j, m) is column j·count + m. A covariance is found by polarisation.
  Eigen::ArrayXXd effect_roots(Rows& rows, bool random) const {
    const Index count = length(random_);
    Eigen::ArrayXXd own(rows.size(), count),
        root = Eigen::ArrayXXd::Zero(rows.size(), count * count);
    const auto variance = [&](Index j, Index m) -> Eigen::ArrayXd {
      Rows unit = selecting(rows, {random_[j], random_[m]});
      return linear_->unknown_variance(unit, random);
    };
    for (Index j = 0; j < count; ++j) own.col(j) = variance(j, j);
    if (own.isZero(0)) return root;
    for (Index j = 0; j < count; ++j)
      for (Index m = 0; m <= j; ++m) {
        Eigen::ArrayXd left = own.col(j);
        if (m < j) left = (variance(j, m) - left - own.col(m)) / 2;
        for (Index k = 0; k < m; ++k) left -= root.col(j * count + k) * root.col(m * count + k);
        const auto pivot = root.col(m * count + m);
        if (m < j)
          root.col(j * count + m) = (pivot > 0).select(left / pivot, 0);
        else
          root.col(j * count + j) = (left > 1e-8 * own.col(j)).select(left.sqrt(), 0);
      }
    return root;
  }

  // The `means` of the tangent, with the curve's own for the rows that have unknown effects. Nodes
  // at which the curve is not defined are left out.
  Vector averaged(Tangent& at, const Request& request, Vector means) const {
    if (!request.original || request.correction == Correction::none) return means;
    const Eigen::ArrayXXd root = effect_roots(at.rows, request.random);
    if (root.isZero(0)) return means;
    const Index n = means.size(), count = length(random_);
    std::vector<const double*> centre;
    for (const Input& x : f_.inputs()) centre.push_back(at.curve.numbers(x));
    std::vector<const double*> columns = centre;
    const auto nodes = hermite(count);
    Eigen::ArrayXXd moved(n, count);
    Eigen::ArrayXd sums = Eigen::ArrayXd::Zero(n), weights = sums, f(n);
    for (Index node = 0; node < std::pow(length(nodes), count); ++node) {
      double weight = 1;
      for (Index j = 0; j < count; ++j) {
        moved.col(j) = Eigen::Map<const Eigen::ArrayXd>(centre[places_[random_[j]]], n);
        columns[places_[random_[j]]] = &moved(0, j);
      }
      for (Index m = 0, digits = node; m < count; ++m, digits /= length(nodes)) {
        const auto [place, share] = nodes[digits % length(nodes)];
        weight *= share;
        for (Index j = m; j < count; ++j) moved.col(j) += place * root.col(j * count + m);
      }
      evaluate(f_.program(), columns.data(), n, nullptr, {f.data()}, at.rows.team());
      const Eigen::ArrayXd kept = f.isFinite().cast<double>() * weight;
      f = (kept > 0).select(f, 0);
      if (!transform.is_identity()) {
        Rows known = selecting(at.rows, {}, f);
        f = linear_->estimate(known, request);
      }
      sums += (kept > 0).select(kept * f, 0);
      weights += kept;
    }
    return (root != 0).rowwise().any().select(sums / weights, means.array());
  }

  std::shared_ptr<const RegressionModel> linear_;
  std::vector<std::string> names_;
  Expression f_;
  std::vector<Index> places_;  // Of each parameter among the inputs of f.
  std::vector<Index> random_;  // The parameters that have random effects.
  std::vector<Input> inputs_;
  bool follows_fit_;  // Whether the residual variance is a power of the fitted value.
};

}  // namespace

std::shared_ptr<const Predictor> read_mixed_curve(const Value& record, Reader& reader) {
  return std::make_shared<MixedCurve>(record, reader);
}

}  // namespace silvafit
