// Laplace's approximation to −2 log L, for a response of any family and θ ~ N(0, σ²Q⁻):
//
//     f = (D + θ'Qθ)/σ² + S + log|C| − log|Q| − p·log 2πσ²,     C = M'WM + Q,
//
// at the θ that minimises D + θ'Qθ. D is the deviance, S the saturated −2 log L, and W has the
// observed weights. ML has p = 0 and the determinant of C's penalised corner.
//
// With the deviance for a sum of squares this is the Gaussian criterion of one Newton step, so that
// gives most of the gradient. The rest comes from W following θ: log|C| has the gradient
// g = M'(h ∘ dw/dη) in θ, with hᵢ = mᵢ'C⁻¹mᵢ, so whatever moves the score by v moves f by g'C⁻¹v.
//
// ML also chooses the fixed effects against the determinant. They are moved from the mode by a
// *tilt* 2t'θ of the inner objective, whose entries are further parameters.
#include <algorithm>
#include <cmath>

#include "factor/dense.hpp"
#include "reml/newton.hpp"
#include "silvafit/row_passes.hpp"

namespace silvafit {
namespace {

constexpr int most_steps = 100, most_halvings = 40;
constexpr double settled_change = 1e-14;  // Of the fall in −2 log L that one more step promises.
// With so many rows a pass is dear, and one Newton step takes the change below this share of
// itself. The search then goes on from there, and only its end is settled.
constexpr double many_rows = 20'000, unsettled_share = 1e-3;
// The rows' own likelihoods are differenced in the shape and in log σ², to about nine digits.
constexpr double difference = 1e-4;
// The prior sd of a coefficient that has no finite estimate, in steps of one on the link's scale.
constexpr double separated_sd = 5;

class Laplace final : public Criterion {
 public:
  Laplace(MixedModel model, Team& team)
      : Criterion(model, team),
        of_(std::move(*model.generalised)),
        family_(of_.family),
        sums_(std::move(model.products)),
        tilt_(Vector::Zero(layout_->size())),
        ridge_(tilt_),
        first_(length(parameters_) - (counts_.size() - 1)) {
    const Vector information = sums_.mm.diagonal();
    find_first_mode(information);
    // Where the effects can separate the responses, a variance would rise until no weight is left.
    for (Parameter& p : parameters_)
      if (p.variance && !family_.has_dispersion())
        p.upper = p.start * 1e3 * std::max(information[0], 100.0);
    std::vector<Parameter> own{{false, 0, 0, 0}, {false, 0, 0, 0}};
    if (family_.has_dispersion()) {
      first_sigma2_ = std::max(squares_ / residual_df_, 1e-14);
      own[0] = {false, std::log(1e-14 / first_sigma2_), 30, 0};
    }
    if (family_.has_shape() && !of_.holds_shape) {
      const bool power = family_.kind == Family::Kind::tweedie;
      own[1].lower = shape_parameter(power ? 1.01 : 1e-4);
      own[1].upper = shape_parameter(power ? 1.99 : 1e6 * std::max(family_.typical, 1.0));
    }
    const auto penalised = double((penalty_.diagonal.array() > 0).count());
    for (Index i = 0; i < layout_->size(); ++i) {
      if (model.method == Method::reml) fixed_count_ += is_fixed(model, i);
      if (model.method == Method::reml || !penalised || !is_fixed(model, i)) continue;
      // About the most that the determinant can pull.
      tilts_.emplace_back(i,
                          first_sigma2_ * penalised * std::sqrt(information[i] / information[0]));
      own.push_back({false, -1e3, 1e3, 0});
    }
    parameters_.insert(parameters_.begin() + first_, own.begin(), own.end());
    first_group_ = first_ + length(own);
  }

  Index part_of(Index j) const override {
    return j < first_ ? Criterion::part_of(j) : length(priors_);
  }
  bool is_residual(Index j) const override { return j == first_ || j >= first_group_; }
  double profiled_df() const override { return INFINITY; }
  double flops() const override { return 4 * Criterion::flops() + 4000 * counts_.sum(); }
  double last_promise() const override { return has_many_rows() ? 2e-3 : 0; }
  double deviance() const override { return of_rows_; }

  double value(const Vector& x) override {
    return settled_value(x, has_many_rows() ? unsettled_share : 0);
  }

