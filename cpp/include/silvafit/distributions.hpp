// The distributions behind intervals and tests. Degrees of freedom need not be whole.
#pragma once

namespace silvafit {

/// P(F > x).
double f_tail(double x, double numerator_df, double denominator_df);

/// The t with P(|T| ≤ t) = level. Infinite degrees of freedom give the normal value.
double t_critical(double level, double df);

}  // namespace silvafit
