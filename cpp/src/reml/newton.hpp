#pragma once

#include <functional>

#include "reml/criterion.hpp"

namespace silvafit {

struct Optimum {
  Vector x;
  double value;
  int iterations;
  bool converged;
  Vector traces{};  ///< Empty if not even the start had a slope.
};

/// Says whether a descent is no longer worth finishing, from its point, its value and the further
/// fall that the next step promises.
using Abandon = std::function<bool(const Vector& x, double value, double promise)>;

/// Descends from x to a local minimum of the criterion within its bounds, and leaves the criterion
/// evaluated there. The value is infinite if the start cannot be evaluated.
Optimum descend(Criterion& criterion, Vector x, int max_iterations, const Abandon& abandon = {});

}  // namespace silvafit
