#pragma once

#include "bindings.hpp"
#include "silvafit/row_passes.hpp"

namespace silvafit::python {

using MarginArrays = std::pair<std::optional<BSplines>, std::vector<std::optional<Array<double>>>>;
using BlockArrays =
    std::tuple<std::shared_ptr<Link>, std::optional<Array<Code>>, std::vector<MarginArrays>>;

/// A design, and what keeps alive the arrays that it borrows. If those are Python's, the last copy
/// must end with the GIL held.
struct HeldDesign {
  Design design;
  std::shared_ptr<const void> owner;
};

/// Of a `RowsInMemory`, or of an object with its methods, which it borrows.
std::shared_ptr<const RowPasses> passes_of(const py::object& rows);

/// Each row's weight and group, and the number of groups.
using SumArrays = std::tuple<Array<double>, Array<Code>, Index>;

inline Sums sums_of(const HeldDesign& held, const SumArrays& given) {
  const auto& [weights, groups, count] = given;
  return {column(weights, held.design.rows()), column(groups, held.design.rows()), count};
}

inline Observations observations_of(Index rows, const std::vector<Array<double>>& responses,
                                    const std::optional<Array<double>>& weights,
                                    const std::optional<Array<Code>>& groups, Index group_count) {
  Observations observations{{}, column(weights, rows), column(groups, rows), group_count};
  for (const auto& response : responses) observations.responses.push_back(column(response, rows));
  return observations;
}

}  // namespace silvafit::python
