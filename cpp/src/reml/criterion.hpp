#pragma once

#include "reml/solver.hpp"

namespace silvafit {

/// The derivatives of the criterion. Its gradient is traces − squares.
struct Slope {
  Vector traces, squares;
  Matrix information;  ///< The average information u'Pu / σ², before σ² is profiled out.
  Matrix excess;       ///< About how far the observed information exceeds it, where priors know.

  Vector gradient() const { return traces - squares; }
};

/// `count` imagined observations of N(0, σ²g) with this mean square, which pull that variance
/// towards it. g is the sum of `weights` times the values of a part's prior, or 1 without a part.
struct PseudoObservations {
  double count = 0, mean_square = 0;
  Index part = -1;
  Vector weights{};
};

/// f(φ) = ν log(y'Py) + log|C| − log|Q| + log|R|: −2 log L with σ² profiled out, less a constant.
/// REML has ν = n − p. ML has ν = n, and takes the determinant of C's penalised corner alone.
///
/// The parameters are each prior's in turn, then log R for each residual group after the first.
class Criterion {
 public:
  /// It takes from the model what it keeps, and leaves a family its cross-products.
  Criterion(MixedModel& model, Team& team);
  virtual ~Criterion() = default;

  const std::vector<Parameter>& parameters() const { return parameters_; }
  double residual_df() const { return residual_df_ + pseudo_.count; }

  /// The same, or infinity if σ² is not profiled out.
  virtual double profiled_df() const { return residual_df(); }

  /// Where a slope is dear: a step that promises less than this is the last, and is not judged.
  virtual double last_promise() const { return 0; }

  /// Whether this is a parameter of the residual variance.
  virtual bool is_residual(Index parameter) const { return part_of(parameter) < 0; }

  /// The part whose prior has this parameter; negative for a residual group's.
  virtual Index part_of(Index parameter) const;

  /// Whether this is the one variance of independent levels, such as a random intercept's.
  bool is_plain_effect(Index parameter) const;

  /// Whether there are under 20 rows for each coefficient.
  bool has_few_rows() const { return counts_.sum() < 20.0 * static_cast<double>(layout_->size()); }

  /// The cost of one evaluation, roughly.
  virtual double flops() const { return solver_->flops(length(parameters_)); }

  /// f at x, or infinity where C cannot be factorised. All that follows refers to this x.
  virtual double value(const Vector& x);

  /// The value and its slope count these with the rows from now on.
  void observe(PseudoObservations pseudo) { pseudo_ = std::move(pseudo); }

  double sigma2() const { return sigma2_; }

  /// −2 log L of the rows alone at x and that σ², less a constant.
  virtual double deviance() const;

  /// How much of the value may be rounding error.
  double noise() const { return noise_; }

  /// False where the variances are so large that rounding alone keeps C from being singular.
  bool has_digits() const { return solver_->has_digits(); }

  /// The value less ν log(y'Py).
  double log_determinants() const { return log_determinants_; }

  virtual Slope slope() { return slope_with({}); }

  /// Lets the priors renew their coordinates, after `slope`. If any did, x is to be evaluated anew.
  bool rechart(Vector& x, bool settled);

  virtual Variances variances(const Vector& x) const;
  virtual Vector locate(const Variances& variances);

  /// Keeps the variances at x. True if there are other parameters, still to be optimised.
  virtual bool hold(const Vector&) { return false; }

  /// Solves for every response. It gives the factor away, so it must be the last call.
  virtual Solution solution();

 protected:
  struct Term {
    Prior* prior;
    Index part, first_parameter, parameters, first_coupling, couplings;
  };

  void prepare_priors(const BlockSparse& mm);
  std::vector<Leaves> possible_leaves() const;
  void set_penalty();
  bool factorise(const Vector& x);
  /// With a'·Q·variate added to each prior's gradient, if `a` is not empty.
  Slope slope_with(const Vector& a);
  double pseudo_ratio(const Vector& x) const;
  void add_pseudo_observations(Slope& slope) const;
  void beside(void (Prior::*step)(Precision&, Team&) const, const std::function<void()>& on_c);
  Posterior posterior(const Term& term, const Traces& traces, const Matrix& coefficients) const;
  Vector own(const Term& term, const Vector& x) const {
    return x.segment(term.first_parameter, term.parameters);
  }

  Team& team_;
  std::shared_ptr<const Layout> layout_;
  std::vector<std::unique_ptr<Prior>> priors_;
  std::vector<Term> terms_;
  std::vector<Parameter> parameters_;
  Pairs couplings_;
  std::unique_ptr<Solver> solver_;
  Vector counts_;
  double residual_df_ = 0, log_weights_ = 0;
  PseudoObservations pseudo_;

  Vector x_, weights_, unpulled_squares_;
  std::vector<Precision> precisions_;
  Penalty penalty_;
  double log_determinants_ = 0, squares_ = 0, sigma2_ = 1, noise_ = 0;
};

/// Laplace's, if the model has a family.
std::unique_ptr<Criterion> criterion_of(MixedModel model, Team& team);

}  // namespace silvafit
