// m'C⁻¹m = |L⁻¹m|², for a design's rows m or for sums of them.
#include <algorithm>
#include <utility>

#include "design/block_rows.hpp"
#include "silvafit/mixed_model.hpp"

namespace silvafit {
namespace {

// Takes vectors in the model's own coordinates to the factor's.
class Forms {
 public:
  Forms(const SystemMatrix& system, const Cholesky& factor, Index slots)
      : system_(system), forms_(factor, slots) {}

  /// The entries of one level of a part.
  void add(Index slot, Index part, Index start, const Vector& own) {
    const Matrix& rotation = system_.rotations[part];
    const Vector& entries =
        rotation.size() ? (turned_ = rotation.transpose().lazyProduct(own)) : own;
    for (Index j = 0; j < entries.size(); ++j)
      if (!system_.omitted[start + j]) forms_.add(slot, start + j, entries[j]);
  }

  void add(Index slot, Index coefficient, double value) {
    const Layout& layout = system_.a.layout();
    const Index part = layout.nodes()[layout.node_of(coefficient)].part;
    const Matrix& rotation = system_.rotations[part];
    if (!rotation.size())
      return system_.omitted[coefficient] ? void() : forms_.add(slot, coefficient, value);
    const Index place = (coefficient - layout.start(part)) % rotation.rows();
    add(slot, part, coefficient - place, value * Vector::Unit(rotation.rows(), place));
  }

  /// Plain columns that all rows share go in whole. False if the block has others.
  bool add_columns(const Block& block, Index first, Index count) {
    const Link& link = *block.link;
    if (!block.has_plain_columns() || block.codes || link.basis || link.coding ||
        system_.rotations[link.part].size())
      return false;
    static const Vector ones = Vector::Ones(QuadraticForms::capacity);
    Index coefficient = system_.a.layout().start(link.part);
    for (const double* column : block.margins[0].columns) {
      if (!system_.omitted[coefficient])
        forms_.add(coefficient, column ? column + first : ones.data(), count);
      ++coefficient;
    }
    return true;
  }

  void finish(Index count, double* out) { forms_.finish(count, out); }

 private:
  const SystemMatrix& system_;
  QuadraticForms forms_;
  Vector turned_;
};

std::span<const std::int64_t> columns_of(const SparseRows& h, Index row) {
  return {h.columns.data() + h.starts[row], h.columns.data() + h.starts[row + 1]};
}

}  // namespace

Vector Solution::forms(const Eigen::Ref<const Matrix>& functionals) const {
  require(functionals.rows() == layout().size(), "the functionals do not fit the model");
  Vector out(functionals.cols());
  QuadraticForms forms(*factor_, out.size());
  for (Index first = 0; first < out.size(); first += QuadraticForms::capacity) {
    const Index count = std::min(QuadraticForms::capacity, out.size() - first);
    const Matrix k = in_factor_coordinates(functionals.middleCols(first, count));
    for (Index slot = 0; slot < count; ++slot)
      for (Index i = 0; i < k.rows(); ++i)
        if (k(i, slot) != 0) forms.add(slot, i, k(i, slot));
    forms.finish(count, &out[first]);
  }
  return out;
}

Vector Solution::row_variances(const Design& design, Team& team, const Sums* sums,
                               const Leverage* leverage) const {
  require(design.layout().parts() == layout().parts(), "the design is not this model's");
  require(!leverage || (leverage->design.rows() == design.rows() &&
                        leverage->h.rows() == leverage->design.layout().size() &&
                        leverage->h.width <= layout().size()),
          "the leverage is not this model's");
  std::optional<GroupedRows> grouped;
  if (sums) grouped.emplace(*sums, design.rows());
  const Index size = sums ? sums->count : design.rows();
  const Index step = QuadraticForms::capacity, stretch = 32 * step;
  Vector out(size);
  team.each((size + stretch - 1) / stretch, 1e3 * design.rows(), [&](Index task) {
    Forms forms(*system_, *factor_, size);
    Vector taken;
    std::vector<BlockRows> blocks;
    const Index own_blocks = length(design.blocks());
    blocks.reserve(own_blocks);
    for (const Block& block : design.blocks()) blocks.emplace_back(design, block);
    for (Index k = 0; leverage && k < length(leverage->design.blocks()); ++k)
      blocks.emplace_back(leverage->design, leverage->design.blocks()[k]);
    for (Index first = task * stretch; first < std::min(size, (task + 1) * stretch);
         first += step) {
      const Index count = std::min(step, size - first);
      for (Index b = 0; b < length(blocks); ++b) {
        BlockRows& rows = blocks[b];
        if (!sums && b < own_blocks && forms.add_columns(rows.block(), first, count)) continue;
        if (!sums) rows.evaluate(first, count);
        for (Index slot = 0; slot < count; ++slot) {
          const auto visit = [&](Index start, const Vector& own) {
            if (b < own_blocks) return forms.add(slot, rows.block().link->part, start, own);
            // The rows of H' for one level mostly have the same columns, and are summed first.
            const SparseRows& h = leverage->h;
            for (Index j = 0; j < own.size();) {
              const auto columns = columns_of(h, start + j);
              taken.setZero(length(columns));
              for (; j < own.size() && std::ranges::equal(columns, columns_of(h, start + j)); ++j)
                taken += own[j] * Eigen::Map<const Vector>(h.values.data() + h.starts[start + j],
                                                           taken.size());
              for (Index t = 0; t < taken.size(); ++t)
                if (taken[t] != 0) forms.add(slot, columns[t], -taken[t]);
            }
          };
          sums ? rows.sum(grouped->of(first + slot), sums->weights, visit) : rows.row(slot, visit);
        }
      }
      forms.finish(count, out.data() + first);
    }
  });
  return out;
}

Vector Solution::row_variances(const SparseRows& rows, const Sums& sums, Team& team) const {
  require(rows.width == layout().size(), "the rows are not this model's");
  const GroupedRows grouped(sums, rows.rows());
  const Index step = QuadraticForms::capacity, stretch = 32 * step;
  Vector out(sums.count);
  team.each((sums.count + stretch - 1) / stretch, 1e3 * rows.rows(), [&](Index task) {
    Forms forms(*system_, *factor_, sums.count);
    Vector sum = Vector::Zero(rows.width), own;
    std::vector<char> met(rows.width);
    std::vector<Index> columns;
    for (Index first = task * stretch; first < std::min(sums.count, (task + 1) * stretch);
         first += step) {
      const Index count = std::min(step, sums.count - first);
      for (Index slot = 0; slot < count; ++slot) {
        for (const Index row : grouped.of(first + slot))
          for (Index k = rows.starts[row]; k < rows.starts[row + 1]; ++k) {
            if (!std::exchange(met[rows.columns[k]], true)) columns.push_back(rows.columns[k]);
            sum[rows.columns[k]] += sums.weights[row] * rows.values[k];
          }
        for (const Index column : columns) {
          if (!met[column]) continue;
          const Index part = layout().nodes()[layout().node_of(column)].part;
          const Index width = layout().parts()[part].width;
          const Index start = column - (column - layout().start(part)) % width;
          forms.add(slot, part, start, own = sum.segment(start, width));
          sum.segment(start, width).setZero();
          std::fill_n(met.begin() + start, width, false);
        }
        columns.clear();
      }
      forms.finish(count, out.data() + first);
    }
  });
  return out;
}

}  // namespace silvafit
