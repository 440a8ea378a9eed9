#pragma once

#include <memory>
#include <span>

#include "silvafit/layout.hpp"
#include "silvafit/team.hpp"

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

  /// From the tiles and values of another, which are checked.
  BlockSparse(std::shared_ptr<const Layout> layout, std::vector<Tile> tiles,
              std::vector<double> values);

  const Layout& layout() const { return *layout_; }
  const std::shared_ptr<const Layout>& shared_layout() const { return layout_; }
  const std::vector<Tile>& tiles() const { return tiles_; }
  const double* values(const Tile& tile) const { return values_.data() + tile.offset; }

  const std::vector<double>& values() const { return values_; }

  /// The tiles in a few runs of equal work, to share between threads, and that work in all.
  std::vector<std::span<const Tile>> shares() const;
  double flops() const { return 40.0 * length(tiles_) + 4.0 * length(values_); }

  void reserve(Index tiles, Index values);

  /// Adds weight × values as a tile, unless they are all zero.
  void append(Index row, Index column, Index group, double weight, ConstMatrixView values);

  /// Sums the tiles that share their nodes and group.
  void merge_repeats();

  /// Adds a matrix with the same layout.
  void add(const BlockSparse& other);

  /// Zeroes the rows and columns of these coefficients.
  void erase(const std::vector<bool>& coefficients);

  /// Becomes R'AR, where R applies rotations[part] to each level of a part, and an empty one is I.
  /// It must have the tiles of A already, and its values where no rotation reaches.
  void rotate_from(const BlockSparse& a, const std::vector<Matrix>& rotations, Team& team);

  /// AV, for the groups' weights w.
  Matrix multiply(const Vector& weights, const Matrix& v, Team& team) const;

  /// w_g A_g V for each group.
  std::vector<Matrix> multiply_by_group(const Vector& weights, const Matrix& v) const;

  Vector diagonal() const;

  /// The rows and columns of some distinct coefficients, with all weights 1.
  Matrix submatrix(const std::vector<Index>& coefficients) const;

 private:
  std::shared_ptr<const Layout> layout_;
  std::vector<Tile> tiles_;
  std::vector<double> values_;
};

/// From a row for each tile, with its first row, rows, first column, columns and residual group,
/// and the tiles' values one after another.
BlockSparse tiled(std::shared_ptr<const Layout> layout, const Matrix& places,
                  std::vector<double> values);

}  // namespace silvafit
