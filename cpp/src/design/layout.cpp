#include "silvafit/layout.hpp"

#include <algorithm>

namespace silvafit {

Layout::Layout(std::vector<Part> parts) : parts_(std::move(parts)) {
  for (const Part& part : parts_) {
    require(part.levels >= 1 && part.width >= 1, "a part needs at least one coefficient");
    require(1.0 * part.levels * part.width + size() <= 1e8, "the model has over 10^8 coefficients");
    starts_.push_back(size() + part.size());
  }
  for (Index p = 0; p < length(parts_); ++p) {
    first_nodes_.push_back(length(nodes_));
    const Index width = parts_[p].width, slices = nodes_per_level(p);
    for (Index level = 0; level < parts_[p].levels; ++level)
      for (Index slice = 0; slice < slices; ++slice) {
        const Index from = slice * width / slices, to = (slice + 1) * width / slices;
        nodes_.push_back({Code(start(p) + level * width + from), Code(to - from), Code(p)});
      }
  }
}

Index Layout::node_of(Index coefficient) const {
  const auto after = std::ranges::upper_bound(nodes_, coefficient, {}, &Node::start);
  return after - nodes_.begin() - 1;
}

}  // namespace silvafit
