#include "silvafit/row_passes.hpp"

#include <algorithm>

#include "factor/dense.hpp"

namespace silvafit {

std::shared_ptr<const Design> with_derived(const Design& own, const Matrix& derived, Team& team) {
  if (derived.size() == 0) return {std::shared_ptr<void>(), &own};
  struct Held {
    Matrix values;
    std::optional<Design> design{};
  };
  const auto held = std::make_shared<Held>(Held{own.multiply(derived, team)});
  Margin margin;
  for (Index j = 0; j < derived.cols(); ++j)
    margin.columns.push_back(held->values.data() + j * own.rows());
  std::vector<Part> parts = own.layout().parts();
  std::vector<Block> blocks = own.blocks();
  blocks.push_back({std::make_shared<Link>(length(parts)), nullptr, {margin}});
  parts.push_back({1, derived.cols()});
  held->design.emplace(std::make_shared<Layout>(std::move(parts)), own.rows(), std::move(blocks));
  return {held, &*held->design};
}

template <class Pass>
auto RowsInMemory::over_residuals(Pass pass, const Matrix& derived, const Matrix& taken_out,
                                  Team& team) const {
  const auto design = with_derived(design_, derived, team);
  if (taken_out.size() == 0) return pass(*design, observations_, team);
  require(taken_out.cols() == length(observations_.responses),
          "the coefficients do not fit the responses");
  // The intercept goes first and alone: that is exact where it dwarfs the rest.
  Matrix rest = taken_out;
  rest.row(0).setZero();
  Matrix residuals = design->multiply(rest, team);
  Observations left = observations_;
  for (Index r = 0; r < residuals.cols(); ++r) {
    const Eigen::Map<const Eigen::ArrayXd> y(left.responses[r], residuals.rows());
    residuals.col(r) = (y - taken_out(0, r)) - residuals.col(r).array();
    left.responses[r] = residuals.col(r).data();
  }
  return pass(*design, left, team);
}

CrossProducts RowsInMemory::cross_products(const Matrix& derived, const Matrix& taken_out,
                                           Team& team) const {
  return over_residuals(silvafit::cross_products, derived, taken_out, team);
}

std::vector<Matrix> RowsInMemory::roots(const Matrix& derived, const Matrix& taken_out,
                                        Team& team) const {
  return over_residuals(row_roots, derived, taken_out, team);
}

Vector RowsInMemory::squares(const Matrix& combinations, Team& team) const {
  constexpr Index values_at_once = 1 << 24;
  const Index rows = design_.rows(), count = combinations.cols();
  const Index step = 1 + values_at_once / (rows + 1);
  Vector sums(count);
  for (Index first = 0; first < count; first += step) {
    Matrix values =
        design_.multiply(combinations.middleCols(first, std::min(step, count - first)), team);
    team.each(values.cols(), 4.0 * values.size(), [&](Index j) {
      auto column = values.col(j);
      const double* weights = observations_.weights;
      if (weights) column = column.cwiseAbs2();
      sums[first + j] = dense::dot(weights ? weights : column.data(), column.data(), rows);
    });
  }
  return sums;
}

}  // namespace silvafit
