// A Newton method on the average information, corrected by the last few gradients.
//
// A variance ratio γ moves in u = log(γ + c). For one balanced effect, with c the ratio that
// shrinks it by half, the step log(squares / traces) in u is exact, and zero is a finite step
// away. A term that the data determine well gets a c near 0, which suits its spread of scales.
#include "reml/newton.hpp"

#include <cmath>
#include <deque>
#include <utility>

#include "factor/dense.hpp"
#include "reml/box_step.hpp"

namespace silvafit {
namespace {

constexpr double tolerance = 1e-10;  // Of the fall in −2 log L that one more step promises.
constexpr double stalled_tolerance = 1e-4;  // The same, where rounding hides any further fall.
constexpr double longest_variance_step = 4, longest_other_step = 1.5;
constexpr std::size_t remembered = 8;

struct Visit {
  Vector x, gradient;
};

// The criterion has every variance relative to the first residual group's, so that group's own can
// only fall by all others rising together, which Newton's steps follow badly. They are planned
// relative to the largest group instead, whose place the first takes. So no label matters.
class ReferenceGroup {
 public:
  explicit ReferenceGroup(const Criterion& criterion)
      : criterion_(criterion), count_(length(criterion.parameters())) {
    while (first_ < count_ && criterion.part_of(first_) >= 0) ++first_;
  }

  // Takes the group whose residuals ask for the largest variance. True if that is a change.
  bool choose(const Vector& x, const Slope& slope) {
    if (first_ == count_) return false;
    const Vector shares = shares_of_total(x);
    const double df = criterion_.residual_df();
    const auto asked = [&](Index j) {
      const double squares = j < 0 ? df - shares.dot(slope.squares) : slope.squares[j];
      const double traces = j < 0 ? df - shares.dot(slope.traces) : slope.traces[j];
      return (j < 0 ? 0 : x[j]) + std::log((squares + 0.01) / (traces + 0.01));
    };
    Index largest = -1;
    for (Index j = first_; j < count_; ++j)
      if (asked(j) > asked(largest)) largest = j;
    const bool changes = largest != place_ && (!chosen_ || asked(largest) > asked(place_) + 2);
    if (changes) place_ = largest;
    chosen_ = true;
    return changes;
  }

  // From the criterion's parameters to these, and equally back.
  Vector exchanged(Vector x) const {
    if (place_ < 0) return x;
    const double shift = std::exchange(x[place_], 0);
    for (Index j = 0; j < count_; ++j) {
      const Parameter& p = criterion_.parameters()[j];
      if (j >= first_) x[j] -= shift;
      if (p.variance && x[j] > p.lower) x[j] *= std::exp(-shift);
      x[j] = std::clamp(x[j], p.lower, p.upper);
    }
    return x;
  }

  // The working variates of all variances add up to y, which gives the first group's.
  Slope exchanged(const Vector& x, Slope slope) const {
    if (place_ < 0) return slope;
    const Vector shares = shares_of_total(x);
    const double df = criterion_.residual_df(), squares = df - shares.dot(slope.squares);
    Vector cross = slope.squares - slope.information.lazyProduct(shares);
    cross[place_] = std::max(squares - shares.dot(cross), 0.0);
    slope.traces[place_] = df - shares.dot(slope.traces);
    slope.squares[place_] = squares;
    slope.information.col(place_) = cross;
    slope.information.row(place_) = cross;
    const Vector scale = Vector::NullaryExpr(count_, [&](Index j) {
      return criterion_.parameters()[j].variance ? std::exp(x[place_]) : 1.0;
    });
    for (Vector* v : {&slope.traces, &slope.squares}) v->array() *= scale.array();
    for (Matrix* m : {&slope.information, &slope.excess})
      *m = scale.asDiagonal() * *m * scale.asDiagonal();
    return slope;
  }

 private:
  Vector shares_of_total(const Vector& x) const {
    return Vector::NullaryExpr(count_, [&](Index j) {
      return j >= first_ ? 1.0 : criterion_.parameters()[j].variance ? x[j] : 0.0;
    });
  }

  const Criterion& criterion_;
  Index count_, first_ = 0;
  Index place_ = -1;  // Of the reference's parameter; the first group has none.
  bool chosen_ = false;
};

class Chart {
 public:
  Chart(const std::vector<Parameter>& parameters, const Vector& x, const Slope& slope)
      : parameters_(parameters), x_(x), offsets_(Vector::Zero(x.size())) {
    for (Index j = 0; j < x.size(); ++j) {
      if (!parameters[j].variance) continue;
      const double balance = slope.squares[j] / slope.information(j, j) - x[j];
      const double half =
          std::isfinite(balance) && slope.squares[j] > 0 ? balance : parameters[j].start;
      const double edf = x[j] * slope.traces[j];
      offsets_[j] = std::clamp(half, 0.0, 1e6 * parameters[j].start) / (1 + edf * edf);
    }
  }

