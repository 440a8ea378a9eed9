// The rows of the groups' roots, [X Y], stand for the data. Reflections take X into the triangle
// Q^½, which leaves U with U'U = C. They carry an identity along, whose remainder W has W'W = P.
// No square of X is ever formed, so Q counts down to about 10⁻²⁴ of X'X, and not only 10⁻¹⁴.
#include <cmath>

#include "factor/dense.hpp"
#include "reml/solver.hpp"

namespace silvafit {
namespace {

using Eigen::placeholders::all;

class OrthogonalSolver final : public Solver {
 public:
  OrthogonalSolver(Structure structure, std::vector<Matrix> roots, Team& team)
      : team_(team),
        model_(std::move(structure)),
        roots_(std::move(roots)),
        size_(model_.layout->size()),
        height_(size_ + model_.targets.rows()),
        rows_(height_ * length(roots_)) {
    require(rows_ <= 4000, "the model is too large to be solved by reflections");
    for (const Matrix& root : roots_)
      require(root.rows() == height_ && root.cols() == height_ && root.allFinite(),
              "a root does not fit the model");
    for (Index i = 0; i < size_; ++i)
      if (!model_.fixed[i]) order_.push_back(i);
    penalised_ = length(order_);
    for (Index i = 0; i < size_; ++i)
      if (model_.fixed[i] && !model_.omitted[i]) order_.push_back(i);
    free_ = length(order_);
    counted_ = model_.method == Method::ml ? penalised_ : free_;
  }

  double flops(Index) const override { return 4.0 * rows_ * free_ * (rows_ + free_) + 1e4; }

  bool solve(const Vector& weights, const Penalty& q) override {
    weights_ = &weights, q_ = &q;
    traces_.reset();
    stack_rows();
    if (!factorise_penalty()) return false;
    Matrix triangle = Matrix::Zero(free_, free_ + rows_), block(rows_, free_ + rows_);
    triangle.topLeftCorner(penalised_, penalised_) = penalty_root_.transpose();
    block << x_, Matrix::Identity(rows_, rows_);
    dense::absorb(triangle, block, rows_);
    factor_ = triangle.leftCols(free_).transpose();
    explained_ = triangle.rightCols(rows_);
    left_ = block.rightCols(rows_);
    least_pivot_ = 1;
    for (Index i = 0; i < free_; ++i)
      least_pivot_ = std::min(least_pivot_, std::abs(factor_(i, i)) / factor_.row(i).norm());
    if (!factor_.allFinite() || (factor_.diagonal().array() == 0).any()) return false;
    const Matrix y = dense::product(y_, model_.targets);
    raw_squares_ = y.squaredNorm();
    estimates_ = estimate(y);
    return true;
  }

  double log_determinant() const override {
    return 2 * factor_.diagonal().head(counted_).array().abs().log().sum();
  }

  const Traces& traces() override {
    if (!traces_) traces_ = traces_of(counted_);
    return *traces_;
  }

  double rounding() const override {
    return 1e-14 * std::sqrt(raw_squares_ * estimates_.penalised_squares.trace()) +
           1e-29 * raw_squares_;
  }

  bool has_digits() const override { return least_pivot_ > 1e-12; }

  void add_information(Matrix& information, Index target, const Matrix& variates,
                       Matrix) const override {
    Matrix u = Matrix::Zero(x_.rows(), information.cols());
    dense::add_product(u.leftCols(variates.cols()), 1, x_, variates(order_, all));
    for (Index g = 1, j = u.cols() - length(roots_) + 1; j < u.cols(); ++j, ++g)
      u.col(j).segment(g * height_, height_) = residuals_.col(target).segment(g * height_, height_);
    const Matrix left = dense::product(left_, u);
    dense::add_lower_cross(information, 1, left, left);
  }

  Outcome finish() override {
    Traces traces = traces_of(free_);
    double inflation = 1;
    Matrix root = Matrix::Identity(size_, size_);
    for (Index i = 0; i < free_; ++i) {
      const Index own = order_[i];
      inflation = std::max(inflation, x_.col(i).norm() * std::sqrt(traces.inverse_diagonal[own]));
      for (Index j = 0; j < free_; ++j) root(order_[j], own) = factor_(i, j);
    }
    return {{BlockSparse(model_.layout), *weights_, q_->rotations, q_->diagonal, model_.couplings,
             q_->couplings, model_.omitted, std::move(root)},
            nullptr,
            estimate(y_),
            std::move(traces),
            inflation};
  }

