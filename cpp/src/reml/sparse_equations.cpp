#include "reml/sparse_equations.hpp"

#include <algorithm>

#include "factor/dense.hpp"

namespace silvafit {

Placement::Placement(const BlockSparse& a, Pairs pairs, const Team& team, double allowed_entries)
    : couplings(std::move(pairs)) {
  const Layout& layout = a.layout();
  Pairs edges;
  for (const auto& tile : a.tiles())
    if (tile.row != tile.column) edges.emplace_back(tile.row, tile.column);
  for (const auto& [i, j] : couplings) edges.emplace_back(layout.node_of(i), layout.node_of(j));
  pattern = std::make_shared<Supernodes>(layout, edges, team, allowed_entries);
  tiles_by_supernode.resize(pattern->all().size());
  tiles.reserve(a.tiles().size());
  for (const auto& tile : a.tiles()) {
    const Index row = layout.nodes()[tile.row].start, column = layout.nodes()[tile.column].start;
    const Index first = std::min(pattern->position(row), pattern->position(column));
    tiles_by_supernode[pattern->owner(first)].push_back(length(tiles));
    tiles.push_back(pattern->place(row, column));
  }
  for (Index i = 0; i < layout.size(); ++i) diagonal.push_back(pattern->place(i, i).offset);
  for (const auto& [i, j] : couplings) off_diagonal.push_back(pattern->place(i, j).offset);
}

SparseEquations::SparseEquations(BlockSparse a, std::shared_ptr<const Placement> placement,
                                 std::vector<bool> held)
    : a_(std::move(a)),
      placement_(std::move(placement)),
      held_(std::move(held)),
      factor_(std::make_shared<Cholesky>(placement_->pattern)) {
  a_.erase(held_);
}

bool SparseEquations::factorise(const Vector& weights, const Penalty& q, Team& team) {
  if (std::ranges::any_of(q.rotations, [](const Matrix& r) { return r.size() > 0; })) {
    if (!rotated_) rotated_ = a_;
    rotated_->rotate_from(a_, q.rotations, team);
  }
  const Supernodes& pattern = *placement_->pattern;
  team.each(length(pattern.all()), a_.flops() + 2.0 * pattern.storage(),
            [&](Index s) { assemble(s, weights); });
  Vector& c = factor_->values();
  for (Index i = 0; i < q.diagonal.size(); ++i)
    c[placement_->diagonal[i]] += held_[i] ? 1 : q.diagonal[i];
  for (Index k = 0; k < q.couplings.size(); ++k) c[placement_->off_diagonal[k]] += q.couplings[k];
  const Vector diagonal = c(placement_->diagonal);
  if (!factor_->factorise(team)) return false;
  least_pivot_ = (c(placement_->diagonal).array().square() / diagonal.array()).minCoeff();
  return true;
}

void SparseEquations::assemble(Index supernode, const Vector& weights) {
  const BlockSparse& own = a();
  const auto& nodes = own.layout().nodes();
  Vector& c = factor_->values();
  const auto& s = (*placement_->pattern)[supernode];
  c.segment(s.offset, s.height() * s.columns()).setZero();
  for (const Index t : placement_->tiles_by_supernode[supernode]) {
    const auto& tile = own.tiles()[t];
    const auto place = placement_->tiles[t];
    const Index rows = nodes[tile.row].width, columns = nodes[tile.column].width;
    const double *values = own.values(tile), weight = weights[tile.group];
    if (rows * columns == 1) {
      c[place.offset] += weight * *values;
      continue;
    }
    for (Index j = 0; j < columns; ++j, values += rows) {
      double* __restrict column = c.data() + place.offset + j * place.column_step;
      if (place.row_step == 1)
        for (Index i = 0; i < rows; ++i) column[i] += weight * values[i];
      else
        for (Index i = 0; i < rows; ++i) column[i * place.row_step] += weight * values[i];
    }
  }
}

Matrix SparseEquations::solve(const Matrix& b, Team& team) const {
  const double flops = 4.0 * factor_->pattern().storage() * b.cols();
  if (flops < 2e6 || b.cols() < 2) return factor_->solve(b);
  Matrix x(b.rows(), b.cols());
  team.each(2, flops, [&](Index half) {
    const Index first = half * b.cols() / 2, count = (half + 1) * b.cols() / 2 - first;
    x.middleCols(first, count) = factor_->solve(b.middleCols(first, count));
  });
  return x;
}

// The edf are rows of C⁻¹ times columns of A. The shorter 1 − C⁻¹Q has no digits left where a
// variance is near zero, and that is where the gradient decides whether it is zero.
Traces SparseEquations::traces(const Vector& weights, const Penalty& q, Team& team) {
  factor_->selected_inverse(inverse_, team);
  const auto runs = a().shares();
  std::vector<Traces> sums(runs.size());
  team.each(length(runs), a().flops(),
            [&](Index share) { sums[share] = traces_of(runs[share], weights, q); });
  Traces out = std::move(sums[0]);
  for (Index share = 1; share < length(sums); ++share) {
    out.edf += sums[share].edf;
    out.groups += sums[share].groups;
    for (Index p = 0; p < length(out.level_edf); ++p) out.level_edf[p] += sums[share].level_edf[p];
  }
  out.inverse_diagonal = inverse_(placement_->diagonal);
  out.inverse_couplings = inverse_(placement_->off_diagonal);
  return out;
}

BlockSparse on_tiles(const BlockSparse& a, const Supernodes& pattern, const Vector& inverse,
                     const std::vector<bool>& held, std::vector<Matrix> rotations, Team& team) {
  const auto& nodes = a.layout().nodes();
  std::vector<double> values(a.values().size());
  for (const auto& tile : a.tiles()) {
    const auto place = pattern.place(nodes[tile.row].start, nodes[tile.column].start);
    double* out = values.data() + tile.offset;
    for (Index j = 0; j < nodes[tile.column].width; ++j)
      for (Index i = 0; i < nodes[tile.row].width; ++i)
        *out++ = inverse[place.offset + i * place.row_step + j * place.column_step];
  }
  BlockSparse z(a.shared_layout(), a.tiles(), std::move(values));
  z.erase(held);
  for (Matrix& rotation : rotations) rotation.transposeInPlace();
  z.rotate_from(z, rotations, team);
  return z;
}

Traces SparseEquations::traces_of(std::span<const BlockSparse::Tile> tiles, const Vector& weights,
                                  const Penalty& q) const {
  const BlockSparse& own = a();
  const auto& nodes = own.layout().nodes();
  Traces out{Vector::Zero(own.layout().size()), {}, Vector::Zero(weights.size()), {}, {}};
  for (const Matrix& r : q.rotations) out.level_edf.push_back(Matrix::Zero(r.rows(), r.cols()));
  for (const auto& tile : tiles) {
    const auto place = placement_->tiles[&tile - own.tiles().data()];
    const auto &row = nodes[tile.row], &column = nodes[tile.column];
    const double *values = own.values(tile), weight = weights[tile.group];
    if (row.width * column.width == 1 && !out.level_edf[row.part].size() &&
        !out.level_edf[column.part].size()) {
      const double term = weight * *values * inverse_[place.offset];
      out.edf[row.start] += term;
      if (tile.row != tile.column) out.edf[column.start] += term;
      out.groups[tile.group] += tile.row == tile.column ? term : 2 * term;
      continue;
    }
    double total = 0;
    for (Index j = 0; j < column.width; ++j, values += row.width) {
      const double* z = inverse_.data() + place.offset + j * place.column_step;
      double* __restrict by_row = out.edf.data() + row.start;
      double sum = 0;
      if (place.row_step == 1 && row.width > 1) {
        for (Index i = 0; i < row.width; ++i) by_row[i] += weight * values[i] * z[i];
        sum = weight * dense::dot(values, z, row.width);
      } else {
        for (Index i = 0; i < row.width; ++i) {
          const double term = weight * values[i] * z[i * place.row_step];
          by_row[i] += term, sum += term;
        }
      }
      if (tile.row != tile.column) out.edf[column.start + j] += sum;
      total += sum;
    }
    out.groups[tile.group] += tile.row == tile.column ? total : 2 * total;
    if (out.level_edf[row.part].size() || out.level_edf[column.part].size())
      add_level_edf(tile, place, weight, out);
  }
  return out;
}

void SparseEquations::add_level_edf(const BlockSparse::Tile& tile, Supernodes::Place place,
                                    double weight, Traces& out) const {
  const auto &row = a_.layout().nodes()[tile.row], &column = a_.layout().nodes()[tile.column];
  const double *values = a().values(tile), *z = inverse_.data() + place.offset;
  Matrix &by_row = out.level_edf[row.part], &by_column = out.level_edf[column.part];
  for (Index j = 0; j < column.width; ++j)
    for (Index i = 0; i < row.width; ++i) {
      const double entry = weight * z[i * place.row_step + j * place.column_step];
      for (Index k = 0; k < by_row.cols(); ++k) by_row(i, k) += entry * values[j * row.width + k];
      if (tile.row == tile.column) continue;
      for (Index k = 0; k < by_column.cols(); ++k)
        by_column(j, k) += entry * values[k * row.width + i];
    }
}

}  // namespace silvafit
