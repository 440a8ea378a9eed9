// The distribution of a response about its mean μ = g⁻¹(η), with variance φV(μ).
#pragma once

#include <string_view>

#include "silvafit/types.hpp"

namespace silvafit {

struct Family {
  /// The binomial family has a kind for each link. All others have the log link.
  enum class Kind { gaussian, gamma, tweedie, poisson, negative_binomial, logit, cloglog };
  using Values = Eigen::ArrayXd;
  using In = const Eigen::Ref<const Values>&;

  Kind kind;
  double shape;        ///< θ for the negative binomial, and else the power of μ in V.
  double typical = 1;  ///< The mean response.

  /// `estimate` is the shape of a family that does not fix it.
  static Family named(std::string_view name, std::string_view link, double estimate,
                      double typical);

  bool has_dispersion() const { return kind <= Kind::tweedie; }
  bool has_shape() const { return kind == Kind::tweedie || kind == Kind::negative_binomial; }
  bool is_binomial() const { return kind >= Kind::logit; }

  /// A fit's σ² over φ. It makes σ² the squared coefficient of variation at the typical response,
  /// which neither the response's unit nor the power changes.
  double unit() const;

  /// For each row at weight 1: the unit deviance d, the score −d′/2 in η, the observed weight
  /// d″/2, and that weight's derivative.
  struct Expansion {
    Values deviance, score, weight, bend;
  };
  /// It may leave out the deviance or the bend, unless that is wanted.
  Expansion expand(In y, In eta, bool deviance = true, bool bend = false) const;

  /// An η near each row's own response, to start from.
  Values start(In y, In weights) const;

  /// −2 log L of the rows at μ = y. A row's φ is `dispersion` over its weight.
  double saturated(In y, In weights, double dispersion) const;

  double mean(double eta) const;
  double slope(double eta) const;  ///< dμ/dη
  double link(double mean) const;
  double variance(double mean) const;

  /// Over a normal η with this variance: the mean of μ, of its slope and of V(μ), and its variance.
  struct Moments {
    double mean, slope, unit_variance, variance;
  };
  Moments averaged(double eta, double variance) const;

  // In these, `dispersion` is a row's own φ: one over the trials for a share, and 1 for a count.

  /// P(Y ≤ y).
  double cdf(double y, double eta, double dispersion) const;
  /// The least y at which that reaches `probability`, for a normal η with this sd.
  double quantile(double probability, double eta, double sd, double dispersion) const;
  /// A random response, which is a function of the seed.
  double draw(double eta, double dispersion, std::uint64_t seed) const;
};

}  // namespace silvafit
