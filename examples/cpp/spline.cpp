// Fits a P-spline to a simulated height curve by REML, and checks it against the true curve.
#include <cmath>
#include <cstdio>
#include <random>
#include <silvafit/mixed_model.hpp>
#include <silvafit/penalty.hpp>

namespace sf = silvafit;

int main() {
  const sf::Index n = 2000;
  const double true_sigma = 1.5;
  const sf::Vector diameter = sf::Vector::LinSpaced(n, 5, 60);
  const sf::Vector truth = 1.3 + 30 * (1 - (-0.06 * diameter.array()).exp());
  std::mt19937 random(1);
  sf::Vector height = truth;
  for (double& h : height) h += true_sigma * std::sqrt(12.0) * (random() / 4294967296.0 - 0.5);

  // The penalty's null space is part 0, of fixed effects. The rest is part 1, which is random.
  const int size = 20;
  const sf::Spectrum spectrum = sf::difference_spectrum(size, 2, false);
  const auto layout = std::make_shared<sf::Layout>(std::vector<sf::Part>{{1, 2}, {1, size - 2}});
  const sf::Margin splines{{diameter.data()}, sf::BSplines(5, 60, size, 3)};
  const auto block = [&](sf::Index part, const sf::Matrix& basis) {
    return sf::Block{std::make_shared<sf::Link>(part, basis), nullptr, {splines}};
  };
  const sf::Design design(layout, n,
                          {block(0, spectrum.unpenalised), block(1, spectrum.penalised)});

  sf::Team team(2);
  sf::MixedModel model{sf::cross_products(design, {{height.data()}}, team), {}};
  model.priors.push_back(nullptr);
  model.priors.push_back(sf::diagonal_prior(spectrum.eigenvalues));
  const sf::Solution fit = sf::fit(std::move(model), {}, team);

  const sf::Vector fitted = design.multiply(fit.coefficients, team);
  const double sigma = std::sqrt(fit.penalised_squares(0, 0) / fit.residual_df);
  const double edf = fit.edf.sum(), error = (fitted - truth).norm() / std::sqrt(n);
  std::printf("sigma %.3f, edf %.2f, RMS distance from the true curve %.3f m\n", sigma, edf, error);

  // At REML's optimum, and only there, σ² is also the residuals' sum of squares over n − edf.
  const double from_residuals = std::sqrt((height - fitted).squaredNorm() / (n - edf));
  const bool right = fit.converged && std::abs(from_residuals / sigma - 1) < 1e-6 &&
                     std::abs(sigma / true_sigma - 1) < 0.05 && error < 0.15;
  if (!right) std::puts("WRONG: the spline is not at REML's optimum, or misses the curve");
  return right ? 0 : 1;
}
