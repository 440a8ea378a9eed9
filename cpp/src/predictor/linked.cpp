// A regression with a family: all that is linear is on the link's scale, and is carried to μ here.
#include <cmath>

#include "silvafit/distributions.hpp"
#include "silvafit/regression.hpp"

namespace silvafit {
namespace {

Request on_link(Request request) {
  request.link = true, request.prediction = request.original = false;
  return request;
}

}  // namespace

Vector RegressionModel::averaged_variance(Rows& rows, const Request& request) const {
  const bool averaged = request.original && request.correction != Correction::none;
  return averaged ? effect_variance(rows, request.random) : Vector::Zero(rows.size());
}

Vector RegressionModel::linked_estimate(Rows& rows, const Request& request) const {
  Vector out = mean(rows, request.random);
  const Vector effects = averaged_variance(rows, request);
  for (Index i = 0; i < out.size(); ++i) out[i] = family->averaged(out[i], effects[i]).mean;
  return out;
}

Vector RegressionModel::linked_change(Rows& rows, const Request& request,
                                      const Displacement& moves) const {
  Vector out = mean_change(rows, request.random, moves);
  const Vector eta = mean(rows, request.random), effects = averaged_variance(rows, request);
  const Vector widening =
      effects.isZero(0) ? effects : effect_variance(rows, request.random, &moves);
  for (Index i = 0; i < out.size(); ++i) {
    const auto slope = [&](double shift) {
      return family->averaged(eta[i] + shift, effects[i]).slope;
    };
    out[i] *= slope(0);
    // A normal average moves with its variance by half its second derivative.
    if (widening[i] != 0) out[i] += widening[i] * (slope(1e-4) - slope(-1e-4)) / 4e-4;
  }
  return out;
}

Matrix RegressionModel::linked_interval(Rows& rows, const Request& request) const {
  Matrix out = interval(rows, on_link(request));
  const Vector effects = averaged_variance(rows, request);
  const Vector dispersions =
      request.prediction ? residual_variance(rows, on_link(request)) : effects;
  for (Index i = 0; i < out.rows(); ++i) {
    auto row = out.row(i);
    const Family::Moments m = family->averaged(row[kEstimate], effects[i]);
    if (request.prediction)
      row.segment(kSe, 3) = new_response(*family, row, dispersions[i], request.level);
    else
      row.segment(kSe, 3) << m.slope * row[kSe], family->mean(row[kLower]),
          family->mean(row[kUpper]);
    row[kEstimate] = m.mean;
  }
  return out;
}

Eigen::RowVector3d new_response(const Family& family, const Eigen::RowVectorXd& link,
                                double dispersion, double level) {
  const double eta = link[kEstimate], tail = (1 - level) / 2;
  // η's error is normal, and as wide as gives it its own bounds, which are Student's.
  const double sd = (link[kUpper] - eta) / critical_value(level, INFINITY);
  const Family::Moments m = family.averaged(eta, link[kSe] * link[kSe]);
  return {std::sqrt(m.variance + dispersion * m.unit_variance),
          family.quantile(tail, eta, sd, dispersion),
          family.quantile(1 - tail, eta, sd, dispersion)};
}

// The effects' slope gives two like rows of one level their exact covariance.
Matrix RegressionModel::linked_budget(Rows& rows, const Request& request) const {
  const Vector eta = mean(rows, request.random), effects = effect_variance(rows, request.random);
  const Vector averaged = averaged_variance(rows, request);
  const Vector dispersions = residual_variance(rows, on_link(request));
  Matrix out(rows.size(), 4);
  for (Index i = 0; i < out.rows(); ++i) {
    const Family::Moments m = family->averaged(eta[i], effects[i]);
    const Family::Moments own = averaged[i] == effects[i] ? m : family->averaged(eta[i], 0);
    out.row(i) << own.mean, own.slope,
        effects[i] > 1e-12 ? std::sqrt(m.variance / effects[i]) : m.slope,
        dispersions[i] * m.unit_variance;
  }
  return out;
}

Matrix RegressionModel::linked_correction(Rows& rows, const Request& request) const {
  const Vector eta = mean(rows, request.random), effects = averaged_variance(rows, request);
  Matrix out(rows.size(), 3);
  for (Index i = 0; i < out.rows(); ++i) {
    const Family::Moments m = family->averaged(eta[i], effects[i]);
    const double linked = family->link(m.mean);
    out.row(i) << eta[i], linked - eta[i], m.slope / family->slope(linked) - 1;
    if (effects[i] == 0 || !out.row(i).allFinite()) out.row(i).tail(2).setZero();
  }
  return out;
}

}  // namespace silvafit
