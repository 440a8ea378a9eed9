#pragma once

#include "reml/equations.hpp"
#include "reml/solver.hpp"

namespace silvafit {

/// ML's determinant and traces, where the priors have free directions N.
///
/// ML takes those of C's penalised corner, which is to hold the fixed effects β at zero. With
/// ZN = XR the fixed effects are really K'θ = β + RN'θ. Given those, log|C| gains log|K'C⁻¹K|, and
/// C⁻¹ loses UU' = C⁻¹K(K'C⁻¹K)⁻¹K'C⁻¹.
class Conditions {
 public:
  Conditions(const Structure& model, const BlockSparse& a, Index groups, Team& team);

  /// After C is factorised. False if K'C⁻¹K cannot be.
  bool update(const Equations& c, Team& team);

  double log_determinant() const { return log_determinant_; }

  /// From the traces of C⁻¹ to those of C⁻¹ − UU'.
  void correct(Traces& traces, const Equations& c, const Vector& weights, Team& team) const;

 private:
  const Structure& model_;
  Matrix k_, u_;
  double log_determinant_ = 0;
};

}  // namespace silvafit
