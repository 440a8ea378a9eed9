// The model matrix M as a recipe. Its rows are evaluated a batch at a time and never stored.
#pragma once

#include <memory>
#include <optional>

#include "silvafit/bspline.hpp"
#include "silvafit/layout.hpp"
#include "silvafit/sparse_rows.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

/// One factor of a row tensor: plain columns, or the B-splines of one column. Columns are
/// borrowed, and a null column is all ones.
struct Margin {
  std::vector<const double*> columns;
  std::optional<BSplines> splines;
  int derivative = 0;  ///< Of the B-splines.

  Index width() const { return splines ? splines->columns() : length(columns); }
  Index non_zeros() const { return splines ? splines->degree() + 1 : length(columns); }
};

/// How a block's sparse columns become a part's coefficients: its columns of M are
/// raw · (coding ⊗ basis). Cross-products are rotated by these, never the rows.
struct Link {
  explicit Link(Index number = 0, std::optional<Matrix> columns = {},
                std::optional<SparseRows> levels = {})
      : part(number), basis(std::move(columns)), coding(std::move(levels)) {
    if (basis) transposed_basis = basis->transpose();
  }

  Index part;
  std::optional<Matrix> basis;       ///< Raw width × the part's width. None: the identity.
  std::optional<SparseRows> coding;  ///< Raw levels × the part's levels. None: the identity.

  Matrix transposed_basis;

  /// The coefficients of the raw columns, a column for each raw level, from those of the part.
  Matrix raw_coefficients(const Part& shape, const double* own) const;

  /// Calls visit(level of the part, weight) for each level that a raw level feeds.
  template <class Visit>
  void each_level(Index raw_level, Visit&& visit) const {
    if (!coding) return visit(raw_level, 1.0);
    for (auto i = coding->starts[raw_level]; i < coding->starts[raw_level + 1]; ++i)
      visit(static_cast<Index>(coding->columns[i]), coding->values[i]);
  }
};

/// Raw columns: each row is the tensor of the margins (1 if there are none), placed at its level.
struct Block {
  std::shared_ptr<const Link> link;
  const Code* codes = nullptr;  ///< Borrowed. Null: every row is at level 0.
  std::vector<Margin> margins;

  Index width() const;
  Index non_zeros() const;
  bool has_plain_columns() const { return margins.size() == 1 && !margins[0].splines; }

  /// Adds `count` rows from `first`, times their link's raw coefficients, to `out`.
  void add_product(const Matrix& raw, Index first, Index count, double* out) const;
};

/// For each of `count` groups, the weighted sum of its rows. The arrays are borrowed.
struct Sums {
  const double* weights;
  const Code* groups;  ///< A row with a negative one is in none.
  Index count;
};

/// M: the sum of its blocks. Several blocks may feed one part, and a part may have none.
class Design {
 public:
  /// Checks every size and code.
  Design(std::shared_ptr<const Layout> layout, Index rows, std::vector<Block> blocks);

  const Layout& layout() const { return *layout_; }
  const std::shared_ptr<const Layout>& shared_layout() const { return layout_; }
  Index rows() const { return rows_; }
  const std::vector<Block>& blocks() const { return blocks_; }
  Index raw_levels(const Block& block) const;

  /// Mθ, for each column of θ.
  Matrix multiply(const Matrix& coefficients, Team& team) const;

  /// M'w, where null stands for ones.
  Vector column_sums(const double* weights = nullptr) const;

  /// For each part, the sums of its columns at each raw level, before any coding: width × levels.
  std::vector<Matrix> level_sums() const;

 private:
  std::shared_ptr<const Layout> layout_;
  Index rows_;
  std::vector<Block> blocks_;
};

}  // namespace silvafit
