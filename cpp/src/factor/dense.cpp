#include "factor/dense.hpp"

#include <cmath>

#include "factor/product.hpp"
#include "silvafit/layout.hpp"

// The triangular routines halve their problem until it is small, so that nearly all of their
// work is in matrix products.
namespace silvafit::dense {
namespace {

constexpr Index small = 16;

Index half(Index size) { return (size / 2 + 7) / 8 * 8; }

// y ← (y − Σₖ columns[k] · weights[k]) · scale, for as many rows as there are `Values`.
template <class Values, int Count = 1>
void eliminate(double* y, const double* columns, Index stride, const double* weights, Index step,
               Index count, double scale) {
  constexpr Index lanes = sizeof(Values) / sizeof(double);
  Values sums[Count], column;
  for (int v = 0; v < Count; ++v) load(sums[v], y + v * lanes);
  for (Index k = 0; k < count; ++k)
    for (int v = 0; v < Count; ++v) {
      load(column, columns + k * stride + v * lanes);
      sums[v] -= column * weights[k * step];
    }
  for (int v = 0; v < Count; ++v) store(y + v * lanes, sums[v] *= scale);
}

// B ← BL⁻ᵀ, or BL⁻¹ if `backward`, by substitution in a few rows at a time.
void divide_small(In l, Out b, bool backward) {
  const Index n = l.rows(), stride = b.outerStride(), sign = backward ? -1 : 1;
  double inverses[small];
  for (Index j = 0; j < n; ++j) inverses[j] = 1 / l(j, j);
  Index i = 0;
  const auto divide_rows = [&]<class Values, int Count>() {
    constexpr Index rows = Count * sizeof(Values) / sizeof(double);
    const Index first = backward ? n - 1 : 0, step = backward ? -1 : l.outerStride();
    for (; i + rows <= b.rows(); i += rows)
      for (Index done = 0, j = first; done < n; ++done, j += sign) {
        const double* weights = l.data() + (backward ? j * l.outerStride() + first : j);
        eliminate<Values, Count>(&b(i, j), &b(i, first), sign * stride, weights, step, done,
                                 inverses[j]);
      }
  };
  with_widest_vectors([&](auto lanes) {
    divide_rows.operator()<Packet<lanes>, 4>();
    divide_rows.operator()<Packet<lanes>, 1>();
    divide_rows.operator()<Packet<2>, 1>();
    divide_rows.operator()<double, 1>();
  });
}

Operand plain(In a) { return {a.data(), 1, a.outerStride()}; }
Operand transposed(In a) { return {a.data(), a.outerStride(), 1}; }

void add(Out c, double alpha, Operand a, Operand b, Index depth, bool lower = false) {
  with_widest_vectors([&](auto lanes) { Product<lanes>{c, alpha, a, b, depth, lower}.add(); });
}

// With so few columns, most of a tile would be empty.
bool is_narrow(In a, In b) { return a.cols() <= 4 && b.cols() <= 4 && a.rows() >= 64; }

void add_dots(Out c, double alpha, In a, In b, bool lower) {
  for (Index j = 0; j < c.cols(); ++j)
    for (Index i = lower ? j : 0; i < c.rows(); ++i)
      c(i, j) += alpha * dot(a.col(i).data(), b.col(j).data(), a.rows());
}

bool factorise_small(Out a) {
  const Index n = a.rows(), stride = a.outerStride();
  for (Index j = 0; j < n; ++j) {
    Index row = j;
    for (; row + 2 <= n; row += 2)
      eliminate<Packet<2>>(&a(row, j), &a(row, 0), stride, &a(j, 0), stride, j, 1);
    if (row < n) eliminate<double>(&a(row, j), &a(row, 0), stride, &a(j, 0), stride, j, 1);
    if (!(a(j, j) > 0) || std::isinf(a(j, j))) return false;
    const double root = std::sqrt(a(j, j)), inverse = 1 / root;
    a(j, j) = root;
    for (Index i = j + 1; i < n; ++i) a(i, j) *= inverse;
  }
  return true;
}

}  // namespace

void add_product(Out c, double alpha, In a, In b) {
  if (is_narrow(a, b)) {
    for (Index j = 0; j < c.cols(); ++j)
      for (Index k = 0; k < a.cols(); ++k) c.col(j) += alpha * b(k, j) * a.col(k);
  } else if (c.cols() <= 2) {
    for (Index j = 0; j < c.cols(); ++j) c.col(j).noalias() += alpha * a * b.col(j);
  } else {
    add(c, alpha, plain(a), plain(b), a.cols());
  }
}

void add_cross(Out c, double alpha, In a, In b) {
  if (is_narrow(a, b)) return add_dots(c, alpha, a, b, false);
  if (c.cols() > 4) return add(c, alpha, transposed(a), plain(b), a.rows());
  for (Index j = 0; j < c.cols(); ++j) c.col(j).noalias() += alpha * a.transpose() * b.col(j);
}

void add_outer(Out c, double alpha, In a, In b) {
  add(c, alpha, plain(a), transposed(b), a.cols());
}

void add_lower_outer(Out c, double alpha, In a) {
  add(c, alpha, plain(a), transposed(a), a.cols(), true);
}

void add_lower_cross(Out c, double alpha, In a, In b) {
  if (is_narrow(a, b)) return add_dots(c, alpha, a, b, true);
  add(c, alpha, transposed(a), plain(b), a.rows(), true);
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
  if (n <= small) return divide_small(l, b, false);
  divide_by_upper(l.topLeftCorner(h, h), b.leftCols(h));
  add_outer(b.rightCols(n - h), -1, b.leftCols(h), l.bottomLeftCorner(n - h, h));
  divide_by_upper(l.bottomRightCorner(n - h, n - h), b.rightCols(n - h));
}

void divide_by_lower(In l, Out b) {
  const Index n = l.rows(), h = half(n);
  if (b.rows() == 0) return;
  if (n <= small) return divide_small(l, b, true);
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
