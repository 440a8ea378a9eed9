#include "silvafit/expression.hpp"

#include <algorithm>
#include <cmath>

namespace silvafit {
namespace {

Index first_fault(const Program& program, const Evaluator& evaluator,
                  const std::vector<Index>& watched, Index count) {
  double sum = 0;
  for (const Index slot : watched)
    sum += Eigen::Map<const Vector>(evaluator.slot(slot), count).sum();
  for (Index i = 0; !std::isfinite(sum) && i < count; ++i) {
    bool missing = false, finite = true;
    for (Index k = 0; k < program.inputs(); ++k) missing |= std::isnan(evaluator.slot(k)[i]);
    for (const Index slot : watched) finite &= std::isfinite(evaluator.slot(slot)[i]);
    if (!finite && !missing) return i;
  }
  return -1;
}

}  // namespace

Program::Program(Index inputs, Index parameters, std::vector<double> constants,
                 std::vector<Step> steps, Index result)
    : inputs_(inputs),
      parameters_(parameters),
      constants_(std::move(constants)),
      steps_(std::move(steps)),
      result_(result) {
  require(inputs >= 0 && parameters >= 0, "a program's counts must not be negative");
  reads_.assign(inputs, kInputs);
  reads_.insert(reads_.end(), parameters, kParameters);
  reads_.insert(reads_.end(), constants_.size(), 0);
  const auto earlier = [&](Index slot) { return 0 <= slot && slot < slots(); };
  for (const Step& step : steps_) {
    require(operand_count(step.operation) > 0, "a step has an unknown operation");
    require(earlier(step.left) && earlier(step.right), "an operand must be an earlier slot");
    if (step.operation == Operation::power) {
      require(earlier(step.log_of_left) && step.log_of_left >= first_step(),
              "a power needs an earlier step for the log of its base");
      const Step& log = steps_[step.log_of_left - first_step()];
      require(log.operation == Operation::log && log.left == step.left,
              "a power must name the log of its own base");
    }
    require(operand_count(step.operation) == 2 || step.left == step.right,
            "a step of one operand must repeat it");
    reads_.push_back(static_cast<unsigned char>(reads_[step.left] | reads_[step.right]));
  }
  require(earlier(result), "a program's result must be one of its slots");
}

Index evaluate(const Program& program, const double* const* columns, Index rows,
               const double* parameters, const Evaluation& out, Team& team,
               const std::vector<Index>& watched) {
  constexpr Index kTask = 64 * Evaluator::kBatch;
  std::vector<Index> faults((rows + kTask - 1) / kTask, -1);
  team.each(length(faults), program.flops() * static_cast<double>(rows), [&](Index t) {
    Evaluator evaluator(program);
    const Index end = std::min(rows, (t + 1) * kTask);
    for (Index first = t * kTask; first < end; first += Evaluator::kBatch) {
      const Index count = std::min(Evaluator::kBatch, end - first);
      evaluator.load(columns, first, count);
      std::copy_n(evaluator.evaluate(parameters), count, out.values + first);
      if (faults[t] < 0)
        if (const Index i = first_fault(program, evaluator, watched, count); i >= 0)
          faults[t] = first + i;
      if (!out.parameter_derivatives && !out.input_derivatives) continue;
      evaluator.differentiate(out.input_derivatives != nullptr);
      for (Index j = 0; out.parameter_derivatives && j < program.parameters(); ++j) {
        std::copy_n(evaluator.parameter_derivative(j), count,
                    out.parameter_derivatives + j * rows + first);
      }
      for (Index k = 0; out.input_derivatives && k < program.inputs(); ++k) {
        std::copy_n(evaluator.input_derivative(k), count, out.input_derivatives + k * rows + first);
      }
    }
  });
  const auto first = std::ranges::find_if(faults, [](Index row) { return row >= 0; });
  return first == faults.end() ? -1 : *first;
}

}  // namespace silvafit
