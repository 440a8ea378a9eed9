#include "silvafit/block_sparse.hpp"

#include <algorithm>
#include <tuple>

#include "factor/dense.hpp"
#include "support/widths.hpp"

namespace silvafit {
namespace {

// Most columns of V belong to one part, so each part lists the columns in which it is not zero.
std::vector<std::vector<Index>> used_columns(const Layout& layout, const Matrix& v) {
  std::vector<std::vector<Index>> used(layout.parts().size());
  for (Index p = 0; p < length(used); ++p)
    for (Index c = 0; c < v.cols(); ++c)
      if ((v.col(c).segment(layout.start(p), layout.parts()[p].size()).array() != 0).any())
        used[p].push_back(c);
  return used;
}

// Adds some tiles' share of AV to sum_of(group).
void multiply_tiles(const BlockSparse& matrix, std::span<const BlockSparse::Tile> tiles,
                    const Vector& weights, const std::vector<std::vector<Index>>& used,
                    const Matrix& v, auto&& sum_of) {
  const auto& nodes = matrix.layout().nodes();
  for (const auto& tile : tiles) {
    const double *a = matrix.values(tile), weight = weights[tile.group];
    if (weight == 0) continue;
    const auto row = nodes[tile.row], column = nodes[tile.column];
    Matrix& out = sum_of(tile.group);
    if (row.width * column.width == 1) {
      for (const Index c : used[column.part]) out(row.start, c) += weight * *a * v(column.start, c);
      if (tile.row == tile.column) continue;
      for (const Index c : used[row.part]) out(column.start, c) += weight * *a * v(row.start, c);
      continue;
    }
    with_width<3>(row.width, [&](auto known) {
      const Index rows = known ? known : row.width;
      for (const Index c : used[column.part]) {
        double* __restrict sum = &out(row.start, c);
        for (Index j = 0; j < column.width; ++j) {
          const double scale = weight * v(column.start + j, c);
          for (Index i = 0; i < rows; ++i) sum[i] += scale * a[j * rows + i];
        }
      }
      if (tile.row == tile.column) return;
      for (const Index c : used[row.part])
        for (Index j = 0; j < column.width; ++j)
          out(column.start + j, c) += weight * dense::dot(a + j * rows, &v(row.start, c), rows);
    });
  }
}

}  // namespace

BlockSparse::BlockSparse(std::shared_ptr<const Layout> layout, std::vector<Tile> tiles,
                         std::vector<double> values)
    : layout_(std::move(layout)), tiles_(std::move(tiles)), values_(std::move(values)) {
  const auto& nodes = layout_->nodes();
  Index offset = 0;
  for (const Tile& t : tiles_) {
    require(std::min({t.row, t.column, t.group}) >= 0 &&
                std::max(t.row, t.column) < length(nodes) && t.offset == offset,
            "a tile lies outside its matrix");
    offset += nodes[t.row].width * nodes[t.column].width;
  }
  require(offset == length(values_), "the tiles do not fit their values");
}

BlockSparse tiled(std::shared_ptr<const Layout> layout, const Matrix& places,
                  std::vector<double> values) {
  require(places.cols() == 5 && (places.array().abs() <= INT32_MAX).all(),
          "a tile has five numbers");
  const auto node_at = [&](double start, double width) {
    const Index node = layout->node_of(Index(start));
    require(
        node >= 0 && layout->nodes()[node].start == start && layout->nodes()[node].width == width,
        "a tile does not lie on its matrix's nodes");
    return Code(node);
  };
  std::vector<BlockSparse::Tile> tiles;
  Index offset = 0;
  for (const auto t : places.rowwise()) {
    tiles.push_back({node_at(t[0], t[1]), node_at(t[2], t[3]), Code(t[4]), offset});
    offset += Index(t[1] * t[3]);
  }
  return {std::move(layout), std::move(tiles), std::move(values)};
}

std::vector<std::span<const BlockSparse::Tile>> BlockSparse::shares() const {
  const int count = flops() < 5e5 ? 1 : flops() < 2e7 ? 2 : 4;
  std::vector<std::span<const Tile>> runs;
  auto first = tiles_.begin();
  for (int share = 1; share < count; ++share) {
    const auto end = std::partition_point(first, tiles_.end(), [&](const Tile& t) {
      return 40.0 * (&t - tiles_.data()) + 4.0 * t.offset < flops() * share / count;
    });
    runs.emplace_back(std::exchange(first, end), end);
  }
  runs.emplace_back(first, tiles_.end());
  return runs;
}

void BlockSparse::add(const BlockSparse& other) {
  require(layout_->parts() == other.layout_->parts(), "the matrices have different layouts");
  const Index shift = length(values_);
  for (const Tile& t : std::vector(other.tiles_))
    tiles_.push_back({t.row, t.column, t.group, t.offset + shift});
  values_.resize(shift + other.values_.size());
  std::copy_n(other.values_.begin(), length(values_) - shift, values_.begin() + shift);
  merge_repeats();
}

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
  merged.reserve(values_.size());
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

void BlockSparse::rotate_from(const BlockSparse& a, const std::vector<Matrix>& rotations,
                              Team& team) {
  const auto runs = shares();
  team.each(length(runs), flops(), [&](Index share) {
    for (const Tile& tile : runs[share]) {
      const auto &row = layout_->nodes()[tile.row], &column = layout_->nodes()[tile.column];
      const Matrix &left = rotations[row.part], &right = rotations[column.part];
      const double* from = a.values(tile);
      double* to = values_.data() + tile.offset;
      if (left.size()) dense::turn_vectors(left, from, to, 1, column.width, row.width);
      if (right.size())
        dense::turn_vectors(right, left.size() ? to : from, to, row.width, row.width, 1);
    }
  });
}

Matrix BlockSparse::multiply(const Vector& weights, const Matrix& v, Team& team) const {
  const auto used = used_columns(*layout_, v);
  const auto runs = shares();
  std::vector<Matrix> sums(runs.size());
  team.each(length(runs), flops() * v.cols(), [&](Index share) {
    Matrix& sum = sums[share].setZero(v.rows(), v.cols());
    multiply_tiles(*this, runs[share], weights, used, v, [&](Code) -> Matrix& { return sum; });
  });
  for (Index share = 1; share < length(sums); ++share) sums[0] += sums[share];
  return std::move(sums[0]);
}

std::vector<Matrix> BlockSparse::multiply_by_group(const Vector& weights, const Matrix& v) const {
  std::vector<Matrix> sums(weights.size());
  for (Matrix& sum : sums) sum.setZero(v.rows(), v.cols());
  multiply_tiles(*this, tiles_, weights, used_columns(*layout_, v), v,
                 [&](Code group) -> Matrix& { return sums[group]; });
  return sums;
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
