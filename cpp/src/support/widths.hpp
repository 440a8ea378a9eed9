#pragma once

#include <type_traits>

#include "silvafit/types.hpp"

namespace silvafit {

/// Calls visit with a width that is known when compiling if it is 1 to `Most`, else with 0.
template <int Most, class Visit>
void with_width(Index width, Visit&& visit) {
  if constexpr (Most > 0)
    if (width != Most) return with_width<Most - 1>(width, visit);
  visit(std::integral_constant<int, Most>());
}

}  // namespace silvafit
