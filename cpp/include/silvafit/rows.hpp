// Some rows of a table, at which expressions are evaluated and factors are coded.
#pragma once

#include <unordered_map>

#include "silvafit/expression.hpp"

namespace silvafit {

/// A factor, or the combinations of several that occurred, with its fitted levels. A combination
/// is named as "S1:B2", in which a label with a colon or a double quote is quoted as in CSV.
class Grouping {
 public:
  Grouping(std::vector<std::shared_ptr<const Expression>> variables,
           std::vector<std::string> levels);
  static std::shared_ptr<const Grouping> read(const Value& record, Reader& reader);

  const std::string& text() const { return text_; }
  const std::vector<std::string>& levels() const { return levels_; }
  Index size() const { return length(levels_); }
  /// Their `levels` are filled in only if asked for.
  void add_inputs(std::vector<Input>& inputs, bool with_levels) const;

 private:
  friend class Rows;
  struct Variable {
    std::shared_ptr<const Expression> expression;
    std::vector<std::string> labels{};
    std::unordered_map<std::string, Code> codes{};
    std::vector<std::pair<double, Code>> numbers{};     // The labels of a computed one, rising.
    std::unordered_map<std::uint64_t, Code> crossed{};  // With the variables before it.
    Code code_of(double value) const;
  };
  /// Indexed when first needed, which a fit never does.
  const std::vector<Variable>& indexed() const;

  std::string text_;
  std::vector<std::string> levels_;
  mutable std::vector<Variable> variables_;
  mutable std::once_flag once_;
};

/// The flags of a row's answer. The low sixteen bits are those of silvafit.h.
enum RowFlag : std::uint32_t {
  kRowMissing = 1,
  kRowOutOfRange = 2,
  kRowNewLevel = 4,
  kRowAliased = 1 << 16
};

/// A reason to distrust `count` answers, of which the first is that of `row`.
struct Caveat {
  enum class Cause {
    out_of_range,      ///< The expression `subject`. `values`: its value and its bounds.
    aliased,           ///< They depend on a dropped column; `texts` names those.
    new_level,         ///< Of the grouping `subject`, or a time that was not fitted.
    impossible_share,  ///< Of the grade `subject`; `values` has it.
    unit_weights,      ///< The fit's weights were an array, so these rows have weight 1.
    overflow,          ///< In undoing a log.
    negative,          ///< A mean of the response `subject`, which never was. `values` has it.
  };
  Cause cause;
  const void* source;  ///< Tells apart the caveats of one cause.
  std::string subject{};
  std::vector<double> values{};
  std::vector<std::string> texts{};
  std::vector<std::string> members{};  ///< The names under which averages hold the model.
  Index row = 0, count = 0;
};

/// What is noticed on the way to some answers. `flags` has one for each row of the table.
struct Findings {
  std::uint32_t* flags = nullptr;
  std::vector<Caveat> caveats{};
};

/// How far one standard deviation of an error moves some columns, row by row.
using Displacement = std::map<std::string, Vector>;

/// What it gives out lasts as long as it does, and is computed once. It is for one thread.
class Rows {
 public:
  Rows(Table& table, Index first, Index count, Team& team, Findings& findings);
  Rows(Rows&&) = default;

  Index size() const { return size_; }
  Team& team() const { return team_; }
  Findings& findings() const { return findings_; }
  const Table& table() const { return table_; }
  /// A row's place in the table.
  Index position(Index row) const { return places_.empty() ? first_ + row : places_[row]; }
  bool has(const std::string& name) const { return added_.contains(name) || table_.has(name); }

  /// Some of them, in rising order.
  Rows take(const std::vector<Index>& rows) const;
  /// The same rows, with a column of numbers added or replaced.
  Rows with(const std::string& name, Vector values) const;
  /// Adds one in place, before it is first read.
  void add(const std::string& name, Vector values) { added_[name] = std::move(values); }

  /// Sets the flag of each row in which the column has no value.
  void mark_missing(const Input& input, std::vector<char>& flags);
  /// An input of an expression, or a whole one: finite, or NaN where missing.
  const double* numbers(const Input& input);
  const double* values(const Expression& expression);
  /// An expression with parameters, or with its derivatives.
  void evaluate(const Expression& expression, const double* parameters, const Evaluation& out);
  /// Its change to first order; none if it reads no column that moves.
  std::optional<Vector> change(const Expression& expression, const Displacement& moves,
                               const double* parameters = nullptr);

  /// Each row's level, kMissing or kUnseen.
  const Code* codes(const Grouping& grouping);
  /// The same, but that an unseen level is a fault, of this cause and subject.
  const Code* known_codes(const Grouping& grouping, Fault::Cause cause, const std::string& subject);

  /// Room for a value a row.
  template <class T>
  T* column() {
    std::shared_ptr<T[]> room(new T[size_ + 1]);
    kept_.push_back(room);
    return room.get();
  }

  /// Calls work(first, count) for stretches of the rows, on the team's threads.
  void each(double flops_a_row, const std::function<void(Index, Index)>& work) const;

  /// Flags the rows for which `flagged(row)` holds, and records `describe(the first of them)`.
  template <class Test, class Describe>
  void flag(std::uint32_t bits, Test&& flagged, Describe&& describe) const {
    Index first = 0, count = 0;
    for (Index i = 0; i < size_; ++i) {
      if (!flagged(i)) continue;
      if (!count++) first = i;
      if (findings_.flags) findings_.flags[position(i)] |= bits;
    }
    if (!count) return;
    Caveat& found = findings_.caveats.emplace_back(describe(first));
    found.row = position(first);
    found.count = count;
  }

 private:
  template <class T>
  const T* own_rows(const T* whole) {
    if (places_.empty()) return whole + first_;
    T* out = column<T>();
    for (Index i = 0; i < size_; ++i) out[i] = whole[places_[i]];
    return out;
  }
  const double* unchecked(const Input& input);
  const Factor& factor(const std::string& name);
  const Code* codes(const Grouping::Variable& variable);
  std::string label(const Grouping& grouping, Index row);

  Table& table_;
  Index first_, size_;
  Team& team_;
  Findings& findings_;
  std::vector<Index> places_;
  std::map<std::string, Vector> added_;
  std::map<std::string, const double*> numbers_, decimals_, days_, values_;
  std::map<const Grouping*, const Code*> codes_;
  std::vector<std::shared_ptr<void>> kept_;
};

}  // namespace silvafit
