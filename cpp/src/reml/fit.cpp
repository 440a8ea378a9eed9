#include <cmath>

#include "reml/search.hpp"

namespace silvafit {
namespace {

Vector scaled_start(const Criterion& criterion) {
  const auto& parameters = criterion.parameters();
  return Vector::NullaryExpr(length(parameters), [&](Index j) { return parameters[j].start; });
}

// With next to no residual, effects that share a direction are told apart by rounding alone.
bool out_of_digits(const Criterion& criterion, const Optimum& best, const Solution& solution) {
  for (Index j = 0; j < best.x.size(); ++j)
    if (criterion.parameters()[j].variance && best.x[j] >= criterion.parameters()[j].upper)
      return true;
  return best.x.size() > 0 && !(solution.inflation < 1e13);
}

}  // namespace

Solution fit(MixedModel model, const FitOptions& options, Team& team) {
  const auto owner = criterion_of(std::move(model), team);
  Criterion& criterion = *owner;
  const Vector start = options.start ? criterion.locate(*options.start) : scaled_start(criterion);
  const bool free = options.optimise && start.size() > 0;
  const Optimum best =
      free && options.search ? search(criterion, start, options.max_iterations, !options.start)
      : free || criterion.hold(start) ? descend(criterion, start, options.max_iterations)
                                      : Optimum{start, criterion.value(start), 0, true};
  if (!std::isfinite(best.value)) throw SingularEquations();
  Solution solution = criterion.solution();
  solution.converged =
      best.converged && !(options.optimise && out_of_digits(criterion, best, solution));
  solution.iterations = best.iterations;
  return solution;
}

Score score(MixedModel model, const Variances& at, const Vector& shift, Team& team) {
  const auto owner = criterion_of(std::move(model), team);
  Criterion& criterion = *owner;
  Vector x = criterion.locate(at);
  require(shift.size() == 0 || shift.size() == x.size(), "the shift does not fit the parameters");
  if (shift.size()) x += shift;
  const double value = criterion.value(x);
  if (!std::isfinite(value)) throw SingularEquations();
  return {value, x, criterion.slope().gradient()};
}

}  // namespace silvafit
