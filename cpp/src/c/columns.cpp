#include "c/columns.hpp"

#include <chrono>
#include <cmath>
#include <unordered_map>

namespace silvafit::c {
namespace {

constexpr double kUnreadable = INFINITY;

// Without white space at its ends, in Python's sense.
std::string_view stripped(std::string_view text) {
  static constexpr std::string_view spaces[] = {
      " ",      "\t",     "\n",     "\v",     "\f",     "\r",     "\x1c",   "\x1d",
      "\x1e",   "\x1f",   "\u0085", "\u00a0", "\u1680", "\u2000", "\u2001", "\u2002",
      "\u2003", "\u2004", "\u2005", "\u2006", "\u2007", "\u2008", "\u2009", "\u200a",
      "\u2028", "\u2029", "\u202f", "\u205f", "\u3000"};
  const auto plain = [](char c) { return c > ' ' && c <= '~'; };
  for (std::size_t before = 0; !text.empty() && text.size() != before;) {
    if (plain(text.front()) && plain(text.back())) break;
    before = text.size();
    for (const auto space : spaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

double number_of(std::string_view text) {
  if (text == "True" || text == "False") return text == "True";
  return parse_number(text).value_or(kUnreadable);
}

// Takes a number of so many digits off the front, or gives −1.
int take_digits(std::string_view& text, std::size_t count) {
  if (text.size() < count) return -1;
  int value = 0;
  for (const char c : text.substr(0, count)) {
    if (c < '0' || c > '9') return -1;
    value = 10 * value + (c - '0');
  }
  text.remove_prefix(count);
  return value;
}

bool take_one_of(std::string_view& text, std::string_view marks) {
  if (text.empty() || marks.find(text[0]) == marks.npos) return false;
  text.remove_prefix(1);
  return true;
}

// hh, hh:mm, hh:mm:ss or hh:mm:ss.fff, with all of its colons or none, in whole seconds; or −1.
int seconds_of(std::string_view text) {
  const bool colons = text.size() > 2 && text[2] == ':';
  int seconds = 0;
  for (const int unit : {3600, 60, 1}) {
    if (unit < 3600 && colons && !take_one_of(text, ":")) return -1;
    const int value = take_digits(text, 2);
    if (value < 0 || value >= (unit == 3600 ? 24 : 60)) return -1;
    seconds += unit * value;
    if (text.empty()) return seconds;
  }
  const bool fraction =
      take_one_of(text, ".,") && !text.empty() && text.find_first_not_of("0123456789") == text.npos;
  return fraction ? seconds : -1;
}

// A time counts on the day that it is written with, unless both it and the model have a zone.
double day_of(std::string_view text, const TimeZone* zone) {
  if (text.size() < 10 || text[4] != text[7]) return kUnreadable;
  const int year = take_digits(text, 4);
  const int month = take_one_of(text, "-/") ? take_digits(text, 2) : -1;
  const int day = take_one_of(text, "-/") ? take_digits(text, 2) : -1;
  if (std::min({year, month, day}) < 1) return kUnreadable;
  const auto date = std::chrono::year(year) / month / day;
  if (!date.ok()) return kUnreadable;
  const auto written = static_cast<double>(std::chrono::sys_days(date).time_since_epoch().count());
  if (text.empty()) return written;
  if (!take_one_of(text, "T ")) return kUnreadable;
  const std::size_t sign = text.find_first_of("Z+-");
  if (sign == text.npos) return seconds_of(text) < 0 ? kUnreadable : written;
  const std::string_view rest = text.substr(sign + 1);
  const int clock = seconds_of(stripped(text.substr(0, sign)));
  const int offset = text[sign] != 'Z' ? seconds_of(rest) : rest.empty() ? 0 : -1;
  if (clock < 0 || offset < 0) return kUnreadable;
  return zone ? zone->day_of(86400 * written + clock + (text[sign] == '-' ? offset : -offset))
              : written;
}

[[noreturn]] void refuse(int status, const sf_column& column, const std::string& words) {
  throw Failure(status, "column '" + std::string(column.name) + "' " + words);
}

std::string_view label_at(const sf_column& column, Index row) {
  const std::string_view label = column.labels[row] ? column.labels[row] : "";
  if (!is_utf8(label))
    refuse(SF_ERROR_ENCODING, column,
           "has text that is not UTF-8 in row " + std::to_string(row) + ". Convert it");
  return label;
}

// Codes in the order of first appearance. `key_at` gives nothing for a missing value.
template <class Key, class KeyAt, class Name>
Factor coded(Code* codes, Index rows, KeyAt key_at, Name name) {
  Factor factor{codes, {}};
  std::unordered_map<Key, Code> later;  // Without the first level, so one row needs no table.
  Key first{};
  for (Index i = 0; i < rows; ++i) {
    const std::optional<Key> key = key_at(i);
    const auto count = static_cast<Code>(factor.levels.size());
    if (key && !count) first = *key;
    codes[i] = !key ? kMissing : *key == first ? 0 : later.try_emplace(*key, count).first->second;
    if (codes[i] == count) factor.levels.emplace_back(name(*key));
  }
  return factor;
}

}  // namespace

std::size_t utf8_length(std::string_view text) {
  for (std::size_t i = 0; i < text.size();) {
    const unsigned char lead = text[i];
    const std::size_t more = (lead >= 0xC2) + (lead >= 0xE0) + (lead >= 0xF0);
    if ((lead >= 0x80 && !more) || lead > 0xF4 || i + more >= text.size()) return i;
    // The second byte's range rules out long forms, surrogates and all above U+10FFFF.
    unsigned char least = lead == 0xE0 ? 0xA0 : lead == 0xF0 ? 0x90 : 0x80;
    unsigned char most = lead == 0xED ? 0x9F : lead == 0xF4 ? 0x8F : 0xBF;
    for (std::size_t k = 1; k <= more; ++k, least = 0x80, most = 0xBF)
      if (const unsigned char byte = text[i + k]; byte < least || byte > most) return i;
    i += 1 + more;
  }
  return text.size();
}

Columns::Columns(std::span<const sf_column> columns, Index rows, const TimeZone* zone)
    : Table(rows), columns_(columns), zone_(zone) {
  for (const sf_column& column : columns) {
    check(column.name, "a column's name is NULL");
    check(is_utf8(column.name), "a column's name is not UTF-8. Convert it", SF_ERROR_ENCODING);
  }
}

const sf_column* Columns::find(const std::string& name) const {
  const sf_column* found = nullptr;
  for (const sf_column& column : columns_) {
    if (name != column.name) continue;
    if (found) refuse(SF_ERROR_ARGUMENT, column, "is given twice");
    found = &column;
  }
  return found;
}

const sf_column& Columns::column(const std::string& name) const {
  const sf_column* found = find(name);
  if (!found) throw Fault(Fault::Cause::absent_column, name);
  if (rows() && !found->numbers == !found->labels)
    refuse(SF_ERROR_ARGUMENT, *found, "must have either numbers or labels, and NULL for the other");
  return *found;
}

template <class Parse>
const double* Columns::parsed(const sf_column& column, Parse parse) {
  double* values = values_.emplace_back(rows() + 1).data();
  for (Index i = 0; i < rows(); ++i) {
    if (column.numbers) {
      values[i] = std::isnan(column.numbers[i]) ? NAN : kUnreadable;
    } else {
      const std::string_view text = stripped(label_at(column, i));
      values[i] = text.empty() ? NAN : parse(text);
    }
  }
  return values;
}

const double* Columns::read_numbers(const std::string& name) {
  const sf_column& found = column(name);
  return found.numbers ? found.numbers : parsed(found, number_of);
}

const double* Columns::read_days(const std::string& name) {
  return parsed(column(name), [&](std::string_view text) { return day_of(text, zone_); });
}

Factor Columns::read_factor(const std::string& name) {
  const sf_column& found = column(name);
  Code* codes = codes_.emplace_back(rows() + 1).data();
  const auto number = [&](Index row) {
    const double x = found.numbers[row];
    if (std::isinf(x))
      refuse(SF_ERROR_VALUE, found,
             "has infinity in row " + std::to_string(row) + ". Correct it, or set it to NaN");
    return std::isnan(x) ? std::nullopt : std::optional(x);
  };
  const auto label = [&](Index row) {
    const std::string_view text = label_at(found, row);
    return stripped(text).empty() ? std::nullopt : std::optional(text);
  };
  return found.numbers ? coded<double>(codes, rows(), number, level_name)
                       : coded<std::string_view>(codes, rows(), label, std::identity());
}

}  // namespace silvafit::c
