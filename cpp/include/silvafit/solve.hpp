// A mixed model from its rows, with the guards on aliasing and accuracy.
//
// Cross-products square the condition of M, and y'Py is a difference of sums of squares. Where
// either leaves too few digits, the rows are read again.
#pragma once

#include "silvafit/aliasing.hpp"
#include "silvafit/mixed_model.hpp"

namespace silvafit {

/// What is to be fitted to the rows. Column 0 of M must be all ones.
struct Problem {
  /// One for each part of M; none for fixed effects.
  std::vector<std::optional<PriorRecipe>> priors;

  /// The fixed coefficients to estimate, in the order in which they claim a direction if some are
  /// aliased. All others are held at zero.
  std::vector<Index> fixed;

  std::vector<Index> indicators{};  ///< Further columns for the Gram matrix of the aliasing.
  Method method = Method::reml;
  Matrix targets{};                ///< As in MixedModel.
  std::optional<Family> family{};  ///< None: Gaussian, with the identity link.
};

struct SolveOptions {
  std::optional<Variances> held{};  ///< For the parts of M. None: estimate them.
  int max_iterations = 200;

  /// Beyond this inflation rounding reaches the likelihood, so a small model is fitted on `roots`.
  double hopeless_inflation = 1e10;

  std::optional<Variances> start{};  ///< Where to begin, if none are held.
};

struct Solved {
  Aliasing aliasing;
  Solution solution;    ///< Its own coefficients may lack a first fit that was taken out of Y.
  Matrix coefficients;  ///< Of [M MD], a column for each response.
};

/// Most fits read the rows once. Failure to converge is a status in the solution, and data that
/// give no fit throw a FitError.
Solved solve(const Problem& problem, const RowPasses& rows, const SolveOptions& options,
             Team& team);

}  // namespace silvafit
