// From an expression's nodes, each after its operands, to a flat program.
#include "silvafit/expression.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace silvafit {

// Until all are counted, a slot is its place among its own kind, times four, plus that kind.
class Expression::Assembler {
 public:
  Assembler(Expression& out, const std::vector<std::string>& parameters) : out_(out) {
    for (const std::string& name : parameters) parameters_.emplace(name, length(parameters_));
    require(parameters_.size() == parameters.size(), "a parameter is named twice");
  }

  void number(double value) {
    out_.is_column_ = false;
    stack_.push_back({constant(value), {}});
    out_.nodes_.push_back({-1, -1, -1});
  }

  void name(std::string text) {
    const auto found = parameters_.find(text);
    stack_.push_back({found == parameters_.end() ? -1 : 4 * found->second + kParameter, text});
    out_.nodes_.push_back({-1, -1, -1});
  }

  // 1 where the column before it has this label.
  void label(std::string text) {
    require(!stack_.empty() && stack_.back().slot < 0, "only a column has labels");
    out_.is_column_ = false;
    stack_.back() = {slot_of(stack_.back(), Input::Kind::factor, std::move(text)), {}, 2};
    out_.nodes_.push_back({-1, -1, -1});
  }

  void call(std::string_view name, Index count) {
    require(count <= length(stack_), "an operation lacks operands");
    out_.is_column_ &= name == "factor";
    const auto operation = operation_named(name == "-" && count == 1 ? "negate" : name);
    const bool dated =
        name == "as.Date" || (operation >= Operation::week && operation <= Operation::year);
    jumps_ |= std::ranges::count(kJumps, name) > 0;
    const Index branch = operation == Operation::when ? stack_.back().nodes : 0;
    Index nodes = 1;
    std::vector<Index> slots;
    for (auto x = stack_.end() - count; x != stack_.end(); ++x) {
      require(!dated || x->slot < 0, "a date function needs a column of dates");
      slots.push_back(slot_of(*x, dated ? Input::Kind::date : Input::Kind::number));
      nodes += x->nodes;
    }
    stack_.resize(stack_.size() - count);
    stack_.push_back({result(name, operation, slots), {}, nodes});
    out_.nodes_.push_back({stack_.back().slot, slots.front(), slots.back(), branch});
  }

  void finish() {
    require(stack_.size() == 1, "an expression must have one result");
    const Index result = slot_of(stack_[0], Input::Kind::number);
    const Index inputs = length(out_.inputs_), parameters = length(parameters_);
    const Index starts[] = {0, inputs, inputs + parameters, inputs + parameters + length(values_)};
    const auto place = [&](Index slot) { return slot < 0 ? slot : starts[slot % 4] + slot / 4; };
    for (auto& [operation, left, right, log] : steps_)
      left = place(left), right = place(right), log = place(log);
    auto& nodes = out_.nodes_;
    for (auto& [slot, first, last, branch] : nodes)
      slot = place(slot), first = place(first), last = place(last);
    for (Index k = length(nodes) - 1; k >= 0; k -= 1 + nodes[k].branch)
      if (nodes[k].slot >= starts[kStep]) out_.watched_.push_back(nodes[k].slot);
    for (Input& x : out_.inputs_) x.decimal = jumps_ && x.kind == Input::Kind::number;
    if (parameters) out_.watched_ = {place(result)};
    out_.is_column_ &= inputs == 1;
    out_.program_.emplace(inputs, parameters, std::move(values_), std::move(steps_), place(result));
  }

 private:
  enum { kInput, kParameter, kConstant, kStep };
  static constexpr std::string_view kJumps[] = {
      "<",     "<=",     ">",     ">=",      "==",    "!=",  "%%",
      "round", "signif", "floor", "ceiling", "trunc", "sign"};
  // A column has no slot until it is used, since a date function reads it in its own way.
  struct Operand {
    Index slot;
    std::string column;
    Index nodes = 1;
  };

  Index slot_of(const Operand& x, Input::Kind kind, std::optional<std::string> label = {}) {
    if (x.slot >= 0) return x.slot;
    const auto [found, added] = inputs_.emplace(std::tuple(x.column, kind, label), length(inputs_));
    if (added) out_.inputs_.push_back({x.column, kind, nullptr, std::move(label)});
    return 4 * found->second + kInput;
  }

