#include <cmath>

#include "factor/dense.hpp"
#include "silvafit/cross_products.hpp"

namespace silvafit {

std::vector<Matrix> row_roots(const Design& design, const Observations& given, Team& team) {
  const Index size = design.layout().size(), width = size + length(given.responses), step = 64;
  require(given.group_count >= 1 && given.group_count <= 4000 / width &&
              1.0 * design.rows() * size <= 1e8,
          "the model is too large to be solved by reflections");
  const Matrix m = design.multiply(Matrix::Identity(size, size), team);
  std::vector<Matrix> roots(given.group_count, Matrix::Zero(width, width));
  std::vector<Matrix> waiting(given.group_count, Matrix(step, width));
  std::vector<Index> filled(given.group_count);
  const auto absorb = [&](Index g) {
    team.poll();
    dense::absorb(roots[g], waiting[g], std::exchange(filled[g], 0));
  };
  for (Index i = 0; i < design.rows(); ++i) {
    const Index g = given.groups ? given.groups[i] : 0;
    require(g >= 0 && g < given.group_count, "a row has no residual group");
    auto row = waiting[g].row(filled[g]++);
    row.head(size) = m.row(i);
    for (Index r = size; r < width; ++r) row[r] = given.responses[r - size][i];
    if (given.weights) row *= std::sqrt(given.weights[i]);
    if (filled[g] == step) absorb(g);
  }
  for (Index g = 0; g < given.group_count; ++g) absorb(g);
  return roots;
}

}  // namespace silvafit
