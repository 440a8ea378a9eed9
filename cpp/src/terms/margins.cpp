#include <algorithm>

#include "silvafit/terms.hpp"

namespace silvafit {
namespace {

using Column = Eigen::Map<Eigen::ArrayXd>;
using ConstColumn = Eigen::Map<const Eigen::ArrayXd>;

BSplines splines_of(const Value& record) {
  const auto bounds = record["bounds"].list(2);
  return {bounds[0]->number(), bounds[1]->number(), int(record["k"].whole(1, 20'000)),
          int(record["degree"].whole(0, BSplines::max_degree)), record["cyclic"]->flag()};
}

// A new column, whose rows from `first` are formula(first, count).
template <class Formula>
const double* computed(Rows& rows, Formula&& formula) {
  double* out = rows.column<double>();
  rows.each(5,
            [&](Index first, Index count) { Column(out + first, count) = formula(first, count); });
  return out;
}

const double* constant(Rows& rows, double value) {
  return computed(rows, [=](Index, Index n) { return Eigen::ArrayXd::Constant(n, value); });
}

// Null stands for ones.
const double* times(Rows& rows, const double* a, const double* b) {
  if (!a) return b;
  return computed(rows,
                  [=](Index i, Index n) { return ConstColumn(a + i, n) * ConstColumn(b + i, n); });
}

const double* kept(Rows& rows, const Vector& values) {
  return computed(rows, [&](Index i, Index n) { return values.segment(i, n).array(); });
}

}  // namespace

std::shared_ptr<MarginRecipe> MarginRecipe::of(const std::vector<Value>& products, Reader& reader) {
  require(!products.empty(), "a margin needs a column");
  const auto margin = std::make_shared<MarginRecipe>();
  for (const Value& product : products) {
    auto& simples = margin->products_.emplace_back();
    for (const Value& record : product->list()) {
      Simple& simple = simples.emplace_back();
      if (const std::string kind = record->kind(); kind == "variable") {
        simple.x = reader.read<Expression>(record["expression"]);
        simple.centre = record["centre"]->number();
      } else if (kind == "curve") {
        simple.x = reader.read<Expression>(record["splines"]["covariate"]);
        const BSplines& splines = simple.splines.emplace(splines_of(record["splines"]));
        const Vector own = record["coefficients"].vector();
        require(own.size() == splines.size(), "each B-spline needs a coefficient");
        simple.coefficients = own.replicate(2, 1).topRows(splines.columns());  // Unwrapped.
      } else {
        require(kind == "indicator", "a product has an unknown kind of factor");
        simple.grouping = reader.read<Grouping>(record["grouping"]);
        simple.level = record["level"].whole(0, simple.grouping->size() - 1);
      }
    }
  }
  return margin;
}

std::shared_ptr<const MarginRecipe> MarginRecipe::read(const Value& record, Reader& reader) {
  const std::string kind = record->kind();
  if (kind == "splines") {
    const auto margin = std::make_shared<MarginRecipe>();
    margin->splines_ = splines_of(record);
    margin->products_ = {{Simple{reader.read<Expression>(record["covariate"])}}};
    return margin;
  }
  const auto margin = of(record["products"]->list(), reader);
  if (kind == "columns") return margin;
  require(kind == "standardised_columns", "a term has an unknown kind of margin");
  margin->centres_ = record["centres"].vector();
  margin->scales_ = record["scales"].vector();
  require(margin->centres_.size() == margin->width() && margin->scales_.size() == margin->width(),
          "each column needs a centre and a scale");
  return margin;
}

void MarginRecipe::add_inputs(std::vector<Input>& inputs, bool with_levels) const {
  for (const auto& product : products_)
    for (const Simple& simple : product) {
      if (simple.grouping)
        simple.grouping->add_inputs(inputs, with_levels);
      else
        inputs.insert(inputs.end(), simple.x->inputs().begin(), simple.x->inputs().end());
    }
}

const double* MarginRecipe::Simple::at(Rows& rows, int derivative) const {
  if (grouping) {
    const Code* codes = rows.known_codes(*grouping, Fault::Cause::unseen_level, grouping->text());
    double* out = rows.column<double>();
    for (Index i = 0; i < rows.size(); ++i) out[i] = codes[i] == level;
    return out;
  }
  const double* values = rows.values(*x);
  if (splines) {
    double* out = rows.column<double>();
    const Block block{nullptr, nullptr, {{{values}, splines, derivative}}};
    std::fill_n(out, rows.size(), 0.0);
    rows.each(40, [&](Index i, Index n) { block.add_product(coefficients, i, n, out + i); });
    return out;
  }
  if (derivative) return constant(rows, 1);
  if (centre == 0) return values;
  return computed(rows, [&](Index i, Index n) { return ConstColumn(values + i, n) - centre; });
}

Margin MarginRecipe::at(Rows& rows, const std::vector<bool>* wanted) const {
  Margin margin{{}, splines_};
  margin.columns.reserve(products_.size());
  for (Index j = 0; j < length(products_); ++j) {
    const double* x = nullptr;
    if (wanted && !(*wanted)[j])
      x = constant(rows, 0);
    else
      for (const Simple& simple : products_[j]) x = times(rows, x, simple.at(rows));
    if (x && scales_.size())
      x = computed(rows, [&](Index i, Index n) {
        return (ConstColumn(x + i, n) - centres_[j]) * (1 / scales_[j]);
      });
    margin.columns.push_back(x);
  }
  return margin;
}

std::vector<Margin> MarginRecipe::change(Rows& rows, const Displacement& moves) const {
  Margin changed;
  bool any = false;
  for (Index j = 0; j < length(products_); ++j) {
    Vector sum = Vector::Zero(rows.size());
    for (const Simple& moved : products_[j]) {
      std::optional<Vector> step = moved.x ? rows.change(*moved.x, moves) : std::nullopt;
      if (!step) continue;
      for (const Simple& simple : products_[j])
        step->array() *= ConstColumn(simple.at(rows, &simple == &moved), rows.size());
      sum += *step / (scales_.size() ? scales_[j] : 1.0);
      any = true;
    }
    changed.columns.push_back(kept(rows, sum));
  }
  if (!any) return {};
  if (!splines_) return {changed};
  Margin slopes = at(rows);
  slopes.derivative = 1;
  return {changed, slopes};
}

}  // namespace silvafit
