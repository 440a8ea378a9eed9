#pragma once

#include "silvafit/types.hpp"

namespace silvafit {

/// The s with lower ≤ s ≤ upper that minimises g's + s'Hs/2, by an active-set method. The box
/// holds 0. H is made positive definite if it is not; an entry on a bound equals it exactly.
Vector box_step(Matrix hessian, const Vector& gradient, const Vector& lower, const Vector& upper);

}  // namespace silvafit
