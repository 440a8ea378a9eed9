#include "silvafit/columns.hpp"

#include "bindings.hpp"
#include "silvafit/numerals.hpp"

namespace silvafit::python {
namespace {

template <class T>
std::span<const T> whole_column(const Array<T>& array) {
  return {column(array, array.size()), static_cast<std::size_t>(array.size())};
}

// The codes that code(codes, team) writes, and what it returns.
template <class Coder>
py::tuple codes_by(Index rows, int threads, Coder code) {
  Array<Code> codes(rows);
  Code* out = codes.mutable_data();
  return py::make_tuple(codes,
                        to_array(with_team(threads, [&](Team& team) { return code(out, team); })));
}

template <class T>
py::tuple sorted_as(const py::array& given, const std::optional<Array<bool>>& missing,
                    int threads) {
  const Array<T> array(given);
  const auto values = whole_column(array);
  const bool* flags = column(missing, length(values));
  return codes_by(length(values), threads,
                  [&](Code* codes, Team& team) { return code_sorted(values, flags, codes, team); });
}

}  // namespace

void bind_columns(py::module_& module) {
  module.def("survey", [](const Array<double>& array, int threads) {
    const auto values = whole_column(array);
    const Survey s = with_team(threads, [&](Team& team) { return survey(values, team); });
    return std::tuple(s.first_infinite, s.any_nan, s.minimum, s.maximum);
  });
  module.def("code_sorted",
             [](const py::array& values, const std::optional<Array<bool>>& missing, int threads) {
               const char kind = values.dtype().kind();
               if (kind == 'f' && values.itemsize() > 8)
                 return sorted_as<long double>(values, missing, threads);
               if (kind == 'f') return sorted_as<double>(values, missing, threads);
               // A categorical's codes, which would take longer to widen than to read.
               if (kind == 'i' && values.itemsize() <= 2)
                 return sorted_as<std::int16_t>(values, missing, threads);
               if (kind == 'i' && values.itemsize() == 4)
                 return sorted_as<std::int32_t>(values, missing, threads);
               if (kind == 'u') return sorted_as<std::uint64_t>(values, missing, threads);
               return sorted_as<std::int64_t>(values, missing, threads);
             });
  module.def("code_pairs",
             [](const Array<Code>& a, const Array<Code>& b, Code levels, int threads) {
               const auto first = whole_column(a);
               const Code* second = column(b, length(first));
               return codes_by(length(first), threads, [&](Code* codes, Team& team) {
                 return code_pairs(first, second, levels, codes, team);
               });
             });
  module.def("code_records", [](const py::array& values, int threads) {
    require(values.ndim() == 1 && (values.flags() & py::array::c_style),
            "records must be one contiguous column");
    const auto* records = static_cast<const char*>(values.data());
    const Index rows = values.size(), width = values.itemsize();
    return codes_by(rows, threads, [&](Code* codes, Team& team) {
      return code_records(records, rows, width, codes, team);
    });
  });
  module.def("read_numerals", [](const py::array& cells, char mark) {
    require(
        cells.ndim() == 1 && cells.dtype().kind() == 'S' && (cells.flags() & py::array::c_style),
        "cells must be one contiguous column of bytes");
    const auto* records = static_cast<const char*>(cells.data());
    const Index rows = cells.size(), width = cells.itemsize();
    Array<double> values(rows);
    double* out = values.mutable_data();
    const Spelling s =
        with_team(1, [&](Team&) { return read_numerals(records, rows, width, mark, out); });
    return py::make_tuple(values, s.mark, s.not_thousands, s.exponent, s.leading_zero);
  });
}

}  // namespace silvafit::python
