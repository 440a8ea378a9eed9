// y = Mθ + e,  θ ~ N(0, σ²Q(φ)⁻),  e ~ N(0, σ²R),  C = M'R⁻¹M + Q(φ).
#pragma once

#include "silvafit/cholesky.hpp"
#include "silvafit/cross_products.hpp"
#include "silvafit/family.hpp"
#include "silvafit/fit_error.hpp"
#include "silvafit/prior.hpp"
#include "silvafit/random.hpp"
#include "silvafit/record.hpp"

namespace silvafit {

enum class Method { reml, ml };

class RowPasses;

/// A response of another family, fitted by Laplace's approximation. It borrows the rows, which
/// every step reads again.
struct Generalised {
  const RowPasses* rows;
  Family family;  ///< With the shape to start from.
  Matrix derived{};
  Vector start{};  ///< As `Variances::family`, for variances that lack it.
  bool holds_shape = false;
};

struct MixedModel {
  CrossProducts products;

  /// One for each part; null for fixed effects.
  std::vector<std::unique_ptr<Prior>> priors;

  /// Fixed coefficients held at zero, such as a contrast's base level or an aliased column.
  std::vector<bool> omitted{};

  Method method = Method::reml;

  /// Responses × targets. The likelihood of Y · targets chooses φ: one column for a total, or
  /// several to pool their likelihoods with one σ. Empty: the sum of the responses.
  Matrix targets{};

  /// Penalised coefficients θ₀, if `products` are those of Y − Mθ₀ and not of Y. Taking a first
  /// fit out keeps the digits of a residual that is small beside the response.
  Matrix anchor{};

  /// The `row_roots` of the same rows, with no anchor. If they are given the fit works on them,
  /// slowly, and keeps its digits where the residual is all but nothing beside the random effects.
  std::vector<Matrix> roots{};

  /// With it, `products` are the rows' `expansion` without θ.
  std::optional<Generalised> generalised{};
};

/// The variance parameters as users see them.
struct Variances {
  std::vector<Vector> priors;  ///< Each part's values; empty for fixed effects.
  Vector groups;               ///< R for each residual group, with 1 for the first.
  Vector family{};             ///< The optimiser's other parameters, if there is a family.
};

/// C = T'(Σ w_g A_g)T + Q at the fitted variances, where T rotates each level of some parts.
/// It is all that a solution's factor is made from, so a saved one gives the same bits again.
struct SystemMatrix {
  BlockSparse a;
  Vector weights;                            ///< w
  std::vector<Matrix> rotations;             ///< T by part; an empty one is I.
  Vector diagonal;                           ///< Of Q,
  std::vector<std::pair<Code, Code>> pairs;  ///< its places off the diagonal,
  Vector couplings;                          ///< and its entries there.
  std::vector<bool> omitted;                 ///< Coefficients that are held at zero.
  Matrix root{};                             ///< If not empty, C = root'root, and `a` has no tiles.
};

/// Takes Hz from each row m, where z is that row of another design. `h` is H', with a row for each
/// of that design's coefficients.
struct Leverage {
  const Design& design;
  const SparseRows& h;
};

/// A fitted model. It does not change, so threads may share it.
class Solution {
 public:
  /// Checks and factorises a system. The caller fills in the estimates.
  Solution(SystemMatrix system, Team& team, double allowed_entries = INFINITY);

  /// Only what gives C⁻¹, and the `coefficients`.
  static std::shared_ptr<const Solution> read(const Value& record, Reader&);
  /// Only C⁻¹, from a record that has what differs from that of the `fitted` solution.
  static std::shared_ptr<const Solution> read_neighbour(const Value& record, const Value& fitted);

  const SystemMatrix& system() const { return *system_; }

