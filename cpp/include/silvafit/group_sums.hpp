#pragma once

#include "silvafit/design.hpp"

namespace silvafit {

/// The sums of a design's rows: groups × coefficients. A row may have a column more than once.
SparseRows group_sums(const Design& design, const Sums& sums);

}  // namespace silvafit
