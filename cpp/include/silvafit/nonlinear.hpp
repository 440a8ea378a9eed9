// Non-linear least squares for one equation or several on the same rows: the θ that minimises
//
//     Σᵢ ‖A eᵢ‖²,   eᵢₘ = √wᵢₘ (yᵢₘ − fₘ(xᵢ; θ)),
//
// by Levenberg–Marquardt. With A'A = Σ⁻¹ this is seemingly unrelated regression.
#pragma once

#include "silvafit/expression.hpp"

namespace silvafit {

/// One equation. The programs of all equations take the same parameters.
struct Regression {
  const Program* program;
  std::vector<const double*> inputs;
  const double* response;
  const double* weights;  ///< Positive; null for none.
};

/// A factor of a single equation's standard deviation that is estimated with θ, by maximum
/// likelihood: exp(c·log_covariate), or one value for each group, or neither.
struct Spread {
  const double* log_covariate = nullptr;
  const Code* groups = nullptr;
  Index group_count = 0;
};

struct NonlinearProblem {
  Index rows;
  std::vector<Regression> equations;
  Matrix mixing;  ///< A, with one column for each equation.
  Spread spread;
};

struct NonlinearSolution {
  enum class Status : int {
    converged,
    stalled,    ///< No step helps, or the steps ran out, short of an optimum.
    undefined,  ///< f or its derivatives are not finite at the start.
    unbounded,  ///< The likelihood grows without end as some rows' variance goes to zero.
  };
  Status status = Status::undefined;
  Index steps = 0;  ///< Those that lowered the sum by more than its rounding error.
  Vector parameters;
  Matrix residuals;  ///< y − f, rows × equations.
  Matrix root;       ///< Upper triangular R, with R'R = J'J for the derivatives J of A e.
  double exponent = 0;
  /// The estimated factor of each row's standard deviation, with geometric mean 1; empty without
  /// a spread. `root` includes it.
  Vector deviations;
};

/// Converged means that a Gauss–Newton step would move θ by under 10⁻⁷ standard errors, or by no
/// more than rounding can tell. Directions in which f does not change are left as they start.
NonlinearSolution fit_nonlinear(const NonlinearProblem& problem, Vector start, Team& team);

}  // namespace silvafit
