#pragma once

#include "silvafit/block_sparse.hpp"

namespace silvafit {

/// B: the cross-products of one part's many levels with all other coefficients, the border. It
/// has a row for each of the part's coefficients, and lies in slabs of levels that fit the cache.
class Rim {
 public:
  struct Slab {
    Index first, levels;
    Matrix values;
  };

  /// `place` gives each coefficient's column; the part's own and those to leave at zero have −1.
  Rim(const BlockSparse& a, Index part, const std::vector<Index>& place, Index columns, Team& team);

  /// Σ over the slabs of what visit(slab, sum) adds to a matrix of this shape, in a fixed order.
  /// `flops` is the rough cost for each of B's entries.
  Matrix sum(Index rows, Index columns, double flops, Team& team,
             const std::function<void(const Slab&, Matrix&)>& visit) const;

  /// Levels of one coefficient and equal `information` share every factor that B'B is weighted
  /// by, so their sums are formed once. Plots of equal counts are such. Does nothing if few are.
  void pool(const Vector& information, Team& team);
  bool pooled() const { return !class_of_.empty(); }

  /// Σ weights[j] bⱼbⱼ', lower triangle only, for weights that are equal within the pools.
  Matrix pooled_gram(const Vector& weights, Team& team) const;

  /// bⱼ'Zbⱼ, each replaced by its pool's mean.
  Vector pooled_forms(const Matrix& z, Team& team) const;

 private:
  Index width_, levels_, columns_, slab_levels_;
  std::vector<Slab> slabs_;
  std::vector<Code> class_of_;
  std::vector<std::vector<Code>> members_;
  Matrix grams_;  // A column for each pool: its lower triangle, packed.
};

}  // namespace silvafit
