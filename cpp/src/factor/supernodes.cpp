#include "silvafit/supernodes.hpp"

#include <algorithm>
#include <map>

#include "factor/elimination.hpp"

namespace silvafit {
namespace {

constexpr Index widest_leaf = 8, widest_batch = 512;

// Consecutive steps of the elimination that will share a panel.
struct Chain {
  Code first, last;
  Index width, rows_below;
  Code parent = -1;
  bool leaf = true;
};

// A supernode in terms of steps.
struct Group {
  std::vector<Code> steps, below;
  Index width;
};

class Grouping {
 public:
  Grouping(const Layout& layout, const Elimination& plan) : layout_(layout), plan_(plan) {
    join_chains();
    batch_leaves();
  }

  std::vector<Group> groups;

 private:
  Index width(Code step) const { return layout_.nodes()[plan_.nodes[step]].width; }

  // A node joins the panel of its child if that stores few zeros.
  void join_chains() {
    std::vector<Code> chain_of(plan_.nodes.size());
    std::vector<Code> children(plan_.nodes.size());
    for (Code step = 0; step < length(plan_.nodes); ++step) {
      Index rows = 0;
      for (const Code later : plan_.below[step]) rows += width(later);
      if (!plan_.below[step].empty()) ++children[plan_.below[step].front()];
      if (children[step] && extends(chains_.back(), step, rows)) {
        Chain& chain = chains_.back();
        chain = {chain.first, step, chain.width + width(step), rows};
      } else {
        chains_.push_back({step, step, width(step), rows});
      }
      chain_of[step] = Code(chains_.size() - 1);
    }
    for (Chain& chain : chains_)
      if (!plan_.below[chain.last].empty()) {
        chain.parent = chain_of[plan_.below[chain.last].front()];
        chains_[chain.parent].leaf = false;
      }
  }

  bool extends(const Chain& child, Code step, Index rows) const {
    const Index merged = child.width + width(step), height = width(step) + rows;
    const Index zeros = child.width * (height - child.rows_below);
    return merged <= Layout::widest_node && (zeros < widest_leaf || 16 * zeros <= merged * height);
  }

  // A small leaf that has much of its parent's pattern is padded to all of it, and batched.
  bool suits_batch(const Chain& chain) const {
    if (!chain.leaf || chain.width > widest_leaf) return false;
    if (chain.parent < 0) return true;
    const Index padded = chains_[chain.parent].width + chains_[chain.parent].rows_below;
    return padded <= 16 || 3 * chain.rows_below >= padded;
  }

  void batch_leaves() {
    std::map<std::pair<Code, Index>, Index> open;
    for (const Chain& chain : chains_) {
      if (!suits_batch(chain)) continue;
      const auto [entry, fresh] = open.try_emplace({chain.parent, chain.width});
      if (fresh || length(groups[entry->second].steps) * chain.width >= widest_batch) {
        entry->second = length(groups);
        groups.push_back({{}, padded_pattern(chain.parent), chain.width});
      }
      append_steps(chain, groups[entry->second].steps);
    }
    for (const Chain& chain : chains_) {
      if (suits_batch(chain)) continue;
      groups.push_back({{}, plan_.below[chain.last], chain.width});
      append_steps(chain, groups.back().steps);
    }
  }

  std::vector<Code> padded_pattern(Code parent) const {
    std::vector<Code> steps;
    if (parent < 0) return steps;
    append_steps(chains_[parent], steps);
    const auto& below = plan_.below[chains_[parent].last];
    steps.insert(steps.end(), below.begin(), below.end());
    return steps;
  }

  static void append_steps(const Chain& chain, std::vector<Code>& steps) {
    for (Code step = chain.first; step <= chain.last; ++step) steps.push_back(step);
  }