  Variances variances;
  Matrix coefficients;            ///< θ, a column for each response.
  Matrix penalised_squares;       ///< Y'PY
  Matrix residual_squares;        ///< E'R⁻¹E
  Vector edf;                     ///< Of each coefficient; only the sums over whole parts count.
  std::vector<Vector> prior_edf;  ///< Of each prior's values.
  double residual_df = 0;         ///< The divisor of σ²: n − p under REML, n under ML.
  double log_determinants = 0;    ///< −2 log L = this + residual_df · (1 + log 2πσ²).
  double inflation = 1;  ///< About how much θ magnifies rounding, as the largest Aᵢᵢ(C⁻¹)ᵢᵢ.
  bool converged = true;
  int iterations = 0;

  /// With a family, A has the observed weights, `residual_squares` is the deviance, and
  /// `penalised_squares` over `residual_df` is still σ². The likelihood is here.
  struct Laplace {
    double shape = 0, log_likelihood = 0;
    std::vector<Index> separated{};  ///< Coefficients with no finite estimate, and a weak prior.
  } laplace;

  /// C⁻¹B.
  Matrix solve(const Matrix& b) const;

  /// The same, as sparse as C's diagonal blocks leave it. Throws std::length_error if that is more
  /// than the entries allowed.
  SparseRows solve_sparse(const SparseRows& b, double allowed_entries = INFINITY) const;

  /// What to add to θ for it to solve the equations of the rows themselves, which rounding in
  /// M'WM does not reach. `of_residuals` are the cross-products of Y − Mθ.
  Matrix correction(const CrossProducts& of_residuals) const;

  /// Draws × wanted coefficients, of x ~ N(0, C⁻¹). A draw of a coefficient does not depend on
  /// which others are wanted.
  Matrix draw(const Draws& draws, std::uint32_t stream, const std::vector<Index>& wanted) const;

  /// The same for some rows of Kx.
  Matrix draw(const Draws& draws, std::uint32_t stream, const std::vector<Index>& rows,
              const SparseRows& k) const;

  /// m'C⁻¹m for each row m of a design, or for each of some sums of its rows. A row's bits do not
  /// depend on the rows beside it.
  Vector row_variances(const Design& design, Team& team, const Sums* sums = nullptr,
                       const Leverage* leverage = nullptr) const;

  /// The same for the fitted rows alone, from the selected inverse: quicker, with fewer digits.
  Vector fitted_variances(const Design& design, Team& team) const;

  /// The same for sums of sparse rows.
  Vector row_variances(const SparseRows& rows, const Sums& sums, Team& team) const;

  /// k'C⁻¹k for each column k, at a cost that follows its non-zeros.
  Vector forms(const Eigen::Ref<const Matrix>& functionals) const;

 private:
  friend class Criterion;
  Solution() = default;
  static std::shared_ptr<Solution> factorised(const Value& record, const Value& fitted);
  const Layout& layout() const { return system_->a.layout(); }
  Matrix in_factor_coordinates(Matrix b) const;
  Matrix in_own_coordinates(Matrix x) const;

  std::shared_ptr<const SystemMatrix> system_;
  std::shared_ptr<const Cholesky> factor_;
  Matrix penalty_pull_;  // Qθ, in the factor's coordinates. Only just after a fit.
};

struct FitOptions {
  std::optional<Variances> start{};  ///< None: variances scaled to each part's cross-products.
  bool optimise = true;              ///< False: hold the start, but for a family's own parameters.
  int max_iterations = 200;
  bool search = true;  ///< False: descend from the start, and look for no other optimum.
};

/// Maximises the likelihood, and solves for every response there. Failure to converge is a
/// status in the solution. Data that give no fit throw a FitError.
Solution fit(MixedModel model, const FitOptions& options, Team& team);

/// The profiled −2 log L and its gradient, at the optimiser's parameters moved by `shift`.
struct Score {
  double value;
  Vector parameters, gradient;
};
Score score(MixedModel model, const Variances& at, const Vector& shift, Team& team);

}  // namespace silvafit
