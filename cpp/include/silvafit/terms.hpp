// The columns of a linear model at any rows: what a formula has learnt, with no formula in it. A
// fit and its predictions both get their model matrix here.
#pragma once

#include "silvafit/design.hpp"
#include "silvafit/rows.hpp"

namespace silvafit {

/// One factor of a term's row tensor: the B-splines of an expression, or products side by side.
class MarginRecipe {
 public:
  static std::shared_ptr<const MarginRecipe> read(const Value& record, Reader& reader);
  /// From a list of products.
  static std::shared_ptr<MarginRecipe> of(const std::vector<Value>& products, Reader& reader);

  Index width() const { return splines_ ? splines_->columns() : length(products_); }
  void add_inputs(std::vector<Input>& inputs, bool with_levels) const;
  /// Products that are not `wanted` are zero, and are not evaluated.
  Margin at(Rows& rows, const std::vector<bool>* wanted = nullptr) const;
  /// Its change to first order, as margins whose tensor takes its place; none if nothing moves it.
  std::vector<Margin> change(Rows& rows, const Displacement& moves) const;

 private:
  /// x − centre; or a curve in x; or 1 at a level of a grouping.
  struct Simple {
    std::shared_ptr<const Expression> x{};
    double centre = 0;
    std::optional<BSplines> splines{};
    Matrix coefficients{};
    std::shared_ptr<const Grouping> grouping{};
    Index level = 0;
    const double* at(Rows& rows, int derivative = 0) const;
  };
  std::optional<BSplines> splines_;
  std::vector<std::vector<Simple>> products_;
  Vector centres_, scales_;  // Of each product, if they are standardised.
};

/// One part of the coefficients: the row tensor of some margins, at each row's level.
class Term {
 public:
  /// A row's level, and unless null the weight that it has there.
  struct Place {
    const Code* codes;
    const double* weights;
  };
  virtual ~Term() = default;

  std::string label;  ///< Empty for fixed effects, whose columns have `owners` instead.
  std::vector<std::string> owners;
  bool random = false;  ///< A level that was not fitted has an unknown effect, and is no fault.
  Part shape;
  std::shared_ptr<const Link> link;
  std::vector<std::shared_ptr<const MarginRecipe>> margins;
  std::vector<std::shared_ptr<const Grouping>> groupings;  ///< The first varies fastest.

  /// Without `known_levels` a random term needs no column of levels.
  virtual void add_inputs(std::vector<Input>& inputs, bool known_levels, bool with_levels) const;
  /// `values` are those of its prior, or null while it is being fitted.
  virtual std::vector<Place> places(Rows& rows, const Vector* values) const;
  virtual void add_blocks(Rows& rows, const Vector* values, const std::vector<Margin>& tensor,
                          std::vector<Block>& blocks) const;
  /// For each row, the share of a new level's standard deviation that no fitted coefficient tells.
  virtual Vector unknown(Rows& rows, const Vector& values) const;

  /// From a root of a new level's covariance, what takes its raw columns to standard normal
  /// effects.
  Matrix new_level(const Matrix& root) const;

  /// With an `owner`, only that term's fixed columns.
  std::vector<Margin> tensor(Rows& rows, const std::string* owner = nullptr) const;
  /// Tensors whose sum is the change in the above, to first order.
  std::vector<std::vector<Margin>> changes(Rows& rows, const Displacement& moves) const;
};

/// A tensor's rows times a matrix, each times its share: columns of `transposed` × rows.
Matrix loadings(const std::vector<Margin>& tensor, const Matrix& transposed, const Vector& shares);

/// An effect for each whole-number time, correlated as ρ to the power of the gap.
std::unique_ptr<Term> read_autoregressive(const Value& record, Reader& reader);

struct Terms {
  /// A record with `penalised_parts`, after any `fixed_parts`.
  static std::shared_ptr<const Terms> read(const Value& record, Reader& reader);

  std::vector<std::unique_ptr<const Term>> parts;
  std::shared_ptr<const Layout> layout;
};

}  // namespace silvafit
