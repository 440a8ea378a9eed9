#include "nonlinear/residuals.hpp"

#include <cmath>

#include "factor/dense.hpp"
#include "nonlinear/triangle.hpp"

namespace silvafit::nonlinear {
namespace {

constexpr Index kBatch = Evaluator::kBatch, kTask = 64 * kBatch;

double root_weight(const Regression& equation, Index row) {
  return equation.weights ? std::sqrt(equation.weights[row]) : 1.0;
}

void add_scaled(double* to, double factor, const double* scales, const double* from, Index rows) {
  for (Index i = 0; i < rows; ++i) to[i] += factor * scales[i] * from[i];
}

}  // namespace

Residuals::Residuals(const NonlinearProblem& problem, Team& team)
    : raw(problem.rows, length(problem.equations)),
      problem_(problem),
      team_(team),
      scales_(raw.rows(), raw.cols()) {
  for (Index m = 0; m < raw.cols(); ++m) {
    for (Index i = 0; i < raw.rows(); ++i) scales_(i, m) = root_weight(problem.equations[m], i);
  }
}

void Residuals::rescale(const Vector& deviations) {
  const Regression& equation = problem_.equations[0];
  for (Index i = 0; i < raw.rows(); ++i) scales_(i, 0) = root_weight(equation, i) / deviations[i];
}

Local Residuals::at(const Vector& parameters) {
  const Index rows = problem_.rows;
  double flops = 0;
  for (const Regression& equation : problem_.equations) flops += equation.program->flops();
  std::vector<Local> parts((rows + kTask - 1) / kTask);
  team_.each(length(parts), flops * static_cast<double>(rows), [&](Index t) {
    parts[t] = part(parameters, t * kTask, std::min(rows, (t + 1) * kTask));
  });
  Local whole = std::move(parts[0]);
  for (Index t = 1; t < length(parts); ++t) {
    whole.squares += parts[t].squares;
    whole.size += parts[t].size;
    dense::absorb(whole.triangle, parts[t].triangle, parts[t].triangle.rows());
  }
  return whole;
}

Local Residuals::part(const Vector& parameters, Index begin, Index end) {
  const Index slopes = parameters.size();
  std::vector<Evaluator> evaluators;
  evaluators.reserve(problem_.equations.size());
  for (const Regression& equation : problem_.equations) evaluators.emplace_back(*equation.program);
  Local local;
  local.triangle.setZero(slopes + 1, slopes + 1);
  Matrix block(kBatch, slopes + 1);
  for (Index first = begin; first < end; first += kBatch) {
    const Index rows = std::min(kBatch, end - first);
    for (Index m = 0; m < raw.cols(); ++m) {
      const Regression& equation = problem_.equations[m];
      evaluators[m].load(equation.inputs.data(), first, rows);
      const double *f = evaluators[m].evaluate(parameters.data()), *y = equation.response + first;
      double *r = &raw(first, m), *scaled = block.data();
      for (Index i = 0; i < rows; ++i) r[i] = y[i] - f[i];
      evaluators[m].differentiate();
      for (Index i = 0; i < rows; ++i) scaled[i] = scales_(first + i, m) * y[i];
      local.size += problem_.mixing.col(m).squaredNorm() * dense::dot(scaled, scaled, rows);
    }
    for (Index k = 0; k < problem_.mixing.rows(); ++k) {
      block.setZero();
      for (Index m = 0; m < raw.cols(); ++m) {
        const double share = problem_.mixing(k, m), *scales = &scales_(first, m);
        if (share == 0) continue;
        for (Index j = 0; j < slopes; ++j) {
          add_scaled(&block(0, j), share, scales, evaluators[m].parameter_derivative(j), rows);
        }
        add_scaled(&block(0, slopes), share, scales, &raw(first, m), rows);
      }
      local.squares += dense::dot(&block(0, slopes), &block(0, slopes), rows);
      dense::absorb(local.triangle, block, rows);
    }
  }
  return local;
}

}  // namespace silvafit::nonlinear
