// Difference penalties S = D'D, and the coordinates in which they are diagonal.
#pragma once

#include "silvafit/team.hpp"

namespace silvafit {

/// D: differences of the given order among `size` coefficients, wrapped round if cyclic.
Matrix differences(int size, int order, bool cyclic = false);

/// S = penalised · diag(eigenvalues) · penalised', with orthonormal columns throughout.
struct Spectrum {
  Matrix unpenalised;  ///< Polynomials in the coefficient's index, by rising degree.
  Matrix penalised;
  Vector eigenvalues;  ///< Positive and rising.
};

/// The spectrum of a difference penalty. With a non-empty `constraint` c it is that of the
/// penalty among coefficients with c'β = 0, which leaves the constant out of `unpenalised`.
Spectrum difference_spectrum(int size, int order, bool cyclic, const Vector& constraint = {},
                             const Team& team = Team());

/// Rising eigenvalues and their eigenvectors, from the lower triangle.
std::pair<Vector, Matrix> symmetric_eigen(const Matrix& matrix, const Team& team = Team());

}  // namespace silvafit
