// C += αAB, in tiles that stay in registers. A panel's matrices are too small to repay the packing
// of both factors that Eigen's product does, so only a few rows of A are packed at a time.
#pragma once

#include "factor/dense.hpp"
#include "support/vectors.hpp"
#include "support/widths.hpp"

namespace silvafit::dense {

/// A matrix or its transpose.
struct Operand {
  const double* data;
  Index row_step, column_step;

  const double* at(Index i, Index j) const { return data + i * row_step + j * column_step; }
};

template <int Lanes>
struct Product {
  static constexpr int vectors = 3, tile_rows = vectors * Lanes, tile_columns = Lanes == 8 ? 8 : 4;
  static constexpr Index most_depth = 128;

  Out c;
  double alpha;
  Operand a, b;
  Index depth;
  bool lower;  ///< Leave the entries above C's diagonal alone.

  void add() {
    alignas(64) double packed[tile_rows * most_depth];
    for (Index k = 0; k < depth; k += most_depth)
      for (Index i = 0; i < c.rows(); i += tile_rows) {
        const Index count = std::min(most_depth, depth - k);
        const Index rows = std::min<Index>(tile_rows, c.rows() - i);
        const Operand strip = pack({a.at(i, k), a.row_step, a.column_step}, rows, count, packed);
        const Index end = lower ? std::min(c.cols(), i + rows) : c.cols();
        with_width<vectors>((rows + Lanes - 1) / Lanes, [&](auto used) {
          if constexpr (used > 0)
            for (Index j = 0; j < end; j += tile_columns) add_tile<used>(strip, i, j, k, count);
        });
      }
  }

 private:
  using Values = Packet<Lanes>;

  // With the rows adjacent, and zeros up to a whole vector.
  Operand pack(Operand from, Index rows, Index count, double* __restrict out) const {
    if (from.row_step == 1 && rows == tile_rows) {
      if (c.cols() <= 4 * tile_columns) return from;
      for (Index k = 0; k < count; ++k)
        std::memcpy(out + k * tile_rows, from.at(0, k), tile_rows * sizeof(double));
      return {out, 1, tile_rows};
    }
    if (rows % Lanes)
      for (Index k = 0; k < count; ++k)
        std::memset(out + k * tile_rows + rows / Lanes * Lanes, 0, sizeof(Values));
    Index i = 0;
    for (; from.column_step == 1 && i + 4 <= rows; i += 4)
      for (Index k = 0; k < count; ++k)
        for (int r = 0; r < 4; ++r) out[k * tile_rows + i + r] = from.at(i + r, 0)[k];
    for (; i < rows; ++i)
      for (Index k = 0; k < count; ++k) out[k * tile_rows + i] = *from.at(i, k);
    return {out, 1, tile_rows};
  }

  template <int Used>
  void add_tile(Operand strip, Index top, Index left, Index first, Index count) {
    const Index rows = std::min<Index>(Used * Lanes, c.rows() - top);
    const Index columns = std::min<Index>(tile_columns, c.cols() - left);
    Index places[tile_columns];  // The last column stands in for any beyond it.
    for (int j = 0; j < tile_columns; ++j) places[j] = std::min<Index>(j, columns - 1) * b.column_step;
    Values sums[tile_columns][Used], own[Used];
    SILVAFIT_UNROLL(8)
    for (auto& column : sums)
      for (Values& sum : column) load(sum, kZeros);
    const double *from = strip.data, *scales = b.at(first, left);
    for (Index k = 0; k < count; ++k, from += strip.column_step, scales += b.row_step) {
      for (int v = 0; v < Used; ++v) load(own[v], from + v * Lanes);
      SILVAFIT_UNROLL(8)
      for (int j = 0; j < tile_columns; ++j)
        for (int v = 0; v < Used; ++v) sums[j][v] += own[v] * scales[places[j]];
    }
    double* corner = &c(top, left);
    const Index stride = c.outerStride();
    const double scale = alpha;
    if (rows == Used * Lanes && columns == tile_columns && (!lower || left + columns <= top + 1)) {
      SILVAFIT_UNROLL(8)
      for (int j = 0; j < tile_columns; ++j)
        for (int v = 0; v < Used; ++v) {
          load(own[v], corner + j * stride + v * Lanes);
          store(corner + j * stride + v * Lanes, own[v] += sums[j][v] * scale);
        }
      return;
    }
    double edge[tile_columns][Used * Lanes];
    SILVAFIT_UNROLL(8)
    for (int j = 0; j < tile_columns; ++j)
      for (int v = 0; v < Used; ++v) store(edge[j] + v * Lanes, sums[j][v]);
    for (Index j = 0; j < columns; ++j)
      for (Index i = lower ? std::max<Index>(left + j - top, 0) : 0; i < rows; ++i)
        corner[j * stride + i] += edge[j][i] * scale;
  }

  static constexpr double kZeros[Lanes] = {};
};

}  // namespace silvafit::dense
