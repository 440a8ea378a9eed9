// Satterthwaite's degrees of freedom: df = 2v²/var(v̂), for any variance v that a fit gives.
//
// With σ² profiled out, var(log v̂) = 2/ν + g'Ag. A is the covariance of the estimated variance
// parameters, from differences of the exact score, and g the gradient of log v in them. A
// *neighbour* is the fit with one parameter moved a little down or up and σ² estimated again, so
// g is a central difference of whatever computes v.
#pragma once

#include "silvafit/mixed_model.hpp"

namespace silvafit {

/// Visits two neighbours for each parameter, and returns A in units of the distance between them.
///
/// The parameters are those of the `random` parts and of the residual groups, unless they are on a
/// bound. `model(0)` makes the fitted model. With `reweighted`, `model(-1)` and `model(1)` differ
/// from it in one more parameter, of the weights, which comes last.
Matrix neighbours(const std::function<MixedModel(int)>& model, bool reweighted,
                  const Variances& fitted, const std::vector<bool>& random,
                  const std::function<void(const Solution&)>& visit, Team& team);

/// Where neighbours differ from the fit only in the prior of a few coefficients S, they need no
/// factor of their own: m'C⁻¹m moves by z'Bz, with z the entries S of C⁻¹m.
class FewEffects {
 public:
  /// From coefficients, each part's for its raw columns × raw levels; empty where all are zero.
  using ToRaw = std::function<std::vector<Matrix>(const Vector&)>;

  /// None if they are many, or if some combination of them has next to no variance.
  static std::optional<FewEffects> of(const Solution& fitted, std::vector<Index> effects,
                                      const ToRaw& to_raw);

  void add(const Solution& neighbour);
  /// Rows × neighbours.
  Matrix changes(const Design& design) const;

 private:
  std::vector<Index> effects_;
  Matrix units_, covariance_, inverse_;  // E, which picks S; E'C⁻¹E; and its inverse.
  std::vector<Matrix> raw_;              // E'C⁻¹ for each part's raw columns, level after level.
  std::vector<Matrix> forms_;            // B
};

/// `variances` has a row for each v: the fit's own, and then its neighbours'. `residual_df` is ν.
Vector satterthwaite(const Matrix& variances, const Matrix& covariance, double residual_df);

}  // namespace silvafit
