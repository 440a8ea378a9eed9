#include "silvafit/cross_products.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "design/working.hpp"
#include "factor/dense.hpp"

namespace silvafit {
namespace {

// Plain columns that are coefficients as they stand, with no levels.
bool is_plain(const Block& block) {
  return !block.codes && !block.link->basis && !block.link->coding && block.has_plain_columns();
}

// The raw tiles of every pair of blocks. The responses follow the columns of a plain block, which
// saves a pair with each other block, or else are a block of their own.
class RawSums {
 public:
  RawSums(const Design& design, const Observations& observations, std::vector<Matrix> theta = {},
          Working working = {})
      : rows_(design.rows()),
        weights_(observations.weights),
        blocks_(design.blocks()),
        theta_(std::move(theta)),
        working_(std::move(working)) {
    const Index host = host_ = std::ranges::find_if(blocks_, is_plain) - blocks_.begin();
    if (host == length(blocks_)) blocks_.push_back({nullptr, nullptr, {Margin{}}});
    auto& columns = blocks_[host].margins[0].columns;
    columns.insert(columns.end(), observations.responses.begin(), observations.responses.end());
    const auto side = [&](Index b) {
      return BlockPair::Side{&blocks_[b], b, blocks_[b].link ? design.raw_levels(blocks_[b]) : 1,
                             b == host ? length(observations.responses) : 0};
    };
    for (Index a = 0; a < length(blocks_); ++a)
      for (Index b = 0; b <= a; ++b) {
        const BlockPair& pair = pairs.emplace_back(side(a), side(b), observations, rows_);
        size_ += 1.0 * pair.cells() * pair.tile_size();
        flops_ += rows_ * (20.0 + 4.0 * blocks_[a].non_zeros() * blocks_[b].non_zeros());
      }
    require(size_ <= 1e9,
            "the cross-products would take over 8 GB; use fewer levels or a smaller k");
  }

  // Each segment of the rows has its own tiles, which are then added in order.
  std::vector<Vector> sum(Team& team) const {
    const Index segments = segment_count(flops_, size_);
    std::vector<std::vector<Vector>> sums(segments);
    team.each(segments, flops_, [&](Index s) {
      sums[s] = sum_rows(s, s * rows_ / segments, (s + 1) * rows_ / segments, team);
    });
    team.each(length(pairs), 4 * size_ * (segments - 1), [&](Index p) {
      for (Index s = 1; s < segments; ++s) {
        sums[0][p] += sums[s][p];
        sums[s][p].resize(0);
      }
      pairs[p].complete(sums[0][p].data());
    });
    return std::move(sums[0]);
  }

  std::vector<BlockPair> pairs;

 private:
  std::vector<Vector> sum_rows(Index segment, Index begin, Index end, const Team& team) const {
    std::vector<Vector> tiles;
    for (const BlockPair& pair : pairs)
      tiles.push_back(Vector::Zero(pair.cells() * pair.tile_size()));
    std::vector<Batch> batches;
    for (const Block& block : blocks_) batches.emplace_back(block, end - begin);
    alignas(64) double roots[Batch::capacity], values[Batch::capacity];
    for (Index first = begin; first < end; first += Batch::capacity) {
      team.poll();
      const Index count = std::min(Batch::capacity, end - first);
      const double* weights = working_ ? roots : weights_ ? weights_ + first : nullptr;
      if (working_) {
        std::fill_n(values, count, 0.0);
        for (Index b = 0; b < length(theta_); ++b)
          batches[b].add_product(theta_[b], first, count, values);
        working_(segment, first, count, values, roots);
      }
      if (weights)
        Eigen::Map<Vector>(roots, count) = Eigen::Map<const Vector>(weights, count).cwiseSqrt();
      for (Batch& batch : batches) batch.evaluate(first, count, weights ? roots : nullptr);
      if (working_) batches[host_].scale_last(values, count);
      for (Index p = 0; p < length(pairs); ++p)
        pairs[p].accumulate(batches[pairs[p].a.number], batches[pairs[p].b.number], first, count,
                            tiles[p].data());
    }
    return tiles;
  }

