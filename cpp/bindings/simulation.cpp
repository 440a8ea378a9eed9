#include "silvafit/simulation.hpp"

#include <algorithm>
#include <array>

#include "bindings.hpp"

namespace silvafit::python {
namespace {

using StepArrays = std::tuple<std::string, std::vector<Index>, Index, std::optional<Array<double>>,
                              std::optional<Array<Index>>, std::vector<std::pair<BSplines, Index>>>;
using TableArrays = std::vector<Array<double>>;

Simulation make_simulation(Index rows, const std::vector<StepArrays>& given,
                           std::vector<Index> table_sizes, std::vector<Index> outputs) {
  std::vector<Simulation::Step> steps;
  for (const auto& [name, operands, number, values, places, margins] : given) {
    Simulation::Step& step = steps.emplace_back(name, operands);
    step.number = number;
    if (values) step.values = copied(*values);
    if (places) step.places = copied(*places);
    for (const auto& [splines, stride] : margins) step.margins.push_back({splines, stride});
  }
  return {rows, std::move(steps), std::move(table_sizes), std::move(outputs)};
}

Simulation::Tables checked(const TableArrays& given, const Simulation& simulation, Index draws) {
  require(given.size() == simulation.table_sizes().size(), "the number of tables is wrong");
  Simulation::Tables tables;
  for (const auto& table : given) {
    require(table.ndim() == 2 && table.shape(0) == simulation.table_sizes()[tables.size()] &&
                table.shape(1) == draws,
            "a table has the wrong shape");
    tables.push_back(table.data());
  }
  return tables;
}

Array<double> values(const Simulation& simulation, std::uint64_t seed, Index first, Index count,
                     const TableArrays& given, Index first_row, Index rows, int threads) {
  const auto tables = checked(given, simulation, count);
  Array<double> result({rows, count});
  double* out = result.mutable_data();
  with_team(threads, [&](Team& team) {
    simulation.values({seed, first, count}, tables, first_row, rows, out, team);
  });
  return result;
}

Array<double> sums(const Simulation& simulation, std::uint64_t seed, Index first, Index count,
                   const TableArrays& given, const Array<double>& weights,
                   const Array<Index>& cells, Index cell_count, int threads) {
  const auto tables = checked(given, simulation, count);
  const double* row_weights = column(weights, simulation.rows());
  const Index* row_cells = column(cells, simulation.rows());
  Array<double> result({simulation.outputs(), cell_count, count});
  double* out = result.mutable_data();
  with_team(threads, [&](Team& team) {
    simulation.sums({seed, first, count}, tables, row_weights, row_cells, cell_count, out, team);
  });
  return result;
}

Array<double> normals(std::uint64_t seed, Index first, Index count, std::uint32_t stream,
                      Index rows) {
  Array<double> result({rows, count});
  double* out = result.mutable_data();
  with_team(1, [&](Team&) { standard_normals({seed, first, count}, stream, rows, out); });
  return result;
}

Array<double> resampled(std::uint64_t seed, Index first, Index count, std::uint32_t stream,
                        const Array<double>& units, const std::vector<Index>& starts, int threads) {
  require(units.ndim() == 2 && !starts.empty() && starts.back() == units.shape(0),
          "the strata must hold every unit");
  const Index width = units.shape(1);
  const double* rows = units.data();
  Array<double> result({count, width});
  double* out = result.mutable_data();
  with_team(threads, [&](Team& team) {
    resampled_sums({seed, first, count}, stream, rows, width, starts, out, team);
  });
  return result;
}

// The rows before `split` are one date's and the rest another's; a negative name is no tree's.
// Gives the survivors' rows at the first date, theirs at the second, and then all other trees';
// which rows share their name with another of their date; and the number of survivors.
py::tuple paired_rows(const Array<Code>& given, Index split) {
  const Index n = given.size();
  const Code* names = column(given, n);
  require(split >= 0 && split <= n && n <= INT32_MAX, "no such rows");
  Array<bool> flags(n);
  bool* twice = flags.mutable_data();
  std::fill_n(twice, n, false);
  const Index count = n ? std::max<Index>(*std::max_element(names, names + n), -1) + 1 : 0;
  std::vector<std::array<Code, 2>> rows_of(count, {-1, -1});
  Index trees = 0, pairs = 0;
  for (Index row = 0; row < n; ++row) {
    if (names[row] < 0) continue;
    auto& own = rows_of[names[row]];
    if (const Code other = own[row >= split]; other >= 0) {
      twice[row] = twice[other] = true;
      continue;
    }
    own[row >= split] = static_cast<Code>(row);
    ++trees, pairs += row >= split && own[0] >= 0;
  }
  Array<Index> order(trees);
  Index *first = order.mutable_data(), *rest = first + 2 * pairs;
  for (Index row = 0; row < n; ++row) {
    if (names[row] < 0) continue;
    const auto [before, after] = rows_of[names[row]];
    if (row == before && after >= 0) first[pairs] = after, *first++ = row;
    if ((row == before && after < 0) || (row == after && before < 0)) *rest++ = row;
  }
  return py::make_tuple(order, flags, pairs);
}

}  // namespace

void bind_simulation(py::module_& module) {
  py::class_<Simulation>(module, "Simulation", py::module_local())
      .def(py::init(&make_simulation))
      .def("values", &values)
      .def("sums", &sums);
  module.def("standard_normals", &normals);
  module.def("resampled_sums", &resampled);
  module.def("paired_rows", &paired_rows);
}

}  // namespace silvafit::python
