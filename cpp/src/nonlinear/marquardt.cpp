#include <cmath>

#include "nonlinear/residuals.hpp"
#include "nonlinear/spread.hpp"
#include "nonlinear/triangle.hpp"

namespace silvafit {
namespace nonlinear {
namespace {

using Status = NonlinearSolution::Status;

constexpr int kMostTrials = 2000;
// Steps whose effect on the sum is lost in its rounding, since the last one that was not.
constexpr int kMostBlindSteps = 16;
// The relative error of an evaluated f, generously.
constexpr double kRounding = 1e-14;

void check(const NonlinearProblem& problem, const Vector& start) {
  require(problem.rows > 0 && !problem.equations.empty(), "a fit needs rows and an equation");
  require(problem.mixing.cols() == length(problem.equations) && problem.mixing.allFinite(),
          "the mixing matrix needs a finite column for each equation");
  for (const Regression& equation : problem.equations) {
    require(equation.program->parameters() == start.size(), "every parameter needs a start value");
    require(equation.program->inputs() == length(equation.inputs), "every input needs a column");
  }
  const Spread& spread = problem.spread;
  require(!(spread.groups || spread.log_covariate) || problem.equations.size() == 1,
          "a variance model is estimated for one equation at a time");
  require(!spread.groups || spread.group_count <= problem.rows, "there are more groups than rows");
  for (Index i = 0; spread.groups && i < problem.rows; ++i) {
    require(0 <= spread.groups[i] && spread.groups[i] < spread.group_count,
            "a row's group is out of range");
  }
}

/// Damping is scaled by the longest that each column of J has been (Moré 1978), and follows the
/// ratio of the actual gain to the predicted one (Nielsen 1999).
class Search {
 public:
  Search(const NonlinearProblem& problem, Vector start, Team& team)
      : problem_(problem), team_(team), residuals_(problem, team) {
    lengths_.setZero(start.size());
    solution_.parameters = std::move(start);
  }

  NonlinearSolution run() {
    solution_.status = search();
    const Index size = lengths_.size();
    if (strayed_) residuals_.at(solution_.parameters);
    if (here_.triangle.size()) solution_.root = here_.triangle.topLeftCorner(size, size);
    solution_.residuals = std::move(residuals_.raw);
    return std::move(solution_);
  }

 private:
  Status search() {
    if (!linearise()) return Status::undefined;
    if (!reweigh()) return Status::unbounded;
    for (int trial = 0; trial < kMostTrials && blind_steps_ < kMostBlindSteps; ++trial) {
      if (within(1e-7)) return Status::converged;
      team_.poll();
      if (try_step() && !reweigh()) return Status::unbounded;
      if (damping_ > 1e40) break;
    }
    const bool lost_in_rounding = within(1e-2) && projection_.squares <= 4 * noise();
    return within(1e-4) || lost_in_rounding ? Status::converged : Status::stalled;
  }

  /// Whether the Gauss–Newton step is shorter than so many standard errors.
  bool within(double errors) const {
    const auto count = static_cast<double>(problem_.rows * problem_.mixing.rows());
    return projection_.squares <=
           errors * errors * here_.squares / count + 0.01 * kRounding * kRounding * here_.size;
  }

  double noise() const {
    return kRounding * (here_.squares + std::sqrt(here_.squares) * std::sqrt(here_.size));
  }

  bool try_step() {
    // In a direction that J does not see, only the damping keeps rounding errors from growing.
    damping_ = std::max(damping_, projection_.full_rank ? 1e-30 : 1e-12);
    const auto [step, predicted] = damped_step(here_.triangle, std::sqrt(damping_) * lengths_);
    const Vector trial = solution_.parameters + step;
    Local there = residuals_.at(trial);
    const double gain = here_.squares - there.squares, least = noise();
    const bool blind = predicted <= least && std::abs(gain) <= least;
    strayed_ = !(blind || gain > 1e-4 * predicted) || !there.finite() || flattens(there);
    if (strayed_) {
      damping_ *= growth_;
      growth_ *= 2;
      return false;
    }
    solution_.parameters = trial;
    settle(std::move(there));
    const double surprise = 2 * gain / predicted - 1;
    damping_ *= blind ? 0.01 : std::max(0.1, 1 - surprise * surprise * surprise);
    growth_ = 2;
    blind_steps_ = gain > least ? 0 : blind_steps_ + 1;
    solution_.steps += gain > least;
    return true;
  }

  bool linearise() {
    Local local = residuals_.at(solution_.parameters);
    if (!local.finite()) return false;
    settle(std::move(local));
    return true;
  }

  void settle(Local local) {
    here_ = std::move(local);
    projection_ = project(here_.triangle);
    for (Index j = 0; j < lengths_.size(); ++j) {
      const double length = here_.triangle.col(j).norm();
      // Terms of f that cancel are rounded at their own size, not at that of y.
      here_.size += std::pow(solution_.parameters[j] * length, 2);
      // The memory fades, or a start far too large would damp a parameter for ever.
      lengths_[j] = std::max(0.5 * lengths_[j], length);
    }
  }

  /// Whether f all but stops depending on some parameter, which then could never come back.
  bool flattens(const Local& there) const {
    for (Index j = 0; j < lengths_.size(); ++j) {
      if (there.triangle.col(j).norm() < 1e-3 * here_.triangle.col(j).norm()) return true;
    }
    return false;
  }

  bool reweigh() {
    if (!problem_.spread.groups && !problem_.spread.log_covariate) return true;
    if (!estimate_spread(problem_, residuals_.raw.data(), solution_)) return false;
    residuals_.rescale(solution_.deviations);
    return linearise();
  }

  const NonlinearProblem& problem_;
  Team& team_;
  Residuals residuals_;
  NonlinearSolution solution_;
  Local here_;
  Projection projection_{};
  Vector lengths_;
  double damping_ = 1e-4, growth_ = 2;
  int blind_steps_ = 0;
  bool strayed_ = false;  // Whether the residuals are those of a refused trial.
};

}  // namespace
}  // namespace nonlinear

NonlinearSolution fit_nonlinear(const NonlinearProblem& problem, Vector start, Team& team) {
  nonlinear::check(problem, start);
  return nonlinear::Search(problem, std::move(start), team).run();
}

}  // namespace silvafit
