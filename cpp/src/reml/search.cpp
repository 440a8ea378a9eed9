#include "reml/search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace silvafit {
namespace {

constexpr double budget_flops = 2e8;
constexpr double most_evaluations = 400;
constexpr double evaluations_of_a_descent = 10, evaluations_of_a_probe = 0.4;

// A thorough search has this many budgets if one pays for a descent. It has as many again for each
// parameter after the first few, since each can have optima of its own. A large model's residual
// groups earn none.
constexpr double thorough_budgets = 6, few_parameters = 8;

// A probe this little above the best −2 log L is worth descending from, or one far along a scan.
constexpr double promising = 6, promising_from_afar = 16;

// A scan moves by this factor until −2 log L has risen too far. The ridges are higher on the way to
// a rougher smooth, which can gain much from a few extreme rows.
constexpr double stride = 10, highest_ridge_down = 30, highest_ridge_up = 300;
constexpr int most_strides = 12;

// In log variance: a spread of the residual groups that hints at a misfit, and how far below the
// others a start puts one.
constexpr double wide_spread = 2.3, head_start = 6;

// A variance with fewer effective dimensions than this is one that the data say little about.
constexpr double few_dimensions = 1.5, few_of_plain = 0.5;

class Search {
 public:
  Search(Criterion& criterion, Optimum first, int max_iterations)
      : criterion_(criterion),
        parameters_(criterion.parameters()),
        max_iterations_(max_iterations),
        evaluations_(std::min(budget_flops / criterion.flops(), most_evaluations)) {
    while (first_group_ < length(parameters_) && criterion.part_of(first_group_) >= 0)
      ++first_group_;
    keep(std::move(first));
  }

  Optimum run(bool thorough) {
    const bool cheap = evaluations_ >= evaluations_of_a_descent;
    const double counted = double(cheap ? length(parameters_) : first_group_);
    const double more = std::max(counted - few_parameters, 0.0);
    if (thorough) evaluations_ *= std::max(1.0, thorough_budgets * (more + cheap));
    for (Index j = 0; j < length(parameters_); ++j)
      if (is_correlation(j)) try_other_sign(j);
    if (thorough) try_groups(), scan_smooths();
    const double before = best_.value;
    if (!doubtful_.empty() || criterion_.has_few_rows()) try_doubtful();
    if (thorough && best_.value < before - 0.01) scan_smooths();
    if (thorough) follow_collapse();
    return finish();
  }

 private:
  void try_doubtful() {
    for (const double scale : {1e3, 1e-2}) try_start(scaled(scale), INFINITY);
    for (Index j = 0; j < length(parameters_); ++j)
      if (is_correlation(j)) try_correlations(j);
    for (const double scale : {1e2, 1.0, 1e4})
      for (const Index j : std::vector(doubtful_)) try_variance(j, scale);
  }

  // A smooth can fit the same rows as a trend or as detail, and penalties can take each other's
  // work. So each is scanned both ways, and then all of a part's together.
  void scan_smooths() {
    for (double before = INFINITY; best_.value < before - 0.01;) {
      before = best_.value;
      const double least_fit = fit_without_smoothing();
      for (Index j = 0, first = 0; j < first_group_; ++j) {
        if (criterion_.part_of(j) != criterion_.part_of(first)) first = j;
        if (!is_smoothing(j)) continue;
        for (const bool up : {true, false}) scan(j, j, up, least_fit);
        if (j > first && criterion_.part_of(j + 1) != criterion_.part_of(j))
          for (const bool up : {true, false}) scan(first, j, up, least_fit);
      }
    }
  }

  // The criterion is a fit, which falls as a variance grows, plus determinants, which rise. So a
  // scan upwards may stop where its determinants and this fit are together above the best.
  double fit_without_smoothing() {
    std::vector<Index> smoothing;
    for (Index j = 0; j < first_group_; ++j)
      if (is_smoothing(j)) smoothing.push_back(j);
    if (smoothing.empty() || evaluations_ < evaluations_of_a_descent) return -INFINITY;
    Vector x = at_best();
    for (const Index j : smoothing) x[j] = 1e8 * std::max(x[j], unit(j));
    evaluations_ -= evaluations_of_a_probe;
    const double value = criterion_.value(x);
    const bool sound = std::isfinite(value) && criterion_.has_digits();
    return sound ? value - criterion_.log_determinants() : -INFINITY;
  }

  bool is_smoothing(Index j) const {
    for (Index k = 0; k < first_group_; ++k)
      if (criterion_.part_of(k) == criterion_.part_of(j) && !parameters_[k].variance) return false;
    return !criterion_.is_plain_effect(j);
  }

  // Descends from the lowest probe beyond a ridge, or else from the farthest promising one.
  void scan(Index first, Index last, bool up, double least_fit) {
    if (evaluations_ < evaluations_of_a_descent) return;
    Vector x = at_best(), beyond, farthest;
    double previous = best_.value, lowest = INFINITY;
    for (int k = 1; k <= most_strides; ++k) {
      const Vector from = x;
      for (Index j = first; j <= last; ++j) {
        const Parameter& p = parameters_[j];
        const double least = 0.01 * unit(j);
        x[j] = up ? std::max(x[j] * stride, first == last ? least : 0) : x[j] / stride;
        x[j] = x[j] < least / stride ? p.lower : std::min(x[j], p.upper);
      }
      if (x == from) break;
      evaluations_ -= evaluations_of_a_probe;
      const double value = criterion_.value(x), excess = value - best_.value;
      if (!(excess < (up ? highest_ridge_up : highest_ridge_down)) || !criterion_.has_digits())
        break;
      if (value < previous - 1e-3 && value < lowest) beyond = x, lowest = value;
      if (k > 1 && excess < promising_from_afar) farthest = x;
      if (up && least_fit + criterion_.log_determinants() > best_.value + promising) break;
      previous = value;
    }
    if (beyond.size() || farthest.size()) try_start(beyond.size() ? beyond : farthest, INFINITY);
  }

