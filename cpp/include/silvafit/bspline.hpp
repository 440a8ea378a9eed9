#pragma once

#include "silvafit/types.hpp"

namespace silvafit {

/// B-splines on equal knots over [lower, upper], continued linearly outside or, if cyclic,
/// repeated with period upper - lower.
///
/// At any x at most degree + 1 neighbours are non-zero. A cyclic basis is evaluated unwrapped,
/// with `degree` more columns than B-splines: column j belongs to B-spline j mod size.
class BSplines {
 public:
  static constexpr int max_degree = 7;

  BSplines(double lower, double upper, int size, int degree, bool cyclic = false);

  double lower() const { return lower_; }
  double upper() const { return upper_; }
  bool cyclic() const { return cyclic_; }
  int size() const { return size_; }
  int degree() const { return degree_; }
  int columns() const { return segments_ + degree_; }

  /// For each of `count` values, the first non-zero column and the degree + 1 entries from it.
  void evaluate(const double* x, Index count, int derivative, Code* first, double* values) const;

 private:
  void evaluate_cubic(const double* x, Index count, Code* first, double* values) const;
  Code evaluate_anywhere(double x, int derivative, double* values) const;

  double lower_, upper_, per_unit_;
  int size_, degree_, segments_;
  bool cyclic_;
};

}  // namespace silvafit