  Index constant(double value) {
    const auto [found, added] =
        constants_.emplace(std::bit_cast<std::uint64_t>(value), length(values_));
    if (added) values_.push_back(value);
    return 4 * found->second + kConstant;
  }

  Index step(Operation operation, Index left, Index right, Index log = -1) {
    const auto [found, added] = known_.emplace(std::tuple(operation, left, right), length(steps_));
    if (added) steps_.push_back({operation, left, right, log});
    return 4 * found->second + kStep;
  }

  Index result(std::string_view name, std::optional<Operation> operation,
               const std::vector<Index>& x) {
    using enum Operation;
    if (x.size() == 1 && (name == "I" || name == "factor" || name == "as.Date")) return x[0];
    if (x.size() == 2 && (name == ">" || name == ">="))
      return step(name == ">" ? less : less_equal, x[1], x[0]);
    require(operation.has_value(), "an expression has an unknown function");
    if (operation == minimum || operation == maximum) {
      Index slot = x[0];
      for (Index k = 1; k < length(x); ++k) slot = step(*operation, slot, x[k]);
      return slot;
    }
    require(length(x) == operand_count(*operation), "an operation has the wrong operands");
    if (operation == negate && x[0] % 4 == kConstant) return constant(-values_[x[0] / 4]);
    return operation == power ? raised(x[0], x[1]) : step(*operation, x.front(), x.back());
  }

  Index raised(Index base, Index exponent) {
    using enum Operation;
    const double known = exponent % 4 == kConstant ? values_[exponent / 4] : 0;
    const double size = std::abs(known);
    if (known == 0.5) return step(sqrt, base, base);
    if (size != 1 && size != 2 && size != 3 && size != 4)
      return step(power, base, exponent, step(log, base, base));
    Index slot = size == 1 ? base : step(multiply, base, base);
    if (size > 2) slot = step(multiply, slot, size == 3 ? base : slot);
    return known > 0 ? slot : step(divide, constant(1), slot);
  }

  Expression& out_;
  std::vector<Operand> stack_;
  std::map<std::string, Index> parameters_;
  std::map<std::tuple<std::string, Input::Kind, std::optional<std::string>>, Index> inputs_;
  std::map<std::uint64_t, Index> constants_;
  std::map<std::tuple<Operation, Index, Index>, Index> known_;
  std::vector<double> values_;
  std::vector<Program::Step> steps_;
  bool jumps_ = false;
};

Expression::Expression(const Value& record, const std::vector<std::string>& parameters) {
  Assembler assembler(*this, parameters);
  text_ = record["text"]->text();
  if (const Value levels = record["levels"]) levels_ = levels->texts();
  for (const Value& step : record["steps"]->list()) {
    if (step->is_text()) {
      assembler.name(step->text());
    } else if (step->is_list()) {
      const auto call = step.list(2);
      if (call[0]->text() == "label")
        assembler.label(call[1]->text());
      else
        assembler.call(call[0]->text(), call[1].whole(1, INT32_MAX));
    } else {
      assembler.number(step->number());
    }
  }
  assembler.finish();
}

Expression::Expression(const std::string& name) : text_(name) {
  Assembler assembler(*this, {});
  assembler.name(name);
  assembler.finish();
}

std::shared_ptr<const Expression> Expression::read(const Value& record, Reader&) {
  return std::make_shared<Expression>(record, std::vector<std::string>());
}

Fault Expression::fault(const std::vector<double>& inputs, const double* parameters,
                        Index row) const {
  Evaluator evaluator(*program_);
  for (Index k = 0; k < length(inputs); ++k) *evaluator.input(k) = inputs[k];
  evaluator.load(1);
  evaluator.evaluate(parameters);
  const auto value = [&](Index slot) { return slot < 0 ? 0 : *evaluator.slot(slot); };
  Index at = length(nodes_) - 1;
  for (Index k = at; k >= 0; --k) {
    if (std::isfinite(value(nodes_[k].slot)))
      k -= nodes_[k].branch;
    else
      at = k;
  }
  std::vector values{double(at), value(nodes_[at].first_operand), value(nodes_[at].last_operand)};
  std::vector<std::string> names;
  for (Index k = 0; k < length(inputs); ++k) {
    if (inputs_[k].kind != Input::Kind::number) continue;
    names.push_back(inputs_[k].name);
    values.push_back(inputs[k]);
  }
  return {Fault::Cause::not_finite, text_, row, std::move(values), std::move(names)};
}

}  // namespace silvafit
