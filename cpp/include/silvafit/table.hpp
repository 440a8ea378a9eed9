// The columns that a host gives to a model, and what can be wrong with them.
#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "silvafit/types.hpp"

namespace silvafit {

inline constexpr Code kMissing = -1, kUnseen = -2;

/// Row i has the level `levels[codes[i]]`, or none if its code is kMissing.
struct Factor {
  const Code* codes;
  std::vector<std::string> levels;
};

/// A column that a model reads, and as what.
struct Input {
  enum class Kind { number, factor, date };
  std::string name;
  Kind kind;
  const std::vector<std::string>* levels = nullptr;  ///< Of a factor, as they were fitted.
  /// In arithmetic a factor is 1 at this label, and 0 at any other.
  std::optional<std::string> label{};
  /// Whether it is compared or rounded, so that a 32-bit 12.7 must be read as 12.7.
  bool decimal = false;
};

/// Why rows cannot be predicted. `what()` is a message; the members let a host word its own.
struct Fault : std::invalid_argument {
  enum class Cause {
    absent_column,       ///< `subject`; `texts` has "equation" if a published one needs it.
    shadowed_parameter,  ///< `subject` is a parameter and a column.
    not_a_number,        ///< In the column `subject`.
    not_a_date,
    /// The expression `subject`. `values`: the node at fault, its first and last operand, and the
    /// numeric columns named in `texts`.
    not_finite,
    unseen_level,  ///< Of `subject`. `texts`: the level, and then the first fitted ones.
    unseen_group,  ///< The same for a residual group.
    unassigned,    ///< The same for a label that has no model.
    broken_time,   ///< `values[0]` is no whole time for the term `subject`.
    negative_weight,
    negative_factor,
    power_of_nothing,  ///< `values`: a covariate `subject` that is not positive, and its exponent.
    power_overflows,
    // The model lacks something.
    no_residual,
    no_sigma_to_correct,
    no_residuals_to_smear,
    no_degrees_of_freedom,
    no_inverse,      ///< Of the left side `subject`.
    no_finite_mean,  ///< Under the power `values[0]`, or else the left side `subject`.
  };

  Fault(Cause why, std::string about = {}, Index at = -1, std::vector<double> numbers = {},
        std::vector<std::string> words = {});

  Cause cause;
  std::string subject;
  Index row;  ///< In the table; −1 if no row is at fault.
  std::vector<double> values;
  std::vector<std::string> texts;
};

/// A host's columns. Each is asked for at most once in each form, when it is first needed, by one
/// thread at a time. What it gives must last as long as the table, and is never null.
class Table {
 public:
  explicit Table(Index rows) : rows_(rows) {}
  virtual ~Table() = default;
  Index rows() const { return rows_; }

  /// Whether a column with the name of an equation's parameter is a fault.
  bool guards_parameters = false;
  /// If there are any, the only random terms whose levels count. The others' are all unseen.
  std::vector<std::string> chosen_terms;
  bool has_levels_of(const std::string& term) const;

  virtual bool has(const std::string& name) const = 0;
  /// The values of an expression or the codes of a grouping, by its text, where the host has
  /// worked them out already. Otherwise null.
  virtual const double* known_values(const std::string&) const { return nullptr; }
  virtual const Code* known_codes(const std::string&) const { return nullptr; }

 protected:
  /// NaN is missing. Infinity marks a cell that cannot be read, a fault only if its row is used.
  virtual const double* read_numbers(const std::string& name) = 0;
  /// The same, with each number of under 64 bits as the decimal that it stands for.
  virtual const double* read_decimals(const std::string& name) { return read_numbers(name); }
  /// The same, in whole days since 1970-01-01.
  virtual const double* read_days(const std::string& name) = 0;
  virtual Factor read_factor(const std::string& name) = 0;

 private:
  friend class Rows;
  Index rows_;
  std::mutex mutex_;
  std::map<std::string, const double*> numbers_, decimals_, days_;
  std::map<std::string, Factor> factors_;
  std::map<const void*, std::vector<Code>> translations_;
};

/// The name of the level that a finite number stands for: "7" for 7.0, or its shortest digits.
std::string level_name(double value);

/// The decimal number that the whole text spells, whatever the locale.
std::optional<double> parse_number(std::string_view text);

}  // namespace silvafit
