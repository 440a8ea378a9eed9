// An eliminated node leaves a clique of its neighbours, which swallows the cliques that it was in.
// Degrees are kept as lower bounds, and one is counted again only when it comes first.
#include "factor/minimum_degree.hpp"

#include <algorithm>
#include <limits>
#include <queue>

namespace silvafit {
namespace {

// Where every node left has so high a degree, counting them all again takes minutes and finds
// little. After this much work they go in the order of their bounds.
constexpr Index high_degree = 300, patience = 100'000'000;

class Quotient {
 public:
  explicit Quotient(const Graph& graph)
      : graph_(graph),
        members_(graph.size()),
        cliques_(graph.size()),
        seen_(graph.size(), -1),
        room_(graph.size()) {}

  /// Lists the nodes now beside this one in `found`, and gives its degree.
  Index reach(Code node) {
    const Index visit = seen_[node] = ++visit_;
    Code* end = room_.data();
    // Whether a node is new cannot be predicted, so this has no branch.
    const auto add = [&](std::span<const Code> nodes) {
      work += length(nodes);
      for (const Code other : nodes) {
        const Index before = seen_[other];
        seen_[other] = std::max(before, visit);
        *end = other, end += before < visit;
      }
    };
    std::erase_if(cliques_[node], [&](Code clique) { return members_[clique].empty(); });
    for (const Code clique : cliques_[node]) add(members_[clique]);
    add(graph_.neighbours(node));
    found = {room_.data(), end};
    Index degree = graph_.width(node);
    for (const Code other : found) degree += graph_.width(other);
    return degree;
  }

  /// Straight after `reach`.
  void eliminate(Code node) {
    for (const Code clique : cliques_[node]) members_[clique] = std::vector<Code>();
    for (const Code other : found) cliques_[other].push_back(node);
    members_[node].assign(found.begin(), found.end());
    seen_[node] = gone;
  }

  bool is_left(Code node) const { return seen_[node] != gone; }

  std::span<const Code> found;
  Index work = 0;

 private:
  static constexpr Index gone = std::numeric_limits<Index>::max();

  const Graph& graph_;
  std::vector<std::vector<Code>> members_, cliques_;  // Of each clique, and of each node.
  std::vector<Index> seen_;
  std::vector<Code> room_;
  Index visit_ = 0;
};

}  // namespace

std::vector<Code> by_minimum_degree(const Graph& graph, double most_entries, const Team& team) {
  using Entry = std::pair<Index, Code>;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
  // A node's entry in the queue may lie below its bound, which spares most updates.
  std::vector<Index> bounds(graph.size()), queued(graph.size());
  const auto enter = [&](Code n, Index key) { queue.emplace(queued[n] = key, n); };
  Index left = 0;
  for (Code n = 0; n < graph.size(); ++n)
    enter(n, bounds[n] = graph.degree(n)), left += graph.width(n);
  Quotient quotient(graph);
  std::vector<Code> order;
  double entries = 0;
  for (Index turn = 0; !queue.empty(); ++turn) {
    if (turn % 256 == 0) team.poll();
    const auto [key, node] = queue.top();
    queue.pop();
    if (key != queued[node] || !quotient.is_left(node)) continue;
    if (bounds[node] > key) {
      enter(node, bounds[node]);
      continue;
    }
    const Index degree = bounds[node] = quotient.reach(node), width = graph.width(node);
    if (entries + 0.5 * key * key > most_entries) return {};
    if (key > high_degree && quotient.work > patience) break;
    // A node that is nearly the least will do.
    if (degree > key + key / 16) {
      enter(node, degree);
      continue;
    }
    if (4 * degree > 3 * left) break;  // What is left is as good as dense.
    quotient.eliminate(node);
    order.push_back(node);
    entries += 1.0 * width * degree, left -= width;
    for (const Code other : quotient.found) {
      const Index bound = bounds[other] = std::max(bounds[other], degree) - width;
      if (bound < queued[other]) enter(other, bound - bound / 8);
    }
  }
  const Index chosen = length(order);
  for (Code n = 0; n < graph.size(); ++n)
    if (quotient.is_left(n)) order.push_back(n);
  std::ranges::stable_sort(order.begin() + chosen, order.end(), {},
                           [&](Code n) { return bounds[n]; });
  return order;
}

}  // namespace silvafit
