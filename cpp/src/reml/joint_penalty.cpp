#include "reml/joint_penalty.hpp"

#include <Eigen/LU>

#include "factor/dense.hpp"

namespace silvafit {

Matrix multiply(const Penalty& q, const Pairs& pairs, const Matrix& v) {
  Matrix out = q.diagonal.asDiagonal() * v;
  for (Index c = 0; c < v.cols(); ++c)
    for (Index k = 0; k < q.couplings.size(); ++k) {
      const auto [i, j] = pairs[k];
      out(i, c) += q.couplings[k] * v(j, c);
      out(j, c) += q.couplings[k] * v(i, c);
    }
  return out;
}

void rotate(const Layout& layout, const std::vector<Matrix>& rotations, Turn turn, Matrix& v) {
  for (Index p = 0; p < length(rotations); ++p) {
    if (rotations[p].size() == 0) continue;
    Matrix r = rotations[p];
    if (turn == Turn::inverse) r = r.inverse().eval();
    if (turn != Turn::transposed) r.transposeInPlace();
    for (Index c = 0; c < v.cols(); ++c) {
      double* levels = &v(layout.start(p), c);
      dense::turn_vectors(r, levels, levels, 1, layout.parts()[p].levels, r.rows());
    }
  }
}

}  // namespace silvafit