  double settled_value(const Vector& x, double share) {
    const Matrix before = theta_;
    if (family_.has_dispersion()) sigma2_ = first_sigma2_ * std::exp(x[first_]);
    for (Index k = 0; k < length(tilts_); ++k)
      tilt_[tilts_[k].first] = tilts_[k].second * x[first_ + 2 + k];
    const double shape = std::exchange(family_, family_at(x[first_ + 1])).shape;
    // Sums for the last shape still give a good first step, with the score's slope in it.
    const bool stale = shape != family_.shape;
    double first_change = 0;
    if (stale && score_slope_.size())
      sums_.my[0] += (x[first_ + 1] - shape_parameter(shape)) * score_slope_;
    if (stale && plan(x)) first_change = change_, theta_ += step_;
    if (stale) expand(theta_);
    const auto done = [&](double earlier) {
      if (std::isinf(earlier) && !stale) first_change = change_;
      return change_ < share * std::min(first_change, 1e3) || stalled(earlier, 0.6);
    };
    if (!find_mode(x, done)) return expand(before), INFINITY;
    // Without a dispersion or a shape it never changes.
    if (std::isnan(saturated_) || family_.has_dispersion() || family_.has_shape())
      saturated_ = of_.rows->saturated({family_}, group_variances(), team_).sum();
    of_rows_ = squares_ / sigma2_ + saturated_ + log_determinants_ - counts_.dot(x_groups()) -
               fixed_count_ * std::log(2 * std::numbers::pi * sigma2_);
    const double variance = sigma2_ * pseudo_ratio(x);
    const double f =
        of_rows_ + pseudo_.count * (std::log(variance) + pseudo_.mean_square / variance);
    noise_ = 1e-9 + 1e-14 * (std::abs(saturated_) + squares_ / sigma2_) + change_ +
             std::sqrt(change_ * double(layout_->size()));
    return std::isfinite(f) ? f : INFINITY;
  }

  Slope slope() override {
    beside(&Prior::invert, [&] { solver_->traces(); });
    std::vector<Family> families{family_};
    for (const int side : {-1, 1})
      if (family_.has_shape()) families.push_back(family_at(x_[first_ + 1] + side * difference));
    const auto [by_coefficient, by_group] =
        of_.rows->bends(families, of_.derived, theta_, weights_, solver().inverse(), team_);
    const Vector a = solved(by_coefficient.col(0) - 2 / sigma2_ * tilt_);
    Slope out = slope_with(a);
    Vector own = a;
    own = turned(own, Turn::forward);
    Vector gradient = Vector::Zero(x_.size());
    for (Index g = 1; g < counts_.size(); ++g)
      gradient[first_group_ + g - 1] = -weights_[g] * own.dot(sums_.my[g].col(0));
    Matrix& information = out.information;
    const Index scale = first_, shape = first_ + 1, groups = counts_.size() - 1;
    if (family_.has_dispersion()) {
      const double pulled = pseudo_.count * pseudo_.mean_square / (sigma2_ * pseudo_ratio(x_));
      gradient[scale] = pseudo_.count - fixed_count_ - squares_ / sigma2_ - pulled;
      information.col(scale) = information.row(scale) = unpulled_squares_;
      information(scale, scale) = squares_ / sigma2_ + pulled;
    }
    if (family_.has_shape()) {
      score_slope_ = by_coefficient.col(1) / (2 * difference);
      const Vector of_deviance = by_group.col(0) / (2 * difference * sigma2_);
      gradient[shape] =
          of_deviance.sum() + by_group.col(2).sum() / (2 * difference) + own.dot(score_slope_);
      information(shape, shape) = by_group.col(1).sum() / (difference * difference * sigma2_);
      if (family_.has_dispersion()) information(scale, shape) = -of_deviance.sum();
      information.row(shape).tail(groups) = -of_deviance.tail(groups);
    }
    add_saturated(families, gradient, information);
    Matrix units = Matrix::Zero(layout_->size(), length(tilts_));
    for (Index k = 0; k < units.cols(); ++k) units(tilts_[k].first, k) = tilts_[k].second;
    if (units.size()) {
      gradient.segment(first_ + 2, units.cols()) = -dense::cross(units, own);
      information.block(first_ + 2, first_ + 2, units.cols(), units.cols()) =
          2 / sigma2_ * dense::cross(units, solver().solved(units));
    }
    information.triangularView<Eigen::StrictlyLower>() = information.transpose();
    out.traces += gradient;
    return out;
  }

  Variances variances(const Vector& x) const override {
    Variances out = Criterion::variances(x);
    out.family = x.segment(first_, first_group_ - first_);
    return out;
  }

  Vector locate(const Variances& given) override {
    Vector x = Criterion::locate(given);
    const Vector& own = given.family.size() ? given.family : of_.start;
    require(own.size() == 0 || own.size() == first_group_ - first_, "another family's parameters");
    for (Index k = 0; k < own.size(); ++k)
      x[first_ + k] =
          std::clamp(own[k], parameters_[first_ + k].lower, parameters_[first_ + k].upper);
    return x;
  }

  bool hold(const Vector& x) override {
    for (Index j = 0; j < x.size(); ++j)
      if (j < first_ || j >= first_group_) parameters_[j].lower = parameters_[j].upper = x[j];
    return true;
  }

