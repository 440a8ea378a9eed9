#pragma once

#include "silvafit/layout.hpp"

namespace silvafit {

/// The places of Q off its diagonal.
using Pairs = std::vector<std::pair<Code, Code>>;

/// Q for all coefficients at once, and the rotations that lead to its coordinates.
struct Penalty {
  Vector diagonal, couplings;
  std::vector<Matrix> rotations;  ///< By part.
};

/// QV.
Matrix multiply(const Penalty& q, const Pairs& pairs, const Matrix& v);

enum class Turn { forward, transposed, inverse };

/// Applies each part's rotation R, or R' or R⁻¹, to every level of that part in V's columns.
void rotate(const Layout& layout, const std::vector<Matrix>& rotations, Turn turn, Matrix& v);

}  // namespace silvafit
