#include <algorithm>
#include <bit>

#include "factor/dense.hpp"
#include "factor/leaf.hpp"
#include "silvafit/cholesky.hpp"

namespace silvafit {

QuadraticForms::QuadraticForms(const Cholesky& factor)
    : factor_(factor),
      entries_(factor.pattern().all().size()),
      reached_(entries_.size()),
      hits_(entries_.size()) {}

void QuadraticForms::reach(Index supernode, std::uint64_t slots) {
  if (!reached_[supernode]) {
    const auto& s = factor_.pattern()[supernode];
    if (s.count == 1) entries_[supernode].resize(s.width * capacity);
    pending_.push_back(Code(supernode));
    std::ranges::push_heap(pending_, std::greater());
  }
  reached_[supernode] |= slots;
}

double* QuadraticForms::entries(Index column) {
  const Index supernode = factor_.pattern().owner(column);
  return entries_[supernode].data() + (column - factor_.pattern()[supernode].start) * capacity;
}

void QuadraticForms::add(Index slot, Index coefficient, double value) {
  if (value == 0) return;
  const Index column = factor_.pattern().position(coefficient);
  const Index supernode = factor_.pattern().owner(column);
  const auto& s = factor_.pattern()[supernode];
  reach(supernode, std::uint64_t{1} << slot);
  if (s.count == 1)
    entries(column)[slot] += value;
  else
    hits_[supernode].push_back({Code(slot), Code(column - s.start), value});
}

void QuadraticForms::eliminate_leaves(Index supernode, double* forms) {
  const auto& s = factor_.pattern()[supernode];
  const ConstMatrixView panel = factor_.pattern().panel(factor_.values(), s);
  auto& hits = hits_[supernode];
  const auto key = [&](const Hit& hit) { return std::pair(hit.slot, hit.column / s.width); };
  std::ranges::stable_sort(hits, {}, key);
  for (auto hit = hits.begin(); hit != hits.end();) {
    const auto [slot, block] = key(*hit);
    const Index first = block * s.width;
    double x[leaf::widest] = {};
    for (; hit != hits.end() && key(*hit) == std::pair(slot, block); ++hit)
      x[hit->column - first] += hit->value;
    leaf::solve_lower(panel.data() + first * s.height(), s.width, s.height(), x);
    for (Index j = 0; j < s.width; ++j) {
      forms[slot] += x[j] * x[j];
      for (Index i = 0; i < length(s.below); ++i)
        entries(s.below[i])[slot] -= x[j] * panel(s.width + i, first + j);
    }
  }
  hits.clear();
}

void QuadraticForms::eliminate(Index supernode, double* forms) {
  const auto& s = factor_.pattern()[supernode];
  const ConstMatrixView panel = factor_.pattern().panel(factor_.values(), s);
  Index slots[capacity], count = 0;
  for (auto rest = reached_[supernode]; rest; rest &= rest - 1)
    slots[count++] = std::countr_zero(rest);
  Matrix x(count, s.width), change = Matrix::Zero(count, length(s.below));
  for (Index j = 0; j < s.width; ++j) {
    double* own = entries_[supernode].data() + j * capacity;
    for (Index k = 0; k < count; ++k) x(k, j) = std::exchange(own[slots[k]], 0);
  }
  dense::divide_by_upper(panel.topRows(s.width), x);
  for (Index j = 0; j < s.width; ++j)
    for (Index k = 0; k < count; ++k) forms[slots[k]] += x(k, j) * x(k, j);
  dense::add_outer(change, 1, x, panel.bottomRows(change.cols()));
  for (Index i = 0; i < change.cols(); ++i) {
    double* later = entries(s.below[i]);
    for (Index k = 0; k < count; ++k) later[slots[k]] -= change(k, i);
  }
}

void QuadraticForms::finish(Index count, double* forms) {
  const Supernodes& pattern = factor_.pattern();
  std::fill_n(forms, count, 0.0);
  while (!pending_.empty()) {
    std::ranges::pop_heap(pending_, std::greater());
    const Index supernode = pending_.back();
    pending_.pop_back();
    for (Index u = pattern[supernode].first_update; u < pattern[supernode].last_update; ++u)
      reach(pattern.updates()[u].target, reached_[supernode]);
    if (pattern[supernode].count == 1)
      eliminate(supernode, forms);
    else
      eliminate_leaves(supernode, forms);
    reached_[supernode] = 0;
  }
}

}  // namespace silvafit
