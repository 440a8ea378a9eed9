#include "design/batch.hpp"
#include "reml/equations.hpp"
#include "silvafit/mixed_model.hpp"

namespace silvafit {
namespace {

// Turns one block's evaluated rows into entries in the factor's coordinates.
class RowEntries {
 public:
  RowEntries(const Design& design, const Block& block, const Matrix& rotation)
      : link_(*block.link),
        start_(design.layout().start(link_.part)),
        row_(design.layout().parts()[link_.part].width),
        batch_(block, QuadraticForms::capacity) {
    if (link_.basis) basis_ = link_.basis->transpose();
    if (rotation.size())
      basis_ =
          link_.basis ? Matrix(rotation.transpose().lazyProduct(basis_)) : rotation.transpose();
  }

  void add(Index first, Index count, const std::vector<bool>& omitted, QuadraticForms& forms) {
    batch_.evaluate(first, count);
    for (Index i = 0; i < count; ++i) {
      if (batch_.level(i) < 0) continue;
      fill_row(i);
      link_.each_level(batch_.level(i), [&](Index level, double weight) {
        const Index own = start_ + level * row_.size();
        for (Index j = 0; j < row_.size(); ++j)
          if (!omitted[own + j]) forms.add(i, own + j, weight * row_[j]);
      });
    }
  }

 private:
  void fill_row(Index i) {
    row_.setZero();
    for (Index k = 0; k < batch_.non_zeros(); ++k) {
      const Index column = batch_.start(i) + batch_.offsets()[k];
      if (basis_.size())
        row_ += batch_.values(i)[k] * basis_.col(column);
      else
        row_[column] = batch_.values(i)[k];
    }
  }

  const Link& link_;
  Index start_;
  Matrix basis_;
  Vector row_;
  Batch batch_;
};

}  // namespace

Matrix Solution::solve(const Matrix& b) const {
  require(b.rows() == layout_->size(), "the right-hand side does not fit the model");
  Matrix x = b;
  for (Index i = 0; i < x.rows(); ++i)
    if (omitted_[i]) x.row(i).setZero();
  rotate(*layout_, rotations_, Turn::transposed, x);
  x = factor_->solve(x);
  rotate(*layout_, rotations_, Turn::forward, x);
  return x;
}

Matrix Solution::correction(const CrossProducts& of_residuals) const {
  const auto& my = of_residuals.my;
  require(length(my) == variances.groups.size() && my[0].rows() == coefficients.rows() &&
              my[0].cols() == coefficients.cols(),
          "the cross-products are not this model's");
  Matrix x = my[0];
  for (Index g = 1; g < length(my); ++g) x += my[g] / variances.groups[g];
  for (Index i = 0; i < x.rows(); ++i)
    if (omitted_[i]) x.row(i).setZero();
  rotate(*layout_, rotations_, Turn::transposed, x);
  x = factor_->solve(x - penalty_pull_);
  rotate(*layout_, rotations_, Turn::forward, x);
  return x;
}

Matrix Solution::draw(const Matrix& normals) const {
  Matrix x = factor_->correlate(normals);
  for (Index i = 0; i < x.rows(); ++i)
    if (omitted_[i]) x.row(i).setZero();
  rotate(*layout_, rotations_, Turn::forward, x);
  return x;
}

Vector Solution::row_variances(const Design& design, Team& team) const {
  require(design.layout().parts() == layout_->parts(), "the design is not this model's");
  const Index rows = design.rows(), step = QuadraticForms::capacity, stretch = 32 * step;
  Vector out(rows);
  team.each((rows + stretch - 1) / stretch, 1e3 * rows, [&](Index task) {
    QuadraticForms forms(*factor_);
    std::vector<RowEntries> blocks;
    for (const Block& block : design.blocks())
      blocks.emplace_back(design, block, rotations_[block.link->part]);
    for (Index first = task * stretch; first < std::min(rows, (task + 1) * stretch);
         first += step) {
      const Index count = std::min(step, rows - first);
      for (RowEntries& block : blocks) block.add(first, count, omitted_, forms);
      forms.finish(count, out.data() + first);
    }
  });
  return out;
}

}  // namespace silvafit
