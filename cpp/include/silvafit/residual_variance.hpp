// A row's residual variance: scale · v / weight, where a variance model gives v.
#pragma once

#include "silvafit/rows.hpp"

namespace silvafit {

/// Its methods take any rows, and give NaN where an input is missing.
class VarianceModel {
 public:
  static std::shared_ptr<const VarianceModel> read(const Value& record, Reader& reader);
  virtual ~VarianceModel() = default;

  virtual void add_inputs(std::vector<Input>& inputs) const = 0;
  virtual Vector variances(Rows& rows) const = 0;
  /// The change in log v to first order; none if nothing moves it.
  virtual std::optional<Vector> log_change(Rows&, const Displacement&) const { return {}; }
  /// Whether v takes few values.
  virtual bool is_discrete() const { return false; }
};

/// In its methods, `given` weights take the place of its own unless they are null.
struct ResidualVariance {
  static std::shared_ptr<const ResidualVariance> read(const Value& record, Reader& reader);

  double scale = 1;
  std::shared_ptr<const VarianceModel> model{};
  std::shared_ptr<const Expression> weights{};
  bool from_array = false;  ///< Rows that lack the column of `weights` get weight 1, and a caveat.

  void add_inputs(std::vector<Input>& inputs) const;
  Vector variances(Rows& rows, const Expression* given) const;
  Vector log_change(Rows& rows, const Expression* given, const Displacement& moves) const;
  bool is_discrete(const Expression* given) const {
    return !given && !weights && (!model || model->is_discrete());
  }

 private:
  const Expression* weights_for(const Rows& rows, const Expression* given) const;
};

}  // namespace silvafit
