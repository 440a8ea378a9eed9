#include "reml/criterion.hpp"

#include <algorithm>
#include <cmath>

#include "factor/dense.hpp"

namespace silvafit {

Criterion::Criterion(MixedModel& model, Team& team)
    : team_(team),
      layout_(model.products.mm.shared_layout()),
      priors_(std::move(model.priors)),
      counts_(model.products.counts),
      log_weights_(model.products.log_weights) {
  std::vector<bool>& omitted = model.omitted;
  if (omitted.empty()) omitted.resize(layout_->size());
  require(priors_.size() == layout_->parts().size() && length(omitted) == layout_->size(),
          "the priors or the omitted coefficients do not fit the layout");
  prepare_priors(model.products.mm);
  parameters_.resize(parameters_.size() + counts_.size() - 1, {false, -30, 30, 0});
  std::vector<bool> fixed(layout_->size(), true);
  for (const Term& term : terms_)
    std::fill_n(fixed.begin() + layout_->start(term.part), layout_->parts()[term.part].size(),
                false);
  residual_df_ = counts_.sum();
  for (Index i = 0; i < layout_->size(); ++i) {
    require(fixed[i] || !omitted[i], "only fixed coefficients can be omitted");
    residual_df_ -= model.method == Method::reml && fixed[i] && !omitted[i];
  }
  if (!(residual_df_ > 0)) throw TooFewRows();
  const Index responses = model.products.yy[0].rows();
  if (model.targets.size() == 0) model.targets.setOnes(responses, 1);
  require(model.targets.rows() == responses && model.targets.allFinite(),
          "the targets do not fit the responses");
  for (const Matrix& yy : model.products.yy)
    if (!yy.allFinite()) throw Overflow();
  Structure structure{layout_, couplings_, fixed, omitted, model.method, model.targets, {}};
  for (const Term& term : terms_) {
    const Matrix own = model.method == Method::ml ? term.prior->free_directions() : Matrix();
    Matrix& all = structure.free;
    all.conservativeResizeLike(Matrix::Zero(layout_->size(), all.cols() + own.cols()));
    all.rightCols(own.cols()).middleRows(layout_->start(term.part), own.rows()) = own;
  }
  require(!structure.free.size() || (!model.generalised && model.roots.empty()),
          "under ML, free directions need a Gaussian model's cross-products");
  if (model.generalised) {
    solver_ = normal_solver(std::move(structure), model.products, {}, {}, team);
    return;
  }
  if (model.roots.empty()) {
    solver_ = normal_solver(std::move(structure), std::move(model.products),
                            std::move(model.anchor), possible_leaves(), team);
    return;
  }
  require(length(model.roots) == counts_.size() && model.anchor.size() == 0,
          "there must be a root for each residual group, and no anchor");
  solver_ = orthogonal_solver(std::move(structure), std::move(model.roots), team);
  for (Parameter& p : parameters_)
    if (p.variance) p.upper *= 1e6;  // The roots still see a residual there.
}

void Criterion::prepare_priors(const BlockSparse& mm) {
  const Vector information = mm.diagonal();
  if (!information.allFinite()) throw Overflow();
  for (Index p = 0; p < length(priors_); ++p) {
    if (!priors_[p]) continue;
    const Part& part = layout_->parts()[p];
    const Code start = Code(layout_->start(p));
    const auto own = priors_[p]->prepare(part, information.segment(start, part.size()));
    const auto pairs = priors_[p]->couplings();
    terms_.push_back(
        {priors_[p].get(), p, length(parameters_), length(own), length(couplings_), length(pairs)});
    parameters_.insert(parameters_.end(), own.begin(), own.end());
    for (const auto& [i, j] : pairs) couplings_.emplace_back(start + i, start + j);
  }
}

std::vector<Leaves> Criterion::possible_leaves() const {
  const auto rotates = [](const Term& term) { return term.prior->rotates(); };
  const auto rotated = std::ranges::count_if(terms_, rotates);
  std::vector<Leaves> out;
  for (const Term& term : terms_)
    if (rotated == (rotates(term) ? 1 : 0)) out.push_back({term.part, term.parameters == 1});
  return out;
}

Index Criterion::part_of(Index parameter) const {
  for (const Term& term : terms_)
    if (parameter < term.first_parameter + term.parameters) return term.part;
  return -1;
}

bool Criterion::is_plain_effect(Index parameter) const {
  for (const Term& term : terms_)
    if (term.first_parameter == parameter)
      return term.parameters == 1 && term.couplings == 0 && layout_->parts()[term.part].width == 1;
  return false;
}

void Criterion::set_penalty() {
  penalty_ = {Vector::Zero(layout_->size()), Vector(couplings_.size()),
              std::vector<Matrix>(priors_.size())};
  precisions_.clear();
  for (const Term& term : terms_) {
    const Precision& q = precisions_.emplace_back(term.prior->precision(own(term, x_)));
    penalty_.diagonal.segment(layout_->start(term.part), q.diagonal.size()) = q.diagonal;
    penalty_.couplings.segment(term.first_coupling, term.couplings) = q.couplings;
    penalty_.rotations[term.part] = q.rotation;
  }
}

// A banded Q and its C are each a chain of steps, so threads gain more from one each.
void Criterion::beside(void (Prior::*step)(Precision&, Team&) const,
                       const std::function<void()>& on_c) {
  double of_priors = 0;
  for (const Term& term : terms_) of_priors += term.prior->factor_flops();
  team_.each(2, 16 * of_priors > flops() ? of_priors : 0, [&](Index task) {
    if (task == 0) return on_c();
    for (Index t = 0; t < length(terms_); ++t) (terms_[t].prior->*step)(precisions_[t], team_);
  });
}

bool Criterion::factorise(const Vector& x) {
  team_.poll();
  x_ = x;
  const Index others = counts_.size() - 1;
  weights_ = Vector::Ones(others + 1);
  weights_.tail(others) = (-x.tail(others)).array().exp();
  set_penalty();
  bool solved = false;
  beside(&Prior::factorise, [&] { solved = solver_->solve(weights_, penalty_); });
  if (!solved) return false;
  double of_q = 0;
  for (const Precision& q : precisions_) of_q += q.log_determinant;
  log_determinants_ = solver_->log_determinant() - of_q + counts_.tail(others).dot(x.tail(others));
  return true;
}

double Criterion::value(const Vector& x) {
  if (!factorise(x)) return INFINITY;
  const double rounding = solver_->rounding(), least = std::max(0.1 * rounding, 1e-280);
  squares_ = std::max(solver_->estimates().penalised_squares.trace(), least);
  const double g = pseudo_ratio(x), squares = squares_ + pseudo_.count * pseudo_.mean_square / g;
  const double of_c = solver_->log_determinant();
  sigma2_ = squares / residual_df();
  const double fit = residual_df() * std::log(squares) + pseudo_.count * std::log(g);
  const double value = fit + log_determinants_;
  noise_ = 1e-10 + residual_df() * rounding / squares + 1e-14 * (std::abs(fit) + std::abs(of_c));
  return std::isfinite(value) ? value : INFINITY;
}

double Criterion::deviance() const {
  return residual_df_ * std::log(sigma2_) + squares_ / sigma2_ + log_determinants_;
}

double Criterion::pseudo_ratio(const Vector& x) const {
  for (const Term& term : terms_)
    if (term.part == pseudo_.part) return pseudo_.weights.dot(term.prior->values(own(term, x)));
  return 1;
}

// g is linear in each variance and at most quadratic in the rest, so wide differences are exact.
void Criterion::add_pseudo_observations(Slope& slope) const {
  const double g = pseudo_ratio(x_);
  const Vector of_log = Vector::NullaryExpr(x_.size(), [&](Index j) {
    const Parameter& p = parameters_[j];
    Vector above = x_, below = x_;
    above[j] += p.variance ? x_[j] + p.start : 1;
    below[j] -= p.variance ? 0 : 1;
    return (pseudo_ratio(above) - pseudo_ratio(below)) / (g * (above[j] - below[j]));
  });
  const double squares = pseudo_.count * pseudo_.mean_square / (g * sigma2_);
  slope.traces += pseudo_.count * of_log;
  slope.squares += squares * of_log;
  slope.information += squares * of_log * of_log.transpose();
}

Posterior Criterion::posterior(const Term& term, const Traces& traces,
                               const Matrix& coefficients) const {
  const Index start = layout_->start(term.part), size = layout_->parts()[term.part].size();
  return {coefficients.middleRows(start, size),
          traces.edf.segment(start, size),
          traces.level_edf[term.part],
          traces.inverse_diagonal.segment(start, size),
          traces.inverse_couplings.segment(term.first_coupling, term.couplings),
          sigma2_};
}

// Each parameter has a working variate u = ∂V·Py: Mv for a prior's, and the residuals of its group
// for a group's.
Slope Criterion::slope_with(const Vector& a) {
  beside(&Prior::invert, [&] { solver_->traces(); });
  const Traces& traces = solver_->traces();
  const Estimates& estimates = solver_->estimates();
  const Index count = length(parameters_), of_priors = count - (counts_.size() - 1);
  const Index targets = estimates.coefficients.cols();
  Vector through_weights = Vector::Zero(count);
  Slope out{Vector::Zero(count), Vector::Zero(count), Matrix::Zero(count, count),
            Matrix::Zero(count, count)};
  std::vector<Matrix> variates(targets, Matrix::Zero(layout_->size(), of_priors));
  for (Index t = 0; t < length(terms_); ++t) {
    const Term& term = terms_[t];
    const Sensitivity s = term.prior->sensitivity(own(term, x_), precisions_[t],
                                                  posterior(term, traces, estimates.coefficients));
    out.traces.segment(term.first_parameter, term.parameters) = s.traces;
    if (s.deduction.size())
      out.excess.block(term.first_parameter, term.first_parameter, term.parameters,
                       term.parameters) = -s.deduction;
    for (Index j = 0; j < term.parameters; ++j)
      for (Index c = 0; c < targets; ++c)
        variates[c]
            .col(term.first_parameter + j)
            .segment(layout_->start(term.part), s.variates[j].rows()) = s.variates[j].col(c);
  }
  for (Index c = 0; c < targets; ++c) {
    Matrix pulls = multiply(penalty_, couplings_, variates[c]);
    out.squares.head(of_priors) += dense::cross(pulls, estimates.coefficients.col(c));
    if (a.size()) through_weights.head(of_priors) = dense::cross(pulls, a);
    for (Index j = of_priors, g = 1; j < count; ++j, ++g) {
      out.traces[j] = counts_[g] - traces.groups[g];
      out.squares[j] += estimates.residual_squares[g](c, c);
    }
    solver_->add_information(out.information, c, variates[c], std::move(pulls));
  }
  out.information.triangularView<Eigen::StrictlyUpper>() = out.information.transpose();
  out.squares /= sigma2_;
  out.information /= sigma2_;
  // Where the fixed effects span a term, its derivatives are rounding alone, and would lead astray.
  for (Index j = 0; j < of_priors; ++j) {
    const double size = std::max(std::abs(out.traces[j]), std::abs(out.squares[j]));
    const Parameter& p = parameters_[j];
    if (!p.variance || size * (x_[j] + p.start) > std::min(1e-3, 1e-11 + 1e-13 * x_[j] / p.start))
      continue;
    out.traces[j] = out.squares[j] = through_weights[j] = 0;
    for (Matrix* m : {&out.information, &out.excess}) m->row(j).setZero(), m->col(j).setZero();
  }
  out.excess = (out.excess.array() != 0).select(out.excess + out.information, 0);
  if (pseudo_.part >= 0) add_pseudo_observations(out);
  unpulled_squares_ = out.squares;
  out.traces += through_weights.cwiseMax(0);
  out.squares -= through_weights.cwiseMin(0);
  return out;
}

bool Criterion::rechart(Vector& x, bool settled) {
  bool changed = false;
  for (Index t = 0; t < length(terms_); ++t) {
    const Term& term = terms_[t];
    if (precisions_[t].rotation.size() == 0) continue;
    Vector moved = own(term, x);
    const Posterior fit = posterior(term, solver_->traces(), solver_->estimates().coefficients);
    changed |= term.prior->rechart(moved, precisions_[t], fit, settled);
    x.segment(term.first_parameter, term.parameters) = moved;
  }
  return changed;
}

Variances Criterion::variances(const Vector& x) const {
  Variances out{std::vector<Vector>(priors_.size()), Vector::Ones(counts_.size())};
  for (const Term& term : terms_) out.priors[term.part] = term.prior->values(own(term, x));
  out.groups.tail(counts_.size() - 1) = x.tail(counts_.size() - 1).array().exp();
  return out;
}

Vector Criterion::locate(const Variances& given) {
  const Index others = counts_.size() - 1;
  require(given.priors.size() == priors_.size() && given.groups.size() == others + 1 &&
              given.groups.allFinite() && given.groups.minCoeff() > 0,
          "the variances do not fit the model");
  Vector x = Vector::Zero(length(parameters_));
  for (const Term& term : terms_)
    x.segment(term.first_parameter, term.parameters) = term.prior->locate(given.priors[term.part]);
  x.tail(others) = (given.groups.tail(others) / given.groups[0]).array().log();
  return x;
}

Solution Criterion::solution() {
  beside(&Prior::invert, [] {});
  const Matrix of_targets = solver_->estimates().coefficients;
  auto [system, factor, all, traces, inflation] = solver_->finish();
  Solution out = factor ? Solution() : Solution(system, team_);
  out.variances = variances(x_);
  out.edf = traces.edf;
  out.prior_edf.resize(priors_.size());
  for (Index i = 0; i < layout_->size(); ++i)
    if (penalty_.diagonal[i] == 0) out.edf[i] = system.omitted[i] ? 0 : 1;
  for (Index t = 0; t < length(terms_); ++t)
    out.prior_edf[terms_[t].part] = terms_[t].prior->edf(own(terms_[t], x_), precisions_[t],
                                                         posterior(terms_[t], traces, of_targets));
  out.penalty_pull_ = multiply(penalty_, couplings_, all.coefficients);
  rotate(*layout_, penalty_.rotations, Turn::forward, all.coefficients);
  out.coefficients = std::move(all.coefficients);
  out.penalised_squares = std::move(all.penalised_squares);
  out.residual_squares = Matrix::Zero(out.coefficients.cols(), out.coefficients.cols());
  for (const Matrix& squares : all.residual_squares) out.residual_squares += squares;
  out.inflation = inflation;
  out.residual_df = residual_df_;
  out.log_determinants = log_determinants_ - log_weights_;
  if (factor) {
    out.factor_ = std::move(factor);
    out.system_ = std::make_shared<SystemMatrix>(std::move(system));
  }
  return out;
}

}  // namespace silvafit
