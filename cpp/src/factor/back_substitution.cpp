#include <algorithm>
#include <queue>

#include "silvafit/cholesky.hpp"

namespace silvafit {

BackSubstitution::BackSubstitution(const Cholesky& factor, const std::vector<Index>& wanted)
    : factor_(factor) {
  const Supernodes& pattern = factor.pattern();
  // The first columns of diagonal blocks. Those below a block come later than it.
  std::priority_queue<Index, std::vector<Index>, std::greater<>> pending;
  Index latest = -1;
  const auto reach = [&](Index column) {
    const auto& s = pattern[pattern.owner(column)];
    const Index first = column - (column - s.start) % s.width;
    if (first != std::exchange(latest, first)) pending.push(first);
  };
  for (const Index coefficient : wanted) reach(pattern.position(coefficient));
  while (!pending.empty()) {
    const Index first = pending.top(), owner = pattern.owner(first);
    pending.pop();
    if (!columns_.empty() && first <= columns_.back()) continue;
    if (reached_.empty() || reached_.back().supernode != owner) {
      reached_.push_back({owner, size(), 0, {}});
      for (const Code column : pattern[owner].below) reach(column);
    }
    for (Index j = 0; j < pattern[owner].width; ++j) columns_.push_back(first + j);
    reached_.back().end = size();
  }
  for (Reached& reached : reached_)
    for (const Code column : pattern[reached.supernode].below)
      reached.below.push_back(place_of_column(column));
}

Index BackSubstitution::place_of_column(Index column) const {
  return std::ranges::lower_bound(columns_, column) - columns_.begin();
}

void BackSubstitution::solve(Eigen::Ref<Lanes> x) const {
  require(x.cols() == size(), "the right-hand side does not fit the equations");
  for (auto reached = reached_.rbegin(); reached != reached_.rend(); ++reached) {
    const auto& s = factor_.pattern()[reached->supernode];
    for (Index place = reached->end - 1; place >= reached->begin; --place) {
      const Index column = columns_[place] - s.start, j = column % s.width;
      const double* l = factor_.values().data() + s.offset + column * s.height();
      Eigen::Matrix<double, lanes, 1> sum = x.col(place);
      for (Index i = j + 1; i < s.width; ++i) sum -= l[i] * x.col(place + i - j);
      for (Index i = 0; i < length(s.below); ++i) sum -= l[s.width + i] * x.col(reached->below[i]);
      x.col(place) = sum * (1 / l[j]);
    }
  }
}

}  // namespace silvafit
