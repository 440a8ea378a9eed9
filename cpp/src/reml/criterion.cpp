#include "reml/criterion.hpp"

#include <algorithm>
#include <cmath>

#include "factor/dense.hpp"

namespace silvafit {
namespace {

Matrix solve_in_halves(const Cholesky& factor, const Matrix& b, Team& team) {
  const double flops = 4.0 * factor.pattern().storage() * b.cols();
  if (flops < 2e6 || b.cols() < 2) return factor.solve(b);
  Matrix x(b.rows(), b.cols());
  team.each(2, flops, [&](Index half) {
    const Index first = half * b.cols() / 2, count = (half + 1) * b.cols() / 2 - first;
    x.middleCols(first, count) = factor.solve(b.middleCols(first, count));
  });
  return x;
}

}  // namespace

Criterion::Criterion(MixedModel model, Team& team)
    : team_(team),
      layout_(model.products.mm.shared_layout()),
      priors_(std::move(model.priors)),
      omitted_(std::move(model.omitted)),
      counts_(model.products.counts),
      log_weights_(model.products.log_weights) {
  if (omitted_.empty()) omitted_.resize(layout_->size());
  require(priors_.size() == layout_->parts().size() && length(omitted_) == layout_->size(),
          "the priors or the omitted coefficients do not fit the layout");
  BlockSparse& mm = model.products.mm;
  placement_ = std::make_shared<Placement>(mm, prepare_priors(mm));
  parameters_.resize(parameters_.size() + counts_.size() - 1, {false, -30, 30, 0});
  std::vector<bool> fixed(layout_->size(), true);
  for (const Term& term : terms_)
    std::fill_n(fixed.begin() + layout_->start(term.part), layout_->parts()[term.part].size(),
                false);
  residual_df_ = counts_.sum();
  for (Index i = 0; i < layout_->size(); ++i) {
    require(fixed[i] || !omitted_[i], "only fixed coefficients can be omitted");
    residual_df_ -= model.method == Method::reml && fixed[i] && !omitted_[i];
  }
  require(residual_df_ > 0, "there must be more rows than fixed effects");
  prepare_responses(model);
  if (model.method == Method::ml) corner_.emplace(mm, placement_, fixed);
  equations_.emplace(std::move(mm), placement_, omitted_);
}

std::vector<std::pair<Code, Code>> Criterion::prepare_priors(const BlockSparse& mm) {
  const Vector information = mm.diagonal();
  require(information.allFinite(), "the cross-products overflow; rescale the largest columns");
  std::vector<std::pair<Code, Code>> couplings;
  for (Index p = 0; p < length(priors_); ++p) {
    if (!priors_[p]) continue;
    const Part& part = layout_->parts()[p];
    const Code start = Code(layout_->start(p));
    const auto own = priors_[p]->prepare(part, information.segment(start, part.size()));
    const auto pairs = priors_[p]->couplings();
    terms_.push_back(
        {priors_[p].get(), p, length(parameters_), length(own), length(couplings), length(pairs)});
    parameters_.insert(parameters_.end(), own.begin(), own.end());
    for (const auto& [i, j] : pairs) couplings.emplace_back(start + i, start + j);
  }
  return couplings;
}

void Criterion::prepare_responses(MixedModel& model) {
  responses_ = {std::move(model.products.my), std::move(model.products.yy),
                std::move(model.anchor)};
  const Index count = responses_.yy[0].rows();
  const Matrix targets = model.targets.size() ? model.targets : Matrix::Ones(count, 1);
  require(targets.rows() == count && targets.allFinite(), "the targets do not fit the responses");
  if (const Matrix& anchor = responses_.anchor; anchor.size()) {
    require(anchor.rows() == layout_->size() && anchor.cols() == count,
            "the anchor does not fit the model");
    targets_.anchor = dense::product(anchor, targets);
  }
  for (Index g = 0; g < counts_.size(); ++g) {
    require(responses_.yy[g].allFinite(), "the response's squares overflow; rescale it");
    for (Index i = 0; i < layout_->size(); ++i)
      if (omitted_[i]) responses_.my[g].row(i).setZero();
    targets_.my.push_back(dense::product(responses_.my[g], targets));
    targets_.yy.push_back(dense::cross(targets, dense::product(responses_.yy[g], targets)));
  }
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

double Criterion::flops() const {
  const Supernodes& pattern = *placement_->pattern;
  return 2 * pattern.flops() + (40.0 + 4.0 * length(parameters_)) * pattern.storage();
}

void Criterion::set_penalty() {
  penalty_ = {Vector::Zero(layout_->size()), Vector(placement_->couplings.size()),
              std::vector<Matrix>(priors_.size())};
  precisions_.clear();
  for (const Term& term : terms_) {
    const Precision& q = precisions_.emplace_back(term.prior->precision(own(term, x_)));
    penalty_.diagonal.segment(layout_->start(term.part), q.diagonal.size()) = q.diagonal;
    penalty_.couplings.segment(term.first_coupling, term.couplings) = q.couplings;
    penalty_.rotations[term.part] = q.rotation;
    penalty_.log_determinant += q.log_determinant;
  }
}

// y'Py is taken as the residual sum of squares plus θ'Qθ. That is a minimum in θ, so the solve's
// rounding error enters only as its square.
Criterion::Estimates Criterion::estimate(const Responses& responses) const {
  const BlockSparse& a = equations_->a();
  const Index groups = counts_.size(), count = responses.yy[0].rows();
  std::vector<Matrix> my = responses.my;
  Matrix anchor = responses.anchor, right = Matrix::Zero(layout_->size(), count);
  for (Index g = 0; g < groups; ++g) {
    my[g] *= weights_[g];
    rotate(*layout_, penalty_.rotations, Turn::transposed, my[g]);
    right += my[g];
  }
  if (anchor.size()) {
    rotate(*layout_, penalty_.rotations, Turn::inverse, anchor);
    right += a.multiply(weights_, anchor, team_);
  }
  Estimates out;
  out.coefficients = equations_->factor()->solve(right);
  const Matrix& theta = out.coefficients;
  const Matrix change = anchor.size() ? theta - anchor : theta;
  out.penalised_squares = dense::cross(theta, multiply(penalty_, *placement_, theta));
  for (Index g = 0; g < groups; ++g) {
    const Matrix left = my[g] - a.multiply(weights_[g] * Vector::Unit(groups, g), change, team_);
    const Matrix half = dense::cross(change, my[g] + left) / 2;
    out.residual_squares.push_back(weights_[g] * responses.yy[g] - half - half.transpose());
    out.residual_products.push_back(left);
    out.penalised_squares += out.residual_squares.back();
  }
  return out;
}

double Criterion::value(const Vector& x) {
  team_.poll();
  x_ = x;
  traces_.reset();
  const Index others = counts_.size() - 1;
  weights_ = Vector::Ones(others + 1);
  weights_.tail(others) = (-x.tail(others)).array().exp();
  set_penalty();
  if (!equations_->factorise(weights_, penalty_, team_)) return INFINITY;
  if (corner_ && !corner_->factorise(weights_, penalty_, team_)) return INFINITY;
  estimates_ = estimate(targets_);
  double raw_squares = 0;
  for (Index g = 0; g <= others; ++g) raw_squares += weights_[g] * targets_.yy[g].trace();
  const double least = std::max(1e-15 * raw_squares, 1e-280);
  const double squares = std::max(estimates_.penalised_squares.trace(), least);
  const double of_c = determinant_equations().factor()->log_determinant();
  sigma2_ = squares / residual_df_;
  log_determinants_ = of_c - penalty_.log_determinant + counts_.tail(others).dot(x.tail(others));
  const double fit = residual_df_ * std::log(squares), value = fit + log_determinants_;
  noise_ = 1e-10 + 1e-14 * (residual_df_ * raw_squares / squares + std::abs(fit) + std::abs(of_c));
  return std::isfinite(value) ? value : INFINITY;
}

Posterior Criterion::posterior(const Term& term, const Traces& traces) const {
  const Index start = layout_->start(term.part), size = layout_->parts()[term.part].size();
  return {estimates_.coefficients.middleRows(start, size),
          traces.edf.segment(start, size),
          traces.level_edf[term.part],
          traces.inverse_diagonal.segment(start, size),
          traces.inverse_couplings.segment(term.first_coupling, term.couplings),
          sigma2_};
}

// Each parameter has a working variate u = ∂V·Py: Mv for a prior's, and the residuals of its group
// for a group's. With `left` = M'R⁻¹u, and `right` = Qv or −left, u'Pu is left' C⁻¹ right, plus the
// group's residual sum of squares on the diagonal.
Slope Criterion::slope() {
  traces_ = determinant_equations().traces(weights_, penalty_, team_);
  const Index count = length(parameters_), of_priors = count - (counts_.size() - 1);
  const Index targets = estimates_.coefficients.cols();
  Slope out{Vector(count), Vector::Zero(count), Matrix::Zero(count, count),
            Matrix::Zero(count, count)};
  std::vector<Matrix> variates(targets, Matrix::Zero(layout_->size(), count));
  for (Index t = 0; t < length(terms_); ++t) {
    const Term& term = terms_[t];
    const Sensitivity s =
        term.prior->sensitivity(own(term, x_), precisions_[t], posterior(term, *traces_));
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
    Matrix left = equations_->a().multiply(weights_, variates[c], team_);
    Matrix right = multiply(penalty_, *placement_, variates[c]);
    out.squares += dense::cross(right, estimates_.coefficients.col(c));
    for (Index j = of_priors, g = 1; j < count; ++j, ++g) {
      left.col(j) = estimates_.residual_products[g].col(c);
      right.col(j) = -left.col(j);
      out.traces[j] = counts_[g] - traces_->groups[g];
      out.squares[j] += estimates_.residual_squares[g](c, c);
      out.information(j, j) += estimates_.residual_squares[g](c, c);
    }
    dense::add_lower_cross(out.information, 1, left,
                           solve_in_halves(*equations_->factor(), right, team_));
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
    out.traces[j] = out.squares[j] = 0;
    for (Matrix* m : {&out.information, &out.excess}) m->row(j).setZero(), m->col(j).setZero();
  }
  out.excess = (out.excess.array() != 0).select(out.excess + out.information, 0);
  return out;
}

bool Criterion::rechart(Vector& x, bool settled) {
  bool changed = false;
  for (Index t = 0; t < length(terms_); ++t) {
    const Term& term = terms_[t];
    if (precisions_[t].rotation.size() == 0) continue;
    Vector moved = own(term, x);
    changed |= term.prior->rechart(moved, precisions_[t], posterior(term, *traces_), settled);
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
  Vector x(parameters_.size());
  for (const Term& term : terms_)
    x.segment(term.first_parameter, term.parameters) = term.prior->locate(given.priors[term.part]);
  x.tail(others) = (given.groups.tail(others) / given.groups[0]).array().log();
  return x;
}

Solution Criterion::solution() {
  if (corner_ || !traces_) traces_ = equations_->traces(weights_, penalty_, team_);
  Solution out;
  out.variances = variances(x_);
  out.edf = traces_->edf;
  out.prior_edf.resize(priors_.size());
  for (Index i = 0; i < layout_->size(); ++i)
    if (penalty_.diagonal[i] == 0) out.edf[i] = omitted_[i] ? 0 : 1;
  for (Index t = 0; t < length(terms_); ++t)
    out.prior_edf[terms_[t].part] =
        terms_[t].prior->edf(own(terms_[t], x_), precisions_[t], posterior(terms_[t], *traces_));
  Estimates all = estimate(responses_);
  out.penalty_pull_ = multiply(penalty_, *placement_, all.coefficients);
  rotate(*layout_, penalty_.rotations, Turn::forward, all.coefficients);
  out.coefficients = std::move(all.coefficients);
  out.penalised_squares = std::move(all.penalised_squares);
  out.residual_squares = Matrix::Zero(out.coefficients.cols(), out.coefficients.cols());
  for (const Matrix& squares : all.residual_squares) out.residual_squares += squares;
  out.inflation = equations_->a().diagonal().cwiseProduct(traces_->inverse_diagonal).maxCoeff();
  out.residual_df = residual_df_;
  out.log_determinants = log_determinants_ - log_weights_;
  out.factor_ = equations_->factor();
  out.system_ = std::make_shared<SystemMatrix>(
      SystemMatrix{equations_->release(), weights_, penalty_.rotations, penalty_.diagonal,
                   placement_->couplings, penalty_.couplings, omitted_});
  return out;
}

}  // namespace silvafit
