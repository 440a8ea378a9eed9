// From the labels of a table's rows to the fitted levels.
#include <algorithm>
#include <cmath>

#include "silvafit/rows.hpp"

namespace silvafit {
namespace {

std::uint64_t pair_of(Code a, Code b) { return std::uint64_t(a) << 32 | std::uint32_t(b); }

std::string quoted_label(const std::string& label) {
  if (label.find_first_of(":\"") == label.npos) return label;
  std::string out(1, '"');
  for (const char c : label) out.append(c == '"' ? 2 : 1, c);
  return out + '"';
}

std::vector<std::string> labels_in(const std::string& combination) {
  std::vector<std::string> labels(1);
  bool inside = false;
  for (std::size_t i = 0; i < combination.size(); ++i) {
    const char c = combination[i];
    if (c == '"' && !(inside && combination[i + 1] == '"'))
      inside = !inside;
    else if (c == ':' && !inside)
      labels.emplace_back();
    else
      labels.back() += combination[i += c == '"'];
  }
  return labels;
}

// The value at which a computed factor has this level.
std::optional<double> value_named(const Expression& x, const std::string& label) {
  if (x.levels().empty()) return parse_number(label);
  const auto found = std::ranges::find(x.levels(), label);
  if (found == x.levels().end()) return {};
  return double(found - x.levels().begin());
}

std::string name_of(const Expression& x, double value) {
  if (x.levels().empty()) return level_name(value);
  const bool named = value >= 0 && value < double(x.levels().size());
  return named ? x.levels()[Index(value)] : "none of its classes";
}

}  // namespace

Grouping::Grouping(std::vector<std::shared_ptr<const Expression>> variables,
                   std::vector<std::string> levels)
    : levels_(std::move(levels)) {
  require(!variables.empty() && !levels_.empty(), "a grouping needs a variable and a level");
  for (auto& x : variables) {
    if (!variables_.empty()) text_ += ':';
    text_ += x->text();
    variables_.push_back({std::move(x)});
  }
}

std::shared_ptr<const Grouping> Grouping::read(const Value& record, Reader& reader) {
  std::vector<std::shared_ptr<const Expression>> variables;
  for (const Value& x : record["variables"]->list())
    variables.push_back(reader.read<Expression>(x));
  return std::make_shared<Grouping>(std::move(variables), record["levels"]->texts());
}

const std::vector<Grouping::Variable>& Grouping::indexed() const {
  std::call_once(once_, [&] {
    for (Code level = 0; level < size(); ++level) {
      const auto labels =
          variables_.size() == 1 ? std::vector{levels_[level]} : labels_in(levels_[level]);
      if (labels.size() != variables_.size()) continue;  // No row can have it.
      Code so_far = 0;
      for (std::size_t k = 0; k < labels.size(); ++k) {
        Variable& x = variables_[k];
        const bool last = k + 1 == labels.size();
        const auto [own, added] = x.codes.emplace(labels[k], last && !k ? level : length(x.labels));
        if (added) x.labels.push_back(labels[k]);
        if (added && !x.expression->is_column())
          if (const auto value = value_named(*x.expression, labels[k]))
            x.numbers.emplace_back(*value, own->second);
        const Code next = last ? level : Code(x.crossed.size());
        so_far =
            k ? x.crossed.emplace(pair_of(so_far, own->second), next).first->second : own->second;
      }
    }
    for (Variable& x : variables_) std::ranges::sort(x.numbers);
  });
  return variables_;
}

void Grouping::add_inputs(std::vector<Input>& inputs, bool with_levels) const {
  for (const Variable& x : with_levels ? indexed() : variables_)
    for (Input input : x.expression->inputs()) {
      if (x.expression->is_column()) input = {input.name, Input::Kind::factor, &x.labels};
      inputs.push_back(std::move(input));
    }
}

// A logarithm's last bit may differ between the processor that fitted and this one.
Code Grouping::Variable::code_of(double value) const {
  if (std::isnan(value)) return kMissing;
  auto found = std::ranges::lower_bound(numbers, value, {}, &std::pair<double, Code>::first);
  if (found != numbers.begin() &&
      (found == numbers.end() || value - found[-1].first < found->first - value))
    --found;
  const bool near =
      found != numbers.end() && std::abs(found->first - value) <= 1e-15 * std::abs(value);
  return near ? found->second : kUnseen;
}

const Code* Rows::codes(const Grouping::Variable& variable) {
  Code* out = column<Code>();
  if (!variable.expression->is_column()) {
    const double* x = values(*variable.expression);
    for (Index i = 0; i < size_; ++i) out[i] = variable.code_of(x[i]);
    return out;
  }
  const Factor& given = factor(variable.expression->inputs()[0].name);
  std::unique_lock lock(table_.mutex_);
  const auto [translation, added] = table_.translations_.try_emplace(&variable);
  for (Index k = 0; added && k < length(given.levels); ++k) {
    const auto found = variable.codes.find(given.levels[k]);
    translation->second.push_back(found == variable.codes.end() ? kUnseen : found->second);
  }
  lock.unlock();
  for (Index i = 0; i < size_; ++i) {
    const Code code = given.codes[position(i)];
    out[i] = code < 0 ? kMissing : translation->second[code];
  }
  return out;
}

const Code* Rows::codes(const Grouping& grouping) {
  const Code*& found = codes_[&grouping];
  if (found) return found;
  if (const Code* known = table_.known_codes(grouping.text())) return found = own_rows(known);
  const Code* so_far = nullptr;
  for (const auto& variable : grouping.indexed()) {
    const Code* own = codes(variable);
    if (so_far) {
      Code* both = column<Code>();
      for (Index i = 0; i < size_; ++i) {
        const auto level = variable.crossed.find(pair_of(so_far[i], own[i]));
        both[i] = so_far[i] == kMissing || own[i] == kMissing ? kMissing
                  : level == variable.crossed.end()           ? kUnseen
                                                              : level->second;
      }
      own = both;
    }
    so_far = own;
  }
  return found = so_far;
}

const Code* Rows::known_codes(const Grouping& grouping, Fault::Cause cause,
                              const std::string& subject) {
  const Code* own = codes(grouping);
  const Index row = std::find(own, own + size_, kUnseen) - own;
  if (row == size_) return own;
  std::vector texts{label(grouping, row)};
  const auto& fitted = grouping.levels();
  texts.insert(texts.end(), fitted.begin(),
               fitted.begin() + std::min<Index>(grouping.size(), 2000));
  throw Fault(cause, subject, position(row), {}, std::move(texts));
}

std::string Rows::label(const Grouping& grouping, Index row) {
  std::string name;
  for (const auto& variable : grouping.variables_) {
    const Expression& x = *variable.expression;
    const Factor* given = x.is_column() ? &factor(x.inputs()[0].name) : nullptr;
    const std::string own =
        given ? given->levels.at(given->codes[position(row)]) : name_of(x, values(x)[row]);
    if (grouping.variables_.size() == 1) return own;
    if (!name.empty()) name += ':';
    name += quoted_label(own);
  }
  return name;
}

}  // namespace silvafit
