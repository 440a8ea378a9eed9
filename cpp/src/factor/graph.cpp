#include "factor/graph.hpp"

#include <algorithm>
#include <numeric>

namespace silvafit {

Graph::Graph(const Layout& layout, const std::vector<std::pair<Code, Code>>& edges)
    : nodes_(layout.nodes()), starts_(nodes_.size() + 1), ends_(nodes_.size()) {
  for (const auto& [a, b] : edges) ++starts_[a + 1], ++starts_[b + 1];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  std::copy_n(starts_.begin(), size(), ends_.begin());
  neighbours_.resize(starts_.back());
  for (const auto& [a, b] : edges) neighbours_[ends_[a]++] = b, neighbours_[ends_[b]++] = a;
  std::vector<Code> seen(size(), -1);
  for (Code n = 0; n < size(); ++n) {
    seen[n] = n;
    const auto repeated = [&](Code other) { return std::exchange(seen[other], n) == n; };
    const auto first = neighbours_.begin();
    ends_[n] = std::remove_if(first + starts_[n], first + ends_[n], repeated) - first;
  }
}

Index Graph::degree(Index n) const {
  Index sum = width(n);
  for (const Code other : neighbours(n)) sum += width(other);
  return sum;
}

}  // namespace silvafit
