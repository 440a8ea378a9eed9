#include "silvafit/rows.hpp"

#include <algorithm>
#include <cmath>

namespace silvafit {

Rows::Rows(Table& table, Index first, Index count, Team& team, Findings& findings)
    : table_(table), first_(first), size_(count), team_(team), findings_(findings) {}

Rows Rows::take(const std::vector<Index>& rows) const {
  Rows out(table_, 0, length(rows), team_, findings_);
  for (const Index row : rows) out.places_.push_back(position(row));
  for (const auto& [name, values] : added_) out.added_[name] = values(rows);
  return out;
}

Rows Rows::with(const std::string& name, Vector values) const {
  Rows out(table_, first_, size_, team_, findings_);
  out.places_ = places_;
  out.added_ = added_;
  out.added_[name] = std::move(values);
  return out;
}

void Rows::each(double flops_a_row, const std::function<void(Index, Index)>& work) const {
  constexpr Index stretch = 1 << 14;
  if (size_ <= stretch) return work(0, size_);
  team_.each((size_ + stretch - 1) / stretch, flops_a_row * double(size_),
             [&](Index task) { work(task * stretch, std::min(stretch, size_ - task * stretch)); });
}

const Factor& Rows::factor(const std::string& name) {
  require(!added_.contains(name), "a column that a chain fills cannot be a factor too");
  const std::lock_guard lock(table_.mutex_);
  if (const auto found = table_.factors_.find(name); found != table_.factors_.end())
    return found->second;
  if (!table_.has(name)) throw Fault(Fault::Cause::absent_column, name);
  return table_.factors_.emplace(name, table_.read_factor(name)).first->second;
}

const double* Rows::unchecked(const Input& input) {
  if (const auto found = added_.find(input.name); found != added_.end())
    return size_ ? found->second.data() : column<double>();
  const bool date = input.kind == Input::Kind::date;
  std::unique_lock lock(table_.mutex_);
  const double*& whole = (date            ? table_.days_
                          : input.decimal ? table_.decimals_
                                          : table_.numbers_)[input.name];
  if (!whole) {
    if (!table_.has(input.name)) throw Fault(Fault::Cause::absent_column, input.name);
    whole = date            ? table_.read_days(input.name)
            : input.decimal ? table_.read_decimals(input.name)
                            : table_.read_numbers(input.name);
  }
  lock.unlock();
  return own_rows(whole);
}

void Rows::mark_missing(const Input& input, std::vector<char>& flags) {
  if (input.kind == Input::Kind::factor && !added_.contains(input.name)) {
    const Code* codes = factor(input.name).codes;
    for (Index i = 0; i < size_; ++i) flags[i] |= codes[position(i)] < 0;
    return;
  }
  const double* x = unchecked(input);
  if (!std::isnan(Eigen::Map<const Vector>(x, size_).sum())) return;
  for (Index i = 0; i < size_; ++i) flags[i] |= std::isnan(x[i]);
}

const double* Rows::numbers(const Input& input) {
  if (input.label) {
    const Factor& given = factor(input.name);
    const auto code = std::ranges::find(given.levels, *input.label) - given.levels.begin();
    double* out = column<double>();
    for (Index i = 0; i < size_; ++i) {
      const Code own = given.codes[position(i)];
      out[i] = own < 0 ? NAN : double(own == code);
    }
    return out;
  }
  const bool date = input.kind == Input::Kind::date;
  const double*& found = (date ? days_ : input.decimal ? decimals_ : numbers_)[input.name];
  if (found) return found;
  const double* x = unchecked(input);
  if (!std::isfinite(Eigen::Map<const Vector>(x, size_).sum()))
    for (Index i = 0; i < size_; ++i)
      if (std::isinf(x[i]))
        throw Fault(date ? Fault::Cause::not_a_date : Fault::Cause::not_a_number, input.name,
                    position(i));
  return found = x;
}

void Rows::evaluate(const Expression& expression, const double* parameters, const Evaluation& out) {
  std::vector<const double*> columns;
  for (const Input& input : expression.inputs()) columns.push_back(numbers(input));
  const Index row = silvafit::evaluate(expression.program(), columns.data(), size_, parameters, out,
                                       team_, expression.watched());
  if (row < 0) return;
  std::vector<double> inputs;
  for (const double* x : columns) inputs.push_back(x[row]);
  throw expression.fault(inputs, parameters, position(row));
}

const double* Rows::values(const Expression& expression) {
  if (const double* known = table_.known_values(expression.text())) return own_rows(known);
  if (expression.is_column()) return numbers(expression.inputs()[0]);
  const double*& found = values_[expression.text()];
  if (found) return found;
  double* out = column<double>();
  evaluate(expression, nullptr, {out});
  return found = out;
}

std::optional<Vector> Rows::change(const Expression& expression, const Displacement& moves,
                                   const double* parameters) {
  const auto& inputs = expression.inputs();
  const auto moved = [&](const Input& x) { return moves.contains(x.name); };
  if (std::ranges::none_of(inputs, moved)) return {};
  Matrix slopes(size_, length(inputs));
  evaluate(expression, parameters, {column<double>(), nullptr, slopes.data()});
  Vector sum = Vector::Zero(size_);
  for (Index k = 0; k < length(inputs); ++k) {
    if (!moved(inputs[k])) continue;
    // Where a column stays, even an infinite slope adds nothing.
    const auto step = moves.at(inputs[k].name).array();
    sum.array() += (step == 0).select(0, step * slopes.col(k).array());
  }
  return sum;
}

}  // namespace silvafit
