#include "reml/box_step.hpp"

#include <cmath>

#include "factor/dense.hpp"

namespace silvafit {
namespace {

void make_definite(Matrix& hessian) {
  // The floor gives a parameter that the data say nothing about no step, rather than 0 / 0.
  const Vector diagonal = hessian.diagonal().cwiseAbs().array() + 1e-12;
  for (double ridge = 1e-9; ridge < 1e9; ridge *= 30) {
    hessian.diagonal() = (1 + ridge) * diagonal;
    if (Matrix l = hessian; dense::factorise(l)) return;
  }
  hessian = diagonal.asDiagonal();
}

// The Newton step for the free coordinates, given the gradient at the present point.
Vector free_step(const Matrix& hessian, const Vector& gradient, const std::vector<Index>& free) {
  Matrix l = hessian(free, free), step = -gradient(free);
  Vector out = Vector::Zero(gradient.size());
  if (free.empty() || !dense::factorise(l)) return out;
  dense::solve_lower(l, step);
  dense::solve_upper(l, step);
  out(free) = step;
  return out;
}

}  // namespace

Vector box_step(Matrix hessian, const Vector& gradient, const Vector& lower, const Vector& upper) {
  make_definite(hessian);
  const Index size = gradient.size();
  Vector s = Vector::Zero(size);
  std::vector<Index> free;
  const auto wants_to_move = [&](Index j, double slope) {
    return slope > 0 ? s[j] > lower[j] : slope < 0 && s[j] < upper[j];
  };
  for (Index j = 0; j < size; ++j)
    if (wants_to_move(j, gradient[j])) free.push_back(j);
  for (Index round = 0; round < 10 + 4 * size; ++round) {
    const Vector step = free_step(hessian, gradient + hessian.lazyProduct(s), free);
    double reach = 1;
    Index blocker = -1;
    for (const Index j : free) {
      const double room = (step[j] < 0 ? lower[j] : upper[j]) - s[j];
      if (std::abs(room) < reach * std::abs(step[j])) reach = room / step[j], blocker = j;
    }
    s = (s + reach * step).cwiseMax(lower).cwiseMin(upper);
    if (blocker >= 0) {
      s[blocker] = step[blocker] < 0 ? lower[blocker] : upper[blocker];
      std::erase(free, blocker);
      continue;
    }
    Vector pull = gradient + hessian.lazyProduct(s);
    for (Index j = 0; j < size; ++j)
      pull[j] = wants_to_move(j, pull[j]) ? pull[j] * pull[j] / hessian(j, j) : 0;
    for (const Index j : free) pull[j] = 0;
    Index keenest;
    if (size == 0 || !(pull.maxCoeff(&keenest) > 1e-14)) break;
    free.push_back(keenest);
  }
  return s;
}

}  // namespace silvafit
