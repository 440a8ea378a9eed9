// A balanced one-way layout, in which REML gives the estimates of the analysis of variance.
#include <random>

#include "check.hpp"
#include "silvafit/mixed_model.hpp"

using namespace silvafit;

int main() {
  const Index plots = 2000, trees = 30, n = plots * trees;
  std::mt19937 random(1);
  const auto draw = [&] { return random() / 4294967296.0; };
  Matrix y(trees, plots);
  std::vector<Code> plot;
  for (Code j = 0; j < plots; ++j) {
    const double effect = draw();
    for (Index i = 0; i < trees; ++i) y(i, j) = 5 + effect + 3 * draw();
    plot.insert(plot.end(), trees, j);
  }
  const Vector means = y.colwise().mean();
  const double within = (y.rowwise() - means.transpose()).squaredNorm() / (n - plots);
  const double between = trees * (means.array() - y.mean()).square().sum() / (plots - 1);

  const auto layout = std::make_shared<Layout>(std::vector<Part>{{1, 1}, {plots, 1}});
  const Design design(layout, n,
                      {{std::make_shared<Link>(Link{0, {}, {}}), nullptr, {}},
                       {std::make_shared<Link>(Link{1, {}, {}}), plot.data(), {}}});
  const auto fitted = [&](Method method, int threads) {
    Team team(threads);
    MixedModel model{cross_products(design, {{y.data()}}, team), {}};
    model.priors.push_back(nullptr);
    model.priors.push_back(diagonal_prior(Matrix::Ones(1, 1)));
    model.method = method;
    return fit(std::move(model), {}, team);
  };

  for (const Method method : {Method::reml, Method::ml}) {
    const Solution found = fitted(method, 1);
    const double total = method == Method::reml ? between : between * (plots - 1) / plots;
    CHECK(found.converged);
    CHECK(near(found.penalised_squares(0, 0) / found.residual_df, within, 1e-7));
    CHECK(near(found.variances.priors[1][0], (total / within - 1) / trees, 1e-6));
    CHECK(near(found.coefficients(0), y.mean(), 1e-10));
    const Vector shrunk = (1 - within / total) * (means.array() - y.mean());
    CHECK(found.coefficients.bottomRows(plots).isApprox(shrunk, 1e-6));
    CHECK(fitted(method, 4).coefficients == found.coefficients);
  }
}
