#include "silvafit/regression.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "silvafit/distributions.hpp"
#include "silvafit/satterthwaite.hpp"

namespace silvafit {
namespace {

// An infinite variance, as weight 0 gives, is no overflow.
void flag_overflow(const Rows& rows, const Transform& transform, const Matrix& answers,
                   const Vector& variances) {
  if (transform.kind != Transform::Kind::log || answers.allFinite()) return;
  rows.flag(
      0,
      [&](Index i) { return answers.row(i).array().isInf().any() && std::isfinite(variances[i]); },
      [](Index) {
        return Caveat{Caveat::Cause::overflow, nullptr};
      });
}

}  // namespace

// Each row's back-transform.
class RegressionModel::Corrections {
 public:
  Corrections(const RegressionModel& model, Rows& rows, const Request& request)
      : model_(model), transforms_(model.transform, rows) {
    const bool needed = !model.transform.is_identity() && !model.corrected_;
    if (!needed || (method = request.correction) == Correction::none) {
      residual = effects = Vector::Zero(rows.size());
      return;
    }
    if (!model.has_residual_error) throw Fault(Fault::Cause::no_sigma_to_correct);
    if (method == Correction::smearing && !model.smearing_)
      throw Fault(Fault::Cause::no_residuals_to_smear, model.is_fit ? "fit" : "");
    residual = model.residual_variance(rows, request);
    effects = model.effect_variance(rows, request.random);
    recurring_ = model.residuals_[0]->is_discrete(request.weights.get());
  }

  BackTransform operator[](Index i) const {
    return {transforms_[i], method, residual[i], effects[i], model_.smearing_.get(), recurring_};
  }

  Correction method = Correction::none;
  Vector residual, effects;

