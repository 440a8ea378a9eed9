#pragma once

#include <optional>

#include "silvafit/block_sparse.hpp"
#include "silvafit/cholesky.hpp"

namespace silvafit {

/// Q for all coefficients at once, and the rotations that lead to its coordinates.
struct Penalty {
  Vector diagonal, couplings;
  std::vector<Matrix> rotations;  ///< By part.
  double log_determinant = 0;
};

/// What REML needs of C⁻¹.
struct Traces {
  Vector edf;                     ///< The diagonal of C⁻¹A.
  std::vector<Matrix> level_edf;  ///< For each rotated part, a level's block of it, summed.
  Vector groups;                  ///< w_g tr(C⁻¹A_g)
  Vector inverse_diagonal, inverse_couplings;
};

/// Where the tiles of A and the entries of Q lie in the factor's panels.
struct Placement {
  Placement(const BlockSparse& a, std::vector<std::pair<Code, Code>> couplings);

  std::vector<std::pair<Code, Code>> couplings;
  std::shared_ptr<const Supernodes> pattern;
  std::vector<Supernodes::Place> tiles;
  std::vector<Index> diagonal, off_diagonal;
};

/// The mixed-model equations C = Σ w_g A_g + Q, with some coefficients held at zero.
class Equations {
 public:
  Equations(BlockSparse a, std::shared_ptr<const Placement> placement, std::vector<bool> held);

  /// False if C is not positive definite.
  bool factorise(const Vector& weights, const Penalty& q, Team& team);

  /// The smallest share of its diagonal entry that a pivot kept in the last factorisation.
  double least_pivot() const { return least_pivot_; }

  /// A in the coordinates of the last factorisation.
  const BlockSparse& a() const { return rotated_ ? *rotated_ : a_; }
  const std::shared_ptr<Cholesky>& factor() const { return factor_; }

  /// Gives away A as it came, which ends the use of these equations.
  BlockSparse release() { return std::move(a_); }

  Traces traces(const Vector& weights, const Penalty& q, Team& team);

 private:
  Traces traces_of(std::span<const BlockSparse::Tile> tiles, const Vector& weights,
                   const Penalty& q) const;
  void add_level_edf(const BlockSparse::Tile& tile, Supernodes::Place place, double weight,
                     Traces& out) const;

  BlockSparse a_;
  std::optional<BlockSparse> rotated_;
  std::shared_ptr<const Placement> placement_;
  std::vector<bool> held_;
  std::shared_ptr<Cholesky> factor_;
  Vector inverse_;
  double least_pivot_ = 1;
};

/// QV.
Matrix multiply(const Penalty& q, const Placement& placement, const Matrix& v);

enum class Turn { forward, transposed, inverse };

/// Applies each part's rotation R, or R' or R⁻¹, to every level of that part in V's columns.
void rotate(const Layout& layout, const std::vector<Matrix>& rotations, Turn turn, Matrix& v);

}  // namespace silvafit
