// The response follows member m with probability wₘ, with a normal error: Σ wₘ N(fₘ, σₘ²).
#include <algorithm>
#include <cmath>
#include <numbers>

#include "predictor/composites.hpp"

namespace silvafit {
namespace {

// A mixture's lower quantile by Newton's method, kept between the lowest and the highest of the
// members' own. A member with sd 0 is a point.
double lower_bound(const Vector& weights, const Vector& means, const Vector& sds, double level) {
  const Vector own = means - critical_value(level, INFINITY) * sds;
  const double tail = (1 - level) / 2, tolerance = 1e-13 * weights.dot(means.cwiseAbs() + sds);
  double low = own.minCoeff(), high = own.maxCoeff(), x = weights.dot(own);
  for (int step = 0; step < 200 && high - low > tolerance; ++step) {
    double excess = -tail, density = 1e-300;
    for (Index m = 0; m < means.size(); ++m) {
      const double sd = std::max(sds[m], 1e-3 * tolerance + 1e-150), z = (x - means[m]) / sd;
      excess += weights[m] * std::erfc(-z / std::numbers::sqrt2) / 2;
      density += weights[m] * std::exp(-z * z / 2) / sd / std::sqrt(2 * std::numbers::pi);
    }
    (excess < 0 ? low : high) = x;
    const double newton = x - excess / density;
    const bool usable = low <= newton && newton <= high && step < 20;
    x = usable ? newton : (low + high) / 2;
    if (usable && std::abs(excess) < 1e-12 * tail) break;
  }
  return x;
}

class Average : public Predictor {
 public:
  Average(const Value& record, Reader& reader)
      : weights_(record["weights"].vector()), variances_(record["sigmas"].vector().cwiseAbs2()) {
    response = record["response"]->text();
    for (const Value& item : record["models"].list(weights_.size())) {
      const auto pair = item.list(2);
      names_.push_back(pair[0]->text());
      models += members_.emplace_back(reader.read<Predictor>(pair[1]))->models;
    }
    require(weights_.size() && variances_.size() == weights_.size(), "each member needs a sigma");
    correction_ = correction_named(record["correction"]->text());
    if (const Value x = record["variance"]) relative_.model = reader.read<VarianceModel>(x);
  }

  void add_inputs(std::vector<Input>& inputs) const override {
    for (const auto& member : members_) member->add_inputs(inputs);
    relative_.add_inputs(inputs);
  }

  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    for (const auto& member : members_) member->mark_missing(rows, random, flags);
  }

  void mark_outside(Rows& rows, std::vector<char>& flags) const override {
    for (const auto& member : members_) member->mark_outside(rows, flags);
  }

  bool has_levels(const Rows& rows) const override {
    return std::ranges::all_of(members_, [&](const auto& x) { return x->has_levels(rows); });
  }

  void inspect(Rows& rows, bool random) const override {
    std::vector<Caveat>& caveats = rows.findings().caveats;
    for (Index m = 0; m < length(members_); ++m) {
      Index first = length(caveats);
      for (members_[m]->inspect(rows, random); first < length(caveats); ++first)
        caveats[first].members.insert(caveats[first].members.begin(), names_[m]);
    }
  }

  Vector estimate(Rows& rows, const Request& request) const override {
    Vector out = Vector::Zero(rows.size());
    for (Index m = 0; m < length(members_); ++m)
      out += weights_[m] * members_[m]->estimate(rows, for_members(request));
    return out;
  }

  Vector change(Rows& rows, const Request& request, const Displacement& moves) const override {
    Vector out = Vector::Zero(rows.size());
    for (Index m = 0; m < length(members_); ++m)
      out += weights_[m] * members_[m]->change(rows, for_members(request), moves);
    return out;
  }

  Vector residual_variance(Rows& rows, const Request& request) const override {
    return weights_.dot(variances_) * relative_.variances(rows, request.weights.get());
  }

  // The mixture's own quantiles. A member's spread is its σ for a new observation, and its own
  // standard error for the mean.
  Matrix interval(Rows& rows, const Request& request) const override {
    const Request own = for_members(request);
    Matrix means(weights_.size(), rows.size()),
        variances = Matrix::Zero(means.rows(), means.cols());
    if (request.prediction)
      variances =
          variances_.lazyProduct(relative_.variances(rows, request.weights.get()).transpose());
    Matrix out = Matrix::Zero(rows.size(), kIntervalColumns);
    out.col(kDf).setConstant(INFINITY);
    for (Index m = 0; m < means.rows(); ++m) {
      const Predictor& member = *members_[m];
      const Vector mean = member.estimate(rows, own);
      means.row(m) = mean;
      out.col(kEstimate) += weights_[m] * mean;
      if (!request.prediction && member.has_coefficient_error)
        variances.row(m) = member.interval(rows, own).col(kSe).cwiseAbs2();
      for (const Displacement& moves : request.errors)
        variances.row(m) += member.change(rows, own, moves).cwiseAbs2().transpose();
    }
    for (Index i = 0; i < rows.size(); ++i) {
      const Vector centres = means.col(i), sds = variances.col(i).cwiseSqrt();
      const Vector spread = (centres.array() - out(i, kEstimate)).square() + sds.array().square();
      const double se = out(i, kSe) = std::sqrt(weights_.dot(spread));
      out(i, kLower) = std::isfinite(se) ? lower_bound(weights_, centres, sds, request.level) : -se;
      out(i, kUpper) =
          std::isfinite(se) ? -lower_bound(weights_, -centres, sds, request.level) : se;
    }
    return out;
  }

 private:
  Request for_members(const Request& request) const {
    return {false, true, correction_, request.random, request.level};
  }

  std::vector<std::string> names_;
  std::vector<std::shared_ptr<const Predictor>> members_;
  Vector weights_, variances_;
  Correction correction_;
  ResidualVariance relative_;
};

}  // namespace

std::shared_ptr<const Predictor> read_average(const Value& record, Reader& reader) {
  return std::make_shared<Average>(record, reader);
}

}  // namespace silvafit