  // The fit can follow any one residual group closely, at the others' cost. So each starts far
  // below the rest, then in the place of the smallest, and then below its own best. Neither these
  // starts nor their order depend on which group is the first.
  void try_groups() {
    const Vector found = log_groups(best_.x);
    const bool wide = found.maxCoeff() - found.minCoeff() > wide_spread;
    if (found.size() == 1 || !(wide || criterion_.has_few_rows())) return;
    std::vector<Index> order(found.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](Index g) { return found[g]; });
    for (const Index g : order) try_start(with_group(scaled(1), g, -head_start), INFINITY);
    for (const Index g : order) {
      const Vector logs = log_groups(best_.x);
      Index least = 0;
      const double gap = logs[g] - logs.minCoeff(&least);
      if (g != least) try_start(with_group(with_group(at_best(), g, -gap), least, gap), INFINITY);
    }
    for (const Index g : order) try_start(with_group(at_best(), g, -head_start / 2), INFINITY);
  }

  // Where a group's variance tends to zero the criterion flattens, and a descent stops short.
  void follow_collapse() {
    if (first_group_ == length(parameters_)) return;
    for (int round = 0; round < 10 && !best_.converged; ++round) {
      const Optimum before = best_;
      for (Index g = 0; g <= length(parameters_) - first_group_; ++g) {
        const Vector x = with_group(at_best(), g, -2);
        if (!(criterion_.value(x) < best_.value - 1e-5) || !criterion_.has_digits()) continue;
        Optimum found = descend(criterion_, x, max_iterations_);
        found.iterations += best_.iterations;
        if (found.traces.size() && found.value < best_.value) keep(std::move(found));
      }
      if (best_.value > before.value - 1e-4) break;
    }
  }

  Vector log_groups(const Vector& x) const {
    Vector logs = Vector::Zero(x.size() - first_group_ + 1);
    logs.tail(logs.size() - 1) = x.tail(logs.size() - 1);
    return logs;
  }

  // With one group's log variance changed. All else is relative to the first group's.
  Vector with_group(Vector x, Index group, double change) const {
    for (Index j = 0; j < x.size(); ++j) {
      const Parameter& p = parameters_[j];
      if (group > 0 && j == first_group_ + group - 1) x[j] += change;
      if (group == 0 && j >= first_group_) x[j] -= change;
      if (group == 0 && p.variance && x[j] > p.lower) x[j] *= std::exp(-change);
      x[j] = std::clamp(x[j], p.lower, p.upper);
    }
    return x;
  }

  // The ratio that shrinks a typical coefficient by half, in a typical residual group.
  double unit(Index j) const { return parameters_[j].start * std::exp(log_groups(best_.x).mean()); }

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
    x[j] = scale * unit(j);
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
      x[j - 1] = std::max(stationary, 0.03 * unit(j - 1));
      try_start(x, promising);
    }
  }

  void try_start(const Vector& x, double margin) {
    if (evaluations_ < evaluations_of_a_descent) return;
    moved_ = true;
    evaluations_ -= evaluations_of_a_probe;
    if (std::isfinite(margin) && !(criterion_.value(x) < best_.value + margin)) return;
    Optimum found = descend(
        criterion_, x, max_iterations_, [&](const Vector& at, double value, double promise) {
          evaluations_ -= 1;
          const double excess = value - best_.value;
          return excess > 0 && (promise < 0.01 * std::min(excess, 1.0) || near_best(at));
        });
    found.iterations += best_.iterations;
    const double margin_to_win = found.converged || !best_.converged ? 1e-6 : 0.01;
    if (found.traces.size() && criterion_.has_digits() && found.value < best_.value - margin_to_win)
      keep(std::move(found));
  }

  bool near_best(const Vector& x) const {
    for (Index j = 0; j < x.size(); ++j) {
      const double offset = 0.01 * unit(j);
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
    // Beside a collapsed group, the rounding of these coordinates can make C singular.
    for (int k = 0; k < 10 && !std::isfinite(best_.value) && first_group_ < x.size(); ++k) {
      Index least = 0;
      log_groups(best_.x).minCoeff(&least);
      best_.value = criterion_.value(best_.x = with_group(best_.x, least, 1));
    }
    return best_;
  }

  Criterion& criterion_;
  const std::vector<Parameter>& parameters_;
  int max_iterations_;
  double evaluations_;
  Index first_group_ = 0;
  Optimum best_;
  Variances variances_;
  std::vector<Index> doubtful_;
  bool moved_ = false;
};

}  // namespace

Optimum search(Criterion& criterion, const Vector& x, int max_iterations, bool thorough) {
  Optimum first = descend(criterion, x, max_iterations);
  if (first.traces.size() == 0 || max_iterations == 0) return first;
  return Search(criterion, std::move(first), max_iterations).run(thorough);
}

}  // namespace silvafit
