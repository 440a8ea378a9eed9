#include "nonlinear/spread.hpp"

#include <cmath>

namespace silvafit::nonlinear {
namespace {

// Standard deviations further apart than e²⁸, about 10¹², are rounding errors on one side.
constexpr double kWidestLogRatio = 28;

bool by_groups(const Spread& spread, const Vector& squares, Vector& deviations) {
  Vector sums = Vector::Zero(spread.group_count), counts = sums;
  for (Index i = 0; i < squares.size(); ++i) {
    sums[spread.groups[i]] += squares[i];
    counts[spread.groups[i]] += 1;
  }
  Vector logs(sums.size());
  for (Index g = 0; g < sums.size(); ++g) logs[g] = 0.5 * std::log(sums[g] / counts[g]);
  if (!logs.allFinite() || logs.maxCoeff() - logs.minCoeff() > kWidestLogRatio) return false;
  const double centre = logs.dot(counts) / counts.sum();
  for (double& value : logs) value = std::exp(value - centre);
  for (Index i = 0; i < squares.size(); ++i) deviations[i] = logs[spread.groups[i]];
  return true;
}

/// Newton's method on log Σ squares·exp(−2cz), which is convex in c, kept inside a bracket.
bool by_power(const Spread& spread, const Vector& squares, double& exponent, Vector& deviations) {
  const Index rows = squares.size();
  Vector z = Eigen::Map<const Vector>(spread.log_covariate, rows);
  z.array() -= z.mean();
  const double width = z.maxCoeff() - z.minCoeff(), limit = kWidestLogRatio / width;
  if (!(width > 0)) return false;
  double lowest = -limit, highest = limit;
  for (int attempt = 0; attempt < 100; ++attempt) {
    deviations = (exponent * z.array()).exp();
    double total = 0, first = 0, second = 0;
    for (Index i = 0; i < rows; ++i) {
      const double term = squares[i] / (deviations[i] * deviations[i]);
      total += term;
      first += term * z[i];
      second += term * z[i] * z[i];
    }
    const double mean = first / total, step = mean / (2 * (second / total - mean * mean));
    if (std::abs(step) * width < 1e-10) return true;
    (mean > 0 ? lowest : highest) = exponent;
    const double next = exponent + std::clamp(step, -4 / width, 4 / width);
    exponent = lowest < next && next < highest ? next : (lowest + highest) / 2;
  }
  return false;
}

}  // namespace

bool estimate_spread(const NonlinearProblem& problem, const double* residuals,
                     NonlinearSolution& solution) {
  const double* weights = problem.equations[0].weights;
  Vector squares(problem.rows);
  for (Index i = 0; i < problem.rows; ++i) {
    squares[i] = residuals[i] * residuals[i] * (weights ? weights[i] : 1.0);
  }
  solution.deviations.resize(problem.rows);
  return problem.spread.groups
             ? by_groups(problem.spread, squares, solution.deviations)
             : by_power(problem.spread, squares, solution.exponent, solution.deviations);
}

}  // namespace silvafit::nonlinear
