#include "silvafit/numerals.hpp"

#include <cstdint>
#include <limits>
#include <string>

#include "silvafit/table.hpp"

namespace silvafit {
namespace {

constexpr double no_numeral = std::numeric_limits<double>::infinity();
// Up to this many digits and their power of ten are exact, so their quotient is rounded once.
constexpr std::size_t exact_digits = 15;

double read_numeral(std::string_view text, char mark, Spelling& spelling, std::string& scratch) {
  const std::size_t start = text[0] == '-' || text[0] == '+';
  std::size_t at = start;
  std::uint64_t digits = 0, scale = 1;  // They may wrap, but are then not used.
  const auto is_digit = [&] { return at < text.size() && text[at] >= '0' && text[at] <= '9'; };
  for (; is_digit(); ++at) digits = 10 * digits + (text[at] & 15u);
  const std::size_t whole = at - start;
  const bool marked = at < text.size() && text[at] == mark;
  for (at += marked; is_digit(); ++at, scale *= 10) digits = 10 * digits + (text[at] & 15u);
  const std::size_t fraction = at - start - whole - marked;
  const bool exponent = at < text.size();
  if (whole + fraction == 0 || (exponent && text[at] != 'e' && text[at] != 'E')) return no_numeral;

  double value = text[0] == '-' ? -1 : 1;
  if (!exponent && whole + fraction <= exact_digits) {
    value *= static_cast<double>(digits) / static_cast<double>(scale);
  } else {
    scratch = text;
    if (marked) scratch[start + whole] = '.';
    value = parse_number(scratch).value_or(no_numeral);
  }
  const bool zero_first = text[start] == '0';
  const bool thousands = whole >= 1 && whole <= 3 && fraction == 3 && !zero_first && !exponent;
  spelling.mark |= marked;
  spelling.not_thousands |= marked && !thousands;
  spelling.exponent |= exponent;
  spelling.leading_zero |= zero_first && whole > 1;
  return value;
}

}  // namespace

Spelling read_numerals(const char* records, Index rows, Index width, char mark, double* values) {
  Spelling spelling;
  std::string scratch;
  for (Index row = 0; row < rows; ++row) {
    const char *first = records + row * width, *last = first + width;
    while (last > first && (last[-1] == '\0' || last[-1] == ' ')) --last;
    while (first < last && *first == ' ') ++first;
    values[row] = first == last ? std::numeric_limits<double>::quiet_NaN()
                                : read_numeral({first, last}, mark, spelling, scratch);
  }
  return spelling;
}

}  // namespace silvafit
