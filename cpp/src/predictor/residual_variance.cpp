#include "silvafit/residual_variance.hpp"

#include <algorithm>
#include <cmath>

#include "silvafit/design.hpp"

namespace silvafit {
namespace {

Eigen::Map<const Eigen::ArrayXd> values_of(Rows& rows, const Expression& x) {
  return {rows.values(x), rows.size()};
}

// The user's text is a column's name if the table has one so called, and else is `variables`.
class Groups : public VarianceModel {
 public:
  Groups(const Value& record, Reader& reader) : text_(record["groups"]->text()) {
    std::vector<std::string> names;
    for (const Value& item : record["sd"]->list()) {
      const auto pair = item.list(2);
      names.push_back(pair[0]->text());
      variances_.push_back(std::pow(pair[1]->number(), 2));
    }
    std::vector<std::shared_ptr<const Expression>> variables;
    for (const Value& x : record["variables"]->list())
      variables.push_back(reader.read<Expression>(x));
    parsed_.emplace(std::move(variables), names);
    column_.emplace(std::vector{std::make_shared<const Expression>(text_)}, names);
  }

  void add_inputs(std::vector<Input>& inputs) const override { parsed_->add_inputs(inputs, true); }
  bool is_discrete() const override { return true; }

  Vector variances(Rows& rows) const override {
    const Grouping& groups = rows.has(text_) ? *column_ : *parsed_;
    const Code* codes = rows.known_codes(groups, Fault::Cause::unseen_group, text_);
    Vector out(rows.size());
    for (Index i = 0; i < out.size(); ++i) out[i] = codes[i] < 0 ? NAN : variances_[codes[i]];
    return out;
  }

 private:
  std::string text_;
  std::optional<Grouping> column_, parsed_;
  std::vector<double> variances_;
};

class OfCovariate : public VarianceModel {
 public:
  OfCovariate(const Value& record, Reader& reader)
      : column_(record["covariate"]->text()),
        parsed_(reader.read<Expression>(record["variables"].list(1)[0])) {}

  void add_inputs(std::vector<Input>& inputs) const override {
    inputs.insert(inputs.end(), parsed_->inputs().begin(), parsed_->inputs().end());
  }

  std::optional<Vector> log_change(Rows& rows, const Displacement& moves) const override {
    std::optional<Vector> change = rows.change(covariate(rows), moves);
    if (change) change->array() *= log_slopes(rows).array();
    return change;
  }

 protected:
  virtual Vector log_slopes(Rows& rows) const = 0;
  const Expression& covariate(const Rows& rows) const {
    return rows.has(column_.text()) ? column_ : *parsed_;
  }

  Expression column_;
  std::shared_ptr<const Expression> parsed_;
};

// v = x^(2 · exponent)
class Power : public OfCovariate {
 public:
  Power(const Value& record, Reader& reader)
      : OfCovariate(record, reader), exponent_(record["exponent"]->number()) {}

  Vector variances(Rows& rows) const override {
    const auto x = values_of(rows, covariate(rows));
    Vector out(x.size());
    for (Index i = 0; i < x.size(); ++i) {
      const double log = 2 * exponent_ * std::log(x[i]);
      if (x[i] <= 0 || std::abs(log) > 300)
        throw Fault(x[i] <= 0 ? Fault::Cause::power_of_nothing : Fault::Cause::power_overflows,
                    column_.text(), rows.position(i), {x[i], exponent_});
      out[i] = std::exp(log);
    }
    return out;
  }

 private:
  Vector log_slopes(Rows& rows) const override {
    return 2 * exponent_ / values_of(rows, covariate(rows));
  }

  double exponent_;
};

// log v is a cubic spline in x, kept within ±30.
class Smooth : public OfCovariate {
 public:
  Smooth(const Value& record, const Value& curve, Reader& reader)
      : OfCovariate(record, reader),
        coefficients_(curve["coefficients"].vector()),
        splines_(curve["lower"]->number(), curve["upper"]->number(), int(coefficients_.size()), 3) {
  }

  Vector variances(Rows& rows) const override {
    return logs(rows, 0).unaryExpr(
        [](double x) { return std::exp(std::clamp(x, -kWidest, kWidest)); });
  }

 private:
  static constexpr double kWidest = 30;

  Vector logs(Rows& rows, int derivative) const {
    Vector out = Vector::Zero(rows.size());
    const Block block{nullptr, nullptr, {{{rows.values(covariate(rows))}, splines_, derivative}}};
    block.add_product(coefficients_, 0, rows.size(), out.data());
    return out;
  }

  Vector log_slopes(Rows& rows) const override {
    return (logs(rows, 0).array().abs() < kWidest).select(logs(rows, 1), 0.0);
  }

  Matrix coefficients_;
  BSplines splines_;
};

}  // namespace

std::shared_ptr<const VarianceModel> VarianceModel::read(const Value& record, Reader& reader) {
  const std::string kind = record->kind();
  if (kind == "variance_groups") return std::make_shared<Groups>(record, reader);
  if (kind == "variance_power") return std::make_shared<Power>(record, reader);
  require(kind == "variance_smooth", "a model has an unknown kind of residual variance");
  return std::make_shared<Smooth>(record, record["curve"], reader);
}

std::shared_ptr<const ResidualVariance> ResidualVariance::read(const Value& record,
                                                               Reader& reader) {
  const auto out = std::make_shared<ResidualVariance>();
  out->scale = record["scale"]->number();
  if (const Value x = record["variance"]) out->model = reader.read<VarianceModel>(x);
  if (const Value x = record["weights"]) out->weights = reader.read<Expression>(x["expression"]);
  out->from_array = record["from_array"]->flag();
  return out;
}

void ResidualVariance::add_inputs(std::vector<Input>& inputs) const {
  if (model) model->add_inputs(inputs);
  if (weights && !from_array)
    inputs.insert(inputs.end(), weights->inputs().begin(), weights->inputs().end());
}

const Expression* ResidualVariance::weights_for(const Rows& rows, const Expression* given) const {
  if (given) return given;
  if (!from_array || (weights && weights->is_column() && rows.has(weights->inputs()[0].name)))
    return weights.get();
  rows.flag(
      0, [](Index) { return true; },
      [](Index) {
        return Caveat{Caveat::Cause::unit_weights, nullptr};
      });
  return nullptr;
}

Vector ResidualVariance::variances(Rows& rows, const Expression* given) const {
  const Expression* own = weights_for(rows, given);
  Vector out = model ? model->variances(rows) : Vector::Ones(rows.size());
  if (own) {
    const auto w = values_of(rows, *own);
    for (Index i = 0; i < w.size(); ++i)
      if (w[i] < 0)
        throw Fault(Fault::Cause::negative_weight, own->text(), rows.position(i), {w[i]});
    out.array() /= w;
  }
  return out *= scale;
}

Vector ResidualVariance::log_change(Rows& rows, const Expression* given,
                                    const Displacement& moves) const {
  Vector out = Vector::Zero(rows.size());
  if (const auto change = model ? model->log_change(rows, moves) : std::nullopt) out = *change;
  if (const Expression* own = weights_for(rows, given))
    if (const auto change = rows.change(*own, moves))
      out.array() -= change->array() / values_of(rows, *own);
  return out;
}

}  // namespace silvafit
