// μ = f(x; θ), with the error of θ passed on by the delta method.
#include <algorithm>

#include "silvafit/calibration.hpp"
#include "silvafit/regression.hpp"

namespace silvafit {
namespace {

class Curve : public RegressionModel {
 public:
  Curve(const Value& record, Reader& reader)
      : RegressionModel(record, reader),
        names_(record["parameter_names"]->texts()),
        f_(record["mean"], names_),
        theta_(record["parameter_values"].vector()) {
    const Value covariance = record["parameter_cov"], corrected = record["corrected"];
    is_fit = record->kind() != "equation";
    corrected_ = corrected && corrected->flag();
    if ((has_coefficient_error = bool(covariance))) covariance_ = covariance->array().transpose();
    const Index count = length(names_);
    require(theta_.size() == count &&
                (!covariance || (covariance_.rows() == count && covariance_.cols() == count)),
            "each parameter needs a value and a covariance");
    std::vector<Input> inputs = f_.inputs();
    const Value indicators = record["indicators"];
    for (const Value& item : indicators ? indicators->list() : std::vector<Value>()) {
      const auto pair = item.list(2);
      const auto grouping = reader.read<Grouping>(pair[1]["grouping"]);
      indicators_.push_back(
          {pair[0]->text(), grouping, pair[1]["level"].whole(0, grouping->size() - 1)});
      std::erase_if(inputs, [&](const Input& x) { return x.name == indicators_.back().name; });
      grouping->add_inputs(inputs, true);
    }
    for (const bool random : {false, true}) set_inputs(random, inputs);
  }

  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    if (!is_fit && rows.table().guards_parameters) {
      for (const std::string& name : names_)
        if (rows.has(name)) throw Fault(Fault::Cause::shadowed_parameter, name);
      for (const Input& x : f_.inputs())
        if (!rows.has(x.name))
          throw Fault(Fault::Cause::absent_column, x.name, -1, {}, {"equation"});
    }
    RegressionModel::mark_missing(rows, random, flags);
  }

  // An equation's range need not name all of its inputs.
  void mark_outside(Rows& rows, std::vector<char>& flags) const override {
    RegressionModel::mark_outside(rows, flags);
    for (const Input& x : f_.inputs())
      if (!is_fit && rows.has(x.name)) rows.mark_missing(x, flags);
  }

 private:
  // A column of f that is 1 at one level of a factor.
  struct Indicator {
    std::string name;
    std::shared_ptr<const Grouping> grouping;
    Index level;
  };

  // The rows themselves, unless they need indicators, which then go in `own`.
  Rows& coded(Rows& rows, std::optional<Rows>& own) const {
    for (const auto& [name, grouping, level] : indicators_) {
      const Eigen::Map<const Eigen::ArrayX<Code>> codes(
          rows.known_codes(*grouping, Fault::Cause::unseen_level, grouping->text()), rows.size());
      if (!own) own.emplace(rows.with(name, {}));
      own->add(name, (codes == Code(level)).cast<double>());
    }
    return own ? *own : rows;
  }

  Vector mean(Rows& rows, bool) const override {
    Vector out(rows.size());
    std::optional<Rows> own;
    coded(rows, own).evaluate(f_, theta_.data(), {out.data()});
    return out;
  }

  Vector mean_change(Rows& rows, bool, const Displacement& moves) const override {
    std::optional<Rows> own;
    return coded(rows, own).change(f_, moves, theta_.data()).value_or(Vector::Zero(rows.size()));
  }

  Vector mean_variance(Rows& rows, bool) const override {
    if (!has_coefficient_error) return Vector::Zero(rows.size());
    Vector out(rows.size());
    Matrix gradients(rows.size(), theta_.size());
    std::optional<Rows> own;
    coded(rows, own).evaluate(f_, theta_.data(), {out.data(), gradients.data()});
    prediction_variances(gradients.data(), covariance_.data(), theta_.size(), rows.size(),
                         out.data(), rows.team());
    return out;
  }

  std::vector<std::string> names_;
  Expression f_;
  Vector theta_;
  Matrix covariance_;
  std::vector<Indicator> indicators_;
};

}  // namespace

std::shared_ptr<const RegressionModel> read_curve(const Value& record, Reader& reader) {
  return std::make_shared<Curve>(record, reader);
}

}  // namespace silvafit
