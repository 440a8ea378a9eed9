// Python's objects as the core's records and tables.
#pragma once

#include <deque>

#include "bindings.hpp"
#include "silvafit/record.hpp"
#include "silvafit/table.hpp"

namespace silvafit::python {

/// Text both ways. A label may hold the surrogates of a failed decoding.
std::string text_of(py::handle text);
py::str to_text(const std::string& text);
py::list to_texts(const std::vector<std::string>& texts);

/// An object whose class has a `_record` is that record, and any other has its attributes as
/// fields. What is in its `_core` counts as built of it. The GIL must be held while it is read.
Value value_of(py::object object);

/// A `Source`. It is made and ended with the GIL held, and takes it again to read a column.
class SourceTable : public Table {
 public:
  /// `values` and `codes` have what is known already, by its text.
  explicit SourceTable(py::object source, const py::dict& values = {}, const py::dict& codes = {});

  bool has(const std::string& name) const override;
  const double* known_values(const std::string& text) const override;
  const Code* known_codes(const std::string& text) const override;

 private:
  const double* read_numbers(const std::string& name) override;
  const double* read_decimals(const std::string& name) override;
  const double* read_days(const std::string& name) override;
  Factor read_factor(const std::string& name) override;
  template <class T>
  const T* kept(py::handle array);
  /// Of a table that is one row of plain scalars; otherwise null.
  PyObject* cell(const std::string& name) const;

  py::object source_, cells_;
  std::vector<std::string> names_;
  std::map<std::string, const double*> values_;
  std::map<std::string, const Code*> codes_;
  std::vector<py::object> arrays_;
  std::deque<double> scalars_;
};

/// The same as with_team, but a few rows are not worth giving up the GIL for.
template <class Work>
auto over_rows(const Table& table, int threads, Work&& work) {
  if (table.rows() > 64) return with_team(threads, work);
  Team alone;
  return work(alone);
}

}  // namespace silvafit::python
