// Equations for many narrow levels, such as plots, that meet only through a small dense border.
// The levels are eliminated in one sweep, with no pattern to look up.
#pragma once

#include "reml/equations.hpp"
#include "silvafit/block_sparse.hpp"

namespace silvafit {

/// Whether the levels of this part suit such equations. There must be one residual group, and
/// no rotation in any other part.
bool is_bordered(const BlockSparse& a, const Pairs& couplings, Index part);

/// `one_variance` says that the part's prior reads only the sums of its levels' traces.
std::unique_ptr<Equations> bordered_equations(const BlockSparse& a, const Pairs& couplings,
                                              Index part, bool one_variance,
                                              const std::vector<bool>& held, Team& team);

}  // namespace silvafit
