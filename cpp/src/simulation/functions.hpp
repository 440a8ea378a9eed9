#pragma once

#include "silvafit/simulation.hpp"

namespace silvafit {

/// The function of this name. Throws unless it exists and takes so many operands.
LaneFunction lane_function(std::string_view name, Index operands);

/// A version of a function that reads only the first lane of the operands whose bits are set in
/// `uniform`, or null if it has none.
LaneFunction for_uniform_operands(LaneFunction function, unsigned uniform);

}  // namespace silvafit