  Index rows_, host_;
  const double* weights_;
  std::vector<Block> blocks_;
  std::vector<Matrix> theta_;
  Working working_;
  double size_ = 0, flops_ = 0;
};

const Matrix* basis_of(const BlockPair::Side& side) {
  const auto& link = side.block->link;
  return link && link->basis ? &*link->basis : nullptr;
}

// Tₐ' · tile · T_b for every cell, side by side.
Matrix rotate(const BlockPair& pair, Vector raw, Team& team) {
  const Index a_width = pair.a.block->width(), b_width = pair.b.block->width();
  const Matrix *left = basis_of(pair.a), *right = basis_of(pair.b);
  const Eigen::Map<const Matrix> tiles(raw.data(), a_width, b_width * pair.cells());
  Matrix half = left ? Matrix(Matrix::Zero(left->cols(), tiles.cols())) : Matrix(tiles);
  const Index stretch = 256, tasks = left ? (tiles.cols() + stretch - 1) / stretch : 0;
  team.each(tasks, 2.0 * half.size() * a_width, [&](Index task) {
    const Index first = task * stretch, count = std::min(stretch, tiles.cols() - first);
    dense::add_cross(half.middleCols(first, count), 1, *left, tiles.middleCols(first, count));
  });
  if (!right) return half;
  const Index width = right->cols();
  Matrix whole = Matrix::Zero(half.rows(), width * pair.cells());
  team.each(pair.cells(), 2.0 * whole.size() * b_width, [&](Index c) {
    dense::add_product(whole.middleCols(c * width, width), 1, half.middleCols(c * b_width, b_width),
                       *right);
  });
  return whole;
}

// Puts rotated tiles in their places in M'WM, M'WY and Y'WY.
class Assembly {
 public:
  Assembly(const Layout& layout, CrossProducts& out) : layout_(layout), out_(out) {}

  void add(const BlockPair& pair, dense::In tiles) {
    const Link *a = pair.a.block->link.get(), *b = pair.b.block->link.get();
    if (pair.cells() == 0) return;
    const Index width = tiles.cols() / pair.cells(), a_y = pair.a.responses, b_y = pair.b.responses;
    const Index a_own = tiles.rows() - a_y, b_own = width - b_y;
    const bool same_block = pair.a.number == pair.b.number;
    for (Index c = 0; c < pair.cells(); ++c) {
      const BlockPair::Cell cell = pair.cell(c);
      const auto tile = tiles.middleCols(c * width, width);
      if (a && b) add_tile(*a, *b, cell, same_block, tile.topLeftCorner(a_own, b_own));
      if (a && b_y) add_responses(*a, cell.a, cell.group, tile.topRightCorner(a_own, b_y));
      if (b && a_y && !same_block)
        add_responses(*b, cell.b, cell.group, tile.bottomLeftCorner(a_y, b_own).transpose());
      if (a_y && b_y) out_.yy[cell.group] = tile.bottomRightCorner(a_y, b_y);
    }
  }

 private:
  template <class Tile>
  void add_responses(const Link& link, Index raw_level, Index group, const Tile& tile) {
    link.each_level(raw_level, [&](Index level, double weight) {
      out_.my[group].middleRows(layout_.start(link.part) + level * tile.rows(), tile.rows()) +=
          weight * tile;
    });
  }

  void add_tile(const Link& a, const Link& b, BlockPair::Cell cell, bool same_block,
                dense::In tile) {
    a.each_level(cell.a, [&](Index i, double a_weight) {
      b.each_level(cell.b, [&](Index j, double b_weight) {
        const double weight = a_weight * b_weight;
        if (a.part != b.part || i > j || (same_block && i == j))
          split(a.part, i, b.part, j, cell.group, weight, tile);
        else if (i == j)
          split(a.part, i, a.part, i, cell.group, weight, tile + tile.transpose());
        else if (!same_block)
          split(a.part, j, a.part, i, cell.group, weight, tile.transpose());
      });
    });
  }

  void split(Index a_part, Index a_level, Index b_part, Index b_level, Index group, double weight,
             dense::In tile) {
    const auto& nodes = layout_.nodes();
    const Index top = layout_.first_node(a_part, a_level),
                left = layout_.first_node(b_part, b_level);
    for (Index j = left; j < left + layout_.nodes_per_level(b_part); ++j)
      for (Index i = top == left ? j : top; i < top + layout_.nodes_per_level(a_part); ++i) {
        const double* corner = tile.data() + (nodes[i].start - nodes[top].start) +
                               (nodes[j].start - nodes[left].start) * tile.outerStride();
        out_.mm.append(
            i, j, group, weight,
            {corner, nodes[i].width, nodes[j].width, Eigen::OuterStride<>(tile.outerStride())});
      }
  }

