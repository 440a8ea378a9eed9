// μ = m'θ + offset, with the error σ²·m'C⁻¹m. A level that was not fitted adds its prior variance.
//
// A calibration gives some new levels the effects û, with the error σ²A⁻¹ less H'(θ − θ̂). A row
// with the columns z there has μ + z'û, and the error σ²(m − Hz)'C⁻¹(m − Hz) + σ²·z'A⁻¹z.
#include <algorithm>
#include <cmath>

#include "factor/dense.hpp"
#include "silvafit/regression.hpp"
#include "silvafit/satterthwaite.hpp"
#include "silvafit/terms.hpp"

namespace silvafit {
namespace {

// For each part, the coefficients of its raw columns; empty where all are zero.
using Raw = std::vector<Matrix>;

Raw raw_of(const Terms& terms, const Vector& own, const Value& record) {
  require(own.size() == terms.layout->size(), "the coefficients do not fit the design");
  Raw raw(terms.parts.size());
  for (Index p = 0; p < length(raw); ++p) {
    const Term& term = *terms.parts[p];
    const Link& link = *term.link;
    const auto values = own.segment(terms.layout->start(p), term.shape.size());
    record->claim(64);
    if ((values.array() == 0).all()) continue;
    record->claim(16.0 * double(link.coding ? link.coding->rows() : term.shape.levels) *
                  double(std::max(term.shape.width, link.basis ? link.basis->rows() : 0)));
    raw[p] = link.raw_coefficients(term.shape, values.data());
  }
  return raw;
}

void add_products(const std::vector<Block>& blocks, const Raw& raw, Index rows, double* out) {
  for (const Block& block : blocks)
    if (const Index p = block.link->part; p < length(raw) && raw[p].size())
      block.add_product(raw[p], 0, rows, out);
}

struct Calibration {
  std::shared_ptr<const Terms> terms;
  std::shared_ptr<const Solution> solution;
  std::vector<Index> continued;  // The fitted part of which each of its own has the new levels.
  SparseRows leverage;
  Raw effects;
};

class Linear : public RegressionModel {
 public:
  Linear(const Value& record, const Value& calibration, Reader& reader,
         const std::vector<std::string>& without)
      : RegressionModel(record, reader), sigma2_(record["sigma2"]->number()) {
    is_fit = true;
    if (const Value x = record["never_negative"]) never_negative_ = x->flag() && without.empty();
    const Value estimate = record["estimate"], design = estimate["design"];
    if (const Value x = estimate["family"])
      family = Family::named(x["name"]->text(), x["link"]->text(), x["shape"]->number(),
                             x["typical"]->number());
    terms_ = reader.read<Terms>(design);
    solution_ = reader.read<Solution>(estimate["solution"]);
    for (const Value& x : design["offsets"]->list()) offsets_.push_back(reader.read<Expression>(x));
    const Vector direction = record["direction"].vector();
    read_coefficients(record, direction);
    read_priors(estimate["values"], estimate["new_levels"], without);
    if (calibration) read_calibration(calibration, direction, reader);
    for (const bool random : {false, true}) {
      std::vector<Input> inputs;
      add_mean_inputs(inputs, random, false);
      set_inputs(random, inputs);
    }
    if (reader.with_neighbours && without.empty()) read_neighbours(record, reader);
  }

  void add_inputs(std::vector<Input>& inputs) const override {
    add_mean_inputs(inputs, true, true);
    RegressionModel::add_inputs(inputs);
  }

  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    const auto& chosen = rows.table().chosen_terms;
    RegressionModel::mark_missing(rows, random && chosen.empty(), flags);
    std::vector<Input> inputs;
    for (const Used& used : used_)
      if (std::ranges::count(chosen, used.term->label))
        used.term->add_inputs(inputs, random, false);
    for (const Input& input : inputs) rows.mark_missing(input, flags);
  }

  void inspect(Rows& rows, bool random) const override {
    RegressionModel::inspect(rows, random);
    if (!probe_.empty()) {
      // A row that needs no aliased column scores below 1e-6.
      const Vector scores = product(rows, blocks(rows, false), probe_);
      rows.flag(
          kRowOutOfRange | kRowAliased, [&](Index i) { return std::abs(scores[i]) > 1e-4; },
          [&](Index) {
            return Caveat{Caveat::Cause::aliased, this, {}, {}, dropped_};
          });
    }
    for (const Used& used : used_) {
      if (!random || !used.term->random || !rows.table().has_levels_of(used.term->label)) continue;
      const Vector shares = unknown(rows, used, true);
      rows.flag(
          kRowNewLevel, [&](Index i) { return shares[i] != 0; },
          [&](Index) {
            const bool time = used.term->margins.empty();
            return Caveat{Caveat::Cause::new_level, used.term,
                          time ? "" : used.term->groupings[0]->text()};
          });
    }
    if (!grades_.empty()) inspect_shares(rows, random);
  }

