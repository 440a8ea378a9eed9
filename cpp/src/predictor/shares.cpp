// Positive components that add up: component j has the mean μ·μⱼ/Σμₖ, where μ is the total's fit
// and each μₖ a component's own. This is a weighted sum of them, or its share of the total.
//
// In one row, the fits' errors are correlated as their scores were on the fitted trees, and their
// unknown random effects as the known ones were.
#include <cmath>

#include "predictor/composites.hpp"
#include "silvafit/distributions.hpp"
#include "silvafit/regression.hpp"

namespace silvafit {
namespace {

class Shares : public Predictor {
 public:
  Shares(const Value& record, Reader& reader)
      : weights_(record["weights"].vector()), share_(record["share"]->flag()) {
    response = record["response"]->text();
    is_fit = true, has_residual_error = !share_;
    std::vector<Value> fits = record["parts"].list(weights_.size());
    fits.insert(fits.begin(), record["total"]);
    for (const Value& fit : fits) {
      fits_.push_back(
          std::dynamic_pointer_cast<const RegressionModel>(reader.read<Predictor>(fit)));
      require(fits_.back() && fits_.back()->family && !fits_.back()->family->is_binomial(),
              "positive components need fits with a log link");
    }
    models = length(fits_);
    correlations_ = record["correlations"]->array();
    effect_correlations_ = record["effect_correlations"]->array();
    for (const Matrix* x : {&correlations_, &effect_correlations_})
      require(models > 1 && x->rows() == models && x->cols() == models,
              "each two fits need a correlation");
  }

  void add_inputs(std::vector<Input>& inputs) const override { fits_[0]->add_inputs(inputs); }
  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    fits_[0]->mark_missing(rows, random, flags);
  }
  void mark_outside(Rows& rows, std::vector<char>& flags) const override {
    fits_[0]->mark_outside(rows, flags);
  }
  bool has_levels(const Rows& rows) const override { return fits_[0]->has_levels(rows); }
  void inspect(Rows& rows, bool random) const override { fits_[0]->inspect(rows, random); }
  bool logarithmic() const override { return positive(); }

  Vector estimate(Rows& rows, const Request& request) const override {
    require(positive() || !request.link, "a difference has no link's scale");
    const Vector values = at(rows, request).values;
    return request.link ? values.unaryExpr([&](double x) { return scale().link(x); }) : values;
  }

  Vector change(Rows& rows, const Request& request, const Displacement& moves) const override {
    const Point point = at(rows, request);
    Vector out = Vector::Zero(rows.size());
    for (Index k = 0; k < models; ++k)
      out.array() += point.slopes.col(k).array() *
                     fits_[k]->change(rows, of_mean(request), moves).array() /
                     fits_[k]->estimate(rows, of_mean(request)).array();
    return out;
  }

  Matrix interval(Rows& rows, const Request& request) const override {
    require(!request.link || (positive() && !request.prediction), "there is no link's scale");
    if (request.prediction && share_) throw Fault(Fault::Cause::no_residual);
    const Point point = at(rows, request);
    const Point typical = request.original ? at(rows, on_link(request)) : point;
    const Matrix phi = request.prediction ? dispersions(rows, request) : Matrix();
    Matrix of_coefficients = point.slopes, of_effects = point.slopes, inverse_df = point.slopes;
    for (Index k = 0; k < models; ++k) {
      const Matrix own = fits_[k]->interval(rows, on_link(request));
      // Under a log link, averaging adds half the unknown effects' variance.
      const Eigen::ArrayXd effects =
          2 * fits_[k]->correction(rows, {.original = true, .random = request.random}).col(1);
      of_effects.col(k).array() *= effects.max(0).sqrt();
      of_coefficients.col(k).array() *= (own.col(kSe).array().square() - effects).max(0).sqrt();
      inverse_df.col(k) = own.col(kDf).cwiseInverse();
    }
    const Eigen::ArrayXXd parts =
        of_coefficients.lazyProduct(correlations_).cwiseProduct(of_coefficients) +
        of_effects.lazyProduct(effect_correlations_).cwiseProduct(of_effects);
    Vector variances = parts.rowwise().sum();
    for (const Displacement& moves : request.errors)
      variances += change(rows, request, moves).cwiseAbs2();
    // The fits' variances come from the same trees, so their degrees of freedom do not add up.
    const Eigen::ArrayXXd sizes = parts.abs() + 1e-300;
    Matrix out(rows.size(), Index(kIntervalColumns));
    out.col(kDf) = sizes.rowwise().sum() / (sizes * inverse_df.array()).rowwise().sum();
    const Vector critical = t_criticals(request.level, out.col(kDf)), &medians = typical.values;
    for (Index i = 0; i < out.rows(); ++i) {
      const double value = point.values[i];
      double variance = std::max(variances[i], 0.0);
      auto row = out.row(i);
      if (!positive()) {
        if (request.prediction)
          variance += noise(point.shares.row(i) * point.totals[i], phi.row(i)).first;
        const double se = std::sqrt(variance);
        row.head(kDf) << value, se, value - critical[i] * se, value + critical[i] * se;
        continue;
      }
      const Family g = scale();
      const double eta = g.link(medians[i]), se = std::sqrt(variance) / g.slope(g.link(value));
      const double half = critical[i] * se;
      row.head(kDf) << eta, se, eta - half, eta + half;
      if (request.link) continue;
      if (request.prediction) {
        auto [residual, family] = noise(typical.shares.row(i) * typical.totals[i], phi.row(i));
        row.segment(kSe, 3) =
            new_response(family, row, residual / family.variance(medians[i]), request.level);
      } else {
        row.segment(kSe, 3) << std::sqrt(variance), g.mean(eta - half), g.mean(eta + half);
      }
      row[kEstimate] = value;
    }
    return out;
  }

