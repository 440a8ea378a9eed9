// A variance is not held at a value, but pulled towards it by pseudo-observations. Their
// likelihood depends on that variance alone, so the joint optimum lies exactly on its profile. And
// with them the criterion is still a mixed model's, with σ² profiled out, which the descent suits.
#include "silvafit/profile.hpp"

#include <cmath>
#include <utility>

#include "reml/search.hpp"
#include "silvafit/distributions.hpp"

namespace silvafit {
namespace {

constexpr int most_iterations = 200, most_points = 60;
constexpr double bound_tolerance = 1e-5;  // Of √P, as a share of its critical value.
// A bound under this share of the variance's unit is zero, and one over this multiple is infinite.
constexpr double nearly_zero = 1e-6, nearly_infinite = 1e9;
// Pseudo-observations for each real one: enough to hold the variance where P is concave.
constexpr double stiffness = 20;

struct Point {
  Variances ratios;
  double sigma2, deviance;
  bool converged;
};

Point optimum(Criterion& criterion, const Variances& start, bool thorough) {
  const Vector x = criterion.locate(start);
  const Optimum found = x.size() == 0 ? Optimum{x, criterion.value(x), 0, true}
                        : thorough    ? search(criterion, x, most_iterations)
                                      : descend(criterion, x, most_iterations);
  return {criterion.variances(found.x), criterion.sigma2(),
          std::isfinite(found.value) ? criterion.deviance() : NAN, found.converged};
}

class Profile {
 public:
  /// `units` are the ratios that shrink an effect by half, and `levels` how many it has.
  Profile(Criterion& criterion, const Point& best, const ProfiledVariance& variance,
          const Variances& units, double levels, double critical)
      : criterion_(criterion), best_(best), of_(variance), levels_(levels), critical_(critical) {
    unit_ = best.sigma2 * (of_.part < 0 ? 1e-3 : ratio(units));
    estimate_ = best.sigma2 * ratio(best.ratios);
  }

  /// `side` is −1 for the lower bound and 1 for the upper.
  double bound(int side) {
    if (side < 0 && estimate_ <= nearly_zero * unit_) return 0;
    double found = crossing(side, false);
    if (found == 0 || std::isinf(found)) return found;
    // The other variances may have a better optimum there than the one that was followed.
    if (std::isnan(found) || !(excess(pulled(last_, mean_square_, true)) > -100 * bound_tolerance))
      found = crossing(side, true);
    return side > 0 && std::isfinite(found) && is_held_by_correlation(found) ? INFINITY : found;
  }

 private:
  // For one balanced effect √P is nearly linear in w = |log(v + unit) − log(estimate + unit)|.
  // Secants in w go outwards until the bound is bracketed, and then the Illinois rule closes in.
  double crossing(int side, bool thorough) {
    const double origin = estimate_ + unit_;
    const double end =
        side < 0 ? std::log(origin / (unit_ * (1 + nearly_zero))) : std::log(nearly_infinite);
    struct End {
      double w, excess;
    } inner{0, -1}, outer{INFINITY, NAN};
    Point inside = best_;
    double w = std::min({critical_ * std::sqrt(2 / levels_), 1.0, end});
    for (int points = 0, moved = 0; points < most_points; ++points) {
      mean_square_ = origin * std::exp(side * w) - unit_;
      last_ = pulled(inside, mean_square_, thorough);
      const double found = excess(last_);
      if (std::isnan(found)) return NAN;
      if (std::abs(found) < bound_tolerance || outer.w - inner.w < bound_tolerance * w)
        return last_.converged ? last_.sigma2 * ratio(last_.ratios) : NAN;
      if (found < 0 && w == end) return side < 0 ? 0 : INFINITY;
      const End before = inner;
      const int moves = found < 0 ? -1 : 1;
      if (found < 0) inside = last_;
      (found < 0 ? inner : outer) = {w, found};
      if (std::exchange(moved, moves) == moves) (found < 0 ? outer : inner).excess /= 2;
      const End& other = std::isfinite(outer.w) ? outer : before;
      const double step = inner.excess * (other.w - inner.w) / (inner.excess - other.excess);
      w = std::isfinite(outer.w) ? inner.w + step
                                 : std::min(w + (step > 0 ? std::min(step, 2 * w) : 2 * w), end);
    }
    return NAN;
  }

