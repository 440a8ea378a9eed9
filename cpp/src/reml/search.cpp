#include "reml/search.hpp"

#include <cmath>

namespace silvafit {
namespace {

constexpr double budget_flops = 2e8;
constexpr double most_evaluations = 400, evaluations_of_a_descent = 10;

// A probe this little above the best −2 log L is worth descending from.
constexpr double promising = 6;

// A variance with fewer effective dimensions than this is one that the data say little about.
constexpr double few_dimensions = 1.5, few_of_plain = 0.5;

class Search {
 public:
  Search(Criterion& criterion, Optimum first, int max_iterations)
      : criterion_(criterion),
        parameters_(criterion.parameters()),
        max_iterations_(max_iterations),
        evaluations_(std::min(budget_flops / criterion.flops(), most_evaluations)) {
    keep(std::move(first));
  }

  Optimum run() {
    for (Index j = 0; j < length(parameters_); ++j)
      if (is_correlation(j)) try_other_sign(j);
    if (doubtful_.empty() && !criterion_.has_few_rows()) return finish();
    for (const double scale : {1e3, 1e-2}) try_start(scaled(scale), INFINITY);
    for (Index j = 0; j < length(parameters_); ++j)
      if (is_correlation(j)) try_correlations(j);
    for (const double scale : {1e2, 1.0, 1e4})
      for (const Index j : std::vector(doubtful_)) try_variance(j, scale);
    return finish();
  }

 private:
  void keep(Optimum found) {
    best_ = std::move(found);
    variances_ = criterion_.variances(best_.x);
    doubtful_.clear();
    for (Index j = 0; j < length(parameters_); ++j)
      if (parameters_[j].variance &&
          best_.x[j] * best_.traces[j] <
              (criterion_.is_plain_effect(j) ? few_of_plain : few_dimensions))
        doubtful_.push_back(j);
  }

  Vector at_best() {
    moved_ = true;
    return criterion_.locate(variances_);
  }

  Vector scaled(double scale) const {
    return Vector::NullaryExpr(length(parameters_), [&](Index j) {
      return parameters_[j].start * (parameters_[j].variance ? scale : 1);
    });
  }

  void try_variance(Index j, double scale) {
    if (evaluations_ < evaluations_of_a_descent) return;
    Vector x = at_best();
    x[j] = scale * parameters_[j].start;
    // Where two penalties share coefficients, neither frees them alone.
    for (const Index other : doubtful_)
      if (other != j && criterion_.part_of(other) == criterion_.part_of(j))
        x[other] = std::max(x[other], x[j] / 10);
    try_start(x, promising);
  }

  bool is_correlation(Index j) const {
    return !parameters_[j].variance && parameters_[j].start != 0;
  }

  // Only the odd gaps of a series tell ρ from −ρ, and they may be few.
  void try_other_sign(Index j) {
    if (-best_.x[j] < parameters_[j].lower || evaluations_ < evaluations_of_a_descent) return;
    Vector x = at_best();
    x[j] = -x[j];
    try_start(x, promising);
  }

  // A correlation follows its variance, without which it has no gradient.
  void try_correlations(Index j) {
    const Parameter& p = parameters_[j];
    for (const double start : {-3 * p.start, -p.start, 3 * p.start, 6 * p.start, -6 * p.start}) {
      if (start < p.lower || evaluations_ < evaluations_of_a_descent) continue;
      Vector x = at_best();
      x[j] = start;
      // Near ρ = 1 the variance is mostly a level that the intercept takes up, and may be huge.
      const double stationary = x[j - 1] / std::pow(std::cosh(best_.x[j]), 2);
      x[j - 1] = std::max(stationary, 0.03 * parameters_[j - 1].start);
      try_start(x, promising);
    }
  }

  void try_start(const Vector& x, double margin) {
    if (evaluations_ < evaluations_of_a_descent) return;
    moved_ = true;
    evaluations_ -= 0.5;
    if (std::isfinite(margin) && !(criterion_.value(x) < best_.value + margin)) return;
    Optimum found = descend(
        criterion_, x, max_iterations_, [&](const Vector& at, double value, double promise) {
          evaluations_ -= 1;
          const double excess = value - best_.value;
          return excess > 0 && (promise < 0.01 * std::min(excess, 1.0) || near_best(at));
        });
    found.iterations += best_.iterations;
    if (found.traces.size() && criterion_.has_digits() && found.value < best_.value - 1e-6 &&
        (found.converged || !best_.converged))
      keep(std::move(found));
  }

  bool near_best(const Vector& x) const {
    for (Index j = 0; j < x.size(); ++j) {
      const double offset = 0.01 * parameters_[j].start;
      const double distance = parameters_[j].variance
                                  ? std::log((x[j] + offset) / (best_.x[j] + offset))
                                  : x[j] - best_.x[j];
      if (std::abs(distance) > 0.3) return false;
    }
    return true;
  }

  Optimum finish() {
    bool on_floor = false;
    for (Index j = 0; j < length(parameters_); ++j) on_floor |= best_.x[j] <= parameters_[j].lower;
    if (!moved_ && !on_floor) return best_;
    const Vector x = criterion_.locate(variances_);
    if (moved_ || x != best_.x) best_.value = criterion_.value(best_.x = x);
    return best_;
  }

  Criterion& criterion_;
  const std::vector<Parameter>& parameters_;
  int max_iterations_;
  double evaluations_;
  Optimum best_;
  Variances variances_;
  std::vector<Index> doubtful_;
  bool moved_ = false;
};

}  // namespace

Optimum search(Criterion& criterion, const Vector& x, int max_iterations) {
  Optimum first = descend(criterion, x, max_iterations);
  if (first.traces.size() == 0 || max_iterations == 0) return first;
  return Search(criterion, std::move(first), max_iterations).run();
}

}  // namespace silvafit
