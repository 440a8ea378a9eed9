#pragma once

#include "design/batch.hpp"
#include "silvafit/cross_products.hpp"

namespace silvafit {

/// The raw cross-products of two blocks: one dense tile, a's width × b's, for each cell, that is
/// each combination of a residual group, a level of a and a level of b.
class BlockPair {
 public:
  struct Cell {
    Code group, a, b;
  };

  /// A block, its number in the caller's list, its number of raw levels, and how many of its last
  /// columns are responses.
  struct Side {
    const Block* block;
    Index number, levels, responses;
  };

  BlockPair(Side first, Side second, const Observations& observations, Index rows);

  Side a, b;

  Index cells() const { return cells_; }
  Cell cell(Index index) const;
  Index tile_size() const { return a.block->width() * b.block->width(); }

  /// Adds `count` evaluated rows, from row `first`, to the tiles.
  void accumulate(const Batch& of_a, const Batch& of_b, Index first, Index count,
                  double* tiles) const;

  /// Adds a'Tb to `out` for each of those rows, where T is its cell's tile.
  void add_forms(const Batch& of_a, const Batch& of_b, Index first, Index count,
                 const double* tiles, double* out) const;

  /// After the last row: a block with itself may have only the lower triangles so far.
  void complete(double* tiles) const;

 private:
  void list_cells(Index rows, Index groups);
  void locate(const Batch& of_a, const Batch& of_b, Index first, Index count, Index* cells) const;

  const Code* groups_;
  bool same_levels_;
  Index cells_;
  std::vector<Cell> listed_;     // If most combinations are empty: those that occur,
  std::vector<Code> row_cells_;  // and each row's place among them.
};

}  // namespace silvafit
