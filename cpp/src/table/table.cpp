#include "silvafit/table.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <sstream>

namespace silvafit {
namespace {

std::string worded(Fault::Cause cause, const std::string& subject, Index row,
                   const std::vector<std::string>& texts) {
  const std::string it = "'" + subject + "'", where = " in row " + std::to_string(row);
  switch (cause) {
    using enum Fault::Cause;
    case absent_column:
      return "the model needs the column " + it;
    case shadowed_parameter:
      return it + " is both a column and a parameter";
    case not_a_number:
      return "column " + it + " has no finite number" + where;
    case not_a_date:
      return "column " + it + " has no date" + where + "; give text as year-month-day";
    case not_finite:
      return subject + " cannot be computed" + where + ": a step of it is not finite";
    case unseen_level:
    case unseen_group:
    case unassigned:
      return it + " is '" + texts.at(0) + "'" + where + ", which the model does not have";
    case broken_time:
      return subject + " needs a whole-number time below 10^14" + where;
    case negative_weight:
      return "the weight " + it + " is negative" + where;
    case negative_factor:
      return "the factor or sd " + it + " is negative" + where;
    case power_of_nothing:
      return "the covariate " + it + " of the residual variance is not positive" + where;
    case power_overflows:
      return "the residual variance, a power of " + it + ", overflows" + where;
    case no_residual:
      return "the equation has no residual error; give it sigma";
    case no_sigma_to_correct:
      return "the back-transform cannot be corrected without sigma; ask for no correction";
    case no_residuals_to_smear:
      return "smearing needs the residuals of a fit that was saved with its rows";
    case no_degrees_of_freedom:
      return "the fit passes through all its rows, so it has no residual to give an interval";
    case no_inverse:
      return subject + " cannot be taken back to the original scale";
    case no_finite_mean:
      return "under this left side a normal error gives no finite mean; ask for another "
             "correction";
  }
  return {};
}

}  // namespace

Fault::Fault(Cause why, std::string about, Index at, std::vector<double> numbers,
             std::vector<std::string> words)
    : std::invalid_argument(worded(why, about, at, words)),
      cause(why),
      subject(std::move(about)),
      row(at),
      values(std::move(numbers)),
      texts(std::move(words)) {}

bool Table::has_levels_of(const std::string& term) const {
  return chosen_terms.empty() || std::ranges::count(chosen_terms, term);
}

std::string level_name(double value) {
  char text[320];
  char* const end = text + sizeof text;
  if (value == std::floor(value))
    return {text, std::to_chars(text, end, value + 0.0, std::chars_format::fixed, 0).ptr};
  const bool small = std::abs(value) < 1e-4;
  const auto format = small ? std::chars_format::scientific : std::chars_format::fixed;
  return {text, std::to_chars(text, end, value, format).ptr};
}

std::optional<double> parse_number(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  const auto foreign = [](char c) { return (c < '+' || c > '9') && c != 'e' && c != 'E'; };
  if (text.empty() || std::ranges::any_of(text, foreign)) return {};
  double value = 0;
#ifdef __cpp_lib_to_chars
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return {};
#else
  std::istringstream stream{std::string(text)};
  stream.imbue(std::locale::classic());
  if (!(stream >> value) || !stream.eof()) return {};
#endif
  return value;
}

}  // namespace silvafit
