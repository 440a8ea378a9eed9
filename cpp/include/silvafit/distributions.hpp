// The distributions behind intervals and tests. Degrees of freedom need not be whole.
#pragma once

#include "silvafit/types.hpp"

namespace silvafit {

/// P(F > x).
double f_tail(double x, double numerator_df, double denominator_df);

/// The t with P(|T| ≤ t) = level. Infinite degrees of freedom give the normal value.
double t_critical(double level, double df);

/// The same for each of many degrees of freedom, interpolated to twelve digits.
Vector t_criticals(double level, const Vector& df);

/// For the range of `means` standard normal numbers over an independent standard deviation:
/// P(range > q), and the q at which that is 1 − level.
Vector studentized_range_tails(const Vector& q, Index means, const Vector& df);
Vector studentized_range_criticals(double level, Index means, const Vector& df);

}  // namespace silvafit
