#pragma once

#include "silvafit/block_sparse.hpp"
#include "silvafit/design.hpp"

namespace silvafit {

/// What is known of each row beside M. The arrays are borrowed.
struct Observations {
  std::vector<const double*> responses;  ///< The columns of Y.
  const double* weights = nullptr;       ///< Positive. Null: all 1.
  const Code* groups = nullptr;          ///< Residual groups. Null: all in group 0.
  Index group_count = 1;
  const double* offsets = nullptr;  ///< Of a family's linear predictor.
  bool with_log_weights = true;     ///< False: the weights are not checked, nor their logs summed.
};

/// All that a fit needs of the rows, for each residual group.
struct CrossProducts {
  BlockSparse mm;          ///< M'WM
  std::vector<Matrix> my;  ///< M'WY
  std::vector<Matrix> yy;  ///< Y'WY
  Vector counts;           ///< The number of rows.
  double log_weights = 0;  ///< Σ log w, over all groups.

  /// Takes in those of more rows, under the same design.
  void add(const CrossProducts& other);

  /// Throws unless the sizes agree.
  void check() const;
};

/// One pass over the rows.
CrossProducts cross_products(const Design& design, const Observations& observations, Team& team);

/// m'Zm for each row m, where Z is known on the tiles of M'M. It costs what the cross-products do.
Vector row_forms(const Design& design, const BlockSparse& z, Team& team);

/// For each residual group, a triangle T with T'T = [M Y]'W[M Y], found without those squares.
/// It forms M, so it is for small models.
std::vector<Matrix> row_roots(const Design& design, const Observations& observations, Team& team);

}  // namespace silvafit
