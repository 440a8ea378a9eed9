// Every sum over the rows that a fit needs.
//
// A fixed column that earlier ones nearly explain would lose its digits in M'WM. A *derived*
// column stands in for it: its residual on those columns, computed row by row. With D their
// coefficients on the model's own columns, the fit works on [M MD], where MD is one more part.
#pragma once

#include "silvafit/cross_products.hpp"
#include "silvafit/family.hpp"

namespace silvafit {

/// [M MD], or M itself if D is empty. It holds MD, and borrows `own` and whatever that borrows.
std::shared_ptr<const Design> with_derived(const Design& own, const Matrix& derived, Team& team);

/// Rows that can be read again and again, wherever they lie. Each call is one pass.
class RowPasses {
 public:
  virtual ~RowPasses() = default;

  /// Of [M MD] and Y − [M MD]θ, for θ `taken_out`. An empty θ is zero.
  virtual CrossProducts cross_products(const Matrix& derived, const Matrix& taken_out,
                                       Team& team) const = 0;

  /// The `row_roots` of the same.
  virtual std::vector<Matrix> roots(const Matrix& derived, const Matrix& taken_out,
                                    Team& team) const = 0;

  /// k'M'WMk for each column k, without the rounding of M'WM.
  virtual Vector squares(const Matrix& combinations, Team& team) const = 0;

  // The rest are for a family, whose `unit` multiplies the rows' weights.

  /// About η = [M MD]θ + offset: M'WM with the observed weights, or with their sizes if `positive`,
  /// M'score for M'WY, and the deviance for Y'WY. Without θ, the sums of the family's `start`.
  virtual CrossProducts expansion(const Family& family, const Matrix& derived, const Matrix& theta,
                                  bool positive, Team& team) const = 0;

  /// The saturated −2 log L: groups × families, as are the `variances` σ²R.
  virtual Matrix saturated(const std::vector<Family>& families, const Matrix& variances,
                           Team& team) const = 0;

  /// With h = m'·inverse·m: M'(h ∘ dw/dη) under the first family. Given two more, the last's
  /// M'score less the second's stands beside it, and the other matrix has, by group, the first and
  /// second difference of the deviance and the first of Σhw.
  virtual std::pair<Matrix, Matrix> bends(const std::vector<Family>& families,
                                          const Matrix& derived, const Matrix& theta,
                                          const Vector& group_weights, const BlockSparse& inverse,
                                          Team& team) const = 0;
};

/// The rows of a design whose column 0 is all ones. It borrows what its arguments borrow.
class RowsInMemory : public RowPasses {
 public:
  RowsInMemory(Design design, Observations observations)
      : design_(std::move(design)), observations_(std::move(observations)) {}

  CrossProducts cross_products(const Matrix&, const Matrix&, Team&) const override;
  std::vector<Matrix> roots(const Matrix&, const Matrix&, Team&) const override;
  Vector squares(const Matrix&, Team&) const override;
  CrossProducts expansion(const Family&, const Matrix&, const Matrix&, bool, Team&) const override;
  Matrix saturated(const std::vector<Family>&, const Matrix&, Team&) const override;
  std::pair<Matrix, Matrix> bends(const std::vector<Family>&, const Matrix&, const Matrix&,
                                  const Vector&, const BlockSparse&, Team&) const override;

 private:
  template <class Pass>
  auto over_residuals(Pass pass, const Matrix& derived, const Matrix& taken_out, Team& team) const;

  Design design_;
  Observations observations_;
};

}  // namespace silvafit
