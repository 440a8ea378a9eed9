// g(y) = μ(x) + unknown random effects + e: what linear fits, non-linear fits and equations share.
#pragma once

#include "silvafit/family.hpp"
#include "silvafit/predictor.hpp"
#include "silvafit/residual_variance.hpp"

namespace silvafit {

class RegressionModel : public Predictor {
 public:
  /// With one, μ below is the linear predictor η, and the residual variance on the link's scale is
  /// the row's dispersion.
  std::optional<Family> family;

  bool logarithmic() const override {
    return family ? !family->is_binomial() : Predictor::logarithmic();
  }
  void add_inputs(std::vector<Input>& inputs) const override;
  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override;
  void mark_outside(Rows& rows, std::vector<char>& flags) const override;
  bool has_levels(const Rows& rows) const override;
  void inspect(Rows& rows, bool random) const override;
  Vector estimate(Rows& rows, const Request& request) const override;
  Matrix interval(Rows& rows, const Request& request) const override;
  Vector change(Rows& rows, const Request& request, const Displacement& moves) const override;
  Vector residual_variance(Rows& rows, const Request& request) const override;

  /// On the left side's scale: μ, its variance with the unknown effects', and the residual
  /// variance.
  Matrix moments(Rows& rows, const Request& request) const;
  /// What a new observation has beside μ and the effects: how far its median lies from μ, and its
  /// standard deviation.
  Matrix noise(Rows& rows, const Request& request) const;
  /// μ; what the correction adds to g⁻¹(μ), or under a log to μ; and the slope of that in μ.
  Matrix correction(Rows& rows, const Request& request) const;
  /// On the original scale: the mean, its slope in μ, a new observation's slope in the unknown
  /// effects, and the variance that it shares with no other row.
  Matrix budget(Rows& rows, const Request& request) const;

  /// The variance of the random effects that are not known.
  Vector unknown_variance(Rows& rows, bool random) const { return effect_variance(rows, random); }

 protected:
  /// From the fields that the records of all regressions have.
  RegressionModel(const Value& record, Reader& reader);

  virtual Vector mean(Rows& rows, bool random) const = 0;
  virtual Vector mean_change(Rows& rows, bool random, const Displacement& moves) const = 0;
  /// From the coefficients alone.
  virtual Vector mean_variance(Rows& rows, bool random) const = 0;
  /// The same, and then a column for each neighbour.
  virtual Matrix mean_variances(Rows& rows, bool random) const;
  /// The variance of the unknown effects, or with `moves` its change.
  virtual Vector effect_variance(Rows& rows, bool, const Displacement* = nullptr) const {
    return Vector::Zero(rows.size());
  }

  /// Takes the residual variance of a neighbour.
  void set_residual(const Value& record, Reader& reader);
  std::vector<std::shared_ptr<const RegressionModel>> neighbours_;  ///< As in satterthwaite.hpp,
  Matrix neighbour_covariance_;                                     ///< with A,
  double df_ = 0;  ///< and ν. Without neighbours it is Student's df, or infinity.

  /// Keeps each column once.
  void set_inputs(bool random, const std::vector<Input>& inputs);
  bool corrected_ = false;  ///< μ already holds the back-transform's correction.

 private:
  struct Range {
    std::shared_ptr<const Expression> x;
    double lowest, highest;
    bool excludes(double value) const;
  };
  class Corrections;
  Vector centres(Rows& rows, const Request& request, Vector means) const;

  bool is_linked(const Request& request) const { return family && !request.link; }
  Vector averaged_variance(Rows& rows, const Request& request) const;
  Vector linked_estimate(Rows& rows, const Request& request) const;
  Vector linked_change(Rows& rows, const Request& request, const Displacement& moves) const;
  Matrix linked_interval(Rows& rows, const Request& request) const;
  Matrix linked_budget(Rows& rows, const Request& request) const;
  Matrix linked_correction(Rows& rows, const Request& request) const;

  std::vector<Input> inputs_[2];
  std::vector<Range> ranges_;
  std::vector<std::shared_ptr<const ResidualVariance>> residuals_;  // Of responses that add up,
  Matrix correlations_;                                             // and their correlations.
  std::shared_ptr<const Smearing> smearing_;
};

/// A mixed, calibrated or grade fit, less any penalised term whose label is in `without`.
std::shared_ptr<const RegressionModel> read_linear(const Value& record, Reader& reader,
                                                   const std::vector<std::string>& without = {});

/// An equation, a non-linear fit or a system.
std::shared_ptr<const RegressionModel> read_curve(const Value& record, Reader& reader);

/// The se and the bounds of a new response, from a row of η's own interval.
Eigen::RowVector3d new_response(const Family& family, const Eigen::RowVectorXd& link,
                                double dispersion, double level);

/// t_critical, remembered from this thread's last call.
double critical_value(double level, double df);

/// An interval on the original scale, as IntervalColumn has it up to kUpper, for a mean and an
/// error of this variance about `centre`. Confidence bounds carry the correction, and prediction
/// bounds do not.
Eigen::RowVector4d back_transformed(const BackTransform& back, bool prediction, double mean,
                                    double centre, double variance, double critical);

}  // namespace silvafit
