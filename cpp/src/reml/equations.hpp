#pragma once

#include "reml/joint_penalty.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

/// What REML needs of C⁻¹.
struct Traces {
  Vector edf;                     ///< The diagonal of C⁻¹A.
  std::vector<Matrix> level_edf;  ///< For each rotated part, a level's block of it, summed.
  Vector groups;                  ///< w_g tr(C⁻¹A_g)
  Vector inverse_diagonal, inverse_couplings;
};

/// The mixed-model equations C = Σ w_g A_g + Q, with some coefficients held at zero. Everything
/// is in the coordinates of the last factorisation.
class Equations {
 public:
  virtual ~Equations() = default;

  /// False if C is not positive definite.
  virtual bool factorise(const Vector& weights, const Penalty& q, Team& team) = 0;

  /// The smallest share of its diagonal entry that a pivot kept.
  virtual double least_pivot() const = 0;
  virtual double log_determinant() const = 0;

  /// C⁻¹B.
  virtual Matrix solve(const Matrix& b, Team& team) const = 0;

  /// (Σ w_g A_g)V, for any weights.
  virtual Matrix multiply(const Vector& weights, const Matrix& v, Team& team) const = 0;

  virtual Traces traces(const Vector& weights, const Penalty& q, Team& team) = 0;
};

}  // namespace silvafit
