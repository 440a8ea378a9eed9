#pragma once

#include "bindings.hpp"
#include "silvafit/design.hpp"

namespace silvafit::python {

using MarginArrays = std::pair<std::optional<BSplines>, std::vector<std::optional<Array<double>>>>;
using BlockArrays =
    std::tuple<std::shared_ptr<Link>, std::optional<Array<Code>>, std::vector<MarginArrays>>;

/// A design, with the arrays that it borrows kept alive.
struct HeldDesign {
  Design design;
  std::vector<BlockArrays> arrays;
};

}  // namespace silvafit::python
