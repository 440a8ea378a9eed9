#pragma once

#include "silvafit/types.hpp"

namespace silvafit {

/// A run of coefficients: `width` of them for each of `levels` levels, level after level.
struct Part {
  Index levels = 1;
  Index width = 1;

  Index size() const { return levels * width; }
  bool operator==(const Part&) const = default;
};

/// Where each part lies in θ, and its nodes: the small dense runs of coefficients by which C is
/// stored and ordered. A node is one level of a part, or a slice of a level that is very wide.
class Layout {
 public:
  static constexpr Index widest_node = 128;

  struct Node {
    Code start, width, part;
  };

  explicit Layout(std::vector<Part> parts);

  Index size() const { return starts_.back(); }
  const std::vector<Part>& parts() const { return parts_; }
  const std::vector<Node>& nodes() const { return nodes_; }
  Index start(Index part) const { return starts_[part]; }
  Index nodes_per_level(Index part) const { return (parts_[part].width - 1) / widest_node + 1; }
  Index first_node(Index part, Index level) const {
    return first_nodes_[part] + level * nodes_per_level(part);
  }
  Index node_of(Index coefficient) const;

 private:
  std::vector<Part> parts_;
  std::vector<Index> starts_{0}, first_nodes_;
  std::vector<Node> nodes_;
};

}  // namespace silvafit
