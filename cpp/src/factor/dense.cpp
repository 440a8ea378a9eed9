#include "factor/dense.hpp"

#include <cmath>

#include "silvafit/layout.hpp"
#include "support/widths.hpp"

// The triangular routines halve their problem until it is small, so that nearly all of their
// work is in Eigen's matrix product, its fastest kernel at the sizes of a panel.
namespace silvafit::dense {
namespace {

constexpr Index small = 16;

Index half(Index size) { return (size / 2 + 7) / 8 * 8; }

// y ← (y − Σₖ columns[k] · weights[k]) · scale, eight rows at a time in registers.
inline void eliminate(double* y, Index rows, const double* columns, Index stride,
                      const double* weights, Index step, Index count, double scale) {
  using Eight = Eigen::Matrix<double, 8, 1>;
  Index i = 0;
  for (; i + 8 <= rows; i += 8) {
    Eight sum = Eigen::Map<Eight>(y + i);
    for (Index k = 0; k < count; ++k)
      sum -= weights[k * step] * Eigen::Map<const Eight>(columns + k * stride + i);
    Eigen::Map<Eight>(y + i) = sum * scale;
  }
  for (; i < rows; ++i) {
    double sum = y[i];
    for (Index k = 0; k < count; ++k) sum -= weights[k * step] * columns[k * stride + i];
    y[i] = sum * scale;
  }
}

// With so few columns, packing them for Eigen's kernel would take longer than their products.
bool is_narrow(In a, In b) { return a.cols() <= 4 && b.cols() <= 4 && a.rows() >= 64; }

void add_dots(Out c, double alpha, In a, In b, bool lower) {
  for (Index j = 0; j < c.cols(); ++j)
    for (Index i = lower ? j : 0; i < c.rows(); ++i)
      c(i, j) += alpha * dot(a.col(i).data(), b.col(j).data(), a.rows());
}

bool factorise_small(Out a) {
  const Index n = a.rows(), stride = a.outerStride();
  for (Index j = 0; j < n; ++j) {
    eliminate(&a(j, j), n - j, &a(j, 0), stride, &a(j, 0), stride, j, 1);
    if (!(a(j, j) > 0) || std::isinf(a(j, j))) return false;
    const double root = std::sqrt(a(j, j)), inverse = 1 / root;
    a(j, j) = root;
    for (Index i = j + 1; i < n; ++i) a(i, j) *= inverse;
  }
  return true;
}

}  // namespace

void add_product(Out c, double alpha, In a, In b) {
  if (!is_narrow(a, b)) return void(c.noalias() += alpha * a * b);
  for (Index j = 0; j < c.cols(); ++j)
    for (Index k = 0; k < a.cols(); ++k) c.col(j) += alpha * b(k, j) * a.col(k);
}

void add_cross(Out c, double alpha, In a, In b) {
  if (is_narrow(a, b)) return add_dots(c, alpha, a, b, false);
  c.noalias() += alpha * a.transpose() * b;
}

void add_outer(Out c, double alpha, In a, In b) { c.noalias() += alpha * a * b.transpose(); }

void add_lower_outer(Out c, double alpha, In a) {
  if (a.size() > 0) c.triangularView<Eigen::Lower>() += alpha * a * a.transpose();
}

void add_lower_cross(Out c, double alpha, In a, In b) {
  if (is_narrow(a, b)) return add_dots(c, alpha, a, b, true);
  if (a.size() > 0) c.triangularView<Eigen::Lower>() += alpha * a.transpose() * b;
}

Matrix product(In a, In b) {
  Matrix c = Matrix::Zero(a.rows(), b.cols());
  add_product(c, 1, a, b);
  return c;
}

Matrix cross(In a, In b) {
  Matrix c = Matrix::Zero(a.cols(), b.cols());
  add_cross(c, 1, a, b);
  return c;
}

bool factorise(Out a) {
  if (a.rows() <= small) return factorise_small(a);
  const Index h = half(a.rows()), r = a.rows() - h;
  if (!factorise(a.topLeftCorner(h, h))) return false;
  divide_by_upper(a.topLeftCorner(h, h), a.bottomLeftCorner(r, h));
  add_lower_outer(a.bottomRightCorner(r, r), -1, a.bottomLeftCorner(r, h));
  return factorise(a.bottomRightCorner(r, r));
}

void divide_by_upper(In l, Out b) {
  const Index n = l.rows(), h = half(n);
  if (b.rows() == 0) return;
  if (n <= small) {
    for (Index j = 0; j < n; ++j)
      eliminate(&b(0, j), b.rows(), b.data(), b.outerStride(), l.data() + j, l.outerStride(), j,
                1 / l(j, j));
    return;
  }
  divide_by_upper(l.topLeftCorner(h, h), b.leftCols(h));
  add_outer(b.rightCols(n - h), -1, b.leftCols(h), l.bottomLeftCorner(n - h, h));
  divide_by_upper(l.bottomRightCorner(n - h, n - h), b.rightCols(n - h));
}

void divide_by_lower(In l, Out b) {
  const Index n = l.rows(), h = half(n);
  if (b.rows() == 0) return;
  if (n <= small) {
    for (Index j = n - 1; j >= 0; --j)
      eliminate(&b(0, j), b.rows(), &b(0, std::min(j + 1, n - 1)), b.outerStride(),
                l.data() + j * l.outerStride() + j + 1, 1, n - j - 1, 1 / l(j, j));
    return;
  }
  divide_by_lower(l.bottomRightCorner(n - h, n - h), b.rightCols(n - h));
  add_product(b.leftCols(h), -1, b.rightCols(n - h), l.bottomLeftCorner(n - h, h));
  divide_by_lower(l.topLeftCorner(h, h), b.leftCols(h));
}

void solve_lower(In l, Out b) {
  const auto triangle = l.triangularView<Eigen::Lower>();
  if (b.cols() == 1) return triangle.solveInPlace(b.col(0));
  Matrix rows = b.transpose();
  divide_by_upper(l, rows);
  b = rows.transpose();
}

void solve_upper(In l, Out b) {
  const auto triangle = l.triangularView<Eigen::Lower>();
  if (b.cols() == 1) return triangle.transpose().solveInPlace(b.col(0));
  Matrix rows = b.transpose();
  divide_by_lower(l, rows);
  b = rows.transpose();
}

void invert_product(In l, Out inverse) {
  const Index n = l.rows(), h = half(n), r = n - h;
  if (n <= small) {
    inverse.setIdentity();
    divide_by_upper(l, inverse);
    divide_by_lower(l, inverse);
    return;
  }
  invert_product(l.topLeftCorner(h, h), inverse.topLeftCorner(h, h));
  auto rest = inverse.bottomRightCorner(r, r);
  invert_product(l.bottomRightCorner(r, r), rest);
  rest.triangularView<Eigen::StrictlyUpper>() = rest.transpose();
  Matrix y = l.bottomLeftCorner(r, h);
  divide_by_lower(l.topLeftCorner(h, h), y);
  inverse.bottomLeftCorner(r, h).setZero();
  add_product(inverse.bottomLeftCorner(r, h), -1, rest, y);
  add_lower_cross(inverse.topLeftCorner(h, h), -1, y, inverse.bottomLeftCorner(r, h));
}

void absorb(Matrix& triangle, Matrix& block, Index rows) {
  for (Index j = 0; j < triangle.rows() && rows > 0; ++j) {
    const double below = dot(&block(0, j), &block(0, j), rows), top = triangle(j, j);
    if (below < 1e-290) continue;
    // A Householder reflection, whose vector is (top − diagonal, column j of the block).
    const double diagonal = -std::copysign(std::sqrt(top * top + below), top);
    const double head = top - diagonal;
    for (Index k = j + 1; k < triangle.cols(); ++k) {
      const double along = head * triangle(j, k) + dot(&block(0, j), &block(0, k), rows);
      const double share = along / (diagonal * head);
      triangle(j, k) += share * head;
      const double* from = &block(0, j);
      double* to = &block(0, k);
      for (Index i = 0; i < rows; ++i) to[i] += share * from[i];
    }
    triangle(j, j) = diagonal;
  }
}

void turn_vectors(const Matrix& r, const double* from, double* to, Index step, Index count,
                  Index stride) {
  with_width<3>(r.rows(), [&](auto known) {
    const Index width = known ? known : r.rows();
    double copy[known ? known : Layout::widest_node];
    for (Index n = 0; n < count; ++n, from += stride, to += stride) {
      for (Index i = 0; i < width; ++i) copy[i] = from[i * step];
      for (Index j = 0; j < width; ++j) {
        double sum = 0;
        for (Index i = 0; i < width; ++i) sum += r.data()[j * width + i] * copy[i];
        to[j * step] = sum;
      }
    }
  });
}

}  // namespace silvafit::dense
