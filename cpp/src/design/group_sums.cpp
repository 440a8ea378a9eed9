#include "silvafit/group_sums.hpp"

#include "design/block_rows.hpp"

namespace silvafit {

SparseRows group_sums(const Design& design, const Sums& sums) {
  const GroupedRows grouped(sums, design.rows());
  std::vector<BlockRows> blocks;
  blocks.reserve(design.blocks().size());
  for (const Block& block : design.blocks()) blocks.emplace_back(design, block);
  SparseRows out{design.layout().size(), {0}, {}, {}};
  for (Index g = 0; g < sums.count; ++g) {
    for (BlockRows& rows : blocks)
      rows.sum(grouped.of(g), sums.weights, [&](Index start, const Vector& own) {
        for (Index j = 0; j < own.size(); ++j) {
          if (own[j] == 0) continue;
          out.columns.push_back(start + j);
          out.values.push_back(own[j]);
        }
      });
    out.starts.push_back(length(out.values));
  }
  return out;
}

}  // namespace silvafit
