// Which fixed columns the data can tell apart, and how to keep the digits of those they barely can.
#pragma once

#include "silvafit/row_passes.hpp"

namespace silvafit {

/// The columns of X that earlier ones explain, or nearly.
struct Dependence {
  std::vector<Index> columns;
  Matrix coefficients;  ///< For each of them, its regression on the earlier columns that remain.
};

/// A Cholesky factorisation of X'X in its given order, which passes over every column that keeps
/// no more than `tolerance` of its sum of squares.
Dependence find_dependence(const Matrix& gram, double tolerance, Team& team);

/// The fixed columns of [M MD] to fit. Each column of X is kept, dropped, or replaced by a derived
/// one.
struct Aliasing {
  Matrix derived;                   ///< D
  std::vector<Index> estimated;     ///< In the order of the columns of X that they stand for.
  std::vector<Index> dropped;       ///< The aliased columns of X.
  Vector probe;                     ///< A row m of M is estimable if m'probe ≈ 0. Empty: all are.
  std::vector<Index> gram_columns;  ///< The estimated ones, then column 0 and the indicators.
  Matrix gram;                      ///< Their cross-products.
};

/// Judges the `fixed` columns in their order, and gives the cross-products of [M MD] too. That
/// takes one pass, unless the cross-products leave a column in doubt. `indicators` are further
/// columns for the Gram matrix. Throws Overflow or TooCollinear.
std::pair<Aliasing, CrossProducts> resolve_aliasing(const RowPasses& rows,
                                                    const std::vector<Index>& fixed,
                                                    const std::vector<Index>& indicators,
                                                    Team& team);

}  // namespace silvafit
