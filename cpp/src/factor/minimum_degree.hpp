#pragma once

#include "factor/graph.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

/// The nodes in an order that always takes one with the fewest coefficients left beside it. Empty
/// as soon as the factor is seen to need more than `most_entries`.
std::vector<Code> by_minimum_degree(const Graph& graph, double most_entries, const Team& team);

}  // namespace silvafit
