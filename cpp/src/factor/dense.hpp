// The dense kernels behind plain functions, so that each is compiled once.
#pragma once

#include <cmath>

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

/// A sum in fixed lanes, which gives the same bits wherever the arrays lie in memory.
inline double dot(const double* a, const double* b, Index size) {
  double sum = 0;
  Index i = 0;
  if (size >= 8) {
    using Four = Eigen::Map<const Eigen::Vector4d>;
    Eigen::Vector4d lanes = Eigen::Vector4d::Zero();
    if (size >= 32) {
      Eigen::Vector4d others = lanes;
      for (; i + 8 <= size; i += 8) {
        lanes += Four(a + i).cwiseProduct(Four(b + i));
        others += Four(a + i + 4).cwiseProduct(Four(b + i + 4));
      }
      lanes += others;
    }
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

/// Makes R the upper triangular factor of R stacked on the first `rows` of `block`. Columns beyond
/// R's square go through the same reflections, and `block` keeps what is left of those alone.
void absorb(Matrix& triangle, Matrix& block, Index rows);

/// Writes R'v for each of `count` vectors v, `stride` apart, whose entries are `step` apart.
/// `from` may be `to`.
void turn_vectors(const Matrix& r, const double* from, double* to, Index step, Index count,
                  Index stride);

/// The logarithm of a product of roots of finite, positive numbers. Mantissas multiply and
/// exponents add, which is faster than logarithms and rounds less.
class LogProduct {
 public:
  void times(double factor) {
    mantissa_ *= factor;
    if (mantissa_ > 1e-100 && mantissa_ < 1e100) return;
    int exponent;
    mantissa_ = std::frexp(mantissa_, &exponent);
    exponents_ += exponent;
  }
  double value() const { return std::log(mantissa_) + exponents_ * std::log(2.0); }

 private:
  double mantissa_ = 1, exponents_ = 0;
};

}  // namespace silvafit::dense
