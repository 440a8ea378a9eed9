#include "silvafit/satterthwaite.hpp"

#include <cmath>

#include "reml/criterion.hpp"
#include "silvafit/penalty.hpp"

namespace silvafit {
namespace {

// Relative. A central difference is then right to about its square, and magnifies rounding little.
constexpr double kStep = 0.01;

// Over the directions that the likelihood determines.
Matrix pseudo_inverse(const Matrix& hessian) {
  const Vector scale = hessian.diagonal().unaryExpr(
      [](double curvature) { return curvature > 0 ? 1 / std::sqrt(curvature) : 0; });
  const auto [values, vectors] = symmetric_eigen(scale.asDiagonal() * hessian * scale.asDiagonal());
  const Vector kept = values.unaryExpr([](double x) { return x > 1e-6 ? 1 / std::sqrt(x) : 0; });
  const Matrix root = scale.asDiagonal() * vectors * kept.asDiagonal();
  return root.lazyProduct(root.transpose());
}

}  // namespace

Matrix neighbours(const std::function<MixedModel(int)>& model, bool reweighted,
                  const Variances& fitted, const std::vector<bool>& random,
                  const std::function<void(const Solution&)>& visit, Team& team) {
  std::vector<Index> free;
  std::vector<double> steps;
  // −2 log L and its gradient in the free parameters, with parameter j moved.
  const auto evaluate = [&](int side, Index j, double step, bool first) {
    MixedModel made = model(side);
    require(random.size() == made.priors.size(), "each part must be random or not");
    const double log_weights = made.products.log_weights;
    Criterion criterion(std::move(made), team);
    Vector x = criterion.locate(fitted);
    if (step != 0) x[j] += step;
    const double value = criterion.value(x) - log_weights;
    if (!std::isfinite(value)) throw SingularEquations();
    const Slope slope = criterion.slope();
    for (Index k = 0; first && k < x.size(); ++k) {
      const Parameter& p = criterion.parameters()[k];
      const Index part = criterion.part_of(k);
      const double unit = p.variance ? x[k] : 1,
                   information = slope.information(k, k) * unit * unit;
      const double reach =
          kStep * unit * std::min(1.0, p.variance ? 1 : 1 / std::sqrt(information));
      if ((part < 0 || random[part]) && information > 1e-12 && x[k] - reach > p.lower &&
          x[k] + reach < p.upper)
        free.push_back(k), steps.push_back(reach);
    }
    if (!first) visit(criterion.solution());
    return std::pair(value, Vector(slope.gradient()(free)));
  };
  const double centre = evaluate(0, 0, 0, true).first;
  const Index count = length(free), size = count + reweighted;
  if (size == 0) return {};
  const Vector widths = 2 * Eigen::Map<const Vector>(steps.data(), count);
  Matrix hessian(size, size);
  for (Index k = 0; k < size; ++k) {
    const auto at = [&](int side) {
      return k < count ? evaluate(0, free[k], side * steps[k], false) : evaluate(side, 0, 0, false);
    };
    const auto below = at(-1), above = at(1);
    hessian.col(k).head(count) = (above.second - below.second).cwiseProduct(widths);
    if (k < count) continue;
    hessian.row(k).head(count) = hessian.col(k).head(count).transpose().eval();
    hessian(k, k) = 4 * (below.first - 2 * centre + above.first);
  }
  return 2 * pseudo_inverse((hessian + hessian.transpose()) / 2);
}

Vector satterthwaite(const Matrix& variances, const Matrix& covariance, double residual_df) {
  const Index size = covariance.rows();
  require(covariance.cols() == size && variances.cols() == 1 + 2 * size,
          "each variance parameter needs two neighbours");
  Vector df(variances.rows()), slopes(size);
  for (Index i = 0; i < df.size(); ++i) {
    for (Index k = 0; k < size; ++k)
      slopes[k] = (variances(i, 2 * k + 2) - variances(i, 2 * k + 1)) / variances(i, 0);
    const double spread = slopes.dot(covariance.lazyProduct(slopes));
    // A variance of zero or infinity has no slope. Below 1 df the approximation itself fails.
    df[i] = spread > 0 && std::isfinite(spread)
                ? std::max(1 / (1 / residual_df + spread / 2), std::min(residual_df, 1.0))
                : residual_df;
  }
  return df;
}

}  // namespace silvafit
