// The sparse factor and its selected inverse, against a dense factor.
#include <Eigen/Cholesky>
#include <random>

#include "check.hpp"
#include "silvafit/cholesky.hpp"

using namespace silvafit;

int main() {
  // A border that is wider than one node, and plots and weeks that are partly crossed.
  const Layout layout({{1, 140}, {40, 2}, {25, 1}});
  const auto& nodes = layout.nodes();
  const Index n = layout.size();
  std::mt19937 random(1);
  const auto draw = [&] { return random() / 4294967296.0 - 0.5; };
  std::vector<std::pair<Code, Code>> edges;
  std::vector<std::pair<Index, Index>> entries;
  Matrix c = Matrix::Zero(n, n);
  for (Code a = 0; a < length(nodes); ++a)
    for (Code b = 0; b <= a; ++b) {
      const bool crossed = nodes[a].part != nodes[b].part && random() % 8 == 0;
      if (a != b && nodes[b].part != 0 && !crossed) continue;
      if (a != b) edges.emplace_back(a, b);
      for (Index i = nodes[a].start; i < nodes[a].start + nodes[a].width; ++i)
        for (Index j = nodes[b].start; j < nodes[b].start + nodes[b].width && j <= i; ++j) {
          c(i, j) = c(j, i) = i == j ? 12 : draw();
          entries.emplace_back(i, j);
        }
    }
  const Eigen::LLT<Matrix> dense(c);
  CHECK(dense.info() == Eigen::Success);
  const Matrix identity = Matrix::Identity(n, n), inverse = dense.solve(identity);

  Team one, four(4);
  const auto pattern = std::make_shared<Supernodes>(layout, edges, one);
  const auto place = [&](Index i, Index j) {
    if (pattern->position(i) < pattern->position(j)) std::swap(i, j);
    return pattern->place(i, j).offset;
  };
  Cholesky factor(pattern);
  factor.values().setZero();
  for (const auto& [i, j] : entries) factor.values()[place(i, j)] = c(i, j);
  Cholesky threaded = factor, indefinite = factor;
  CHECK(factor.factorise(one) && threaded.factorise(four));
  indefinite.values()[place(n - 1, n - 1)] = 0;
  CHECK(!indefinite.factorise(one));

  CHECK(
      near(factor.log_determinant(), 2 * dense.matrixLLT().diagonal().array().log().sum(), 1e-13));
  CHECK(factor.solve(identity).isApprox(inverse, 1e-13));
  const std::vector<Index> wanted{n - 1, 0, n / 2, 0};
  const BackSubstitution substitution(factor, wanted);
  Matrix covariance = Matrix::Zero(4, 4);
  for (Index first = 0; first < substitution.size(); first += BackSubstitution::lanes) {
    BackSubstitution::Lanes x(BackSubstitution::lanes, substitution.size());
    x.setZero();
    x.rightCols(x.cols() - first).setIdentity();
    substitution.solve(x);
    for (Index i = 0; i < 4; ++i)
      for (Index j = 0; j < 4; ++j)
        covariance(i, j) +=
            x.col(substitution.place(wanted[i])).dot(x.col(substitution.place(wanted[j])));
  }
  CHECK(covariance.isApprox(inverse(wanted, wanted), 1e-13));

  Vector selected, selected_by_four;
  factor.selected_inverse(selected, one);
  threaded.selected_inverse(selected_by_four, four);
  for (const auto& [i, j] : entries) {
    CHECK(std::abs(selected[place(i, j)] - inverse(i, j)) < 1e-14);
    CHECK(selected[place(i, j)] == selected_by_four[place(i, j)]);
  }

  QuadraticForms forms(factor, QuadraticForms::capacity);
  double found[QuadraticForms::capacity];
  for (Index k = 0; k < forms.capacity; ++k) {
    forms.add(k, k, 1);
    forms.add(k, n - 1 - k, -2);
  }
  forms.finish(forms.capacity, found);
  for (Index k = 0, l = n - 1; k < forms.capacity; ++k, --l)
    CHECK(near(found[k], inverse(k, k) - 4 * inverse(k, l) + 4 * inverse(l, l), 1e-13));
}