 private:
  struct Used {
    const Term* term;
    Vector values;  // Of its prior.
    Matrix new_level;
  };

  // θ for the design's own columns, and for the residuals that replace nearly collinear ones.
  struct Coefficients {
    Raw own;
    Vector derived;
  };

  void read_coefficients(const Value& record, const Vector& direction) {
    const Value estimate = record["estimate"];
    const Index size = terms_->layout->size();
    std::vector<Part> shapes = terms_->layout->parts();
    if (const Value x = estimate["derived"]) {
      const Matrix derived = x->array();
      for (const auto column : derived.colwise())
        derived_.push_back(raw_of(*terms_, column, record));
      if (derived.cols()) shapes.push_back({1, derived.cols()});
    }
    layout_ = solution_->system().a.shared_layout();
    derived_link_ = std::make_shared<Link>(length(terms_->parts));
    const Matrix theta = estimate["coefficients"]->array();
    require(layout_->parts() == shapes && theta.rows() == layout_->size() && direction.size() &&
                theta.cols() == direction.size(),
            "the solution is another design's");
    const auto split = [&](const Vector& all) {
      return Coefficients{raw_of(*terms_, all.head(size), record), all.tail(length(derived_))};
    };
    theta_ = split(theta.lazyProduct(direction));
    offset_weight_ = direction[0];
    if (const Value x = estimate["probe"]) {
      probe_ = raw_of(*terms_, x.vector(), record);
      dropped_ = estimate["dropped_names"]->texts();
    }
    if (record->kind() != "grade_fit") return;
    const auto names = record["grades"].list(direction.size());
    for (Index g = 0; g < direction.size(); ++g)
      if (direction[g] != 0) grades_.emplace_back(names[g]->text(), split(theta.col(g)));
  }

  void read_priors(const Value& of_priors, const Value& new_levels,
                   const std::vector<std::string>& without) {
    const Index count = length(terms_->parts);
    const auto values = of_priors.list(length(layout_->parts()));
    const auto roots = new_levels.list(count);
    used_.clear();
    for (Index p = 0; p < count; ++p) {
      const Term& term = *terms_->parts[p];
      if (std::ranges::count(without, term.label)) continue;
      Used& used = used_.emplace_back(Used{&term, {}, {}});
      if (!term.random) continue;
      used.values = values[p].vector();
      used.new_level = term.new_level(roots[p]->array());
      for (const auto& x : term.groupings)
        if (!plots || x->size() > plots->size()) plots = x.get();
    }
  }

  // A calibration keeps the variances at which it was made.
  void read_neighbours(const Value& record, Reader& reader) {
    const Value list = record["neighbours"], estimate = record["estimate"];
    if (!list || list->list().empty()) return;
    Linear plain(*this);
    plain.theta_ = {}, plain.probe_.clear(), plain.grades_.clear();
    std::vector<Index> effects;
    bool priors_alone = !calibration_ && solution_->system().weights.size() == 1;
    for (const Used& used : used_) {
      if (!used.term->random) continue;
      priors_alone &= !used.term->margins.empty();  // The columns of a time move with ρ.
      for (Index j = 0; j < used.term->shape.size(); ++j)
        effects.push_back(layout_->start(used.term->link->part) + j);
    }
    for (const Value& item : list->list()) priors_alone &= !item.list(4)[0]["cross_products"];
    const auto to_raw = [&](const Vector& all) {
      Raw raw = raw_of(*terms_, all.head(terms_->layout->size()), record);
      raw.push_back(all.tail(length(derived_)));
      return raw;
    };
    if (priors_alone && (few_ = FewEffects::of(*solution_, effects, to_raw)))
      record->claim(16.0 * double(effects.size()) *
                    double(layout_->size() + 64 * list->list().size()));
    for (const Value& item : list->list()) {
      const auto fields = item.list(4);
      const auto near = std::make_shared<Linear>(plain);
      record->claim(1024.0 * double(used_.size() + derived_.size()));
      near->solution_ = Solution::read_neighbour(fields[0], estimate["solution"]);
      if (few_) few_->add(*std::exchange(near->solution_, nullptr));
      near->sigma2_ = fields[1]->number();
      near->set_residual(fields[2], reader);
      near->read_priors(fields[0]["prior_values"], fields[3], {});
      neighbours_.push_back(near);
    }
    neighbour_covariance_ = estimate["neighbour_cov"]->array();
    df_ = estimate["residual_df"]->number();
  }

