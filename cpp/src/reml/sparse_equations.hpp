#pragma once

#include <optional>

#include "reml/equations.hpp"
#include "silvafit/block_sparse.hpp"
#include "silvafit/cholesky.hpp"

namespace silvafit {

/// Where the tiles of A and the entries of Q lie in the factor's panels.
struct Placement {
  Placement(const BlockSparse& a, Pairs couplings, const Team& team,
            double allowed_entries = INFINITY);

  Pairs couplings;
  std::shared_ptr<const Supernodes> pattern;
  std::vector<Supernodes::Place> tiles;
  std::vector<std::vector<Index>> tiles_by_supernode;
  std::vector<Index> diagonal, off_diagonal;
};

/// A selected inverse on the tiles of A, turned back from the coordinates of its factor.
BlockSparse on_tiles(const BlockSparse& a, const Supernodes& pattern, const Vector& inverse,
                     const std::vector<bool>& held, std::vector<Matrix> rotations, Team& team);

/// Equations of any pattern, by the supernodal factor.
class SparseEquations final : public Equations {
 public:
  SparseEquations(BlockSparse a, std::shared_ptr<const Placement> placement,
                  std::vector<bool> held);

  bool factorise(const Vector& weights, const Penalty& q, Team& team) override;
  double least_pivot() const override { return least_pivot_; }
  double log_determinant() const override { return factor_->log_determinant(); }
  Matrix solve(const Matrix& b, Team& team) const override;
  Matrix multiply(const Vector& weights, const Matrix& v, Team& team) const override {
    return a().multiply(weights, v, team);
  }
  Traces traces(const Vector& weights, const Penalty& q, Team& team) override;

  /// After `traces`: C⁻¹ on the tiles of A, in the coordinates that A came in.
  BlockSparse inverse(const std::vector<Matrix>& rotations, Team& team) const {
    return on_tiles(a_, factor_->pattern(), inverse_, held_, rotations, team);
  }

  /// A in the coordinates of the last factorisation.
  const BlockSparse& a() const { return rotated_ ? *rotated_ : a_; }
  const std::shared_ptr<Cholesky>& factor() const { return factor_; }

  /// Gives away A as it came, which ends the use of these equations.
  BlockSparse release() { return std::move(a_); }

 private:
  void assemble(Index supernode, const Vector& weights);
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

}  // namespace silvafit
