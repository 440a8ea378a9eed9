// A transformed response z = g(y), and the moments of y = g⁻¹(z) when z has an error.
#pragma once

#include <mutex>

#include "silvafit/rows.hpp"

namespace silvafit {

/// How the bias of a back-transform is corrected, in the order of silvafit.h.
enum class Correction { normal, smearing, delta, none };

Correction correction_named(std::string_view name);

struct Transform {
  enum class Kind {
    identity,
    log,      ///< y = exp(parameter · z)
    power,    ///< y = max(z, 0)^(1/parameter). Under a negative power, z ≤ 0 stands for infinity.
    unknown,  ///< The left side `label` cannot be undone.
    composed,  ///< y is what the `layers` make of z in turn.
    exp,       ///< y = log(z)/parameter. Only a layer is of this kind.
  };
  /// From t to shift + scale · G(t), where G undoes a transform of this kind. The first G is t.
  struct Layer {
    Kind kind;
    double parameter, shift, scale;
  };
  Kind kind = Kind::identity;
  double parameter = 1;
  std::string label{};
  std::vector<Layer> layers{};
  /// The shift of layer k is at place 2k and its scale at 2k + 1, where they differ by row.
  std::vector<std::pair<Index, std::shared_ptr<const Expression>>> operands{};

  static Transform read(const Value& record);
  bool is_identity() const { return kind == Kind::identity; }
  bool increasing() const;
  /// Whether y has a finite mean when z is normal.
  bool has_mean() const;
  /// For each row, the change in z that moves y as far as the `operands` move it.
  Vector equivalent_change(Rows& rows, const Displacement& moves, const Vector& z) const;

  double inverse(double z) const;
  /// Of the inverse.
  double derivative(double z, int order = 1) const;
  // For a normal z with this variance: the mean of y, its derivative in z, and the variance of y.
  double mean(double z, double variance) const;
  double mean_slope(double z, double variance) const;
  double variance(double z, double variance) const;
};

/// A transform at each of some rows, with the values of its `operands` there.
class RowTransforms {
 public:
  RowTransforms(const Transform& transform, Rows& rows);
  const Transform& operator[](Index i) const { return own_.empty() ? shared_ : own_[i]; }

 private:
  const Transform& shared_;
  std::vector<Transform> own_;
};

/// A fit's standardised residuals, over which smearing averages (Duan 1983).
class Smearing {
 public:
  explicit Smearing(Vector residuals) : residuals_(std::move(residuals)) {}
  /// At most 2,048 points: the residuals, or two for each slice of equal probability with that
  /// slice's mean and variance.
  const Vector& points() const;
  /// The mean of exp(scale · residual). If `recurring` it is over every residual, and remembered.
  double factor(double scale, bool recurring) const;

 private:
  Vector residuals_;
  mutable Vector points_;
  mutable std::once_flag once_;
  mutable std::mutex mutex_;
  mutable std::map<double, double> factors_;
};

/// From the mean z of one row on the left side's scale to its mean on the original one, given the
/// variances of its residual and of its unknown random effects, which are taken as normal.
struct BackTransform {
  const Transform& transform;
  Correction correction;
  double residual = 0, effects = 0;
  const Smearing* smearing = nullptr;
  bool recurring = false;  ///< The residual variance takes few values.

  double mean(double z) const;
  double slope(double z) const;
  /// The z whose `mean` is the plain inverse of one that already holds the correction.
  double undone(double corrected) const;
};

}  // namespace silvafit