  void read_calibration(const Value& record, const Vector& direction, Reader& reader) {
    const auto own = std::make_shared<Calibration>();
    Calibration& c = *own;
    calibration_ = own;
    c.terms = reader.read<Terms>(record["z"]);
    c.solution = reader.read<Solution>(record["solution"]);
    c.continued = record["continued"].indices(length(terms_->parts));
    const Matrix& effects = c.solution->coefficients;
    require(c.solution->system().a.layout().parts() == c.terms->layout->parts() &&
                c.continued.size() == c.terms->parts.size() && effects.cols() == direction.size() &&
                std::ranges::all_of(c.terms->parts,
                                    [](const auto& x) { return x->random && !x->margins.empty(); }),
            "the calibration is another model's");
    const Vector products = record["products"].vector();
    const auto starts = record["starts"].indices(products.size() + 1);
    const auto touched = record["touched"].indices(layout_->size());
    c.leverage = c.solution->solve_sparse({layout_->size(),
                                           {starts.begin(), starts.end()},
                                           {touched.begin(), touched.end()},
                                           {products.begin(), products.end()}},
                                          record->allowance() / 16);
    record->claim(16.0 * double(c.leverage.values.size()));
    c.effects = raw_of(*c.terms, effects.lazyProduct(direction), record);
  }

  void add_mean_inputs(std::vector<Input>& inputs, bool random, bool with_levels) const {
    for (const Used& used : used_) used.term->add_inputs(inputs, random, with_levels);
    for (const auto& x : offsets_)
      inputs.insert(inputs.end(), x->inputs().begin(), x->inputs().end());
  }

  // With `moves`, the blocks whose sum is the change in the rows.
  static void add_blocks(Rows& rows, const Term& term, const Vector& values,
                         const Displacement* moves, std::vector<Block>& out) {
    if (!moves) return term.add_blocks(rows, &values, term.tensor(rows), out);
    for (const auto& tensor : term.changes(rows, *moves))
      term.add_blocks(rows, &values, tensor, out);
  }

  std::vector<Block> blocks(Rows& rows, bool random, const Displacement* moves = nullptr) const {
    std::vector<Block> out;
    out.reserve(used_.size() + 2);
    for (const Used& used : used_)
      if (random || !used.term->random) add_blocks(rows, *used.term, used.values, moves, out);
    if (derived_.empty()) return out;
    Margin residuals;
    for (const Raw& raw : derived_) {
      double* column = rows.column<double>();
      std::fill_n(column, rows.size(), 0.0);
      add_products(out, raw, rows.size(), column);
      residuals.columns.push_back(column);
    }
    out.push_back({derived_link_, nullptr, {std::move(residuals)}});
    return out;
  }

  std::vector<Block> calibrated_blocks(Rows& rows, const Displacement* moves = nullptr) const {
    std::vector<Block> out;
    for (const auto& term : calibration_->terms->parts) add_blocks(rows, *term, {}, moves, out);
    return out;
  }

  static Vector product(const Rows& rows, const std::vector<Block>& blocks, const Raw& raw) {
    Vector out = Vector::Zero(rows.size());
    add_products(blocks, raw, rows.size(), out.data());
    return out;
  }

  Vector product(const Rows& rows, const std::vector<Block>& blocks,
                 const Coefficients& theta) const {
    Vector out = product(rows, blocks, theta.own);
    if (!derived_.empty()) blocks.back().add_product(theta.derived, 0, rows.size(), out.data());
    return out;
  }

  Vector mean(Rows& rows, bool random) const override {
    Vector out = product(rows, blocks(rows, random), theta_);
    for (const auto& x : offsets_)
      out += offset_weight_ * Eigen::Map<const Vector>(rows.values(*x), rows.size());
    if (random && calibration_)
      out += product(rows, calibrated_blocks(rows), calibration_->effects);
    if (never_negative_)
      rows.flag(
          0, [&](Index i) { return out[i] < -1e-9 * std::sqrt(sigma2_); },
          [&](Index i) {
            return Caveat{Caveat::Cause::negative, this, response, {out[i]}};
          });
    return out;
  }

  Vector mean_change(Rows& rows, bool random, const Displacement& moves) const override {
    Vector out = product(rows, blocks(rows, random, &moves), theta_);
    for (const auto& x : offsets_)
      if (const auto change = rows.change(*x, moves)) out += offset_weight_ * *change;
    if (random && calibration_)
      out += product(rows, calibrated_blocks(rows, &moves), calibration_->effects);
    return out;
  }

  Vector mean_variance(Rows& rows, bool random) const override {
    const Design design(layout_, rows.size(), blocks(rows, random));
    if (!random || !calibration_) return sigma2_ * solution_->row_variances(design, rows.team());
    const Design z(calibration_->terms->layout, rows.size(), calibrated_blocks(rows));
    const Leverage leverage{z, calibration_->leverage};
    return sigma2_ * solution_->row_variances(design, rows.team(), nullptr, &leverage);
  }

