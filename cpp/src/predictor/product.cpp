// A model's mean on the original scale, times a factor that has an error of its own.
#include <cmath>

#include "predictor/composites.hpp"

namespace silvafit {
namespace {

// A number or a column, which is not negative.
class Figure {
 public:
  explicit Figure(const Value& value) {
    if (value->is_text())
      column = Input{value->text(), Input::Kind::number};
    else
      number_ = value->number();
  }

  Eigen::ArrayXd at(Rows& rows) const {
    if (!column) return Eigen::ArrayXd::Constant(rows.size(), number_);
    const Eigen::Map<const Eigen::ArrayXd> x(rows.numbers(*column), rows.size());
    for (Index i = 0; i < x.size(); ++i)
      if (x[i] < 0)
        throw Fault(Fault::Cause::negative_factor, column->name, rows.position(i), {x[i]});
    return x;
  }

  std::optional<Input> column;

 private:
  double number_ = 0;
};

class Product : public Predictor {
 public:
  Product(const Value& record, const Value& factor, Reader& reader)
      : model_(reader.read<Predictor>(record["model"])),
        value_(factor["value"]),
        sd_(factor["sd"]) {
    response = record["response"]->text();
    has_coefficient_error = model_->has_coefficient_error;
    has_residual_error = model_->has_residual_error;
    models += model_->models;
    for (const Figure* x : {&value_, &sd_})
      if (x->column) inputs_.push_back(*x->column);
    if (const Value by = factor["by"]) inputs_.push_back({by->text(), Input::Kind::factor});
  }

  void add_inputs(std::vector<Input>& inputs) const override {
    model_->add_inputs(inputs);
    inputs.insert(inputs.end(), inputs_.begin(), inputs_.end());
  }

  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    model_->mark_missing(rows, random, flags);
    for (const Input& input : inputs_) rows.mark_missing(input, flags);
  }

  void mark_outside(Rows& rows, std::vector<char>& flags) const override {
    model_->mark_outside(rows, flags);
  }
  bool has_levels(const Rows& rows) const override { return model_->has_levels(rows); }
  void inspect(Rows& rows, bool random) const override { model_->inspect(rows, random); }
  bool logarithmic() const override { return model_->logarithmic(); }

  Vector estimate(Rows& rows, const Request& request) const override {
    const Vector own = model_->estimate(rows, original(request));
    return own.array() * value_.at(rows);
  }

  Vector change(Rows& rows, const Request& request, const Displacement& moves) const override {
    const Request own = original(request);
    Vector out = value_.at(rows) * model_->change(rows, own, moves).array();
    if (const Vector* step = step_of(moves)) out += step->cwiseProduct(model_->estimate(rows, own));
    return out;
  }

  // The model's bounds times the factor, moved apart until the factor's error has joined their
  // half-width in quadrature: on the log scale, if that is the model's.
  Matrix interval(Rows& rows, const Request& request) const override {
    const Request own = original(request);
    const Eigen::ArrayXd factor = value_.at(rows);
    Matrix out = model_->interval(rows, own);
    const auto means = out.col(kEstimate).array();
    Eigen::ArrayXd variances = (means * sd_.at(rows)).square();
    for (const Displacement& moves : request.errors) {
      // The model's interval has this error's share, but for what it does to the factor.
      if (const Vector* step = step_of(moves)) {
        const Eigen::ArrayXd added = step->array() * means;
        variances += added * (added + 2 * factor * model_->change(rows, own, moves).array());
      }
    }
    const double critical = critical_value(request.level, INFINITY);
    for (Index i = 0; i < out.rows(); ++i) {
      auto row = out.row(i);
      row.head(kDf) *= factor[i];
      const double variance = variances[i] < 0 ? 0 : variances[i],
                   half = critical * std::sqrt(variance);
      row[kSe] = std::sqrt(row[kSe] * row[kSe] + variance);
      double lower = row[kLower], upper = row[kUpper];
      const auto widening = [](double reach, double other) {
        return std::hypot(reach, other) - reach;
      };
      if (logarithmic()) {
        const double stretch =
            std::exp(widening(std::log(upper / lower) / 2, half / row[kEstimate]));
        lower /= stretch, upper *= stretch;
      } else {
        const double added = widening((upper - lower) / 2, half);
        lower -= added, upper += added;
      }
      if (half > 0 && std::isfinite(lower)) row[kLower] = lower, row[kUpper] = upper;
    }
    return out;
  }

 private:
  static Request original(Request request) {
    request.original = true, request.link = false;
    return request;
  }

  const Vector* step_of(const Displacement& moves) const {
    const auto found = value_.column ? moves.find(value_.column->name) : moves.end();
    return found == moves.end() ? nullptr : &found->second;
  }

  std::shared_ptr<const Predictor> model_;
  Figure value_, sd_;
  std::vector<Input> inputs_;
};

}  // namespace

std::shared_ptr<const Predictor> read_product(const Value& record, Reader& reader) {
  return std::make_shared<Product>(record, record["factor"], reader);
}

}  // namespace silvafit
