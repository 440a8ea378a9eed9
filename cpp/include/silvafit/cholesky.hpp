#pragma once

#include <memory>

#include "silvafit/supernodes.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

/// C = LL' on the panels of a supernodal pattern.
class Cholesky {
 public:
  explicit Cholesky(std::shared_ptr<const Supernodes> pattern);

  const Supernodes& pattern() const { return *pattern_; }

  /// The panels: write C here at the pattern's places, then factorise to find L in its stead.
  Vector& values() { return values_; }
  const Vector& values() const { return values_; }

  /// False if C is not positive definite to working precision.
  bool factorise(Team& team);

  double log_determinant() const;

  /// C⁻¹B.
  Matrix solve(const Matrix& b) const;

  /// Entries of C⁻¹ on the pattern of L, at the same places (Takahashi's recurrence). They give
  /// every tr(C⁻¹ ∂C) that REML needs, for about twice the factor's cost.
  void selected_inverse(Vector& inverse, Team& team) const;

 private:
  std::shared_ptr<const Supernodes> pattern_;
  Vector values_;
};

/// Some entries of L⁻ᵀZ, which turns standard normals into draws from N(0, C⁻¹). They depend only
/// on their ancestors in the elimination tree, so one plot costs the same however many there are.
class BackSubstitution {
 public:
  static constexpr Index lanes = 16;
  using Lanes = Eigen::Matrix<double, lanes, Eigen::Dynamic>;

  BackSubstitution(const Cholesky& factor, const std::vector<Index>& wanted);

  /// The wanted coefficients and their ancestors each have a place, from 0 to below this.
  Index size() const { return length(columns_); }
  Index place(Index coefficient) const {
    return place_of_column(factor_.pattern().position(coefficient));
  }
  Index coefficient(Index place) const { return factor_.pattern().coefficient(columns_[place]); }

  /// Z' becomes (L⁻ᵀZ)', with a column for each place.
  void solve(Eigen::Ref<Lanes> x) const;

 private:
  struct Reached {
    Index supernode, begin, end;  // The places of those of its columns that are needed,
    std::vector<Index> below;     // and of its rows below.
  };

  Index place_of_column(Index column) const;

  const Cholesky& factor_;
  std::vector<Index> columns_;
  std::vector<Reached> reached_;
};

/// m'C⁻¹m = |L⁻¹m|² for up to 64 sparse vectors m at a time. It visits only the supernodes that
/// a vector reaches, so a tree in one plot costs the same however many plots there are.
class QuadraticForms {
 public:
  static constexpr Index capacity = 64;

  /// It has room for this many vectors, whose forms do not depend on those beside them.
  QuadraticForms(const Cholesky& factor, Index slots);

  /// Adds `value` to one coefficient of vector number `slot`.
  void add(Index slot, Index coefficient, double value);

  /// The same for the first `count` vectors, each with its own value.
  void add(Index coefficient, const double* values, Index count);

  /// Writes the first `count` vectors' forms, and empties all slots.
  void finish(Index count, double* forms);

 private:
  struct Hit {
    Code slot, column;
    double value;
  };

  void reach(Index supernode, std::uint64_t slots);
  void eliminate_leaves(Index supernode, double* forms);
  void eliminate(Index supernode, double* forms);
  double* entries(Index column);

  const Cholesky& factor_;
  Index slots_;
  std::vector<double> work_;
  std::vector<std::vector<double>> entries_;  // By supernode: columns × slots, once reached.
  std::vector<std::uint64_t> reached_;
  std::vector<Code> pending_;           // A heap of reached supernodes.
  std::vector<std::vector<Hit>> hits_;  // The entries in each batch of leaves.
};

}  // namespace silvafit
