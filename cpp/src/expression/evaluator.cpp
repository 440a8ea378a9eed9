#include <cmath>
#include <numbers>

#include "silvafit/expression.hpp"

namespace silvafit {
namespace {

// Rows are padded to whole vectors, so that none takes a scalar path that rounds differently.
constexpr Index kLanes = 8;

}  // namespace

Evaluator::Evaluator(const Program& program)
    : program_(&program),
      values_(program.slots() * kBatch),
      slopes_(program.slots() * kBatch),
      reached_(program.slots()) {
  std::fill_n(value(0), program.inputs_ * kBatch, 1.0);
  Index slot = program.inputs_ + program.parameters_;
  for (const double constant : program.constants_) std::fill_n(value(slot++), kBatch, constant);
  for (; slot < program.slots(); ++slot) {
    if (!program.reads_[slot]) run(slot, kBatch);
  }
}

void Evaluator::load(Index rows) {
  require(0 <= rows && rows <= kBatch, "a batch has too many rows");
  width_ = (rows + kLanes - 1) / kLanes * kLanes;
  for (Index slot = program_->first_step(); slot < program_->slots(); ++slot) {
    if (program_->reads_[slot] == Program::kInputs) run(slot, width_);
  }
}

void Evaluator::load(const double* const* columns, Index first, Index rows) {
  require(0 <= rows && rows <= kBatch, "a batch has too many rows");
  for (Index k = 0; k < program_->inputs_; ++k) std::copy_n(columns[k] + first, rows, input(k));
  load(rows);
}

const double* Evaluator::evaluate(const double* parameters) {
  for (Index j = 0; j < program_->parameters_; ++j) {
    std::fill_n(value(program_->inputs_ + j), std::max(width_, kLanes), parameters[j]);
  }
  for (Index slot = program_->first_step(); slot < program_->slots(); ++slot) {
    if (program_->reads_[slot] == Program::kParameters) {
      run(slot, kLanes);
      std::fill_n(value(slot), width_, double{*value(slot)});
    } else if (program_->reads_[slot] & Program::kParameters) {
      run(slot, width_);
    }
  }
  return value(program_->result_);
}

void Evaluator::run(Index slot, Index width) {
  const Program::Step& step = program_->steps_[slot - program_->first_step()];
  // A power of columns and constants alone is exact where it can be, since it may be compared.
  const bool fast =
      step.operation == Operation::power && program_->reads_[slot] & Program::kParameters;
  apply(step.operation, value(step.left), value(step.right),
        fast ? value(step.log_of_left) : nullptr, value(slot), width);
}

void Evaluator::differentiate(bool inputs_too) {
  const auto wanted =
      static_cast<unsigned char>(Program::kParameters | (inputs_too ? Program::kInputs : 0));
  std::fill(reached_.begin(), reached_.end(), 0);
  for (Index slot = 0; slot < program_->inputs_ + program_->parameters_; ++slot) {
    if (program_->reads_[slot] & wanted) std::fill_n(&slopes_[slot * kBatch], width_, 0.0);
  }
  std::fill_n(&slopes_[program_->result_ * kBatch], width_, 1.0);
  reached_[program_->result_] = 1;
  for (Index slot = program_->result_; slot >= program_->first_step(); --slot) {
    if (reached_[slot]) pass_back(slot, wanted);
  }
}

void Evaluator::pass_back(Index slot, unsigned char wanted) {
  const Program::Step& step = program_->steps_[slot - program_->first_step()];
  const double *x = value(step.left), *y = value(step.right), *f = value(slot),
               *above = slope(slot);
  const Index width = width_;
  const auto pass = [&](Index operand, auto partial) {
    if (!(program_->reads_[operand] & wanted)) return;
    double* below = &slopes_[operand * kBatch];
    if (!std::exchange(reached_[operand], char{1})) std::fill_n(below, width, 0.0);
    for (Index i = 0; i < width; ++i) {
      const double own = partial(i), outer = above[i];
      below[i] += (outer == 0 ? 0.0 : own) * (own == 0 ? 0.0 : outer);
    }
  };
  const auto left = [&](auto partial) { pass(step.left, partial); };
  const auto right = [&](auto partial) { pass(step.right, partial); };
  switch (step.operation) {
    using enum Operation;
    case add:
      left([](Index) { return 1.0; });
      return right([](Index) { return 1.0; });
    case subtract:
      left([](Index) { return 1.0; });
      return right([](Index) { return -1.0; });
    case multiply:
      left([=](Index i) { return y[i]; });
      return right([=](Index i) { return x[i]; });
    case divide:
      left([=](Index i) { return 1 / y[i]; });
      return right([=](Index i) { return -f[i] / y[i]; });
    case power:
      left([=](Index i) {
        return x[i] != 0 ? y[i] * f[i] / x[i] : y[i] == 0 ? 0.0 : y[i] * std::pow(0.0, y[i] - 1);
      });
      return right([=, log_x = value(step.log_of_left)](Index i) {
        const double log_of_base = log_x[i];
        return f[i] * (f[i] == 0 ? 0.0 : log_of_base);
      });
    case minimum:
    case maximum:
      left([=](Index i) { return f[i] == x[i] ? 1.0 : 0.0; });
      return right([=](Index i) { return f[i] == x[i] ? 0.0 : 1.0; });
    case negate:
      return left([](Index) { return -1.0; });
    case log:
      return left([=](Index i) { return 1 / x[i]; });
    case log10:
      return left([=](Index i) { return std::numbers::log10e / x[i]; });
    case exp:
      return left([=](Index i) { return f[i]; });
    case sqrt:
      return left([=](Index i) { return 0.5 / f[i]; });
    case sin:
      return left([=](Index i) { return std::cos(x[i]); });
    case cos:
      return left([=](Index i) { return -std::sin(x[i]); });
    case abs:
      return left([=](Index i) { return x[i] < 0 ? -1.0 : 1.0; });
    case when:
      return right([=](Index i) { return x[i] != 0 ? 1.0 : 0.0; });
    case modulo:
      left([](Index) { return 1.0; });
      return right([=](Index i) { return (f[i] - x[i]) / y[i]; });
    case atan2:
      left([=](Index i) { return y[i] / (x[i] * x[i] + y[i] * y[i]); });
      return right([=](Index i) { return -x[i] / (x[i] * x[i] + y[i] * y[i]); });
    default:
      if (const PlainFunction* g = plain_function(step.operation))
        left([=](Index i) { return g->slope(x[i], f[i]); });
  }
}

}  // namespace silvafit
