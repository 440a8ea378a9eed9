#include "design/block_pair.hpp"

#include <algorithm>

namespace silvafit {
namespace {

struct Rows {
  const Batch &a, &b;
  const Index* cells;
  Index count, a_width, tile_size;
};

// `Run` is a's run length and `Runs` their number, where they are known when compiling.
template <int Run, int Runs>
void add_outer_products(const Rows& rows, double* tiles) {
  const Index run = Run ? Run : rows.a.run(), runs = Runs ? Runs : rows.a.non_zeros() / run;
  const Index b_count = rows.b.non_zeros();
  const Code *a_offsets = rows.a.offsets(), *b_offsets = rows.b.offsets();
  for (Index i = 0; i < rows.count; ++i) {
    if (rows.cells[i] < 0) continue;
    const double *a = rows.a.values(i), *b = rows.b.values(i);
    double* corner =
        tiles + rows.cells[i] * rows.tile_size + rows.b.start(i) * rows.a_width + rows.a.start(i);
    for (Index j = 0; j < b_count; ++j) {
      const double scale = b[j];
      for (Index r = 0; r < runs; ++r) {
        double* out = corner + b_offsets[j] * rows.a_width + (Runs == 1 ? 0 : a_offsets[r * run]);
        if constexpr (Run > 0) {
          using Piece = Eigen::Matrix<double, Run, 1>;
          Eigen::Map<Piece>(out) += scale * Eigen::Map<const Piece>(a + r * run);
        } else {
          for (Index k = 0; k < run; ++k) out[k] += scale * a[r * run + k];
        }
      }
    }
  }
}

auto kernel_for(const Batch& a) {
  const Index runs = a.non_zeros() / a.run();
  if (a.run() == 4 && runs == 4) return add_outer_products<4, 4>;
  if (a.run() == 4) return runs == 1 ? add_outer_products<4, 1> : add_outer_products<4, 0>;
  if (runs == 1 && a.run() == 1) return add_outer_products<1, 1>;
  if (runs == 1 && a.run() == 2) return add_outer_products<2, 1>;
  if (runs == 1 && a.run() == 3) return add_outer_products<3, 1>;
  return add_outer_products<0, 0>;
}

}  // namespace

BlockPair::BlockPair(Side first, Side second, const Observations& observations, Index rows)
    : a(first), b(second), groups_(observations.groups) {
  // The kernel's inner loop runs along a.
  if (std::pair(b.block->non_zeros(), b.block->width()) >
      std::pair(a.block->non_zeros(), a.block->width()))
    std::swap(a, b);
  same_levels_ = a.block->codes == b.block->codes && a.levels == b.levels;
  const double all = 1.0 * observations.group_count * a.levels * (same_levels_ ? 1 : b.levels);
  const bool all_occur = all == static_cast<double>(std::max(a.levels, b.levels));
  if (all_occur || all * tile_size() <= 1 << 17)
    cells_ = static_cast<Index>(all);
  else
    list_cells(rows);
}

void BlockPair::list_cells(Index rows) {
  require(rows < (Index{1} << 31), "one pass takes fewer than 2^31 rows");
  const auto hash = [](const Cell& c) {
    const std::uint64_t odd = 0x9E3779B97F4A7C15;
    return (((std::uint64_t(c.group) * odd + c.a) * odd + c.b) * odd) >> 32;
  };
  std::vector<Code> table(1024, -1);
  const auto find = [&](const Cell& c) -> Code& {
    for (auto at = hash(c);; ++at) {
      Code& slot = table[at & (table.size() - 1)];
      if (slot < 0) return slot;
      const Cell& held = listed_[slot];
      if (held.a == c.a && held.b == c.b && held.group == c.group) return slot;
    }
  };
  const auto code = [](const Code* codes, Index i) { return codes ? codes[i] : 0; };
  row_cells_.assign(rows, -1);
  for (Index i = 0; i < rows; ++i) {
    const Cell c{code(groups_, i), code(a.block->codes, i), code(b.block->codes, i)};
    if (c.a < 0 || c.b < 0) continue;
    Code& slot = find(c);
    if (slot < 0) {
      slot = Code(listed_.size());
      listed_.push_back(c);
    }
    row_cells_[i] = slot;
    if (2 * listed_.size() > table.size()) {
      table.assign(4 * table.size(), -1);
      for (Index k = 0; k < length(listed_); ++k) find(listed_[k]) = Code(k);
    }
  }
  cells_ = length(listed_);
}

BlockPair::Cell BlockPair::cell(Index index) const {
  if (!listed_.empty()) return listed_[index];
  const Index b_levels = same_levels_ ? 1 : b.levels, rest = index / b_levels;
  const Code level = Code(rest % a.levels);
  return {Code(rest / a.levels), level, same_levels_ ? level : Code(index % b_levels)};
}

void BlockPair::locate(const Batch& of_a, const Batch& of_b, Index first, Index count,
                       Index* cells) const {
  if (!row_cells_.empty()) {
    std::copy_n(row_cells_.begin() + first, count, cells);
    return;
  }
  const Index b_levels = same_levels_ ? 1 : b.levels, b_step = same_levels_ ? 0 : 1;
  for (Index i = 0; i < count; ++i) {
    const Index group = groups_ ? groups_[first + i] : 0, x = of_a.level(i), y = of_b.level(i);
    cells[i] = (x | y) < 0 ? -1 : (group * a.levels + x) * b_levels + y * b_step;
  }
}

void BlockPair::accumulate(const Batch& of_a, const Batch& of_b, Index first, Index count,
                           double* tiles) const {
  Index cells[Batch::capacity];
  locate(of_a, of_b, first, count, cells);
  kernel_for(of_a)({of_a, of_b, cells, count, a.block->width(), tile_size()}, tiles);
}

}  // namespace silvafit