  Vector jacobian(const Vector& x) const {
    return each([&](Index j) { return parameters_[j].variance ? x[j] + offsets_[j] : 1.0; });
  }

  Vector step_to(const Vector& x) const {
    return each([&](Index j) { return step_to(j, x[j]); });
  }

  Vector lower(double reach) const {
    return each([&](Index j) {
      return std::clamp(step_to(j, parameters_[j].lower), -reach * longest(j), 0.0);
    });
  }

  Vector upper(double reach) const {
    return each([&](Index j) {
      return std::clamp(step_to(j, parameters_[j].upper), 0.0, reach * longest(j));
    });
  }

  Vector after(const Vector& step) const {
    return each([&](Index j) {
      const Parameter& p = parameters_[j];
      if (step[j] <= step_to(j, p.lower)) return p.lower;
      const double change = p.variance ? (x_[j] + offsets_[j]) * std::expm1(step[j]) : step[j];
      return std::clamp(x_[j] + change, p.lower, p.upper);
    });
  }

 private:
  template <class Entry>
  Vector each(Entry&& entry) const {
    return Vector::NullaryExpr(x_.size(), entry);
  }

  double step_to(Index j, double to) const {
    return parameters_[j].variance ? std::log((to + offsets_[j]) / (x_[j] + offsets_[j]))
                                   : to - x_[j];
  }

  double longest(Index j) const {
    return parameters_[j].variance ? longest_variance_step : longest_other_step;
  }

  const std::vector<Parameter>& parameters_;
  Vector x_, offsets_;
};

// The information with σ² profiled out. A variance's row is scaled by the logarithmic mean of its
// traces and squares, which makes the step exact for one balanced effect however far it starts.
Matrix curvature(const Criterion& criterion, const Slope& slope, const Vector& jacobian) {
  Vector scale = jacobian;
  for (Index j = 0; j < scale.size(); ++j) {
    const double ratio = slope.traces[j] / slope.squares[j];
    if (criterion.parameters()[j].variance && ratio > 0 && ratio < 1e100 && ratio != 1)
      scale[j] *= std::sqrt((ratio - 1) / std::log(ratio));
  }
  const Matrix profiled =
      slope.information - slope.squares * slope.squares.transpose() / criterion.profiled_df();
  return scale.asDiagonal() * profiled * scale.asDiagonal();
}

// Near the optimum the observed information converges faster. It is used as far as it stays well
// inside the positive definite, and only for variances that the data determine.
void sharpen(Matrix& hessian, const Slope& slope, const Vector& x, const Vector& jacobian) {
  const Vector balance = slope.squares.cwiseQuotient(slope.traces);
  const auto near =
      balance.array() > 0.8 && balance.array() < 1.25 && x.cwiseProduct(slope.traces).array() > 0.1;
  const Vector scale = near.select(jacobian, 0);
  const Matrix excess = scale.asDiagonal() * slope.excess * scale.asDiagonal();
  if (!excess.allFinite() || excess.isZero(0)) return;
  for (const double share : {1.0, 0.6, 0.3}) {
    Matrix margin = 0.95 * hessian + share * excess;
    for (Index j = 0; j < x.size(); ++j)
      if (scale[j] == 0) margin(j, j) += 1e-9 * (1 + margin(j, j));
    if (!dense::factorise(margin)) continue;
    hessian += share * excess;
    return;
  }
}

// BFGS updates along the recent path, for what the average information leaves out.
void correct(Matrix& hessian, const Chart& chart, const std::deque<Visit>& path) {
  for (Index k = 1; k < length(path); ++k) {
    const Visit &from = path[k - 1], &to = path[k];
    const Vector start = chart.step_to(from.x), s = chart.step_to(to.x) - start;
    const double distance = start.cwiseAbs().maxCoeff();
    if (distance > 0.5) continue;
    const Vector y = chart.jacobian(to.x).cwiseProduct(to.gradient) -
                     chart.jacobian(from.x).cwiseProduct(from.gradient);
    const Vector hs = hessian.lazyProduct(s);
    const double expected = s.dot(hs), found = s.dot(y);
    if (!(expected > 1e-14) || !(found < 10 * expected)) continue;
    // The curvature itself changes by about that distance, so a smaller surprise is no news.
    if (std::abs(found - expected) < distance * expected) continue;
    const double share = found >= 0.2 * expected ? 1 : 0.8 * expected / (expected - found);
    const Vector damped = share * y + (1 - share) * hs;
    hessian += damped * damped.transpose() / s.dot(damped) - hs * hs.transpose() / expected;
  }
}

class Descent {
 public:
  Descent(Criterion& criterion, Vector x)
      : criterion_(criterion), reference_(criterion), at_{std::move(x), 0, 0, false} {
    at_.value = criterion_.value(at_.x);
  }