  const Layout& layout_;
  CrossProducts& out_;
};

bool tiles_may_repeat(const Design& design) {
  std::vector<int> feeders(design.layout().parts().size());
  return std::ranges::any_of(design.blocks(), [&](const Block& block) {
    return block.link->coding || ++feeders[block.link->part] > 1;
  });
}

CrossProducts empty_products(const Design& design, const Observations& given) {
  const Index responses = length(given.responses), groups = given.group_count;
  require(responses >= 1 && groups >= 1, "a fit needs a response and a residual group");
  require(1.0 * groups * responses * (design.layout().size() + responses) <= 5e8,
          "there are too many responses or residual groups for this many coefficients");
  CrossProducts out{BlockSparse(design.shared_layout()),
                    std::vector<Matrix>(groups, Matrix::Zero(design.layout().size(), responses)),
                    std::vector<Matrix>(groups, Matrix::Zero(responses, responses)),
                    Vector::Zero(groups)};
  if (!given.groups) out.counts[0] = static_cast<double>(design.rows());
  for (Index i = 0; given.groups && i < design.rows(); ++i) {
    require(given.groups[i] >= 0 && given.groups[i] < groups, "a row has no residual group");
    ++out.counts[given.groups[i]];
  }
  if (given.weights)
    out.log_weights = Eigen::Map<const Eigen::ArrayXd>(given.weights, design.rows()).log().sum();
  require(std::isfinite(out.log_weights), "weights must be positive and finite");
  return out;
}

template <class... Others>
CrossProducts summed(const Design& design, const Observations& observations, Team& team,
                     const Others&... others) {
  CrossProducts out = empty_products(design, observations);
  const RawSums raw(design, observations, others...);
  std::vector<Vector> tiles = raw.sum(team);
  Index cells = 0, values = 0;
  for (const BlockPair& pair : raw.pairs) {
    cells += pair.cells();
    values += pair.cells() * pair.tile_size();
  }
  out.mm.reserve(cells, values);
  Assembly assembly(design.layout(), out);
  for (Index p = 0; p < length(tiles); ++p) {
    const BlockPair& pair = raw.pairs[p];
    const Index width = pair.a.block->width();
    if (basis_of(pair.a) || basis_of(pair.b))
      assembly.add(pair, rotate(pair, std::move(tiles[p]), team));
    else
      assembly.add(pair, Eigen::Map<Matrix>(tiles[p].data(), width, tiles[p].size() / width));
    tiles[p].resize(0);
  }
  if (tiles_may_repeat(design)) out.mm.merge_repeats();
  return out;
}

}  // namespace

void CrossProducts::add(const CrossProducts& other) {
  require(counts.size() == other.counts.size() && yy[0].rows() == other.yy[0].rows(),
          "the cross-products have different responses or groups");
  mm.add(other.mm);
  for (Index g = 0; g < counts.size(); ++g) my[g] += other.my[g], yy[g] += other.yy[g];
  counts += other.counts;
  log_weights += other.log_weights;
}

void CrossProducts::check() const {
  const Index groups = counts.size();
  bool fits = groups > 0 && length(my) == groups && length(yy) == groups;
  for (Index g = 0; fits && g < groups; ++g) {
    const Index responses = yy[0].rows();
    fits = responses > 0 && my[g].rows() == mm.layout().size() && my[g].cols() == responses &&
           yy[g].rows() == responses && yy[g].cols() == responses;
  }
  for (const auto& tile : mm.tiles()) fits &= tile.group < groups;
  require(fits, "the parts of the cross-products do not fit together");
}

Index segment_count(double flops, double size) {
  const double worthwhile = flops / (2e6 + 50 * size), affordable = std::max(2.0, 8e6 / size);
  const double count = std::clamp<double>(std::min(worthwhile, affordable), 1, most_segments);
  return static_cast<Index>(std::bit_floor(static_cast<unsigned>(count)));
}

CrossProducts cross_products(const Design& design, const Observations& observations, Team& team) {
  return summed(design, observations, team);
}

CrossProducts working_products(const Design& design, const Observations& observations,
                               const Vector& theta, const Working& working, Team& team) {
  require(theta.size() == design.layout().size(), "the coefficients do not fit the design");
  return summed(design, {{nullptr}, nullptr, observations.groups, observations.group_count}, team,
                raw_coefficients(design, theta.data()), working);
}

}  // namespace silvafit
