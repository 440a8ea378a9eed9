#include "silvafit/expression.hpp"

namespace silvafit {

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
    require(Operation::add <= step.operation && step.operation <= Operation::abs,
            "a step has an unknown operation");
    require(earlier(step.left) && earlier(step.right), "an operand must be an earlier slot");
    if (step.operation == Operation::power) {
      require(earlier(step.log_of_left) && step.log_of_left >= first_step(),
              "a power needs an earlier step for the log of its base");
      const Step& log = steps_[step.log_of_left - first_step()];
      require(log.operation == Operation::log && log.left == step.left,
              "a power must name the log of its own base");
    }
    require(step.operation < Operation::negate || step.left == step.right,
            "a step of one operand must repeat it");
    reads_.push_back(static_cast<unsigned char>(reads_[step.left] | reads_[step.right]));
  }
  require(earlier(result), "a program's result must be one of its slots");
}

void evaluate(const Program& program, const double* const* columns, Index rows,
              const double* parameters, const Evaluation& out, Team& team) {
  constexpr Index kTask = 64 * Evaluator::kBatch;
  team.each((rows + kTask - 1) / kTask, program.flops() * static_cast<double>(rows), [&](Index t) {
    Evaluator evaluator(program);
    const Index end = std::min(rows, (t + 1) * kTask);
    for (Index first = t * kTask; first < end; first += Evaluator::kBatch) {
      const Index count = std::min(Evaluator::kBatch, end - first);
      evaluator.load(columns, first, count);
      std::copy_n(evaluator.evaluate(parameters), count, out.values + first);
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
}

}  // namespace silvafit
