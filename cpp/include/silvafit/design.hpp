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

  Index width() const { return splines ? splines->columns() : length(columns); }
  Index non_zeros() const { return splines ? splines->degree() + 1 : length(columns); }
};

/// How a block's sparse columns become a part's coefficients: its columns of M are
/// raw · (coding ⊗ basis). Cross-products are rotated by these, never the rows.
struct Link {
  Index part = 0;
  std::optional<Matrix> basis;       ///< Raw width × the part's width. None: the identity.
  std::optional<SparseRows> coding;  ///< Raw levels × the part's levels. None: the identity.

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

  /// M'1.
  Vector column_sums() const;

 private:
  std::shared_ptr<const Layout> layout_;
  Index rows_;
  std::vector<Block> blocks_;
};

}  // namespace silvafit
