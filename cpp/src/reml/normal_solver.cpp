#include <algorithm>

#include "factor/dense.hpp"
#include "reml/bordered_equations.hpp"
#include "reml/conditions.hpp"
#include "reml/sparse_equations.hpp"

namespace silvafit {
namespace {

class NormalSolver final : public SparseSolver {
 public:
  NormalSolver(Structure structure, CrossProducts products, Matrix anchor,
               const std::vector<Leaves>& candidates, Team& team)
      : team_(team), model_(std::move(structure)), candidates_(candidates) {
    reload(std::move(products), std::move(anchor));
  }

  void reload(CrossProducts products, Matrix anchor) override {
    const BlockSparse& mm = products.mm;
    if (!placement_ || !std::ranges::equal(tiles_, mm.tiles(), [](const auto& a, const auto& b) {
          return a.row == b.row && a.column == b.column;
        })) {
      placement_ = std::make_shared<Placement>(mm, model_.couplings, team_);
      if (candidates_.empty()) tiles_ = mm.tiles();
    }
    responses_ = {std::move(products.my), std::move(products.yy), std::move(anchor)};
    targets_ = {};
    prepare_responses();
    const auto leaves = std::ranges::find_if(candidates_, [&](const Leaves& own) {
      return responses_.yy.size() == 1 && is_bordered(mm, model_.couplings, own.part);
    });
    const auto bordered = [&](const std::vector<bool>& held) -> std::unique_ptr<Equations> {
      if (leaves == candidates_.end()) return nullptr;
      return bordered_equations(mm, model_.couplings, leaves->part, leaves->one_variance, held,
                                team_);
    };
    if (model_.free.size())
      conditions_.emplace(model_, mm, length(responses_.yy), team_);
    else if (model_.method == Method::ml && !(corner_ = bordered(model_.fixed)))
      corner_ = std::make_unique<SparseEquations>(mm, placement_, model_.fixed);
    bordered_ = bordered(model_.omitted);
    sparse_.emplace(std::move(products.mm), placement_, model_.omitted);
    whole_ = bordered_ ? bordered_.get() : &*sparse_;
  }

  Matrix solved(Matrix b) const override {
    for (Index i = 0; i < b.rows(); ++i)
      if (model_.omitted[i]) b.row(i).setZero();
    return whole_->solve(b, team_);
  }

  BlockSparse inverse() const override {
    return static_cast<const SparseEquations&>(for_determinant()).inverse(q_->rotations, team_);
  }

  double flops(Index parameters) const override {
    const Supernodes& pattern = *placement_->pattern;
    const double groups = double(responses_.yy.size());
    const double of_groups = 4 * sparse_->a().flops() + pattern.size() * groups * (groups + 100);
    return 2 * pattern.flops() + (40.0 + 4.0 * parameters) * pattern.storage() +
           (groups > 1 ? of_groups : 0);
  }

  bool solve(const Vector& weights, const Penalty& q) override {
    weights_ = &weights, q_ = &q;
    traces_.reset();
    if (!whole_->factorise(weights, q, team_)) return false;
    if (corner_ && !corner_->factorise(weights, q, team_)) return false;
    if (conditions_ && !conditions_->update(*whole_, team_)) return false;
    estimates_ = estimate(targets_);
    return true;
  }

  double log_determinant() const override {
    return for_determinant().log_determinant() + (conditions_ ? conditions_->log_determinant() : 0);
  }

  const Traces& traces() override {
    if (traces_) return *traces_;
    traces_ = for_determinant().traces(*weights_, *q_, team_);
    if (conditions_) conditions_->correct(*traces_, *whole_, *weights_, team_);
    return *traces_;
  }

  double rounding() const override {
    double raw_squares = 0;
    for (Index g = 0; g < weights_->size(); ++g)
      raw_squares += (*weights_)[g] * targets_.yy[g].trace();
    return 1e-14 * raw_squares;
  }

  bool has_digits() const override { return whole_->least_pivot() > 1e-14; }

  // With `left` = M'R⁻¹u, and `pulls` = Qv or −left, u'Pu is left' C⁻¹ pulls, plus a group's
  // residual sum of squares on the diagonal.
  void add_information(Matrix& information, Index target, const Matrix& variates,
                       Matrix pulls) const override {
    Matrix left = whole_->multiply(*weights_, variates, team_);
    for (Matrix* m : {&left, &pulls}) m->conservativeResize(Eigen::NoChange, information.cols());
    for (Index g = 1, j = variates.cols(); j < left.cols(); ++j, ++g) {
      left.col(j) = residual_products_[g].col(target);
      pulls.col(j) = -left.col(j);
      information(j, j) += estimates_.residual_squares[g](target, target);
    }
    dense::add_lower_cross(information, 1, left, whole_->solve(pulls, team_));
  }

