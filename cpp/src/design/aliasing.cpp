#include "silvafit/aliasing.hpp"

#include <cmath>

#include "factor/dense.hpp"

namespace silvafit {

Dependence find_dependence(const Matrix& gram, double tolerance, Team& team) {
  require(gram.rows() == gram.cols(), "X'X must be square");
  const Index size = gram.rows(), panel = 64;
  Matrix l = gram;
  Dependence found;
  for (Index first = 0; first < size; first += panel) {
    team.poll();
    const Index width = std::min(panel, size - first);
    dense::add_outer(l.block(first, first, size - first, width), -1,
                     l.bottomLeftCorner(size - first, first), l.block(first, 0, width, first));
    for (Index j = first; j < first + width; ++j) {
      auto column = l.block(j, j, size - j, 1);
      dense::add_outer(column, -1, l.block(j, first, size - j, j - first),
                       l.block(j, first, 1, j - first));
      if (l(j, j) > tolerance * gram(j, j)) {
        column /= std::sqrt(l(j, j));
      } else {
        column.setZero();
        found.columns.push_back(j);
      }
    }
  }
  found.coefficients = Matrix::Zero(size, length(found.columns));
  for (Index k = 0; k < length(found.columns); ++k) {
    const Index j = found.columns[k];
    found.coefficients.col(k).head(j) = l.row(j).head(j).transpose();
    l.row(j).setZero();
    l(j, j) = 1;
  }
  dense::solve_upper(l, found.coefficients);
  return found;
}

}  // namespace silvafit