  const Layout& layout_;
  const Elimination& plan_;
  std::vector<Chain> chains_;
};

// The row of a panel that holds a column of L at or after the supernode's own.
Index panel_row(const Supernodes::Supernode& s, Index column) {
  if (column < s.start + s.columns()) return (column - s.start) % s.width;
  // The last columns are mostly dense, and then need no search.
  const Index guess = length(s.below) - 1 - (s.below.empty() ? 0 : s.below.back() - column);
  if (guess >= 0 && guess < length(s.below) && s.below[guess] == column) return s.width + guess;
  return s.width + (std::ranges::lower_bound(s.below, column) - s.below.begin());
}

}  // namespace

Supernodes::Supernodes(const Layout& layout, const std::vector<std::pair<Code, Code>>& edges,
                       const Team& team, double allowed_entries)
    : position_(layout.size()), coefficient_(layout.size()), owner_(layout.size()) {
  const Elimination plan = plan_elimination(layout, edges, team, allowed_entries);
  const std::vector<Group> groups = Grouping(layout, plan).groups;
  const auto each_coefficient = [&](const std::vector<Code>& steps, auto&& visit) {
    for (const Code step : steps) {
      const Layout::Node& node = layout.nodes()[plan.nodes[step]];
      for (Code i = 0; i < node.width; ++i) visit(node.start + i);
    }
  };
  Code next = 0;
  for (const Group& group : groups) {
    const Index start = next;
    each_coefficient(group.steps, [&](Code c) {
      owner_[next] = Code(supernodes_.size());
      coefficient_[next] = c;
      position_[c] = next++;
    });
    supernodes_.push_back({start, group.width, (next - start) / group.width, 0, {}});
  }
  for (Index s = 0; s < length(groups); ++s) {
    Supernode& own = supernodes_[s];
    each_coefficient(groups[s].below, [&](Code c) { own.below.push_back(position_[c]); });
    own.offset = storage_;
    storage_ += own.height() * own.columns();
  }
  for (Index s = 0; s < length(groups); ++s) {
    if (s % 64 == 0) team.poll();
    list_updates(s);
  }
  schedule();
}

void Supernodes::list_updates(Index source) {
  Supernode& own = supernodes_[source];
  const Code rows = Code(own.below.size());
  own.first_update = length(updates_);
  for (Code begin = 0, end = 0; begin < rows; begin = end) {
    const Code target = owner_[own.below[begin]];
    while (end < rows && owner_[own.below[end]] == target) ++end;
    const Index first = length(places_);
    for (Code i = begin; i < rows; ++i) {
      const bool follows = i > begin && own.below[i] == own.below[i - 1] + 1;
      places_.push_back(follows ? places_.back() + 1
                                : Code(panel_row(supernodes_[target], own.below[i])));
    }
    const bool contiguous = places_.back() - places_[first] == rows - 1 - begin;
    updates_.push_back({Code(source), target, begin, end, first, contiguous});
  }
  own.last_update = length(updates_);
}

void Supernodes::schedule() {
  std::vector<Index> stage_of(supernodes_.size()), list_of(supernodes_.size(), -1);
  for (Code s = 0; s < length(supernodes_); ++s) {
    const Supernode& own = supernodes_[s];
    if (stage_of[s] == length(stages_)) stages_.emplace_back();
    const double flops = 1.0 * own.columns() * own.height() * own.height() + 200.0 * own.count;
    stages_[stage_of[s]].supernodes.push_back(s);
    // A thin panel scatters its entries one by one, which takes far longer than its arithmetic.
    stages_[stage_of[s]].flops += own.columns() <= 2 ? 10 * flops : flops;
    flops_ += flops;
    for (Index u = own.first_update; u < own.last_update; ++u)
      stage_of[updates_[u].target] = std::max(stage_of[updates_[u].target], stage_of[s] + 1);
  }
  for (Stage& stage : stages_) {
    auto& lists = stage.updates_by_target;
    for (const Code s : stage.supernodes)
      for (Index u = supernodes_[s].first_update; u < supernodes_[s].last_update; ++u) {
        Index& list = list_of[updates_[u].target];
        if (list < 0) list = length(lists), lists.emplace_back();
        lists[list].push_back(Code(u));
      }
    for (const auto& list : lists) list_of[updates_[list.front()].target] = -1;
  }
}

Supernodes::Place Supernodes::place(Index row, Index column) const {
  const auto [first, second] = std::minmax(position_[row], position_[column]);
  const Supernode& s = supernodes_[owner_[first]];
  const Index offset = s.offset + (first - s.start) * s.height() + panel_row(s, second);
  const Code height = Code(s.height());
  return position_[row] >= position_[column] ? Place{offset, 1, height} : Place{offset, height, 1};
}

}  // namespace silvafit