  Solution solution() override {
    if (change_ > 1e-12 && !std::isfinite(settled_value(Vector(x_), 0))) throw NoMode();
    Solution out = Criterion::solution();
    out.penalised_squares(0, 0) = sigma2_ * out.residual_df;
    out.residual_squares(0, 0) = std::max(weighted_deviance(), 0.0);
    out.laplace = {family_.shape, -of_rows_ / 2, {}};
    for (Index i = 0; i < ridge_.size(); ++i)
      if (ridge_[i] > 0) out.laplace.separated.push_back(i);
    return out;
  }

 private:
  SparseSolver& solver() const { return static_cast<SparseSolver&>(*solver_); }

  bool has_many_rows() const { return counts_.sum() > many_rows; }

  bool is_fixed(const MixedModel& model, Index i) const {
    return penalty_.diagonal[i] == 0 && !model.omitted[i];
  }

  Matrix turned(Matrix v, Turn turn) const {
    rotate(*layout_, penalty_.rotations, turn, v);
    return v;
  }

  // C⁻¹b, in the coordinates of the factor.
  Matrix solved(const Matrix& b) const { return solver().solved(turned(b, Turn::transposed)); }

  Vector x_groups() const { return -weights_.array().log(); }
  Vector group_variances() const { return sigma2_ * weights_.cwiseInverse(); }

  double shape_parameter(double shape) const {
    const double first = of_.family.shape;
    return family_.kind == Family::Kind::tweedie ? (shape - first) / 0.15 : std::log(shape / first);
  }

  Family family_at(double parameter) const {
    Family out = of_.family;
    if (out.kind == Family::Kind::tweedie) out.shape += 0.15 * parameter;
    if (out.kind == Family::Kind::negative_binomial) out.shape *= std::exp(parameter);
    return out;
  }

  void expand(Matrix theta, bool positive = false) {
    theta_ = std::move(theta);
    sums_ = of_.rows->expansion(family_, of_.derived, theta_, positive_ = positive, team_);
    if (ridge_.isZero(0)) return;
    BlockSparse prior(layout_);
    for (Index n = 0; n < length(layout_->nodes()); ++n) {
      const auto [start, width, part] = layout_->nodes()[n];
      const Matrix tile = ridge_.segment(start, width).asDiagonal();
      prior.append(n, n, 0, 1, {tile.data(), width, width, Eigen::OuterStride<>(width)});
    }
    sums_.mm.add(prior);
    sums_.my[0] -= ridge_.cwiseProduct(theta_);
    sums_.yy[0](0, 0) += ridge_.dot(theta_.col(0).cwiseAbs2());
  }

  double weighted_deviance() const {
    double sum = 0;
    for (Index g = 0; g < weights_.size(); ++g) sum += weights_[g] * sums_.yy[g](0, 0);
    return sum;
  }

  double inner_objective() const {
    const Matrix own = turned(theta_, Turn::inverse);
    return weighted_deviance() + 2 * tilt_.dot(theta_.col(0)) +
           own.col(0).dot(multiply(penalty_, couplings_, own).col(0));
  }

  // Newton's step from θ, and the `change_` in the criterion that the rows alone expect of it.
  bool plan(const Vector& x) {
    CrossProducts sums = sums_;
    sums.my[0] -= tilt_;
    solver().reload(std::move(sums), theta_);
    if (!factorise(x)) {
      if (positive_ || family_.kind != Family::Kind::gaussian) return false;
      return expand(theta_, true), plan(x);
    }
    step_ = turned(solver_->estimates().coefficients, Turn::forward) - theta_;
    change_ = std::abs(step_.dot(sums_.mm.multiply(weights_, step_, team_).col(0))) / sigma2_;
    squares_ = solver_->estimates().penalised_squares(0, 0) - 2 * step_.dot(tilt_);
    return std::isfinite(change_ + squares_);
  }

  bool advance() {
    const Matrix from = theta_;
    const double before = inner_objective();
    for (int k = 0; k < most_halvings; ++k) {
      expand(from + std::ldexp(1.0, -k) * step_);
      // Rounding may hide the fall of a short step.
      const double after = inner_objective();
      if (std::isfinite(after) && (change_ < 1e-3 || after < before + 1e-9 * std::abs(before)))
        return true;
    }
    return false;
  }

  // Rounding stops the progress, or else a coefficient is on its way to infinity.
  bool stalled(double earlier, double slowest) const {
    return change_ < 1e-6 && change_ > slowest * earlier;
  }

  // `done` is given the change before the present one.
  bool find_mode(const Vector& x, const std::function<bool(double)>& done) {
    double earlier = INFINITY;
    for (int k = 0; k < most_steps && plan(x); ++k) {
      if (change_ < settled_change || done(std::exchange(earlier, change_))) return !positive_;
      if (!advance()) break;
    }
    return false;
  }

