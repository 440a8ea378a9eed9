#pragma once

#include "silvafit/team.hpp"

namespace silvafit {

/// The columns of X that earlier ones explain, or nearly.
struct Dependence {
  std::vector<Index> columns;
  Matrix coefficients;  ///< For each of them, its regression on the earlier columns that remain.
};

/// A Cholesky factorisation of X'X in its given order, which passes over every column that keeps
/// no more than `tolerance` of its sum of squares.
Dependence find_dependence(const Matrix& gram, double tolerance, Team& team);

}  // namespace silvafit
