#include "factor/dense.hpp"
#include "reml/sparse_equations.hpp"
#include "silvafit/mixed_model.hpp"

namespace silvafit {
namespace {

constexpr const char* not_definite = "a model's equations are not positive definite";

void check(const SystemMatrix& c) {
  const Layout& layout = c.a.layout();
  bool fits = c.diagonal.size() == layout.size() && length(c.omitted) == layout.size() &&
              c.couplings.size() == length(c.pairs) && c.rotations.size() == layout.parts().size();
  for (const auto& tile : c.a.tiles()) fits &= tile.group < c.weights.size();
  for (const auto& [i, j] : c.pairs)
    fits &= std::min(i, j) >= 0 && std::max(i, j) < layout.size() && i != j;
  for (Index p = 0; fits && p < length(c.rotations); ++p) {
    const Matrix& r = c.rotations[p];
    const Index width = layout.parts()[p].width;
    fits =
        r.size() == 0 || (r.rows() == width && r.cols() == width && width <= Layout::widest_node);
  }
  if (c.root.size())
    fits &= c.root.rows() == layout.size() && c.root.cols() == layout.size() && c.root.allFinite();
  require(fits, "the parts of a model's equations do not fit together");
}

// A dense factor of root'root, which is never formed.
std::shared_ptr<Cholesky> factor_of_root(const Layout& layout, const Matrix& root, Team& team) {
  Pairs edges;
  for (Code i = 0; i < length(layout.nodes()); ++i)
    for (Code j = 0; j < i; ++j) edges.emplace_back(i, j);
  const auto pattern = std::make_shared<Supernodes>(layout, edges, team);
  const Index size = layout.size();
  Matrix triangle = Matrix::Zero(size, size), ordered(size, size);
  for (Index i = 0; i < size; ++i) ordered.col(pattern->position(i)) = root.col(i);
  dense::absorb(triangle, ordered, size);
  const auto factor = std::make_shared<Cholesky>(pattern);
  factor->values().setZero();
  for (Index j = 0; j < size; ++j) {
    const Index column = pattern->position(j);
    const double pivot = triangle(column, column);
    require(pivot != 0 && std::isfinite(pivot), not_definite);
    for (Index i = 0; i < size; ++i)
      if (const Index row = pattern->position(i); row >= column)
        factor->values()[pattern->place(i, j).offset] =
            (pivot < 0 ? -1 : 1) * triangle(column, row);
  }
  return factor;
}

}  // namespace

Solution::Solution(SystemMatrix system, Team& team, double allowed_entries) {
  check(system);
  if (system.root.size()) {
    factor_ = factor_of_root(system.a.layout(), system.root, team);
  } else {
    const auto placement =
        std::make_shared<Placement>(system.a, system.pairs, team, allowed_entries);
    SparseEquations equations(std::move(system.a), placement, system.omitted);
    const Penalty q{system.diagonal, system.couplings, system.rotations};
    require(equations.factorise(system.weights, q, team), not_definite);
    factor_ = equations.factor();
    system.a = equations.release();
  }
  system_ = std::make_shared<SystemMatrix>(std::move(system));
}

Matrix Solution::in_factor_coordinates(Matrix b) const {
  require(b.rows() == layout().size(), "the right-hand side does not fit the model");
  for (Index i = 0; i < b.rows(); ++i)
    if (system_->omitted[i]) b.row(i).setZero();
  rotate(layout(), system_->rotations, Turn::transposed, b);
  return b;
}

Matrix Solution::in_own_coordinates(Matrix x) const {
  for (Index i = 0; i < x.rows(); ++i)
    if (system_->omitted[i]) x.row(i).setZero();
  rotate(layout(), system_->rotations, Turn::forward, x);
  return x;
}

Matrix Solution::solve(const Matrix& b) const {
  return in_own_coordinates(factor_->solve(in_factor_coordinates(b)));
}

Vector Solution::fitted_variances(const Design& design, Team& team) const {
  const SystemMatrix& c = *system_;
  if (c.root.size()) return row_variances(design, team);
  Vector inverse;
  factor_->selected_inverse(inverse, team);
  return row_forms(design, on_tiles(c.a, factor_->pattern(), inverse, c.omitted, c.rotations, team),
                   team);
}

Matrix Solution::correction(const CrossProducts& of_residuals) const {
  const auto& my = of_residuals.my;
  require(length(my) == system_->weights.size() && my[0].rows() == penalty_pull_.rows() &&
              my[0].cols() == penalty_pull_.cols(),
          "the cross-products are not this model's");
  Matrix b = Matrix::Zero(my[0].rows(), my[0].cols());
  for (Index g = 0; g < length(my); ++g) b += system_->weights[g] * my[g];
  return in_own_coordinates(factor_->solve(in_factor_coordinates(std::move(b)) - penalty_pull_));
}

std::shared_ptr<Solution> Solution::factorised(const Value& record, const Value& fitted) {
  const auto products = (record["cross_products"] ? record : fitted)["cross_products"].list(3);
  const Vector diagonal = record["precision_diagonal"].vector();
  std::vector<Part> parts;
  Index size = 0;
  for (const Value& item : products[0]->list()) {
    const auto shape = item.list(2);
    parts.push_back({shape[0].whole(1, INT32_MAX), shape[1].whole(1, INT32_MAX)});
    require((size += parts.back().size()) <= diagonal.size(),
            "the parts have too many coefficients");
  }
  const Vector values = products[2].vector();
  SystemMatrix c{tiled(std::make_shared<Layout>(std::move(parts)), products[1]->array(),
                       {values.begin(), values.end()}),
                 record["group_weights"].vector(),
                 {},
                 diagonal,
                 {},
                 record["precision_couplings"].vector(),
                 {},
                 record["root"]->array()};
  for (const Value& rotation : record["rotations"]->list())
    c.rotations.push_back(rotation->array());
  const auto pairs = fitted["precision_pairs"].indices(size);
  for (Index k = 0; k + 1 < length(pairs); k += 2) c.pairs.emplace_back(pairs[k], pairs[k + 1]);
  for (const Index flag : fitted["omitted"].indices(2)) c.omitted.push_back(flag);
  Team team;
  // The file does not hold the factor. An entry has a value, and at most one index in the plan.
  const auto solution = std::make_shared<Solution>(std::move(c), team, record->allowance() / 12);
  record->claim(8.0 * double(solution->factor_->values().size()));
  return solution;
}

std::shared_ptr<const Solution> Solution::read(const Value& record, Reader&) {
  const auto solution = factorised(record, record);
  solution->coefficients = record["coefficients"]->array();
  return solution;
}

std::shared_ptr<const Solution> Solution::read_neighbour(const Value& record, const Value& fitted) {
  const auto solution = factorised(record, fitted);
  const SystemMatrix& c = solution->system();
  solution->system_ = std::make_shared<SystemMatrix>(SystemMatrix{
      tiled(c.a.shared_layout(), Matrix(0, 5), {}), {}, c.rotations, {}, {}, {}, c.omitted});
  return solution;
}

}  // namespace silvafit
