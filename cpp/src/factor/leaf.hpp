// Plain loops for diagonal blocks of a few columns, where a call to a dense kernel would cost
// more than the arithmetic. L is the lower triangle at `l`, with columns `stride` apart.
#pragma once

#include <cmath>

#include "silvafit/types.hpp"

namespace silvafit::leaf {

constexpr Index widest = 8;

/// Factorises the top of a width × height panel and divides the rest by L'.
inline bool factorise(double* panel, Index width, Index height) {
  for (Index j = 0; j < width; ++j) {
    double* column = panel + j * height;
    for (Index k = 0; k < j; ++k) {
      const double *earlier = panel + k * height, scale = earlier[j];
      for (Index i = j; i < height; ++i) column[i] -= scale * earlier[i];
    }
    if (!(column[j] > 0) || std::isinf(column[j])) return false;
    const double root = std::sqrt(column[j]), inverse = 1 / root;
    column[j] = root;
    for (Index i = j + 1; i < height; ++i) column[i] *= inverse;
  }
  return true;
}

/// x ← L⁻¹x. The reciprocals need not wait for x, as divisions would.
inline void solve_lower(const double* l, Index width, Index stride, double* x) {
  for (Index j = 0; j < width; ++j) {
    x[j] *= 1 / l[j * stride + j];
    for (Index i = j + 1; i < width; ++i) x[i] -= l[j * stride + i] * x[j];
  }
}

/// x ← L⁻ᵀx
inline void solve_upper(const double* l, Index width, Index stride, double* x) {
  for (Index j = width - 1; j >= 0; --j) {
    for (Index i = j + 1; i < width; ++i) x[j] -= l[j * stride + i] * x[i];
    x[j] *= 1 / l[j * stride + j];
  }
}

}  // namespace silvafit::leaf
