#pragma once

#include <algorithm>
#include <cmath>

#include "silvafit/prior.hpp"

namespace silvafit {

/// A variance ratio whose `unit` shrinks a typical coefficient by half.
///
/// Zero is a floor so low that no result can tell the two apart. Q stays finite there, and the
/// gradient still says whether to leave. At the ceiling there is no residual left to see.
inline Parameter variance_ratio(double unit, double floor = 1e-24) {
  if (!(unit > 0) || !std::isfinite(unit)) unit = 1;
  return {true, floor * unit, 1e20 * unit, unit};
}

inline double reported(const Parameter& parameter, double ratio) {
  return ratio <= parameter.lower ? 0 : ratio;
}

inline Vector reported(const std::vector<Parameter>& parameters, const Vector& ratios) {
  Vector values(ratios.size());
  for (Index j = 0; j < ratios.size(); ++j) values[j] = reported(parameters[j], ratios[j]);
  return values;
}

inline Vector located(const std::vector<Parameter>& parameters, const Vector& values) {
  require(values.size() == length(parameters) && values.allFinite() && (values.array() >= 0).all(),
          "a term needs one finite, non-negative ratio for each of its variances");
  Vector ratios(values.size());
  for (Index j = 0; j < values.size(); ++j) ratios[j] = std::max(values[j], parameters[j].lower);
  return ratios;
}

}  // namespace silvafit
