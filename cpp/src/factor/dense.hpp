// Eigen's dense kernels behind plain functions, so that each is compiled once.
#pragma once

#include "silvafit/types.hpp"

namespace silvafit::dense {

using In = const Eigen::Ref<const Matrix>&;
using Out = Eigen::Ref<Matrix>;

void add_product(Out c, double alpha, In a, In b);      ///< C += αAB
void add_cross(Out c, double alpha, In a, In b);        ///< C += αA'B
void add_outer(Out c, double alpha, In a, In b);        ///< C += αAB'
void add_lower_outer(Out c, double alpha, In a);        ///< C += αAA', lower triangle only
void add_lower_cross(Out c, double alpha, In a, In b);  ///< C += αA'B, lower triangle only
Matrix product(In a, In b);                             ///< AB
Matrix cross(In a, In b);                               ///< A'B

/// A sum in four fixed lanes, which gives the same bits wherever the arrays lie in memory.
inline double dot(const double* a, const double* b, Index size) {
  double sum = 0;
  Index i = 0;
  if (size >= 8) {
    using Four = Eigen::Map<const Eigen::Vector4d>;
    Eigen::Vector4d lanes = Eigen::Vector4d::Zero();
    for (; i + 4 <= size; i += 4) lanes += Four(a + i).cwiseProduct(Four(b + i));
    sum = lanes.sum();
  }
  for (; i < size; ++i) sum += a[i] * b[i];
  return sum;
}

/// Overwrites the lower triangle of A with L; false unless A is positive definite.
bool factorise(Out a);

// In these L is the lower triangle of l.
void solve_lower(In l, Out b);           ///< B ← L⁻¹B
void solve_upper(In l, Out b);           ///< B ← L⁻ᵀB
void divide_by_lower(In l, Out b);       ///< B ← BL⁻¹
void divide_by_upper(In l, Out b);       ///< B ← BL⁻ᵀ
void invert_product(In l, Out inverse);  ///< (LL')⁻¹, lower triangle only

}  // namespace silvafit::dense
