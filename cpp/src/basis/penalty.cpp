#include "silvafit/penalty.hpp"

#include "factor/dense.hpp"

namespace silvafit {
namespace {

// Powers of the index, scaled to [-1, 1]: the null space of a difference penalty.
Matrix polynomials(int size, int count) {
  Matrix powers = Matrix::Ones(size, count);
  const Vector index = Vector::LinSpaced(size, -1, 1);
  for (int j = 1; j < count; ++j) powers.col(j) = powers.col(j - 1).cwiseProduct(index);
  return powers;
}

// An orthogonal matrix whose leading columns span those of `columns`, in their order.
Matrix complete_basis(Matrix columns) {
  const Index size = columns.rows();
  Matrix basis = Matrix::Identity(size, size);
  for (Index j = 0; j < columns.cols(); ++j) {
    Vector mirror = columns.col(j);
    mirror.head(j).setZero();
    mirror[j] += std::copysign(mirror.norm(), mirror[j]);
    mirror.normalize();
    columns -= 2 * mirror * (mirror.transpose() * columns).eval();
    basis -= 2 * (basis * mirror).eval() * mirror.transpose();
    if (columns(j, j) < 0) basis.col(j) *= -1;
  }
  return basis;
}

}  // namespace

Matrix differences(int size, int order, bool cyclic) {
  require(order >= 0 && size > order, "k must exceed the order of the differences");
  require(size <= 10'000, "a difference penalty may have at most 10,000 coefficients");
  Matrix d = Matrix::Identity(size, size);
  for (int step = 0; step < order; ++step) {
    Matrix next(cyclic ? size : d.rows() - 1, size);
    for (Index i = 0; i < next.rows(); ++i) next.row(i) = d.row((i + 1) % size) - d.row(i);
    d = std::move(next);
  }
  return d;
}

Spectrum difference_spectrum(int size, int order, bool cyclic, const Vector& constraint,
                             const Team& team) {
  require(order >= 1, "the order of a penalty must be at least 1");
  const Matrix d = differences(size, order, cyclic);
  Matrix excluded = polynomials(size, cyclic ? 1 : order);
  const Index constraints = constraint.size() > 0;
  if (constraints) {
    require(constraint.size() == size && constraint.sum() > 0, "the constraint does not fit");
    excluded.rowwise() -= (constraint.transpose() * excluded).eval() / constraint.sum();
    excluded.col(0) = constraint;
  }
  // The null space is known exactly, so it is taken out and never judged by a tolerance.
  const Matrix basis = complete_basis(excluded);
  const Matrix range = basis.rightCols(size - excluded.cols()), root = dense::product(d, range);
  team.poll();
  const Matrix vectors = symmetric_eigen(dense::cross(root, root), team).second;
  Matrix penalised = dense::product(range, vectors);
  team.poll();
  return {basis.middleCols(constraints, excluded.cols() - constraints), std::move(penalised),
          dense::product(root, vectors).colwise().squaredNorm().transpose()};
}

}  // namespace silvafit