 private:
  void stack_rows() {
    Matrix rows(rows_, height_);
    for (Index g = 0; g < length(roots_); ++g)
      rows.middleRows(g * height_, height_) = std::sqrt((*weights_)[g]) * roots_[g];
    y_ = rows.rightCols(height_ - size_);
    Matrix turned = rows.leftCols(size_).transpose();
    rotate(*model_.layout, q_->rotations, Turn::transposed, turned);
    x_ = turned(order_, all).transpose();
  }

  bool factorise_penalty() {
    const Matrix whole = multiply(*q_, model_.couplings, Matrix::Identity(size_, size_));
    penalty_root_.setZero(penalised_, penalised_);
    for (Index j = 0; j < penalised_; ++j)
      for (Index i = j; i < penalised_; ++i) penalty_root_(i, j) = whole(order_[i], order_[j]);
    return dense::factorise(penalty_root_);
  }

  Estimates estimate(const Matrix& y) {
    const Matrix left = dense::product(left_, y);
    Matrix theta = dense::product(explained_, y);
    dense::solve_upper(factor_, theta);
    Estimates out{Matrix::Zero(size_, y.cols()), dense::cross(left, left), {}};
    out.coefficients(order_, all) = theta;
    residuals_ = dense::cross(left_, left);
    for (Index g = 0; g < length(roots_); ++g) {
      const auto own = residuals_.middleRows(g * height_, height_);
      out.residual_squares.push_back(dense::cross(own, own));
    }
    return out;
  }

  // Of the first `count` coefficients alone. The penalised corner of C⁻¹A is Q⁻¹Z'PZ.
  Traces traces_of(Index count) const {
    team_.poll();
    const Layout& layout = *model_.layout;
    Matrix left(rows_ + free_ - count, rows_);
    left << left_, explained_.bottomRows(free_ - count);
    const Matrix z = dense::product(left, x_.leftCols(penalised_));
    Matrix own = dense::cross(z, z), root = Matrix::Identity(count, count);
    dense::solve_lower(penalty_root_, own);
    dense::solve_upper(penalty_root_, own);
    dense::solve_lower(factor_.topLeftCorner(count, count), root);
    const Matrix edf = spread(own), inverse = spread(dense::cross(root, root));
    Traces out{edf.diagonal(),
               {},
               Vector(weights_->size()),
               inverse.diagonal(),
               Vector(model_.couplings.size())};
    for (Index p = 0; p < length(q_->rotations); ++p) {
      const Index width = q_->rotations[p].rows();
      Matrix& sum = out.level_edf.emplace_back(Matrix::Zero(width, width));
      for (Index at = layout.start(p); width && at < layout.start(p + 1); at += width)
        sum += edf.block(at, at, width, width);
    }
    for (Index g = 0; g < out.groups.size(); ++g)
      out.groups[g] = explained_.block(0, g * height_, count, height_).squaredNorm();
    for (Index k = 0; k < length(model_.couplings); ++k)
      out.inverse_couplings[k] = inverse(model_.couplings[k].first, model_.couplings[k].second);
    return out;
  }

  // A leading corner in the solver's order, put in the model's.
  Matrix spread(const Matrix& corner) const {
    Matrix out = Matrix::Zero(size_, size_);
    for (Index j = 0; j < corner.cols(); ++j)
      for (Index i = 0; i < corner.rows(); ++i) out(order_[i], order_[j]) = corner(i, j);
    return out;
  }

  Team& team_;
  Structure model_;
  std::vector<Matrix> roots_;
  Index size_, height_, rows_;
  std::vector<Index> order_;  // The penalised coefficients, then the fixed ones not omitted.
  Index penalised_ = 0, free_ = 0, counted_ = 0;

  const Vector* weights_ = nullptr;
  const Penalty* q_ = nullptr;
  Matrix x_, y_, penalty_root_, factor_, residuals_;
  Matrix explained_, left_;  // What the reflections make of the identity: U⁻ᵀX' and W.
  std::optional<Traces> traces_;
  double least_pivot_ = 1, raw_squares_ = 0;
};

}  // namespace

std::unique_ptr<Solver> orthogonal_solver(Structure structure, std::vector<Matrix> roots,
                                          Team& team) {
  return std::make_unique<OrthogonalSolver>(std::move(structure), std::move(roots), team);
}

}  // namespace silvafit
