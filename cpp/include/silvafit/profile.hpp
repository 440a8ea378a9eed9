// The interval of a variance v: where P(v) = min{−2 log L : that variance is v} stays within a
// quantile of χ²₁ of its least value.
#pragma once

#include "silvafit/mixed_model.hpp"

namespace silvafit {

/// σ²t'Σt, where the square matrix Σ is the values of a part's prior from `first` on, and t is
/// `combination`. A lone variance has t = (1). A negative part stands for σ² itself.
struct ProfiledVariance {
  Index part, first;
  Vector combination;
};

/// A row of lower and upper bound for each variance. The search for the optimum begins at `start`.
/// A bound is 0 or infinity where P never rises enough, and NaN where it could not be followed.
Matrix profile_intervals(MixedModel model, const Variances& start,
                         const std::vector<ProfiledVariance>& variances, double level, Team& team);

}  // namespace silvafit
