// Every sum over the rows that a fit needs.
//
// A fixed column that earlier ones nearly explain would lose its digits in M'WM. A *derived*
// column stands in for it: its residual on those columns, computed row by row. With D their
// coefficients on the model's own columns, the fit works on [M MD], where MD is one more part.
#pragma once

#include "silvafit/cross_products.hpp"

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
};

/// The rows of a design whose column 0 is all ones. It borrows what its arguments borrow.
class RowsInMemory : public RowPasses {
 public:
  RowsInMemory(Design design, Observations observations)
      : design_(std::move(design)), observations_(std::move(observations)) {}

  CrossProducts cross_products(const Matrix&, const Matrix&, Team&) const override;
  std::vector<Matrix> roots(const Matrix&, const Matrix&, Team&) const override;
  Vector squares(const Matrix&, Team&) const override;

 private:
  template <class Pass>
  auto over_residuals(Pass pass, const Matrix& derived, const Matrix& taken_out, Team& team) const;

  Design design_;
  Observations observations_;
};

}  // namespace silvafit