  Optimum run(int max_iterations, const Abandon& abandon) {
    while (std::isfinite(at_.value)) {
      Slope slope = criterion_.slope();
      if (!slope.information.allFinite() || !slope.gradient().allFinite()) break;
      at_.traces = slope.traces;
      const bool may_go_on = at_.iterations < max_iterations;
      if (may_go_on && recharted(false)) continue;
      if (reference_.choose(at_.x, slope)) path_.clear();
      slope = reference_.exchanged(at_.x, std::move(slope));
      const Vector x = reference_.exchanged(at_.x);
      const Chart chart(criterion_.parameters(), x, slope);
      plan(chart, x, slope);
      if (abandon && abandon(at_.x, at_.value, promise_)) break;
      const bool settled = promise_ < tolerance || (idle_ >= 4 && promise_ < stalled_tolerance);
      if (settled && may_go_on && recharted(true)) continue;
      at_.converged = settled;
      if (settled || !may_go_on) break;
      ++at_.iterations;
      const double first_promise = promise_;
      const bool last = promise_ < criterion_.last_promise();
      if (last && recharted(true)) continue;
      const bool advanced = advance(chart);
      if (advanced && !last) continue;
      if ((at_.converged = advanced)) break;
      at_.converged = last || std::min(first_promise, promise_at_rest(chart)) < stalled_tolerance;
      criterion_.value(at_.x);
      break;
    }
    return at_;
  }

 private:
  bool recharted(bool settled) {
    if (!criterion_.rechart(at_.x, settled)) return false;
    path_.clear();
    at_.value = criterion_.value(at_.x);
    at_.iterations += settled;
    return true;
  }

  void plan(const Chart& chart, const Vector& x, const Slope& slope) {
    path_.push_back({x, slope.gradient()});
    if (path_.size() > remembered) path_.pop_front();
    const Vector jacobian = chart.jacobian(x);
    gradient_ = jacobian.cwiseProduct(slope.gradient());
    hessian_ = curvature(criterion_, slope, jacobian);
    sharpen(hessian_, slope, x, jacobian);
    correct(hessian_, chart, path_);
    step_ = box_step(hessian_, gradient_, chart.lower(1), chart.upper(1));
    promise_ = -gradient_.dot(step_);
  }

  // Takes the step, or the best one within ever smaller boxes.
  bool advance(const Chart& chart) {
    const double noise = criterion_.noise();
    Vector step = step_;
    for (int attempt = 0; attempt < 12; ++attempt) {
      const Vector x = reference_.exchanged(chart.after(step));
      const double value = criterion_.value(x);
      if (value <= at_.value + 1e-4 * gradient_.dot(step) + noise && criterion_.has_digits()) {
        idle_ = at_.value - value > noise + 1e-7 ? 0 : idle_ + 1;
        at_.x = x, at_.value = value;
        return true;
      }
      const double reach = 0.3 * step.cwiseAbs().maxCoeff() / longest_variance_step;
      step = box_step(hessian_, gradient_, chart.lower(reach), chart.upper(reach));
    }
    return false;
  }

  // The promise of a step that keeps zero variances at zero. Where two penalties on the same
  // coefficients are both infinite the criterion has a kink, and the gradient across it misleads.
  double promise_at_rest(const Chart& chart) const {
    const Vector lower = chart.lower(1);
    const Vector upper = (lower.array() == 0).select(0, chart.upper(1));
    return -gradient_.dot(box_step(hessian_, gradient_, lower, upper));
  }

  Criterion& criterion_;
  ReferenceGroup reference_;
  Optimum at_;
  std::deque<Visit> path_;
  Vector gradient_, step_;
  Matrix hessian_;
  double promise_ = 0;
  int idle_ = 0;
};

}  // namespace

Optimum descend(Criterion& criterion, Vector x, int max_iterations, const Abandon& abandon) {
  return Descent(criterion, std::move(x)).run(max_iterations, abandon);
}

}  // namespace silvafit
