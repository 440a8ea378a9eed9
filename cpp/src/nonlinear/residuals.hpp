// The passes over a non-linear problem's rows.
#pragma once

#include <cmath>

#include "silvafit/nonlinear.hpp"

namespace silvafit::nonlinear {

/// The problem at one θ.
struct Local {
  double squares = 0;  ///< Σ‖A e‖²
  double size = 0;     ///< The same sum with |y| in place of y − f, and nothing cancelling.
  Matrix triangle;     ///< The factor of [J  A e].

  bool finite() const { return std::isfinite(squares) && triangle.allFinite(); }
};

class Residuals {
 public:
  Residuals(const NonlinearProblem& problem, Team& team);

  /// Evaluates every row, and leaves y − f in `raw`.
  Local at(const Vector& parameters);
  /// Divides the first equation's weighted residuals by these from now on.
  void rescale(const Vector& deviations);

  Matrix raw;

 private:
  Local part(const Vector& parameters, Index begin, Index end);

  const NonlinearProblem& problem_;
  Team& team_;
  Matrix scales_;
};

}  // namespace silvafit::nonlinear
