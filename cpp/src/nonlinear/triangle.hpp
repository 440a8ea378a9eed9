// The triangular factor of a tall matrix [J e] that arrives a few rows at a time. Unlike J'J it
// does not square the condition number.
#pragma once

#include "silvafit/types.hpp"

namespace silvafit::nonlinear {

/// The part of e that J can explain, and whether J has full rank once its columns have length 1.
struct Projection {
  double squares;
  bool full_rank;
};
Projection project(const Matrix& triangle);

/// The δ that minimises ‖e − Jδ‖² + ‖diag(damping) δ‖², and by how much it lowers ‖e − Jδ‖².
std::pair<Vector, double> damped_step(const Matrix& triangle, const Vector& damping);

}  // namespace silvafit::nonlinear
