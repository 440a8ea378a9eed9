// Householder's reduction and the implicit QR step with Wilkinson's shift. Eigen has the same, but
// its seconds on a large matrix cannot be interrupted.
#include <Eigen/Jacobi>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "factor/dense.hpp"
#include "silvafit/penalty.hpp"

namespace silvafit {
namespace {

// The matrix is vectors · T · vectors', with `beside` next to T's diagonal.
struct Tridiagonal {
  Vector diagonal, beside;
  Matrix vectors;
};

Tridiagonal reduce(Matrix a, const Team& team) {
  const Index n = a.rows();
  Tridiagonal t{Vector(n), Vector::Zero(n), Matrix::Identity(n, n)};
  for (Index k = 0, rest = n - 1; rest > 0; ++k, --rest) {
    team.poll();
    auto v = a.col(k).tail(rest);
    if (v.tail(rest - 1).squaredNorm() < 1e-290) {
      t.beside[k] = v[0];
      v.setZero();
      continue;
    }
    t.beside[k] = -std::copysign(v.norm(), v[0]);
    v[0] -= t.beside[k];
    v *= std::sqrt(2 / v.squaredNorm());  // The reflection is I − vv'.
    auto corner = a.bottomRightCorner(rest, rest);
    Vector w = dense::product(corner, v);
    w -= w.dot(v) / 2 * v;
    for (Index j = 0; j < rest; ++j) corner.col(j) -= v * w[j] + w * v[j];
  }
  t.diagonal = a.diagonal();
  for (Index rest = 1; rest < n; ++rest) {
    team.poll();
    const auto v = a.col(n - 1 - rest).tail(rest);
    for (Index j = n - rest; j < n; ++j)
      t.vectors.col(j).tail(rest) -= dense::dot(&t.vectors(n - rest, j), v.data(), rest) * v;
  }
  return t;
}

// Chases one shift's bulge from row `first` to row `last`.
void sweep(Tridiagonal& t, Index first, Index last) {
  Vector &d = t.diagonal, &e = t.beside;
  const double half = (d[last - 1] - d[last]) / 2, end = e[last - 1];
  const double shift = d[last] - end * (end / (half + std::copysign(std::hypot(half, end), half)));
  double x = d[first] - shift, bulge = e[first];
  for (Index k = first; k < last; ++k) {
    const double r = std::hypot(x, bulge), c = r > 0 ? x / r : 1, s = r > 0 ? bulge / r : 0;
    if (k > first) e[k - 1] = r;
    const double p = d[k], q = d[k + 1], between = e[k];
    d[k] = c * c * p + 2 * c * s * between + s * s * q;
    d[k + 1] = s * s * p - 2 * c * s * between + c * c * q;
    x = e[k] = c * s * (q - p) + (c * c - s * s) * between;
    if (k + 1 < last) bulge = s * e[k + 1], e[k + 1] *= c;
    t.vectors.applyOnTheRight(k, k + 1, Eigen::JacobiRotation<double>(c, -s));
  }
}

}  // namespace

std::pair<Vector, Matrix> symmetric_eigen(const Matrix& matrix, const Team& team) {
  require(matrix.rows() == matrix.cols() && matrix.allFinite(),
          "a symmetric matrix must be square and finite");
  if (matrix.size() == 0) return {};
  const double largest = matrix.cwiseAbs().maxCoeff(), scale = largest > 0 ? largest : 1;
  Tridiagonal t = reduce(Matrix(matrix.selfadjointView<Eigen::Lower>()) / scale, team);
  const auto negligible = [&](Index k) {
    const double near = std::abs(t.diagonal[k]) + std::abs(t.diagonal[k + 1]);
    return std::abs(t.beside[k]) <= 1e-16 * near + 1e-100;
  };
  for (Index last = matrix.rows() - 1, sweeps = 0; last > 0;) {
    Index first = last;
    while (first > 0 && !negligible(first - 1)) --first;
    if (first > 0) t.beside[first - 1] = 0;
    if (first == last) {
      --last;
      continue;
    }
    require(++sweeps <= 50 * matrix.rows(), "a matrix's eigenvalues did not converge");
    team.poll();
    sweep(t, first, last);
  }
  std::vector<Index> order(matrix.rows());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Index k) { return t.diagonal[k]; });
  return {scale * t.diagonal(order), t.vectors(Eigen::placeholders::all, order)};
}

}  // namespace silvafit
