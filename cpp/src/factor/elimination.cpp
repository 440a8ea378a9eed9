#include "factor/elimination.hpp"

#include <algorithm>
#include <optional>

#include "factor/minimum_degree.hpp"

namespace silvafit {
namespace {

// The factor and its selected inverse then take 4 GB.
constexpr double largest_factor = 2.5e8;

std::vector<Code> by_degree(const Graph& graph) {
  std::vector<Code> order(graph.size());
  std::vector<Index> degrees(graph.size());
  for (Code n = 0; n < graph.size(); ++n) order[n] = n, degrees[n] = graph.degree(n);
  std::ranges::stable_sort(order, {}, [&](Code n) { return degrees[n]; });
  return order;
}

std::vector<Code> inverted(const std::vector<Code>& order) {
  std::vector<Code> inverse(order.size());
  for (Code i = 0; i < length(order); ++i) inverse[order[i]] = i;
  return inverse;
}

// The fill of one order; nothing if it takes more than `most_flops`, or too much memory.
std::optional<Elimination> eliminate(const Graph& graph, std::vector<Code> order, double most_flops,
                                     double most_entries, const Team& team) {
  const std::vector<Code> step_of = inverted(order);
  Elimination plan{std::move(order), std::vector<std::vector<Code>>(graph.size())};
  std::vector<Code> seen(graph.size(), -1), child(graph.size(), -1), sibling(child), joined;
  for (Code step = 0; step < graph.size(); ++step) {
    if (step % 64 == 0) team.poll();
    joined.clear();
    double height = 0;
    const auto join = [&](Code later) {
      if (later <= step || std::exchange(seen[later], step) == step) return;
      joined.push_back(later);
      height += static_cast<double>(graph.width(plan.nodes[later]));
    };
    for (Code c = child[step]; c >= 0; c = sibling[c]) std::ranges::for_each(plan.below[c], join);
    for (const Code other : graph.neighbours(plan.nodes[step])) join(step_of[other]);
    if (8 * length(joined) > graph.size() - step) {  // Too dense to be worth sorting.
      for (Code later = step + 1, count = 0; count < length(joined); ++later)
        joined[count] = later, count += seen[later] == step;
    } else if (!std::ranges::is_sorted(joined)) {
      std::ranges::sort(joined);
    }
    if (!joined.empty()) sibling[step] = std::exchange(child[joined.front()], step);
    plan.below[step] = joined;
    const double width = static_cast<double>(graph.width(plan.nodes[step]));
    plan.entries += width * (height + width);
    plan.flops += width * (height * height + height * width + width * width / 3);
    // The nodes just joined are now a clique, whose cost is still to come.
    const double clique = height * height / 2;
    if (plan.flops + clique * height / 2 > most_flops || plan.entries + clique > most_entries)
      return std::nullopt;
  }
  return plan;
}

// The same tree, renumbered so that each node comes straight after its subtree.
Elimination postorder(Elimination plan) {
  const Code size = Code(plan.nodes.size());
  const auto parent = [&](Code s) { return plan.below[s].empty() ? size : plan.below[s].front(); };
  std::vector<Code> subtree(size + 1, 1), end(size + 1, size), step(size);
  for (Code s = 0; s < size; ++s) subtree[parent(s)] += subtree[s];
  for (Code s = size - 1; s >= 0; --s) {
    end[s] = step[s] = end[parent(s)] - 1;
    end[parent(s)] -= subtree[s];
  }
  Elimination out{std::vector<Code>(size), std::vector<std::vector<Code>>(size), plan.entries,
                  plan.flops};
  for (Code s = 0; s < size; ++s) {
    for (Code& later : plan.below[s]) later = step[later];
    out.nodes[step[s]] = plan.nodes[s];
    out.below[step[s]] = std::move(plan.below[s]);
  }
  return out;
}

}  // namespace

Elimination plan_elimination(const Layout& layout, const std::vector<std::pair<Code, Code>>& edges,
                             const Team& team, double allowed_entries) {
  const double most_entries = std::min(allowed_entries, largest_factor);
  const Graph graph(layout, edges);
  double unfilled = 0;
  for (Index n = 0; n < graph.size(); ++n)
    unfilled += 0.5 * graph.width(n) * (graph.degree(n) + graph.width(n));
  auto best = eliminate(graph, by_degree(graph), INFINITY, most_entries, team);
  if (!best || (best->flops > 2e7 && best->entries > 2 * unfilled))
    if (auto order = by_minimum_degree(graph, most_entries, team); !order.empty())
      if (auto other =
              eliminate(graph, std::move(order), best ? best->flops : INFINITY, most_entries, team))
        best = std::move(other);
  if (!best && allowed_entries < largest_factor) throw std::length_error("the factor is too large");
  require(best.has_value(),
          "the model's equations would take over 4 GB; use fewer crossed levels or a smaller k");
  return postorder(std::move(*best));
}

}  // namespace silvafit
