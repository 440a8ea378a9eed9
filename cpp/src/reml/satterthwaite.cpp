#include "silvafit/satterthwaite.hpp"

#include <cmath>

#include "design/batch.hpp"
#include "factor/dense.hpp"
#include "reml/criterion.hpp"
#include "silvafit/penalty.hpp"

namespace silvafit {
namespace {

// Relative. A central difference is then right to about its square, and magnifies rounding little.
constexpr double kStep = 0.01;
// The score bends more than a variance does, so it is differenced over this share of a step.
constexpr double kOfScore = 0.1;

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
  std::unique_ptr<Criterion> owner;
  // −2 log L and its gradient in the free parameters, with parameter j moved.
  const auto evaluate = [&](int side, Index j, double step, bool first) {
    MixedModel made = model(side);
    require(random.size() == made.priors.size(), "each part must be random or not");
    const double log_weights = made.products.log_weights;
    // Laplace's outlives its solution, and has the mode nearby.
    if (!owner || !made.generalised) owner = criterion_of(std::move(made), team);
    Criterion& criterion = *owner;
    Vector x = criterion.locate(fitted);
    if (step != 0) x[j] += kOfScore * step;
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
      if ((criterion.is_residual(k) || (part < length(random) && random[part])) &&
          information > 1e-12 && x[k] - reach > p.lower && x[k] + reach < p.upper)
        free.push_back(k), steps.push_back(reach);
    }
    if (step != 0) {
      x[j] += (1 - kOfScore) * step;
      if (!std::isfinite(criterion.value(x))) throw SingularEquations();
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
    hessian.col(k).head(count) =
        (above.second - below.second).cwiseProduct(widths) / (k < count ? kOfScore : 1);
    if (k < count) continue;
    hessian.row(k).head(count) = hessian.col(k).head(count).transpose().eval();
    hessian(k, k) = 4 * (below.first - 2 * centre + above.first);
  }
  return 2 * pseudo_inverse((hessian + hessian.transpose()) / 2);
}

std::optional<FewEffects> FewEffects::of(const Solution& fitted, std::vector<Index> effects,
                                         const ToRaw& to_raw) {
  const Index count = length(effects);
  if (count == 0 || count > 64) return {};
  FewEffects out;
  out.units_.setZero(fitted.system().a.layout().size(), count);
  for (Index k = 0; k < count; ++k) out.units_(effects[k], k) = 1;
  const Matrix solved = fitted.solve(out.units_);
  const Matrix& covariance = out.covariance_ = solved(effects, Eigen::placeholders::all);
  const Vector scale = covariance.diagonal().cwiseSqrt().cwiseInverse();
  const Matrix correlations = scale.asDiagonal() * covariance * scale.asDiagonal();
  if (!correlations.allFinite() || !(symmetric_eigen(correlations).first[0] > 1e-5)) return {};
  out.inverse_ = pseudo_inverse(covariance);
  for (Index k = 0; k < count; ++k) {
    const std::vector<Matrix> parts = to_raw(solved.col(k));
    out.raw_.resize(parts.size());
    for (Index p = 0; p < length(parts); ++p) {
      if (!parts[p].size()) continue;
      if (!out.raw_[p].size()) out.raw_[p].setZero(count, parts[p].size());
      out.raw_[p].row(k) = parts[p].reshaped();
    }
  }
  out.effects_ = std::move(effects);
  return out;
}

void FewEffects::add(const Solution& neighbour) {
  const Matrix moved = neighbour.solve(units_)(effects_, Eigen::placeholders::all);
  const Matrix change = moved - covariance_;
  forms_.push_back(dense::product(inverse_, dense::product(change, inverse_)));
}

Matrix FewEffects::changes(const Design& design) const {
  const Index count = length(effects_);
  Matrix z = Matrix::Zero(count, design.rows()), out(design.rows(), length(forms_));
  for (const Block& block : design.blocks()) {
    const Matrix& raw = raw_[block.link->part];
    if (!raw.size()) continue;
    Batch batch(block, design.rows());
    const Index width = block.width();
    for (Index row = 0; row < z.cols(); ++row) {
      const Index i = row % Batch::capacity;
      if (i == 0) batch.evaluate(row, std::min(Batch::capacity, z.cols() - row));
      if (batch.level(i) < 0) continue;
      const Index start = batch.level(i) * width + batch.start(i);
      for (Index k = 0; k < batch.non_zeros(); ++k)
        z.col(row) += batch.values(i)[k] * raw.col(start + batch.offsets()[k]);
    }
  }
  for (Index i = 0; i < z.cols(); ++i)
    for (Index k = 0; k < out.cols(); ++k) {
      double sum = 0;
      for (Index j = 0; j < count; ++j)
        sum += z(j, i) * dense::dot(&forms_[k](0, j), &z(0, i), count);
      out(i, k) = sum;
    }
  return out;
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
