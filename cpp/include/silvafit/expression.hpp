// Arithmetic f(x; θ) on input columns x and parameters θ, with exact derivatives in both.
#pragma once

#include "silvafit/record.hpp"
#include "silvafit/table.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

/// Every operation but `when` passes NaN on. Comparisons, `both` and `either` give 1 or 0.
enum class Operation : int {
  add,
  subtract,
  multiply,
  divide,
  power,
  minimum,
  maximum,
  less,
  less_equal,
  equal,
  not_equal,
  both,
  either,
  negate,
  log,
  exp,
  sqrt,
  sin,
  cos,
  abs,
  log10,
  // Of whole days since 1970-01-01.
  week,
  isoweek,
  yday,
  month,
  year,
  // x ? y : 0, in which y need not be finite where x is 0.
  when,
  modulo,
  round,
  signif,
  atan2,
  // The first of those in kPlainFunctions.
  plain,
};

/// A function of one number that needs no vector code, with its derivative given its value.
struct PlainFunction {
  std::string_view name;
  double (*value)(double x);
  double (*slope)(double x, double value);
};
/// Null unless the operation is one.
const PlainFunction* plain_function(Operation operation);

/// One or two; zero if there is no such operation.
Index operand_count(Operation operation);

/// The operation that the formula language calls so, with "negate" for a change of sign.
std::optional<Operation> operation_named(std::string_view name);

/// The one place where an operation is computed, for fits, predictions and simulations alike.
/// `width` is a multiple of 8 up to 128, and a value's bits do not depend on its place. A power is
/// exp(y · `log_x`) if that is given, which is faster and rounds more.
void apply(Operation operation, const double* x, const double* y, const double* log_x, double* out,
           Index width);

/// A flat program over numbered slots: the inputs, the parameters, the constants, and then one
/// slot for each step. It is immutable, so threads may share it.
class Program {
 public:
  /// Operands are earlier slots. A step of one operand repeats it as `right`. A power also names
  /// the step that takes the log of its base, which is then computed once for all parameters.
  struct Step {
    Operation operation;
    Index left, right, log_of_left;
  };

  Program(Index inputs, Index parameters, std::vector<double> constants, std::vector<Step> steps,
          Index result);

  Index inputs() const { return inputs_; }
  Index parameters() const { return parameters_; }
  Index slots() const { return length(reads_); }
  /// The rough cost of one row, for Team::each.
  double flops() const { return 10.0 * static_cast<double>(slots()); }

 private:
  friend class Evaluator;
  enum Reads : unsigned char { kInputs = 1, kParameters = 2 };
  Index first_step() const { return inputs_ + parameters_ + length(constants_); }

  Index inputs_, parameters_;
  std::vector<double> constants_;
  std::vector<Step> steps_;
  Index result_;
  std::vector<unsigned char> reads_;
};

/// The working memory of one thread. Only the constructor allocates, and a row's value has the
/// same bits wherever the row lies in a batch. The program must outlive it.
///
///     evaluator.load(columns, first, rows);         // or write to input(k), then load(rows)
///     const double* f = evaluator.evaluate(theta);  // as often as wanted
///     evaluator.differentiate();
///     const double* slope = evaluator.parameter_derivative(j);
///
/// Results are not checked: a value that cannot be computed is NaN or infinite.
class Evaluator {
 public:
  static constexpr Index kBatch = 128;

  explicit Evaluator(const Program& program);

  /// Room for kBatch values of an input. They stay until they are overwritten.
  double* input(Index k) { return value(k); }
  /// Takes the first `rows` ≤ kBatch values of each input, and computes all that needs no
  /// parameter.
  void load(Index rows);
  /// The same for rows first, ..., first + rows − 1 of these columns.
  void load(const double* const* columns, Index first, Index rows);

  /// f for the loaded rows.
  const double* evaluate(const double* parameters);

  /// The derivatives of the last evaluation, by one backward sweep. A factor of exactly zero
  /// cancels an infinite one, so ∂(xᵇ)/∂b is 0 at x = 0. Comparisons have slope 0.
  void differentiate(bool inputs_too = false);
  const double* parameter_derivative(Index j) const { return slope(program_->inputs_ + j); }
  const double* input_derivative(Index k) const { return slope(k); }

  /// Any slot's values in the last evaluation.
  const double* slot(Index number) const { return values_.data() + number * kBatch; }

 private:
  double* value(Index slot) { return values_.data() + slot * kBatch; }
  const double* slope(Index slot) const { return slopes_.data() + slot * kBatch; }
  void run(Index slot, Index width);
  void pass_back(Index slot, unsigned char wanted);

  const Program* program_;
  Vector values_, slopes_;
  std::vector<char> reached_;
  Index width_ = 0;
};

/// Where `evaluate` writes: f, and unless null its derivatives, one column of `rows` after another.
struct Evaluation {
  double* values;
  double* parameter_derivatives = nullptr;
  double* input_derivatives = nullptr;
};

/// A program on whole columns. Gives the first row in which one of the slots `watched` is not
/// finite though no input is missing, or −1.
Index evaluate(const Program& program, const double* const* columns, Index rows,
               const double* parameters, const Evaluation& out, Team& team,
               const std::vector<Index>& watched = {});

/// An expression of the formula language, compiled. Equal subexpressions share one step.
class Expression {
 public:
  /// From a record's `text` and `steps`. Any name that is not among `parameters` is a column.
  Expression(const Value& record, const std::vector<std::string>& parameters);
  /// A bare column.
  explicit Expression(const std::string& name);
  static std::shared_ptr<const Expression> read(const Value& record, Reader&);

  const std::string& text() const { return text_; }
  const Program& program() const { return *program_; }
  /// Those of the program, in its order.
  const std::vector<Input>& inputs() const { return inputs_; }
  /// Whether it is one column and nothing more, but for factor() around it.
  bool is_column() const { return is_column_; }
  /// The names of its values 0, 1, ..., if it is a factor whose levels are not those numbers.
  const std::vector<std::string>& levels() const { return levels_; }

  /// The slots that must be finite: the result where there are parameters, and else every node
  /// outside the branches of a choice.
  const std::vector<Index>& watched() const { return watched_; }
  /// Which node made infinity or NaN of one row's finite inputs, and of what.
  Fault fault(const std::vector<double>& inputs, const double* parameters, Index row) const;

 private:
  class Assembler;
  struct Node {
    Index slot, first_operand, last_operand;
    Index branch = 0;  // How many of the nodes just before it matter only through it.
  };
  std::string text_;
  std::vector<std::string> levels_;
  std::vector<Input> inputs_;
  std::vector<Node> nodes_;
  std::vector<Index> watched_;
  std::optional<Program> program_;
  bool is_column_ = true;
};

}  // namespace silvafit
