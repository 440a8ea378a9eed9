// The random part of the model: θ ~ N(0, σ²G(φ)) with precision Q = G⁻¹, one prior to a part.
#pragma once

#include <memory>

#include "silvafit/layout.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

class Cholesky;

/// One coordinate of φ, as the optimiser sees it.
struct Parameter {
  bool variance;  ///< A variance ratio, for which `lower` stands for zero; or any real number.
  double lower, upper, start;
};

/// Q at one φ, in the coordinates θ̃ with θ = rotation · θ̃ at each level.
struct Precision {
  Vector diagonal;
  Vector couplings;  ///< Off the diagonal, in the order of Prior::couplings().
  Matrix rotation;   ///< Empty: the identity.
  double log_determinant = 0;
  std::shared_ptr<const Cholesky> factor{};  ///< Of Q, for a prior that needs it again,
  Vector inverse{};                          ///< and its selected inverse.
};

/// What the data say of one part, in the same coordinates. A is M'R⁻¹M.
struct Posterior {
  Matrix coefficients;       ///< θ̃, a column for each response.
  Vector edf;                ///< The diagonal of C⁻¹A.
  Matrix level_edf;          ///< A level's block of C⁻¹A, summed over levels. Only if rotated.
  Vector inverse_diagonal;   ///< Of C⁻¹,
  Vector inverse_couplings;  ///< and its entries at the couplings.
  double sigma2 = 1;
};

/// For each parameter, the two things from which its gradient and information follow.
struct Sensitivity {
  Vector traces;                 ///< ∂(log|C| − log|Q|) = tr(C⁻¹A ∂G Q).
  std::vector<Matrix> variates;  ///< ∂G Qθ̃.

  /// Optional: about what to take from twice the average information for the observed one.
  Matrix deduction{};
};

/// A family of covariances for one part. Its *values* are the variance ratios and correlations
/// that users read and can hold; its *parameters* are the coordinates in which it is optimised.
class Prior {
 public:
  virtual ~Prior() = default;

  /// Checks the part's shape, and scales the start and the bounds to the diagonal of M'WM there.
  virtual std::vector<Parameter> prepare(const Part& part, const Vector& information) = 0;

  /// Pairs of coefficients, counted within the part, that Q joins.
  virtual std::vector<std::pair<Code, Code>> couplings() const { return {}; }

  /// Orthonormal columns of coefficients whose effects the fixed ones span, so that the prior has a
  /// variance there only to be proper. REML does not notice them, and ML leaves them out.
  virtual Matrix free_directions() const { return {}; }

  /// Whether its precision comes with a rotation.
  virtual bool rotates() const { return false; }

  virtual Precision precision(const Vector& x) const = 0;

  /// Where Q needs a factor of its own, these complete its precision: with the determinant, and
  /// then with what `sensitivity` and `edf` need. They may run beside the same work on C.
  virtual double factor_flops() const { return 0; }
  virtual void factorise(Precision&, Team&) const {}
  virtual void invert(Precision&, Team&) const {}

  virtual Sensitivity sensitivity(const Vector& x, const Precision& q,
                                  const Posterior& posterior) const = 0;

  /// The values at x; a variance at its lower bound is exactly 0.
  virtual Vector values(const Vector& x) const = 0;

  /// The parameters for these values. It may change what parameters mean, as `rechart` does.
  virtual Vector locate(const Vector& values) = 0;

  /// Each value's share of the part's effective dimension.
  virtual Vector edf(const Vector& x, const Precision& q, const Posterior& posterior) const = 0;

  /// A prior whose coordinates serve only locally may choose new ones for the same G, put its
  /// place in them into x and return true. `settled` says that the optimiser can get no further.
  virtual bool rechart(Vector& /*x*/, const Precision&, const Posterior&, bool /*settled*/) {
    return false;
  }
};

/// A prior changes as it is fitted, so each fit of a model makes its own.
struct PriorRecipe {
  std::function<std::unique_ptr<Prior>()> make;
};

/// Independent coefficients: Qᵢᵢ = Σⱼ penalties(i, j) / γⱼ, with the same table for all levels.
/// If not `shared`, each level has its own γ, level after level. Values: γ.
std::unique_ptr<Prior> diagonal_prior(Matrix penalties, bool shared = true);

/// One unknown covariance matrix Σ for the coefficients of each level. Values: Σ, row by row.
std::unique_ptr<Prior> covariance_prior();

/// A stationary AR(1) series, with covariance γρ^|t − s|. `gaps` has, for each coefficient, the
/// whole number of steps since the one before, or 0 where a new series starts. Values: γ and ρ.
std::unique_ptr<Prior> autoregressive_prior(std::vector<double> gaps);

/// One entry of a symmetric penalty; (row, column) stands for (column, row) too.
struct PenaltyEntry {
  Code penalty, row, column;
  double value;
};

/// Q = Σⱼ Sⱼ / γⱼ for penalties that share no eigenvectors. Their sum must be positive definite.
/// Values: γ.
std::unique_ptr<Prior> penalty_prior(Index penalties, std::vector<PenaltyEntry> entries,
                                     Matrix free_directions = {});

}  // namespace silvafit
