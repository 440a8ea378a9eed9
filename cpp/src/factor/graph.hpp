#pragma once

#include <span>

#include "silvafit/layout.hpp"

namespace silvafit {

/// The nodes of a layout, and the pairs of them that C joins.
class Graph {
 public:
  Graph(const Layout& layout, const std::vector<std::pair<Code, Code>>& edges);

  Index size() const { return length(nodes_); }
  Index width(Index n) const { return nodes_[n].width; }
  std::span<const Code> neighbours(Index n) const {
    return {neighbours_.data() + starts_[n], neighbours_.data() + ends_[n]};
  }

  /// Entries in one of the node's columns.
  Index degree(Index n) const;

 private:
  const std::vector<Layout::Node>& nodes_;
  std::vector<Index> starts_, ends_;
  std::vector<Code> neighbours_;
};

}  // namespace silvafit
