#pragma once

#include "reml/equations.hpp"
#include "silvafit/mixed_model.hpp"

namespace silvafit {

/// The coefficients and residual sums of some responses.
struct Estimates {
  Matrix coefficients, penalised_squares;
  std::vector<Matrix> residual_squares;  ///< E'R⁻¹E, by group.
};

/// What a solver must know of a model beside its data.
struct Structure {
  std::shared_ptr<const Layout> layout;
  Pairs couplings;
  std::vector<bool> fixed, omitted;
  Method method;
  Matrix targets;
  Matrix free;  ///< Under ML, the priors' free directions side by side.
};

/// The linear algebra of the criterion at one φ, in the coordinates of its penalty.
class Solver {
 public:
  /// A solution's matrices, and all that is estimated with them.
  struct Outcome {
    SystemMatrix system;
    std::shared_ptr<const Cholesky> factor;  ///< Null: to be made from the system.
    Estimates estimates;
    Traces traces;
    double inflation;
  };

  virtual ~Solver() = default;

  /// The cost of one evaluation with so many parameters, roughly.
  virtual double flops(Index parameters) const = 0;

  /// Solves for the targets. False if C cannot be factorised. The arguments must outlive their use.
  virtual bool solve(const Vector& weights, const Penalty& q) = 0;
  const Estimates& estimates() const { return estimates_; }

  /// Of C, or under ML of its penalised corner. So are the traces.
  virtual double log_determinant() const = 0;
  virtual const Traces& traces() = 0;

  /// How far rounding may have moved the trace of the penalised squares.
  virtual double rounding() const = 0;

  /// False where the variances are so large that rounding alone keeps C from being singular.
  virtual bool has_digits() const = 0;

  /// Adds u'Pu for one target to the lower triangle. The working variates u are M times the columns
  /// of `variates`, and then the residuals of each group but the first. `pulls` is Q · variates.
  virtual void add_information(Matrix& information, Index target, const Matrix& variates,
                               Matrix pulls) const = 0;

  /// Solves for every response. It gives the matrices away, so it must be the last call.
  virtual Outcome finish() = 0;

 protected:
  Estimates estimates_;
};

/// A solver on the sparse factor alone, which can go on to other sums of the same rows.
class SparseSolver : public Solver {
 public:
  /// It keeps the order of elimination, unless the tiles are others.
  virtual void reload(CrossProducts products, Matrix anchor) = 0;

  /// C⁻¹B.
  virtual Matrix solved(Matrix b) const = 0;

  /// After `traces`: the inverse that they come from, on A's tiles and in its coordinates.
  virtual BlockSparse inverse() const = 0;
};

/// A part whose levels may lie under a border, and whether it has just one variance.
struct Leaves {
  Index part;
  bool one_variance;
};

/// By the Cholesky factor of the cross-products. Only with no candidates is it the sparse alone.
std::unique_ptr<SparseSolver> normal_solver(Structure structure, CrossProducts products,
                                            Matrix anchor, const std::vector<Leaves>& candidates,
                                            Team& team);

/// By reflections of the rows' triangular factors: dense and slow, but with twice the digits.
std::unique_ptr<Solver> orthogonal_solver(Structure structure, std::vector<Matrix> roots,
                                          Team& team);

}  // namespace silvafit
