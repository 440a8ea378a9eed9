#include "reml/conditions.hpp"

#include "factor/dense.hpp"

namespace silvafit {

Conditions::Conditions(const Structure& model, const BlockSparse& a, Index groups, Team& team)
    : model_(model) {
  std::vector<Index> fixed;
  for (Index i = 0; i < length(model.fixed); ++i)
    if (model.fixed[i] && !model.omitted[i]) fixed.push_back(i);
  Matrix gram = a.submatrix(fixed);
  Matrix r = a.multiply(Vector::Ones(groups), model.free, team)(fixed, Eigen::placeholders::all);
  if (!dense::factorise(gram)) throw SingularEquations();
  dense::solve_lower(gram, r);
  dense::solve_upper(gram, r);
  k_.setZero(model.free.rows(), length(fixed));
  dense::add_outer(k_, 1, model.free, r);
  for (Index j = 0; j < length(fixed); ++j) k_(fixed[j], j) = 1;
}

bool Conditions::update(const Equations& c, Team& team) {
  u_ = c.solve(k_, team);
  Matrix root = dense::cross(k_, u_);
  if (!dense::factorise(root)) return false;
  dense::divide_by_upper(root, u_);
  log_determinant_ = 2 * root.diagonal().array().log().sum();
  return true;
}

void Conditions::correct(Traces& traces, const Equations& c, const Vector& weights,
                         Team& team) const {
  const Layout& layout = *model_.layout;
  for (Index g = 0; g < weights.size(); ++g) {
    const Matrix au = c.multiply(weights[g] * Vector::Unit(weights.size(), g), u_, team);
    const Vector edf = u_.cwiseProduct(au).rowwise().sum();
    traces.edf -= edf;
    traces.groups[g] -= edf.sum();
    for (Index p = 0; p < length(traces.level_edf); ++p)
      for (Index j = 0; traces.level_edf[p].size() && j < u_.cols(); ++j) {
        const auto by_level = [&](const Matrix& m) {
          const auto [levels, width] = layout.parts()[p];
          return Eigen::Map<const Matrix>(&m(layout.start(p), j), width, levels);
        };
        dense::add_outer(traces.level_edf[p], -1, by_level(u_), by_level(au));
      }
  }
  for (Index j = 0; j < u_.cols(); ++j) {
    traces.inverse_diagonal -= u_.col(j).cwiseAbs2();
    for (Index k = 0; const auto& [row, column] : model_.couplings)
      traces.inverse_couplings[k++] -= u_(row, j) * u_(column, j);
  }
}

}  // namespace silvafit
