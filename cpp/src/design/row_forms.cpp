// m'Zm for each row m: the reverse of the cross-products, whose tiles are read and not summed.
#include <bit>

#include "design/working.hpp"
#include "factor/dense.hpp"

namespace silvafit {
namespace {

class Tiles {
 public:
  explicit Tiles(const BlockSparse& z)
      : z_(z), layout_(z.layout()), slots_(std::bit_ceil(2 * z.tiles().size() + 1), -1) {
    for (Code t = 0; const auto& tile : z.tiles()) slots_[slot(tile.row, tile.column)] = t++;
  }

  // For every cell, side by side and in the blocks' raw columns.
  Matrix of(const BlockPair& pair) const {
    const Link &a = *pair.a.block->link, &b = *pair.b.block->link;
    const Index width = layout_.parts()[b.part].width, raw_width = pair.b.block->width();
    Matrix own = Matrix::Zero(layout_.parts()[a.part].width, width * pair.cells());
    for (Index c = 0; c < pair.cells(); ++c)
      a.each_level(pair.cell(c).a, [&](Index i, double a_weight) {
        b.each_level(pair.cell(c).b, [&](Index j, double b_weight) {
          add(a.part, i, b.part, j, a_weight * b_weight, own.middleCols(c * width, width));
        });
      });
    if (a.basis) own = dense::product(*a.basis, own);
    if (!b.basis) return own;
    Matrix raw = Matrix::Zero(own.rows(), raw_width * pair.cells());
    for (Index c = 0; c < pair.cells(); ++c)
      dense::add_product(raw.middleCols(c * raw_width, raw_width), 1,
                         own.middleCols(c * width, width), b.transposed_basis);
    return raw;
  }

 private:
  // The place of a tile in the hash table, or the free place for it.
  std::size_t slot(Index row, Index column) const {
    for (auto at = std::uint64_t(row << 32 | column) * 0x9E3779B97F4A7C15 >> 32;; ++at) {
      const Code t = slots_[at &= slots_.size() - 1];
      if (t < 0 || (z_.tiles()[t].row == row && z_.tiles()[t].column == column)) return at;
    }
  }

  void add(Index a_part, Index a_level, Index b_part, Index b_level, double weight,
           Eigen::Ref<Matrix> out) const {
    using View = Eigen::Map<const Matrix>;
    const auto& nodes = layout_.nodes();
    const Index top = layout_.first_node(a_part, a_level),
                left = layout_.first_node(b_part, b_level);
    for (Index j = left; j < left + layout_.nodes_per_level(b_part); ++j)
      for (Index i = top; i < top + layout_.nodes_per_level(a_part); ++i) {
        auto piece = out.block(nodes[i].start - nodes[top].start,
                               nodes[j].start - nodes[left].start, nodes[i].width, nodes[j].width);
        if (const Code t = slots_[slot(i, j)]; t >= 0)
          piece += weight * View(z_.values(z_.tiles()[t]), piece.rows(), piece.cols());
        else if (const Code other = slots_[slot(j, i)]; other >= 0)
          piece +=
              weight * View(z_.values(z_.tiles()[other]), piece.cols(), piece.rows()).transpose();
      }
  }

  const BlockSparse& z_;
  const Layout& layout_;
  std::vector<Code> slots_;
};

}  // namespace

RowForms::RowForms(const Design& design, const BlockSparse& z) {
  require(design.layout().parts() == z.layout().parts(), "the matrix is not this design's");
  const auto& blocks = design.blocks();
  const Index rows = design.rows();
  const auto side = [&](Index b) {
    return BlockPair::Side{&blocks[b], b, design.raw_levels(blocks[b]), 0};
  };
  const Tiles lookup(z);
  for (Index a = 0; a < length(blocks); ++a)
    for (Index b = 0; b <= a; ++b) {
      BlockPair pair(side(a), side(b), {}, rows);
      Matrix tiles = (a == b ? 1 : 2) * lookup.of(pair);
      if (tiles.isZero(0)) continue;
      pairs_.emplace_back(std::move(pair), std::move(tiles));
      flops_ += rows * (20.0 + 2.0 * blocks[a].non_zeros() * blocks[b].non_zeros());
    }
}

void RowForms::add(std::vector<Batch>& batches, Index first, Index count, double* out) const {
  for (const auto& [pair, tiles] : pairs_) {
    Batch &a = batches[pair.a.number], &b = batches[pair.b.number];
    a.hold(first, count), b.hold(first, count);
    pair.add_forms(a, b, first, count, tiles.data(), out);
  }
}

Vector row_forms(const Design& design, const BlockSparse& z, Team& team) {
  const RowForms forms(design, z);
  const Index rows = design.rows(), stretch = 32 * Batch::capacity;
  Vector out = Vector::Zero(rows);
  team.each((rows + stretch - 1) / stretch, forms.flops(), [&](Index task) {
    std::vector<Batch> batches;
    for (const Block& block : design.blocks()) batches.emplace_back(block, rows);
    const Index end = std::min(rows, (task + 1) * stretch);
    for (Index first = task * stretch; first < end; first += Batch::capacity)
      forms.add(batches, first, std::min(Batch::capacity, end - first), &out[first]);
  });
  return out;
}

}  // namespace silvafit
