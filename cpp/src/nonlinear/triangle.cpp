#include "nonlinear/triangle.hpp"

#include <cmath>

#include "factor/dense.hpp"

namespace silvafit::nonlinear {
namespace {

// Exact derivatives of redundant parameters agree to about 1e-15.
constexpr double kRankTolerance = 1e-10;

double column_product(const Matrix& matrix, Index j, Index k, Index rows) {
  return dense::dot(&matrix(0, j), &matrix(0, k), rows);
}

/// Rotates pairs of columns until all are orthogonal (Hestenes), which leaves U·diag(σ).
void orthogonalise(Matrix& a) {
  const Index size = a.rows();
  bool turned = true;
  for (int sweep = 0; turned && sweep < 40; ++sweep) {
    turned = false;
    for (Index j = 0; j < size; ++j) {
      for (Index k = j + 1; k < size; ++k) {
        const double jj = column_product(a, j, j, size), kk = column_product(a, k, k, size);
        const double jk = column_product(a, j, k, size);
        if (jk * jk <= 1e-28 * jj * kk || std::min(jj, kk) < 1e-30) continue;
        const double angle = 0.5 * std::atan(2 * jk / (kk - jj));
        const double cosine = std::cos(angle), sine = std::sin(angle);
        for (Index i = 0; i < size; ++i) {
          const double first = a(i, j), second = a(i, k);
          a(i, j) = cosine * first - sine * second;
          a(i, k) = sine * first + cosine * second;
        }
        turned = true;
      }
    }
  }
}

}  // namespace

Projection project(const Matrix& triangle) {
  const Index size = triangle.cols() - 1;
  Matrix columns = triangle.topLeftCorner(size, size);
  for (Index j = 0; j < size; ++j) {
    const double norm = std::sqrt(column_product(columns, j, j, size));
    for (Index i = 0; norm > 0 && i <= j; ++i) columns(i, j) /= norm;
  }
  orthogonalise(columns);
  Projection projection{0, true};
  for (Index j = 0; j < size; ++j) {
    const double squares = column_product(columns, j, j, size);
    const double along = dense::dot(&columns(0, j), &triangle(0, size), size);
    if (squares > kRankTolerance * kRankTolerance) {
      projection.squares += along * along / squares;
    } else {
      projection.full_rank = false;
    }
  }
  return projection;
}

std::pair<Vector, double> damped_step(const Matrix& triangle, const Vector& damping) {
  const Index size = damping.size();
  Matrix damped = triangle, block = Matrix::Zero(size, size + 1);
  for (Index j = 0; j < size; ++j) block(j, j) = damping[j];
  dense::absorb(damped, block, size);
  Vector step(size);
  double gain = 0;
  for (Index j = size - 1; j >= 0; --j) {
    double rest = damped(j, size);
    for (Index k = j + 1; k < size; ++k) rest -= damped(j, k) * step[k];
    step[j] = damped(j, j) != 0 ? rest / damped(j, j) : 0;
    gain += std::pow(damped(j, size), 2) + std::pow(damping[j] * step[j], 2);
  }
  return {step, gain};
}

}  // namespace silvafit::nonlinear
