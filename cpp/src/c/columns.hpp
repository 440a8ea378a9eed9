// A C host's columns as a table, and the statuses of what can be wrong with its arguments.
#pragma once

#include <span>

#include "calibration/snapshot.hpp"
#include "silvafit.h"
#include "silvafit/table.hpp"

namespace silvafit::c {

struct Failure : std::runtime_error {
  Failure(int code, const std::string& message) : std::runtime_error(message), status(code) {}
  int status;
};

inline void check(bool condition, const char* message, int status = SF_ERROR_ARGUMENT) {
  if (!condition) throw Failure(status, message);
}

/// The length of the longest start of the text that is well-formed UTF-8 (Unicode, table 3-7).
std::size_t utf8_length(std::string_view text);
inline bool is_utf8(std::string_view text) { return utf8_length(text) == text.size(); }

/// It borrows the columns, and looks only at the names of those that are not read.
class Columns final : public Table {
 public:
  Columns(std::span<const sf_column> columns, Index rows, const TimeZone* zone);
  bool has(const std::string& name) const override { return find(name); }

 private:
  const double* read_numbers(const std::string& name) override;
  const double* read_days(const std::string& name) override;
  Factor read_factor(const std::string& name) override;

  const sf_column* find(const std::string& name) const;
  const sf_column& column(const std::string& name) const;
  template <class Parse>
  const double* parsed(const sf_column& column, Parse parse);

  std::span<const sf_column> columns_;
  const TimeZone* zone_;
  std::vector<std::vector<double>> values_;
  std::vector<std::vector<Code>> codes_;
};

}  // namespace silvafit::c
