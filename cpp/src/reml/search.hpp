#pragma once

#include "reml/newton.hpp"

namespace silvafit {

/// Descends from x, then looks for a better minimum from other starts for as long as that is
/// cheap. It leaves the criterion evaluated at the best, with zero variances as `locate` has them.
///
/// The likelihood can have several maxima, mostly where the data say little about a variance.
/// Those are small problems, so the budget is a fixed amount of arithmetic. Only a `thorough`
/// search scans the smooths and starts from each residual group; a refit from an earlier optimum
/// need not.
Optimum search(Criterion& criterion, const Vector& x, int max_iterations, bool thorough = true);

}  // namespace silvafit
