#pragma once

#include <memory>

#include "silvafit/layout.hpp"

namespace silvafit {

/// A = Σ w_g A_g: symmetric matrices, one for each residual group, stored as dense tiles between
/// the nodes of a layout. A tile off the diagonal stands for its transpose too.
class BlockSparse {
 public:
  struct Tile {
    Code row, column, group;  ///< Two nodes and a residual group.
    Index offset;             ///< Of its values, which lie column after column.
  };

  explicit BlockSparse(std::shared_ptr<const Layout> layout) : layout_(std::move(layout)) {}

  const Layout& layout() const { return *layout_; }
  const std::shared_ptr<const Layout>& shared_layout() const { return layout_; }
  const std::vector<Tile>& tiles() const { return tiles_; }
  const double* values(const Tile& tile) const { return values_.data() + tile.offset; }

  void reserve(Index tiles, Index values);

  /// Adds weight × values as a tile, unless they are all zero.
  void append(Index row, Index column, Index group, double weight, ConstMatrixView values);

  /// Sums the tiles that share their nodes and group.
  void merge_repeats();

  /// Zeroes the rows and columns of these coefficients.
  void erase(const std::vector<bool>& coefficients);

  /// A ← R'AR, where R applies rotations[part] to each level of a part. An empty one is I.
  void rotate(const std::vector<Matrix>& rotations);

  /// AV, for the groups' weights w.
  Matrix multiply(const Vector& weights, const Matrix& v) const;

  Vector diagonal() const;

  /// The rows and columns of some distinct coefficients, with all weights 1.
  Matrix submatrix(const std::vector<Index>& coefficients) const;

 private:
  std::shared_ptr<const Layout> layout_;
  std::vector<Tile> tiles_;
  std::vector<double> values_;
};

}  // namespace silvafit