 private:
  const RegressionModel& model_;
  RowTransforms transforms_;
  bool recurring_ = false;
};

RegressionModel::RegressionModel(const Value& record, Reader& reader) {
  response = record["response"]->text();
  df_ = record["df"]->number();
  transform = Transform::read(record["transform"]);
  for (const Value& item : record["ranges"]->list()) {
    const auto pair = item.list(2), bounds = pair[1].list(2);
    ranges_.push_back({reader.read<Expression>(pair[0]), bounds[0]->number(), bounds[1]->number()});
  }
  for (const Value& x : record["residuals"]->list())
    residuals_.push_back(reader.read<ResidualVariance>(x));
  has_residual_error = !residuals_.empty();
  if (const Index count = length(residuals_); count > 1) {
    correlations_ = record["residual_correlations"]->array();
    require(correlations_.rows() == count && correlations_.cols() == count,
            "each two residuals need a correlation");
  }
  if (const Value x = record["smearing"]) {
    Vector residuals = x.vector();
    require(residuals.size() && residuals.allFinite(), "smearing needs finite residuals");
    smearing_ = std::make_shared<Smearing>(std::move(residuals));
  }
}

void RegressionModel::set_residual(const Value& record, Reader& reader) {
  residuals_ = {reader.read<ResidualVariance>(record)};
}

void RegressionModel::set_inputs(bool random, const std::vector<Input>& inputs) {
  std::set<std::pair<std::string, Input::Kind>> seen;
  for (const Input& x : inputs)
    if (seen.emplace(x.name, x.kind).second) inputs_[random].push_back(x);
}

void RegressionModel::add_inputs(std::vector<Input>& inputs) const {
  inputs.insert(inputs.end(), inputs_[true].begin(), inputs_[true].end());
  for (const auto& residual : residuals_) residual->add_inputs(inputs);
}

void RegressionModel::mark_missing(Rows& rows, bool random, std::vector<char>& flags) const {
  for (const Input& input : inputs_[random]) rows.mark_missing(input, flags);
}

bool RegressionModel::has_levels(const Rows& rows) const {
  return std::ranges::all_of(inputs_[true], [&](const Input& x) {
    return rows.has(x.name) || std::ranges::count(inputs_[false], x.name, &Input::name);
  });
}

// An expression's last bits may differ between processors, and a bound may come in 32 bits.
bool RegressionModel::Range::excludes(double value) const {
  if (value == static_cast<float>(lowest) || value == static_cast<float>(highest)) return false;
  return value < lowest - 1e-15 * std::abs(lowest) || value > highest + 1e-15 * std::abs(highest);
}

void RegressionModel::mark_outside(Rows& rows, std::vector<char>& flags) const {
  for (const Range& range : ranges_) {
    const double* x = rows.values(*range.x);
    for (Index i = 0; i < rows.size(); ++i) flags[i] |= std::isnan(x[i]) || range.excludes(x[i]);
  }
}

void RegressionModel::inspect(Rows& rows, bool) const {
  for (const Range& range : ranges_) {
    const double* x = rows.values(*range.x);
    rows.flag(
        kRowOutOfRange, [&](Index i) { return range.excludes(x[i]); },
        [&](Index i) {
          const auto& label = range.x->is_column() ? range.x->inputs()[0].name : range.x->text();
          return Caveat{
              Caveat::Cause::out_of_range, &range, label, {x[i], range.lowest, range.highest}};
        });
  }
}

Vector RegressionModel::residual_variance(Rows& rows, const Request& request) const {
  if (residuals_.empty()) throw Fault(Fault::Cause::no_residual);
  if (is_linked(request)) {
    // Rows that lack an input of the mean get NaN.
    const bool random = has_levels(rows);
    std::vector<char> missing(rows.size());
    mark_missing(rows, random, missing);
    const std::vector<Index> places = unflagged(missing);
    Rows complete = rows.take(places);
    const auto unit = [&](double eta) { return family->variance(family->mean(eta)); };
    Vector out = Vector::Constant(rows.size(), NAN);
    out(places) = mean(complete, random).unaryExpr(unit);
    return out.cwiseProduct(residuals_[0]->variances(rows, request.weights.get()));
  }
  if (residuals_.size() == 1) return residuals_[0]->variances(rows, request.weights.get());
  Matrix sd(length(residuals_), rows.size());
  for (Index m = 0; m < sd.rows(); ++m)
    sd.row(m) = residuals_[m]->variances(rows, request.weights.get()).cwiseSqrt();
  Vector out = Vector::Zero(rows.size());
  for (Index i = 0; i < out.size(); ++i)
    for (Index m = 0; m < sd.rows(); ++m)
      for (Index k = 0; k < sd.rows(); ++k) out[i] += sd(m, i) * correlations_(m, k) * sd(k, i);
  return out;
}

// The medians of new observations, on the left side's scale.
Vector RegressionModel::centres(Rows& rows, const Request& request, Vector means) const {
  if (!corrected_ || transform.is_identity() || !has_residual_error) return means;
  const Vector residual = residual_variance(rows, request);
  const RowTransforms transforms(transform, rows);
  for (Index i = 0; i < means.size(); ++i)
    means[i] = BackTransform{transforms[i], Correction::normal, residual[i]}.undone(means[i]);
  return means;
}

Vector RegressionModel::estimate(Rows& rows, const Request& request) const {
  if (is_linked(request)) return linked_estimate(rows, request);
  Vector out = mean(rows, request.random);
  if (!request.original || transform.is_identity()) return out;
  const Corrections back(*this, rows, request);
  for (Index i = 0; i < out.size(); ++i) out[i] = back[i].mean(out[i]);
  flag_overflow(rows, transform, out, back.residual);
  return out;
}

Vector RegressionModel::change(Rows& rows, const Request& request,
                               const Displacement& moves) const {
  if (is_linked(request)) return linked_change(rows, request, moves);
  Vector out = mean_change(rows, request.random, moves);
  if (!request.original || transform.is_identity()) return out;
  const Vector z = mean(rows, request.random);
  const Corrections back(*this, rows, request);
  out += transform.equivalent_change(rows, moves, z);
  for (Index i = 0; i < z.size(); ++i) out[i] *= back[i].slope(z[i]);
  if (back.method == Correction::none) return out;
  // The correction moves too, with its two variances. It is smooth in their logs, so a wide
  // five-point difference there keeps its digits.
  const Vector residual = residuals_[0]->log_change(rows, request.weights.get(), moves);
  const Vector effects = effect_variance(rows, request.random, &moves);
  for (Index i = 0; i < z.size(); ++i) {
    const double a = residual[i], b = effects[i] == 0 ? 0 : effects[i] / back.effects[i];
    if (a == 0 && b == 0) continue;
    const double step = 4e-3 / std::hypot(a, b);
    const auto at = [&](int steps) {
      BackTransform moved = back[i];
      moved.residual *= std::exp(steps * step * a);
      moved.effects *= std::exp(steps * step * b);
      moved.recurring &= a == 0;
      return moved.mean(z[i]);
    };
    out[i] += (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step);
  }
  return out;
}

double critical_value(double level, double df) {
  if (!(df > 0)) throw Fault(Fault::Cause::no_degrees_of_freedom);
  thread_local double last_level = 0, last_df = 0, last = 0;
  if (level != last_level || df != last_df)
    last = t_critical(level, df), last_level = level, last_df = df;
  return last;
}

Eigen::RowVector4d back_transformed(const BackTransform& back, bool prediction, double mean,
                                    double centre, double variance, double critical) {
  const Transform& g = back.transform;
  const double se = std::sqrt(std::max(variance, 0.0)),
               half = (g.increasing() ? critical : -critical) * se;
  if (prediction)
    return {back.mean(mean), std::sqrt(g.variance(centre, variance)), g.inverse(centre - half),
            g.inverse(centre + half)};
  return {back.mean(mean), std::abs(back.slope(mean)) * se, back.mean(mean - half),
          back.mean(mean + half)};
}

Matrix RegressionModel::mean_variances(Rows& rows, bool random) const {
  Matrix out(rows.size(), 1 + length(neighbours_));
  for (Index k = 0; k < out.cols(); ++k)
    out.col(k) = (k ? *neighbours_[k - 1] : *this).mean_variance(rows, random);
  return out;
}

Matrix RegressionModel::interval(Rows& rows, const Request& request) const {
  if (is_linked(request)) return linked_interval(rows, request);
  require(!family || !request.prediction, "a new observation has no link's scale");
  const Vector means = mean(rows, request.random), effects = effect_variance(rows, request.random);
  Matrix all = mean_variances(rows, request.random);
  all.col(0) += effects;
  if (request.prediction) all.col(0) += residual_variance(rows, request);
  // The neighbours would only repeat the caveats.
  const auto caveats = rows.findings().caveats.size();
  const bool unknown = !effects.isZero(0);
  for (Index k = 1; k < all.cols(); ++k) {
    if (unknown) all.col(k) += neighbours_[k - 1]->effect_variance(rows, request.random);
    if (request.prediction) all.col(k) += neighbours_[k - 1]->residual_variance(rows, request);
  }
  while (rows.findings().caveats.size() > caveats) rows.findings().caveats.pop_back();
  for (const Displacement& moves : request.errors) {
    Vector change = mean_change(rows, request.random, moves);
    if (request.original) change += transform.equivalent_change(rows, moves, means);
    all.colwise() += change.cwiseAbs2();
  }
  const Vector variances = all.col(0);
  const Vector centre = request.prediction ? centres(rows, request, means) : means;
  Matrix out(rows.size(), Index(kIntervalColumns));
  out.col(kDf).setConstant(df_);
  Vector critical = Vector::Constant(rows.size(), critical_value(request.level, df_));
  if (!neighbours_.empty())
    critical =
        t_criticals(request.level, out.col(kDf) = satterthwaite(all, neighbour_covariance_, df_));
  if (!request.original || transform.is_identity()) {
    for (Index i = 0; i < rows.size(); ++i) {
      const double se = std::sqrt(std::max(variances[i], 0.0)), half = critical[i] * se;
      out.row(i).head(kDf) << means[i], se, centre[i] - half, centre[i] + half;
    }
    return out;
  }
  const Corrections back(*this, rows, request);
  for (Index i = 0; i < rows.size(); ++i)
    out.row(i).head(kDf) = back_transformed(back[i], request.prediction, means[i], centre[i],
                                            variances[i], critical[i]);
  flag_overflow(rows, transform, out.leftCols(kDf), variances + back.residual);
  return out;
}

Matrix RegressionModel::moments(Rows& rows, const Request& request) const {
  Matrix out(rows.size(), 3);
  out.col(kEstimate) = mean(rows, request.random);
  out.col(1) = mean_variance(rows, request.random) + effect_variance(rows, request.random);
  out.col(2) = residual_variance(rows, request);
  for (Index i = 0; family && i < out.rows(); ++i) {
    const Family::Moments m = family->averaged(out(i, 0), out(i, 1));
    out.row(i).head(2) << family->mean(out(i, 0)), m.variance;
  }
  return out;
}

Matrix RegressionModel::noise(Rows& rows, const Request& request) const {
  const Vector means = corrected_ ? mean(rows, request.random) : Vector::Zero(rows.size());
  Matrix out(rows.size(), 2);
  out.col(0) = centres(rows, request, means) - means;
  out.col(1) = residual_variance(rows, request).cwiseSqrt();
  return out;
}

Matrix RegressionModel::correction(Rows& rows, const Request& request) const {
  if (family) return linked_correction(rows, request);
  const Vector z = mean(rows, request.random);
  const Corrections back(*this, rows, request);
  Matrix out(rows.size(), 3);
  for (Index i = 0; i < z.size(); ++i) {
    if (back.method == Correction::none)
      out.row(i) << z[i], 0, 0;
    else if (logarithmic())
      out.row(i) << z[i], std::log(back[i].mean(0)) / transform.parameter, 0;
    else
      out.row(i) << z[i], back[i].mean(z[i]) - back[i].transform.inverse(z[i]),
          back[i].slope(z[i]) - back[i].transform.derivative(z[i]);
  }
  return out;
}

Matrix RegressionModel::budget(Rows& rows, const Request& request) const {
  if (family) return linked_budget(rows, request);
  const Vector z = mean(rows, request.random), centre = centres(rows, request, z);
  const Corrections back(*this, rows, request);
  Matrix out = Matrix::Zero(rows.size(), 4);
  for (Index i = 0; i < z.size(); ++i)
    out.row(i).head(2) << back[i].mean(z[i]), back[i].slope(z[i]);
  if (!has_residual_error) return out;
  const Vector effects = effect_variance(rows, request.random);
  const Vector variances = effects + residual_variance(rows, request);
  for (Index i = 0; i < z.size(); ++i) {
    const Transform& g = back[i].transform;
    double slope = effects[i] == 0 || !g.has_mean() ? g.derivative(centre[i])
                                                    : g.mean_slope(centre[i], variances[i]);
    // This gives two rows that share an intercept of variance v their exact covariance under a log,
    // f₁f₂(exp(v) − 1).
    if (const double v = std::pow(transform.parameter, 2) * effects[i]; logarithmic() && v > 0)
      slope *= std::sqrt(std::expm1(v) / v);
    const double whole = g.variance(centre[i], variances[i]);
    out.row(i).tail(2) << slope, std::max(whole - slope * slope * effects[i], 0.0);
  }
  flag_overflow(rows, transform, out, variances);
  return out;
}

}  // namespace silvafit
