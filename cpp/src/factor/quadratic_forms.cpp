#include <algorithm>
#include <bit>
#include <cmath>

#include "factor/leaf.hpp"
#include "silvafit/cholesky.hpp"

namespace silvafit {

namespace {

// Forward substitution through a panel: x becomes L₁₁⁻¹x₁ above and x₂ − L₂₁L₁₁⁻¹x₁ below. Both
// versions take each entry through the same operations in the same order, and so give the same
// bits.

constexpr Index kTile = 8;

inline double less_product(double a, double l, double x) {
#ifdef FP_FAST_FMA
  return std::fma(-l, x, a);
#else
  return a - l * x;
#endif
}

void substitute_one(const ConstMatrixView& panel, double* __restrict x) {
  const Index height = panel.rows(), width = panel.cols();
  for (Index j = 0; j < width; ++j) {
    const double* l = panel.data() + j * height;
    const double own = x[j] *= 1 / l[j];
    for (Index i = j + 1; own != 0 && i < height; ++i) x[i] = less_product(x[i], l[i], own);
  }
}

// For `Rows` rows from `first`, of kTile vectors whose entries lie side by side.
template <Index Rows>
void substitute_rows(const ConstMatrixView& panel, Index first, double* x) {
  using Tile = Eigen::Array<double, kTile, 1>;
  const auto less = [](Tile& a, double l, const Tile& b) {
#if defined(FP_FAST_FMA) && defined(EIGEN_VECTORIZE_FMA)
    using namespace Eigen::internal;
    using Packet = packet_traits<double>::type;
    for (Index k = 0; k < kTile; k += packet_traits<double>::size)
      pstoreu(&a[k], pnmadd(pset1<Packet>(l), ploadu<Packet>(&b[k]), ploadu<Packet>(&a[k])));
#elif defined(FP_FAST_FMA)
    for (Index k = 0; k < kTile; ++k) a[k] = less_product(a[k], l, b[k]);
#else
    a -= l * b;
#endif
  };
  const Index height = panel.rows(), width = panel.cols();
  Tile sums[Rows];
  for (Index r = 0; r < Rows; ++r) sums[r] = Eigen::Map<Tile>(x + (first + r) * kTile);
  const double* l = panel.data() + first;
  for (Index j = 0; j < std::min(first, width); ++j, l += height) {
    const Tile own = Eigen::Map<Tile>(x + j * kTile);
    for (Index r = 0; r < Rows; ++r) less(sums[r], l[r], own);
  }
  for (Index r = 0; r < Rows; ++r, l += height) {
    if (first + r < width) {
      sums[r] *= 1 / l[r];
      for (Index later = r + 1; later < Rows; ++later) less(sums[later], l[later], sums[r]);
    }
    Eigen::Map<Tile>(x + (first + r) * kTile) = sums[r];
  }
}

void substitute_tile(const ConstMatrixView& panel, double* x) {
  Index first = 0;
  for (; first + 4 <= panel.rows(); first += 4) substitute_rows<4>(panel, first, x);
  for (; first < panel.rows(); ++first) substitute_rows<1>(panel, first, x);
}

}  // namespace

QuadraticForms::QuadraticForms(const Cholesky& factor, Index slots)
    : factor_(factor),
      slots_(std::min(slots, capacity)),
      entries_(factor.pattern().all().size()),
      reached_(entries_.size()),
      hits_(entries_.size()) {}

void QuadraticForms::reach(Index supernode, std::uint64_t slots) {
  if (!reached_[supernode]) {
    const auto& s = factor_.pattern()[supernode];
    if (s.count == 1) entries_[supernode].resize(s.width * slots_);
    pending_.push_back(Code(supernode));
    std::ranges::push_heap(pending_, std::greater());
  }
  reached_[supernode] |= slots;
}

double* QuadraticForms::entries(Index column) {
  const Index supernode = factor_.pattern().owner(column);
  return entries_[supernode].data() + (column - factor_.pattern()[supernode].start) * slots_;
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

void QuadraticForms::add(Index coefficient, const double* values, Index count) {
  const Index column = factor_.pattern().position(coefficient);
  const Index supernode = factor_.pattern().owner(column);
  if (factor_.pattern()[supernode].count > 1) {
    for (Index slot = 0; slot < count; ++slot) add(slot, coefficient, values[slot]);
  } else if (count) {
    reach(supernode, UINT64_MAX >> (capacity - count));
    Eigen::Map<Vector>(entries(column), count) += Eigen::Map<const Vector>(values, count);
  }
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
  work_.resize(s.height() * kTile);
  double *const x = work_.data(), *const own = entries_[supernode].data();
  for (Index first = 0, used; first < count; first += used) {
    const Index step = count - first > 2 ? kTile : 1, *const at = slots + first;
    used = std::min(step, count - first);
    std::fill_n(x, s.height() * step, 0.0);
    for (Index j = 0; j < s.width; ++j)
      for (Index k = 0; k < used; ++k) x[j * step + k] = std::exchange(own[j * slots_ + at[k]], 0);
    step == 1 ? substitute_one(panel, x) : substitute_tile(panel, x);
    for (Index k = 0; k < used; ++k) {
      double sum = 0;
      for (Index j = 0; j < s.width; ++j) sum = less_product(sum, x[j * step + k], x[j * step + k]);
      forms[at[k]] -= sum;
    }
    for (Index i = 0; i < length(s.below); ++i) {
      double* later = entries(s.below[i]);
      for (Index k = 0; k < used; ++k) later[at[k]] += x[(s.width + i) * step + k];
    }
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