  Outcome finish() override {
    if (model_.method == Method::ml || !traces_) traces_ = whole_->traces(*weights_, *q_, team_);
    const bool same = model_.targets.size() == 1 && model_.targets(0, 0) == 1;
    Estimates all = same ? std::move(estimates_) : estimate(responses_);
    corner_.reset();
    if (std::exchange(bordered_, nullptr))
      if (!sparse_->factorise(*weights_, *q_, team_)) throw SingularEquations();
    const double inflation =
        sparse_->a().diagonal().cwiseProduct(traces_->inverse_diagonal).maxCoeff();
    return {{sparse_->release(), *weights_, q_->rotations, q_->diagonal, model_.couplings,
             q_->couplings, model_.omitted},
            sparse_->factor(),
            std::move(all),
            std::move(*traces_),
            inflation};
  }

 private:
  struct Responses {
    std::vector<Matrix> my, yy;
    Matrix anchor;
  };

  Equations& for_determinant() const { return corner_ ? *corner_ : *whole_; }

  void prepare_responses() {
    const Matrix& targets = model_.targets;
    if (const Matrix& anchor = responses_.anchor; anchor.size()) {
      require(anchor.rows() == model_.layout->size() && anchor.cols() == targets.rows(),
              "the anchor does not fit the model");
      targets_.anchor = dense::product(anchor, targets);
    }
    for (Index g = 0; g < length(responses_.yy); ++g) {
      for (Index i = 0; i < model_.layout->size(); ++i)
        if (model_.omitted[i]) responses_.my[g].row(i).setZero();
      targets_.my.push_back(dense::product(responses_.my[g], targets));
      targets_.yy.push_back(dense::cross(targets, dense::product(responses_.yy[g], targets)));
    }
  }

  // y'Py is taken as the residual sum of squares plus θ'Qθ. That is a minimum in θ, so the solve's
  // rounding error enters only as its square.
  Estimates estimate(const Responses& responses) {
    const Layout& layout = *model_.layout;
    const Vector& weights = *weights_;
    const Index groups = weights.size();
    std::vector<Matrix>& my = residual_products_ = responses.my;
    Matrix change = responses.anchor, right = Matrix::Zero(layout.size(), my[0].cols());
    for (Index g = 0; g < groups; ++g) {
      my[g] *= weights[g];
      rotate(layout, q_->rotations, Turn::transposed, my[g]);
      right += my[g];
    }
    if (change.size()) {
      rotate(layout, q_->rotations, Turn::inverse, change);
      right += whole_->multiply(weights, change, team_);
    }
    Estimates out;
    const Matrix& theta = out.coefficients = whole_->solve(right, team_);
    if (change.size()) change = theta - change;
    const Matrix& moved = change.size() ? change : theta;
    out.penalised_squares = dense::cross(theta, multiply(*q_, model_.couplings, theta));
    std::vector<Matrix> explained;
    if (groups > 1) explained = sparse_->a().multiply_by_group(weights, moved);
    if (groups == 1) explained.push_back(whole_->multiply(weights, moved, team_));
    for (Index g = 0; g < groups; ++g) {
      right = 2 * my[g] - explained[g];
      my[g] -= explained[g];
      const Matrix half = dense::cross(moved, right) / 2;
      out.residual_squares.push_back(weights[g] * responses.yy[g] - half - half.transpose());
      out.penalised_squares += out.residual_squares.back();
    }
    return out;
  }

  Team& team_;
  Structure model_;
  std::vector<Leaves> candidates_;
  std::vector<BlockSparse::Tile> tiles_;  // That the placement is for.
  std::shared_ptr<const Placement> placement_;
  Responses responses_, targets_;
  std::optional<SparseEquations> sparse_;  // A solution keeps this factor, whichever searched.
  std::unique_ptr<Equations> bordered_, corner_;
  Equations* whole_;
  std::optional<Conditions> conditions_;

  const Vector* weights_ = nullptr;
  const Penalty* q_ = nullptr;
  std::vector<Matrix> residual_products_;  // M'R⁻¹E, by group.
  std::optional<Traces> traces_;
};

}  // namespace

std::unique_ptr<SparseSolver> normal_solver(Structure structure, CrossProducts products,
                                            Matrix anchor, const std::vector<Leaves>& candidates,
                                            Team& team) {
  return std::make_unique<NormalSolver>(std::move(structure), std::move(products),
                                        std::move(anchor), candidates, team);
}

}  // namespace silvafit
