// The variance model that is most likely for given residuals r.
//
// With sdᵢ = σ sᵢ/√wᵢ and Πsᵢ = 1, the likelihood falls as Σ wᵢrᵢ²/sᵢ² rises. So this step and the
// steps in θ lower one and the same sum.
#pragma once

#include "silvafit/nonlinear.hpp"

namespace silvafit::nonlinear {

/// Updates `exponent` and `deviations`, the s. False if there is no maximum.
bool estimate_spread(const NonlinearProblem& problem, const double* residuals,
                     NonlinearSolution& solution);

}  // namespace silvafit::nonlinear
