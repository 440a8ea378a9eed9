#pragma once

#include "design/batch.hpp"
#include "silvafit/family.hpp"

namespace silvafit {

/// A value for each row of a batch, on the stack.
using BatchValues = Eigen::Array<double, Eigen::Dynamic, 1, 0, Batch::capacity>;

/// For each row at weight 1: the unit deviance d, the score −d′/2 in η, the observed weight d″/2,
/// and that weight's derivative.
struct BatchExpansion {
  /// It may leave out the deviance or the bend, unless that is wanted.
  BatchExpansion(const Family& family, Family::In y, Family::In eta, bool with_deviance = true,
                 bool with_bend = false);

  BatchValues deviance, score, weight, bend;
};

}  // namespace silvafit