  // As ρ nears 1 a series becomes a random walk about a level that the intercept may take up. Then
  // only v(1 − ρ) counts, so P falls in atanh ρ twice as fast as it rises in log v, and it rises
  // only because ρ has a ceiling.
  bool is_held_by_correlation(double variance) {
    const Vector x = criterion_.locate(last_.ratios);
    const double rise = count() * (mean_square_ / variance - 1);
    for (Index j = 0; j < x.size(); ++j) {
      const Parameter& p = criterion_.parameters()[j];
      if (of_.part < 0 || criterion_.part_of(j) != of_.part || p.variance) continue;
      if (x[j] > p.upper - 1e-3 && std::isfinite(criterion_.value(x)))
        return std::abs(criterion_.slope().gradient()[j] + 2 * rise) < 0.1 * rise;
    }
    return false;
  }

  double count() const { return stiffness * (levels_ + critical_ * critical_); }

  double excess(const Point& point) const {
    return std::sqrt(std::max(point.deviance - best_.deviance, 0.0)) / critical_ - 1;
  }

  Point pulled(const Point& from, double mean_square, bool thorough) {
    PseudoObservations pseudo{count(), mean_square, of_.part};
    Variances start = from.ratios;
    if (of_.part >= 0) {
      const Vector& t = of_.combination;
      pseudo.weights.setZero(start.priors[of_.part].size());
      pseudo.weights.segment(of_.first, t.size() * t.size()) = (t * t.transpose()).reshaped();
      rescale(start, mean_square / from.sigma2);
    }
    criterion_.observe(std::move(pseudo));
    return optimum(criterion_, start, thorough);
  }

  Matrix covariance(const Variances& ratios) const {
    const Index width = of_.combination.size();
    return ratios.priors[of_.part].segment(of_.first, width * width).reshaped(width, width);
  }

  double ratio(const Variances& ratios) const {
    if (of_.part < 0) return 1;
    return std::max(of_.combination.dot(covariance(ratios).lazyProduct(of_.combination)), 0.0);
  }

  // Stretches Σ along t until t'Σt is `to`, which keeps the correlations.
  void rescale(Variances& ratios, double to) const {
    const Vector& t = of_.combination;
    const Matrix along = t * t.transpose() / t.squaredNorm();
    const double from = ratio(ratios);
    Matrix sigma = covariance(ratios);
    if (from < nearly_zero * to) {
      sigma += along * (to / t.squaredNorm());
    } else {
      const Matrix a = Matrix::Identity(t.size(), t.size()) + (std::sqrt(to / from) - 1) * along;
      sigma = a.lazyProduct(sigma).eval().lazyProduct(a).eval();
    }
    ratios.priors[of_.part].segment(of_.first, sigma.size()) = sigma.reshaped();
  }

  Criterion& criterion_;
  const Point& best_;
  const ProfiledVariance& of_;
  double levels_, critical_, unit_, estimate_, mean_square_ = 0;
  Point last_{};
};

}  // namespace

Matrix profile_intervals(MixedModel model, const Variances& start,
                         const std::vector<ProfiledVariance>& variances, double level, Team& team) {
  require(level > 0 && level < 1, "the level must lie between 0 and 1");
  const auto layout = model.products.mm.shared_layout();
  const auto owner = criterion_of(std::move(model), team);
  Criterion& criterion = *owner;
  const auto& parameters = criterion.parameters();
  const Variances units = criterion.variances(
      Vector::NullaryExpr(length(parameters), [&](Index j) { return parameters[j].start; }));
  const Point best = optimum(criterion, start, true);
  const double rows = criterion.residual_df(), critical = t_critical(level, INFINITY);
  Matrix bounds = Matrix::Constant(length(variances), 2, NAN);
  if (!best.converged) return bounds;
  for (Index i = 0; i < length(variances); ++i) {
    const auto& [part, first, t] = variances[i];
    require(part < 0 || (part < length(units.priors) && first >= 0 && t.norm() > 0 &&
                         t.size() * t.size() <= units.priors[part].size() - first),
            "a variance to profile does not fit its part");
    const double levels = part < 0 ? rows : static_cast<double>(layout->parts()[part].levels);
    Profile profile(criterion, best, variances[i], units, levels, critical);
    bounds(i, 0) = profile.bound(-1);
    bounds(i, 1) = profile.bound(1);
  }
  return bounds;
}

}  // namespace silvafit
