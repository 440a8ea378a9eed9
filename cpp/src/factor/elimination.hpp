#pragma once

#include "silvafit/layout.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

/// An order in which to eliminate the nodes, with every subtree together, and the fill it gives.
struct Elimination {
  std::vector<Code> nodes;               ///< By step.
  std::vector<std::vector<Code>> below;  ///< By step: the later steps that it joins, rising.
  double entries = 0, flops = 0;         ///< Of the factor.
};

/// Takes the least connected nodes first, which is exact for nested effects under a dense border.
/// If that fills much, it tries minimum degree too and keeps the cheaper.
Elimination plan_elimination(const Layout& layout, const std::vector<std::pair<Code, Code>>& edges,
                             const Team& team, double allowed_entries);

}  // namespace silvafit
