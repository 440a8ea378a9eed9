// m'Zm for each row m: the reverse of the cross-products, whose tiles are read and not summed.
#include <unordered_map>

#include "design/block_pair.hpp"
#include "factor/dense.hpp"

namespace silvafit {
namespace {

class Tiles {
 public:
  explicit Tiles(const BlockSparse& z) : layout_(z.layout()) {
    found_.reserve(z.tiles().size());
    for (const auto& tile : z.tiles()) found_[key(tile.row, tile.column)] = z.values(tile);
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
  static Index key(Index row, Index column) { return row << 32 | column; }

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
        if (const auto at = found_.find(key(i, j)); at != found_.end())
          piece += weight * View(at->second, piece.rows(), piece.cols());
        else if (const auto other = found_.find(key(j, i)); other != found_.end())
          piece += weight * View(other->second, piece.cols(), piece.rows()).transpose();
      }
  }

  const Layout& layout_;
  std::unordered_map<Index, const double*> found_;
};

}  // namespace

Vector row_forms(const Design& design, const BlockSparse& z, Team& team) {
  require(design.layout().parts() == z.layout().parts(), "the matrix is not this design's");
  const auto& blocks = design.blocks();
  const Index rows = design.rows(), stretch = 32 * Batch::capacity;
  const auto side = [&](Index b) {
    return BlockPair::Side{&blocks[b], b, design.raw_levels(blocks[b]), 0};
  };
  const Tiles lookup(z);
  std::vector<std::pair<BlockPair, Matrix>> pairs;
  std::vector<char> used(blocks.size());
  double flops = 0;
  for (Index a = 0; a < length(blocks); ++a)
    for (Index b = 0; b <= a; ++b) {
      BlockPair pair(side(a), side(b), {}, rows);
      Matrix tiles = (a == b ? 1 : 2) * lookup.of(pair);
      if (tiles.isZero(0)) continue;
      used[a] = used[b] = true;
      pairs.emplace_back(std::move(pair), std::move(tiles));
      flops += rows * (20.0 + 2.0 * blocks[a].non_zeros() * blocks[b].non_zeros());
    }
  Vector out = Vector::Zero(rows);
  team.each((rows + stretch - 1) / stretch, flops, [&](Index task) {
    std::vector<Batch> batches;
    for (const Block& block : blocks) batches.emplace_back(block, rows);
    const Index end = std::min(rows, (task + 1) * stretch);
    for (Index first = task * stretch; first < end; first += Batch::capacity) {
      const Index count = std::min(Batch::capacity, end - first);
      for (Index b = 0; b < length(blocks); ++b)
        if (used[b]) batches[b].evaluate(first, count);
      for (const auto& [pair, tiles] : pairs)
        pair.add_forms(batches[pair.a.number], batches[pair.b.number], first, count, tiles.data(),
                       &out[first]);
    }
  });
  return out;
}

}  // namespace silvafit