  Matrix mean_variances(Rows& rows, bool random) const override {
    if (!few_) return RegressionModel::mean_variances(rows, random);
    const Design design(layout_, rows.size(), blocks(rows, random));
    const Vector forms = solution_->row_variances(design, rows.team());
    const Matrix changes = few_->changes(design);
    Matrix out(rows.size(), 1 + changes.cols());
    out.col(0) = sigma2_ * forms;
    for (Index k = 0; k < changes.cols(); ++k)
      out.col(k + 1) =
          static_cast<const Linear&>(*neighbours_[k]).sigma2_ * (forms + changes.col(k));
    return out;
  }

  // The share of a new level's effect that neither the fit nor a calibration tells.
  Vector unknown(Rows& rows, const Used& used, bool random) const {
    if (!random || !rows.table().has_levels_of(used.term->label)) return Vector::Ones(rows.size());
    Vector shares = used.term->unknown(rows, used.values);
    for (Index k = 0; calibration_ && k < length(calibration_->continued); ++k)
      if (calibration_->continued[k] == used.term->link->part)
        shares.array() *= calibration_->terms->parts[k]->unknown(rows, used.values).array();
    return shares;
  }

  Vector effect_variance(Rows& rows, bool random, const Displacement* moves) const override {
    Vector out = Vector::Zero(rows.size());
    for (const Used& used : used_) {
      if (!used.term->random) continue;
      const Vector shares = unknown(rows, used, random);
      if (shares.isZero(0)) continue;
      const Matrix own = loadings(used.term->tensor(rows), used.new_level, shares);
      const auto add = [&](double times, const Matrix& other) {
        for (Index i = 0; i < own.cols(); ++i)
          out[i] += times * dense::dot(&own(0, i), &other(0, i), own.rows());
      };
      if (!moves)
        add(1, own);
      else
        for (const auto& tensor : used.term->changes(rows, *moves))
          add(2, loadings(tensor, used.new_level, shares));
    }
    if (!random || !calibration_) return sigma2_ * out;
    const auto form = [&](std::vector<Block> blocks) {
      const Design z(calibration_->terms->layout, rows.size(), std::move(blocks));
      return calibration_->solution->row_variances(z, rows.team());
    };
    const std::vector<Block> z = calibrated_blocks(rows);
    if (!moves) return sigma2_ * (out + form(z));
    // 2·dz'A⁻¹z, by polarisation.
    std::vector<Block> both = calibrated_blocks(rows, moves);
    if (both.empty()) return sigma2_ * out;
    out -= form(both) + form(z);
    both.insert(both.end(), z.begin(), z.end());
    return sigma2_ * (out + form(both));
  }

  void inspect_shares(Rows& rows, bool random) const {
    const std::vector<Block> own = blocks(rows, random);
    Matrix shares(length(grades_), rows.size());
    for (Index g = 0; g < shares.rows(); ++g) shares.row(g) = product(rows, own, grades_[g].second);
    const auto impossible = [](double share) { return share < -1e-9 || share > 1 + 1e-9; };
    const auto first = [&](Index i) {
      return std::find_if(&shares(0, i), &shares(0, i) + shares.rows(), impossible) - &shares(0, i);
    };
    rows.flag(
        kRowOutOfRange, [&](Index i) { return first(i) < shares.rows(); },
        [&](Index i) {
          return Caveat{Caveat::Cause::impossible_share,
                        this,
                        grades_[first(i)].first,
                        {shares(first(i), i)}};
        });
  }

  double sigma2_, offset_weight_ = 0;
  bool never_negative_ = false;
  std::shared_ptr<const Terms> terms_;
  std::shared_ptr<const Solution> solution_;
  std::shared_ptr<const Layout> layout_;
  std::vector<Used> used_;
  std::vector<std::shared_ptr<const Expression>> offsets_;
  Coefficients theta_;
  std::vector<Raw> derived_;
  std::shared_ptr<const Link> derived_link_;
  Raw probe_;
  std::vector<std::string> dropped_;
  std::vector<std::pair<std::string, Coefficients>> grades_;
  std::optional<FewEffects> few_;
  std::shared_ptr<const Calibration> calibration_;
};

}  // namespace

std::shared_ptr<const RegressionModel> read_linear(const Value& record, Reader& reader,
                                                   const std::vector<std::string>& without) {
  const bool calibrated = record->kind() == "calibrated_fit";
  return std::make_shared<Linear>(calibrated ? record["fit"] : record, record["calibration"],
                                  reader, without);
}

}  // namespace silvafit
