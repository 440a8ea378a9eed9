// Draws T·L⁻ᵀz from N(0, C⁻¹), at the cost of the coefficients that are wanted.
#include <algorithm>

#include "silvafit/mixed_model.hpp"

namespace silvafit {

Matrix Solution::draw(const Draws& draws, std::uint32_t stream,
                      const std::vector<Index>& wanted) const {
  draws.check();
  // A coefficient is its row of T times the factor's coefficients of its level, from `first` on.
  struct Rotated {
    const Matrix* rotation;
    Index first;
  };
  std::vector<Rotated> turns;
  std::vector<Index> needed;
  for (const Index i : wanted) {
    require(i >= 0 && i < layout().size(), "no such coefficient");
    const Index part = layout().nodes()[layout().node_of(i)].part;
    const Matrix& rotation = system_->rotations[part];
    const Index width = std::max<Index>(rotation.rows(), 1);
    const Index first = i - (i - layout().start(part)) % width;
    if (needed.empty() || needed.back() != first + width - 1)
      for (Index j = 0; j < width; ++j) needed.push_back(first + j);
    turns.push_back({&rotation, length(needed) - width});
  }
  const BackSubstitution substitution(*factor_, needed);
  std::vector<Index> places;
  for (const Index i : needed) places.push_back(substitution.place(i));

  constexpr Index lanes = BackSubstitution::lanes;
  const Index size = substitution.size();
  BackSubstitution::Lanes all(lanes, size * (kLanes / lanes));
  Matrix out(draws.count, length(wanted));
  for (Index block = 0; block < draws.blocks(); ++block) {
    for (Index place = 0; place < size; ++place) {
      Eigen::Matrix<double, lanes, kLanes / lanes> normals;
      draws.normals(block, stream, substitution.coefficient(place), normals.data());
      for (Index k = 0; k < normals.cols(); ++k) all.col(k * size + place) = normals.col(k);
    }
    for (Index lane = 0; lane < draws.width(block); lane += lanes) {
      auto x = all.middleCols(lane / lanes * size, size);
      substitution.solve(x);
      for (Index k = 0; k < length(needed); ++k)
        if (system_->omitted[needed[k]]) x.col(places[k]).setZero();
      const Index count = std::min(lanes, draws.width(block) - lane);
      for (Index w = 0; w < length(wanted); ++w) {
        const auto [rotation, first] = turns[w];
        Eigen::Matrix<double, lanes, 1> sum = x.col(places[first]);
        if (rotation->size()) sum.setZero();
        for (Index j = 0; j < rotation->cols(); ++j)
          sum += (*rotation)(wanted[w] - needed[first], j) * x.col(places[first + j]);
        out.col(w).segment(block * kLanes + lane, count) = sum.head(count);
      }
    }
  }
  return out;
}

Matrix Solution::draw(const Draws& draws, std::uint32_t stream, const std::vector<Index>& rows,
                      const SparseRows& k) const {
  std::vector<Index> wanted;
  for (const Index row : rows) {
    require(row >= 0 && row < k.rows(), "no such combination");
    wanted.insert(wanted.end(), k.columns.begin() + k.starts[row],
                  k.columns.begin() + k.starts[row + 1]);
  }
  std::ranges::sort(wanted);
  wanted.erase(std::unique(wanted.begin(), wanted.end()), wanted.end());
  const Matrix x = draw(draws, stream, wanted);
  Matrix out = Matrix::Zero(draws.count, length(rows));
  for (Index r = 0; r < length(rows); ++r)
    for (auto i = k.starts[rows[r]]; i < k.starts[rows[r] + 1]; ++i)
      out.col(r) +=
          k.values[i] * x.col(std::ranges::lower_bound(wanted, k.columns[i]) - wanted.begin());
  return out;
}

}  // namespace silvafit
