#include "silvafit/solve.hpp"

#include <algorithm>

namespace silvafit {
namespace {

// Where y'Py is a smaller share of y'y than this, a first fit is taken out of y and the
// cross-products are formed again.
constexpr double least_residual_share = 1e-5;
constexpr int most_passes = 3;
// Residuals with under this share of y'y are rounding.
constexpr double rounding_share = 1e-26;
// Where the equations magnify rounding more than this, θ is corrected from the rows.
constexpr double most_inflation = 1e6;
// Reflections are dense, so they are for models within these sizes.
constexpr double highest_roots = 500, most_dense_values = 2e7;

struct Fitted {
  Solution solution;
  Matrix coefficients;
};

double total_squares(const CrossProducts& products) {
  double sum = 0;
  for (const Matrix& yy : products.yy) sum += yy.trace();
  return sum;
}

class GuardedFit {
 public:
  GuardedFit(const Problem& problem, const RowPasses& rows, const Aliasing& aliasing,
             SolveOptions options, Team& team)
      : problem_(problem),
        rows_(rows),
        aliasing_(aliasing),
        options_(std::move(options)),
        team_(team) {
    for (auto* given : {&options_.held, &options_.start})
      if (*given && aliasing.derived.size()) (*given)->priors.emplace_back();
  }

  // From the cross-products, or from the rows where those have too few digits.
  Fitted run(CrossProducts products) const {
    if (problem_.family) return generalised(*problem_.family);
    const double size = products.mm.layout().size();
    const double height = products.counts.size() * (size + products.yy[0].rows());
    const auto is_free = [](const auto& x) { return x && x->make()->free_directions().size(); };
    if (height > highest_roots ||
        (problem_.method == Method::ml && std::ranges::any_of(problem_.priors, is_free)) ||
        products.counts.sum() * size > most_dense_values)
      return refined(anchored(std::move(products)));
    try {
      Fitted fitted = anchored(products);
      if (!(fitted.solution.inflation > options_.hopeless_inflation))
        return refined(std::move(fitted));
    } catch (const SingularEquations&) {
      // The roots have twice the digits, and may not be singular.
    }
    return orthogonal(std::move(products));
  }

 private:
  // Each of its steps starts from the rows, so it keeps its digits unaided.
  Fitted generalised(const Family& family) const {
    MixedModel own = model(rows_.expansion(family, aliasing_.derived, {}, true, team_), {});
    own.generalised = {&rows_, family, aliasing_.derived};
    Solution solution = fit(std::move(own), options_.held);
    Matrix coefficients = solution.coefficients;
    return {std::move(solution), std::move(coefficients)};
  }

  // Fits Y, and then its residuals for as long as y'Py is lost in y'y.
  Fitted anchored(CrossProducts products) const {
    const double rounding = rounding_share * total_squares(products);
    Matrix taken_out = Matrix::Zero(products.my[0].rows(), products.my[0].cols()), anchor;
    std::optional<Variances> held = options_.held;
    for (int pass = 1;; ++pass) {
      const std::vector<Matrix> yy = products.yy;
      Solution solution = fit(model(std::move(products), anchor), held);
      Matrix coefficients = solution.coefficients + taken_out;
      if (pass == most_passes || kept_its_digits(solution, yy))
        return {std::move(solution), std::move(coefficients)};
      for (const Index i : aliasing_.estimated) taken_out.row(i) = coefficients.row(i);
      anchor = coefficients - taken_out;
      products = rows_.cross_products(aliasing_.derived, coefficients, team_);
      if (held || total_squares(products) > rounding) continue;
      // If fixed effects alone leave only rounding, a search would chase its patterns.
      Variances zeros = solution.variances;
      for (Vector& values : zeros.priors) values.setZero();
      zeros.groups.setOnes();
      if (fit(model(products, anchor), zeros).penalised_squares.trace() <= rounding) held = zeros;
    }
  }

  bool kept_its_digits(const Solution& solution, const std::vector<Matrix>& yy) const {
    const Matrix& squares = solution.penalised_squares;
    Vector least = Vector::Zero(squares.rows());
    for (Index g = 0; g < length(yy); ++g) least += yy[g].diagonal() / solution.variances.groups[g];
    least *= least_residual_share;
    // Components that cancel leave their total fewer digits than any of them has.
    return (squares.diagonal().array() >= least.array()).all() &&
           (problem_.targets.size() || squares.sum() >= least.sum());
  }

  // One step of iterative refinement, on residuals from the rows.
  Fitted refined(Fitted fitted) const {
    if (fitted.solution.inflation > most_inflation)
      fitted.coefficients += fitted.solution.correction(
          rows_.cross_products(aliasing_.derived, fitted.coefficients, team_));
    return fitted;
  }

  // By reflections of the rows, with the mean of Y taken out if there is an intercept.
  Fitted orthogonal(CrossProducts products) const {
    Matrix taken_out = Matrix::Zero(products.my[0].rows(), products.my[0].cols());
    if (std::ranges::count(aliasing_.estimated, 0)) {
      for (const Matrix& my : products.my) taken_out.row(0) += my.row(0);
      taken_out.row(0) /= products.mm.submatrix({0})(0, 0);
    }
    MixedModel on_roots = model(std::move(products), {});
    on_roots.roots = rows_.roots(aliasing_.derived, taken_out, team_);
    Solution solution = fit(std::move(on_roots), options_.held);
    taken_out += solution.coefficients;
    return {std::move(solution), std::move(taken_out)};
  }

  MixedModel model(CrossProducts products, const Matrix& anchor) const {
    MixedModel model{std::move(products), {}, {}, problem_.method, problem_.targets, anchor};
    for (const auto& prior : problem_.priors)
      model.priors.push_back(prior ? prior->make() : nullptr);
    if (aliasing_.derived.size()) model.priors.emplace_back();
    const auto& parts = model.products.mm.layout().parts();
    require(parts.size() == model.priors.size(), "the priors do not fit the layout");
    for (Index p = 0; p < length(parts); ++p)
      model.omitted.insert(model.omitted.end(), parts[p].size(), !model.priors[p]);
    for (const Index i : aliasing_.estimated) model.omitted[i] = false;
    return model;
  }

  Solution fit(MixedModel model, const std::optional<Variances>& held) const {
    const FitOptions options{held ? held : options_.start, !held, options_.max_iterations};
    return silvafit::fit(std::move(model), options, team_);
  }

  const Problem& problem_;
  const RowPasses& rows_;
  const Aliasing& aliasing_;
  SolveOptions options_;
  Team& team_;
};

}  // namespace

Solved solve(const Problem& problem, const RowPasses& rows, const SolveOptions& options,
             Team& team) {
  auto [aliasing, products] = resolve_aliasing(rows, problem.fixed, problem.indicators, team);
  if (products.counts.sum() <= length(aliasing.estimated)) throw TooFewRows();
  Fitted fitted = GuardedFit(problem, rows, aliasing, options, team).run(std::move(products));
  return {std::move(aliasing), std::move(fitted.solution), std::move(fitted.coefficients)};
}

}  // namespace silvafit