  // From the rows' own responses. Where the responses are separated, the fixed coefficients that
  // still move when the likelihood no longer does get a weak prior.
  void find_first_mode(const Vector& information) {
    const Vector x =
        Vector::NullaryExpr(length(parameters_), [&](Index j) { return parameters_[j].start; });
    if (!factorise(x)) throw SingularEquations();
    const Matrix first = turned(solver_->estimates().coefficients, Turn::forward);
    const auto separated = [&]() -> Eigen::ArrayX<bool> {
      return penalty_.diagonal.array() == 0 && ridge_.array() == 0 &&
             step_.array().square() * information.array() > std::max(1e3 * change_, 1e-5);
    };
    Eigen::ArrayXd last = Vector::Zero(layout_->size());
    const auto done = [&](double earlier) {
      // Where a pass is dear, it is enough that the fixed effects' steps shrink as Newton's do.
      const Eigen::ArrayXd size = (penalty_.diagonal.array() == 0).select(step_.array().abs(), 0.0);
      const bool shrinks = (size <= 0.3 * std::exchange(last, size)).all();
      if (has_many_rows() && shrinks && change_ < 1e-4 * counts_.sum())
        return step_.setZero(), true;
      return stalled(earlier, 0.1) || (change_ < 1e-6 && !separated().any());
    };
    // A zero's deviance goes as a power of its mean, and each step divides it by e.
    const double sd = separated_sd * (family_.has_dispersion() ? 2 - family_.shape : 1);
    for (int round = 0; round == 0 || (round < 6 && separated().any()); ++round) {
      if (round)
        ridge_ = separated().select((sd * step_).array().square().inverse(), ridge_).eval();
      expand(first);
      if (!find_mode(x, done)) throw NoMode();
    }
  }

  // The derivatives of S in each group's log variance and in the shape, by differences.
  void add_saturated(const std::vector<Family>& families, Vector& gradient, Matrix& information) {
    const Index scale = first_, shape = first_ + 1;
    if (!family_.has_dispersion() && !family_.has_shape()) return;
    // Each probe is a family, and a step in log σ².
    std::vector<std::pair<Index, int>> probes{{0, 0}, {0, -1}, {0, 1}, {1, 0}, {2, 0}, {2, 1}};
    std::erase_if(probes, [&](const auto& x) {
      return x.first >= length(families) || (x.second && !family_.has_dispersion());
    });
    std::vector<Family> asked;
    Matrix variances(counts_.size(), length(probes));
    for (const auto& [k, side] : probes) {
      variances.col(length(asked)) = std::exp(side * difference) * group_variances();
      asked.push_back(families[k]);
    }
    const Matrix s = of_.rows->saturated(asked, variances, team_);
    const auto first = [&](Index g, Index k) { return (s(g, k + 1) - s(g, k)) / (2 * difference); };
    const auto second = [&](Index g, Index k) {
      return (s(g, k) + s(g, k + 1) - 2 * s(g, 0)) / (difference * difference);
    };
    for (Index g = 0; g < counts_.size(); ++g) {
      const Index j = first_group_ + g - 1, k = family_.has_dispersion() ? 3 : 1;
      if (family_.has_shape())
        gradient[shape] += first(g, k), information(shape, shape) += second(g, k);
      if (!family_.has_dispersion()) continue;
      const double cross =
          s.cols() < 6 ? 0 : (s(g, 5) - s(g, 4) - s(g, 2) + s(g, 0)) / (difference * difference);
      gradient[scale] += first(g, 1);
      information(scale, scale) += second(g, 1), information(scale, shape) += cross;
      if (g == 0) continue;
      gradient[j] += first(g, 1) - counts_[g];
      information(j, j) += second(g, 1), information(scale, j) += second(g, 1);
      information(shape, j) += cross;
    }
  }

  Generalised of_;
  Family family_;
  Matrix theta_;
  CrossProducts sums_;     // Of the rows, expanded about θ,
  bool positive_ = false;  // and with the weights' sizes in place of the weights.
  Vector tilt_, ridge_, step_, score_slope_;
  std::vector<std::pair<Index, double>> tilts_;  // A coefficient, and its tilt's unit.

  // After the priors' parameters come log σ², the shape's, the tilts, and the groups'.
  Index first_, first_group_ = 0;
  double first_sigma2_ = 1, fixed_count_ = 0, change_ = 0, saturated_ = NAN, of_rows_ = 0;
};

}  // namespace

std::unique_ptr<Criterion> criterion_of(MixedModel model, Team& team) {
  if (model.generalised) return std::make_unique<Laplace>(std::move(model), team);
  return std::make_unique<Criterion>(model, team);
}

}  // namespace silvafit
