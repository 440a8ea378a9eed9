// With the national effects u ~ N(0, D₁) and a region's v ~ N(0, D₂), the region's samples give u
// the information A = MP and the score a = Mb, where M = (I + PD₂)⁻¹. Over all regions,
//
//     S = (I + D₁ΣA)⁻¹D₁,   û = SΣa,   v̂ = D₂(a − Aû).
//
// With d the first column of D₂ and k = e₀ − Ad, the parcel's û₀ + v̂₀ is k'û + d'a, and its error
// has the variance k'Sk + d₀ − d'Ad. No D is inverted, so a variance may be zero.
#include "calibration/window.hpp"

#include <Eigen/LU>
#include <cmath>

namespace silvafit {
namespace {

Matrix autoregressive(double variance, double rho, Index weeks) {
  Vector by_lag(weeks);
  for (Index lag = 0; lag < weeks; ++lag) by_lag[lag] = lag ? rho * by_lag[lag - 1] : variance;
  return Matrix::NullaryExpr(weeks, weeks,
                             [&](Index j, Index l) { return by_lag[std::abs(j - l)]; });
}

Matrix inverse_with_identity(Matrix x) {
  x.diagonal().array() += 1;
  return x.partialPivLu().inverse();
}

}  // namespace

Window::Window(const WeekModel& model)
    : model_(model), weeks_(model.weeks + model.calendar), sums_(is_regional() ? 0 : weeks_) {}

void Window::add(Index week, Code region, Sums sums) {
  if (!sums.samples) return;
  const Index place = place_of(region);
  if (place * weeks_ == length(sums_)) {
    regions_.push_back(region);
    sums_.resize(sums_.size() + weeks_);
  }
  sums_[place * weeks_ + week] += sums;
  samples_ += sums.samples;
}

void Window::solve() {
  if (!is_regional()) return;
  const Matrix national = autoregressive(model_.variance, model_.rho, weeks_);
  const Matrix regional = autoregressive(model_.regional_variance, model_.regional_rho, weeks_);
  Matrix information = Matrix::Zero(weeks_, weeks_);
  Vector score = Vector::Zero(weeks_), p(weeks_), b(weeks_);
  for (Index place = 0; place < length(regions_); ++place) {
    for (Index j = 0; j < weeks_; ++j) {
      p[j] = sums_[place * weeks_ + j].precision;
      b[j] = sums_[place * weeks_ + j].weighted_residual;
    }
    Region& own = solved_.emplace_back();
    own.shrinkage = inverse_with_identity(p.asDiagonal() * regional);
    information += own.information = own.shrinkage * p.asDiagonal();
    score += own.score = own.shrinkage.lazyProduct(b);
  }
  national_covariance_ =
      inverse_with_identity(national.lazyProduct(information)).lazyProduct(national);
  national_ = national_covariance_.lazyProduct(score);
  regional_first_ = regional.col(0);
}

// One series of week effects is a Markov chain, so a Kalman filter from the oldest week to the
// newest gives the last one's predictor exactly.
WeekEffect Window::filtered(Matrix* gains) const {
  const double rho = model_.rho;
  WeekEffect effect{0, model_.variance, samples_};
  for (Index week = weeks_; week-- > 0;) {
    const Sums& sums = sums_[week];
    const double mean = rho * effect.estimate;
    const double variance = model_.variance - rho * rho * (model_.variance - effect.variance);
    const double shrinkage = 1 + variance * sums.precision;
    effect.estimate = (mean + variance * sums.weighted_residual) / shrinkage + 0.0;  // Never −0.
    effect.variance = variance / shrinkage;
    if (!gains) continue;
    gains->bottomRows(weeks_ - 1 - week) *= rho / shrinkage;
    (*gains)(week, 0) = effect.variance;
  }
  return effect;
}

Vector Window::national_share(Index place) const {
  Vector k = Vector::Unit(weeks_, 0);
  if (place < length(solved_)) k -= solved_[place].information.lazyProduct(regional_first_);
  return k;
}

WeekEffect Window::effect(Code region) const {
  if (!is_regional()) return filtered(nullptr);
  const Index place = place_of(region);
  const Vector k = national_share(place);
  const double own = place < length(solved_) ? regional_first_.dot(solved_[place].score) : 0;
  const double variance = k.dot(national_covariance_.lazyProduct(k)) + regional_first_.dot(k);
  return {k.dot(national_) + own + 0.0, std::max(variance, 0.0), samples_};
}

Matrix Window::gains(Code region) const {
  Matrix out(weeks_, is_regional() ? length(solved_) : 1);
  if (!is_regional()) return filtered(&out), out;
  const Index own = place_of(region);
  const Vector pull = national_covariance_.transpose().lazyProduct(national_share(own));
  const Vector own_pull = pull + regional_first_;
  for (Index place = 0; place < out.cols(); ++place)
    out.col(place) =
        solved_[place].shrinkage.transpose().lazyProduct(place == own ? own_pull : pull);
  return out;
}

}  // namespace silvafit
