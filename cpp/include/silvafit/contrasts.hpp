// The error of a total is a contrast of the parcels' errors and the samples'. Each total is a
// sparse row of weights on some source of error, and gets its variance here.
#pragma once

#include <span>

#include "silvafit/mixed_model.hpp"

namespace silvafit {

/// Entry i is `entries.weights[i]`, in the row `entries.groups[i]`. Those of one place are added.
SparseRows summed_entries(const Sums& entries, std::span<const Code> columns, Index width);

SparseRows sparse_product(const SparseRows& a, const SparseRows& b);

/// Of each row times standard normal effects, which form a Markov chain: `carry` has each one's
/// correlation with the one before.
Vector chained_variances(const SparseRows& rows, const Vector& carry);

/// m'C⁻¹m for each row m.
Vector solved_variances(const Solution& solution, const SparseRows& rows, Team& team);

}  // namespace silvafit