  Vector residual_variance(Rows& all, const Request& request) const override {
    if (share_) throw Fault(Fault::Cause::no_residual);
    Request own = request;
    own.random &= has_levels(all);
    std::vector<char> missing(all.size());
    mark_missing(all, own.random, missing);
    const std::vector<Index> places = unflagged(missing);
    Rows rows = all.take(places);
    const Point point = at(rows, own);
    const Matrix phi = dispersions(rows, own);
    Vector out = Vector::Constant(all.size(), NAN);
    for (Index i = 0; i < rows.size(); ++i)
      out[places[i]] = noise(point.shares.row(i) * point.totals[i], phi.row(i)).first;
    return out;
  }

 private:
  // `slopes` has the value's derivative in each fit's η.
  struct Point {
    Vector totals, values;
    Matrix shares, slopes;
  };

  static Request on_link(const Request& request) {
    return {
        .random = request.random, .level = request.level, .weights = request.weights, .link = true};
  }

  static Request of_mean(Request request) {
    request.link = false;
    return request;
  }

  bool positive() const { return weights_.minCoeff() >= 0 && weights_.maxCoeff() > 0; }
  Family scale() const { return {share_ ? Family::Kind::logit : Family::Kind::gamma, 2}; }

  Point at(Rows& rows, const Request& request) const {
    const Request own = of_mean(request);
    Point out{share_ ? Vector::Ones(rows.size()) : fits_[0]->estimate(rows, own),
              {},
              Matrix(rows.size(), models - 1),
              Matrix(rows.size(), models)};
    for (Index k = 1; k < models; ++k) out.shares.col(k - 1) = fits_[k]->estimate(rows, own);
    out.values.resize(rows.size());
    for (Index i = 0; i < rows.size(); ++i) {
      auto shares = out.shares.row(i);
      double sum = 0, weighted = 0;
      for (Index k = 0; k < shares.size(); ++k)
        sum += shares[k], weighted += weights_[k] * shares[k];
      shares /= sum, weighted /= sum;
      out.values[i] = out.totals[i] * weighted;
      out.slopes(i, 0) = share_ ? 0 : out.values[i];
      for (Index k = 0; k < shares.size(); ++k)
        out.slopes(i, k + 1) = out.totals[i] * shares[k] * (weights_[k] - weighted);
    }
    return out;
  }

  Matrix dispersions(Rows& rows, const Request& request) const {
    Matrix out(rows.size(), models);
    for (Index k = 0; k < models; ++k)
      out.col(k) = fits_[k]->residual_variance(rows, on_link(request));
    return out;
  }

  // The variance of a new tree's weighted sum, and its family: one component's own, or else
  // Tweedie's with the components' mean power.
  std::pair<double, Family> noise(const Eigen::RowVectorXd& means,
                                  const Eigen::RowVectorXd& dispersions) const {
    Vector sd = Vector::Zero(models);
    double power = 0, total = 0;
    Index only = 0;
    for (Index k = 1; k < models; ++k) {
      const Family& f = *fits_[k]->family;
      const double w = weights_[k - 1], mean = means[k - 1];
      if (w == 0) continue;
      sd[k] = w * std::sqrt(dispersions[k] * f.variance(mean));
      power += std::abs(w) * mean * (f.has_dispersion() ? f.shape : 1.2);
      total += std::abs(w) * mean;
      only = only == 0 && w == 1 ? k : -1;
    }
    return {sd.dot(correlations_.lazyProduct(sd)),
            only > 0 ? *fits_[only]->family : Family{Family::Kind::tweedie, power / total}};
  }

  Vector weights_;
  bool share_;
  std::vector<std::shared_ptr<const RegressionModel>> fits_;  // The total's, then the components'.
  Matrix correlations_, effect_correlations_;
};

}  // namespace

std::shared_ptr<const Predictor> read_shares(const Value& record, Reader& reader) {
  return std::make_shared<Shares>(record, reader);
}

}  // namespace silvafit
