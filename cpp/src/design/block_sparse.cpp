#include "silvafit/block_sparse.hpp"

#include <algorithm>
#include <tuple>

#include "factor/dense.hpp"

namespace silvafit {
namespace {

// Replaces each of `count` strided vectors v by R'v.
void rotate_vectors(const Matrix& r, double* v, Index step, Index count, Index stride) {
  double copy[Layout::widest_node];
  const Index width = r.rows();
  for (Index n = 0; n < count; ++n, v += stride) {
    for (Index i = 0; i < width; ++i) copy[i] = v[i * step];
    for (Index j = 0; j < width; ++j) {
      double sum = 0;
      for (Index i = 0; i < width; ++i) sum += r(i, j) * copy[i];
      v[j * step] = sum;
    }
  }
}

}  // namespace

void BlockSparse::reserve(Index tiles, Index values) {
  tiles_.reserve(tiles);
  values_.reserve(values);
}

void BlockSparse::append(Index row, Index column, Index group, double weight,
                         ConstMatrixView values) {
  if (!(values.array() != 0).any()) return;
  const Index offset = length(values_);
  tiles_.push_back({Code(row), Code(column), Code(group), offset});
  values_.resize(offset + values.size());
  double* out = values_.data() + offset;
  for (Index j = 0; j < values.cols(); ++j)
    for (Index i = 0; i < values.rows(); ++i) *out++ = weight * values(i, j);
}

void BlockSparse::merge_repeats() {
  const auto key = [](const Tile& t) { return std::tuple(t.group, t.column, t.row); };
  std::ranges::stable_sort(tiles_, {}, key);
  std::vector<Tile> tiles;
  std::vector<double> merged;
  for (const Tile& tile : tiles_) {
    const Index size = layout_->nodes()[tile.row].width * layout_->nodes()[tile.column].width;
    if (tiles.empty() || key(tiles.back()) != key(tile)) {
      tiles.push_back({tile.row, tile.column, tile.group, length(merged)});
      merged.resize(merged.size() + size);
    }
    for (Index i = 0; i < size; ++i) merged[tiles.back().offset + i] += values(tile)[i];
  }
  tiles_ = std::move(tiles);
  values_ = std::move(merged);
}

void BlockSparse::erase(const std::vector<bool>& coefficients) {
  const auto& nodes = layout_->nodes();
  std::vector<char> touched(nodes.size());
  for (Index n = 0; n < length(nodes); ++n)
    for (Index i = 0; i < nodes[n].width; ++i) touched[n] |= coefficients[nodes[n].start + i];
  for (const Tile& tile : tiles_) {
    if (!touched[tile.row] && !touched[tile.column]) continue;
    const auto &row = nodes[tile.row], &column = nodes[tile.column];
    for (Index j = 0; j < column.width; ++j)
      for (Index i = 0; i < row.width; ++i)
        if (coefficients[row.start + i] || coefficients[column.start + j])
          values_[tile.offset + j * row.width + i] = 0;
  }
}

void BlockSparse::rotate(const std::vector<Matrix>& rotations) {
  for (const Tile& tile : tiles_) {
    const auto &row = layout_->nodes()[tile.row], &column = layout_->nodes()[tile.column];
    double* own = values_.data() + tile.offset;
    if (rotations[row.part].size())
      rotate_vectors(rotations[row.part], own, 1, column.width, row.width);
    if (rotations[column.part].size())
      rotate_vectors(rotations[column.part], own, row.width, row.width, 1);
  }
}

Matrix BlockSparse::multiply(const Vector& weights, const Matrix& v) const {
  const auto& nodes = layout_->nodes();
  Matrix out = Matrix::Zero(v.rows(), v.cols());
  // Most columns of V belong to one part, so each part lists the columns in which it is not zero.
  std::vector<std::vector<Index>> used(layout_->parts().size());
  for (Index p = 0; p < length(used); ++p)
    for (Index c = 0; c < v.cols(); ++c)
      if ((v.col(c).segment(layout_->start(p), layout_->parts()[p].size()).array() != 0).any())
        used[p].push_back(c);
  for (const Tile& tile : tiles_) {
    const double weight = weights[tile.group], *a = values(tile);
    if (weight == 0) continue;
    const auto &row = nodes[tile.row], &column = nodes[tile.column];
    for (const Index c : used[column.part]) {
      double* __restrict sum = &out(row.start, c);
      for (Index j = 0; j < column.width; ++j) {
        const double scale = weight * v(column.start + j, c);
        for (Index i = 0; i < row.width; ++i) sum[i] += scale * a[j * row.width + i];
      }
    }
    if (tile.row == tile.column) continue;
    for (const Index c : used[row.part])
      for (Index j = 0; j < column.width; ++j)
        out(column.start + j, c) +=
            weight * dense::dot(a + j * row.width, &v(row.start, c), row.width);
  }
  return out;
}

Vector BlockSparse::diagonal() const {
  Vector diagonal = Vector::Zero(layout_->size());
  for (const Tile& tile : tiles_) {
    if (tile.row != tile.column) continue;
    const auto& node = layout_->nodes()[tile.row];
    for (Index i = 0; i < node.width; ++i)
      diagonal[node.start + i] += values(tile)[i * (node.width + 1)];
  }
  return diagonal;
}

Matrix BlockSparse::submatrix(const std::vector<Index>& coefficients) const {
  const auto& nodes = layout_->nodes();
  std::vector<Index> place(layout_->size(), -1);
  std::vector<char> touched(nodes.size());
  for (Index k = 0; k < length(coefficients); ++k) {
    const Index c = coefficients[k];
    require(c >= 0 && c < layout_->size() && place[c] < 0, "a coefficient is unknown or repeated");
    place[c] = k;
    touched[layout_->node_of(c)] = true;
  }
  Matrix out = Matrix::Zero(length(coefficients), length(coefficients));
  for (const Tile& tile : tiles_) {
    if (!touched[tile.row] || !touched[tile.column]) continue;
    const auto &row = nodes[tile.row], &column = nodes[tile.column];
    for (Index j = 0; j < column.width; ++j)
      for (Index i = 0; i < row.width; ++i) {
        const Index a = place[row.start + i], b = place[column.start + j];
        if (a < 0 || b < 0) continue;
        out(a, b) += values(tile)[j * row.width + i];
        if (tile.row != tile.column) out(b, a) += values(tile)[j * row.width + i];
      }
  }
  return out;
}

}  // namespace silvafit
