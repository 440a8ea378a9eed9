#pragma once

#include "silvafit/simulation.hpp"

namespace silvafit {

/// The function that NumPy calls `name`. Throws unless it exists and takes so many operands.
LaneFunction lane_function(std::string_view name, Index operands);

}  // namespace silvafit
