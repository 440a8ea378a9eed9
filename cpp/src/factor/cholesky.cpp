#include "silvafit/cholesky.hpp"

#include "factor/dense.hpp"
#include "factor/leaf.hpp"

namespace silvafit {
namespace {

using Supernode = Supernodes::Supernode;

bool factorise_panel(const Supernode& s, MatrixView panel, Team& team) {
  if (s.width <= leaf::widest) {
    for (Index block = 0; block < s.count; ++block)
      if (!leaf::factorise(&panel(0, block * s.width), s.width, s.height())) return false;
    return true;
  }
  if (!dense::factorise(panel.topRows(s.width))) return false;
  const Index rows = length(s.below), stretch = 256;
  team.each((rows + stretch - 1) / stretch, 1.0 * rows * s.width * s.width, [&](Index task) {
    const Index first = task * stretch;
    dense::divide_by_upper(panel.topRows(s.width),
                           panel.middleRows(s.width + first, std::min(stretch, rows - first)));
  });
  return true;
}

// out −= rows · (its first out.cols() rows)', on and below the diagonal.
void subtract_outer(dense::Out out, dense::In rows) {
  const Index top = out.cols(), rest = rows.rows() - top;
  dense::add_lower_outer(out.topRows(top), -1, rows.topRows(top));
  if (rest) dense::add_outer(out.bottomRows(rest), -1, rows.bottomRows(rest), rows.topRows(top));
}

void apply_update(const Supernodes& pattern, const Supernodes::Update& update, Vector& values) {
  const Supernode& source = pattern[update.source];
  const Index count = length(source.below) - update.begin, columns = update.end - update.begin;
  const auto rows = pattern.panel(values, source).bottomRows(count);
  MatrixView target = pattern.panel(values, pattern[update.target]);
  const Code* places = pattern.places(update);
  if (source.columns() <= 2 || source.columns() * count * columns <= 256) {
    for (Index k = 0; k < source.columns(); ++k)
      for (Index j = 0; j < columns; ++j) {
        double* __restrict column = &target(0, places[j]);
        const double *own = rows.data() + k * rows.outerStride(), scale = own[j];
        for (Index i = j; i < count; ++i) column[places[i]] -= scale * own[i];
      }
  } else if (update.contiguous) {
    subtract_outer(target.block(places[0], places[0], count, columns), rows);
  } else {
    Matrix change = Matrix::Zero(count, columns);
    subtract_outer(change, rows);
    for (Index j = 0; j < columns; ++j)
      for (Index i = j; i < count; ++i) target(places[i], places[j]) += change(i, j);
  }
}

bool is_small(const Supernode& s) { return s.columns() <= leaf::widest; }

void solve_diagonal(const Supernode& s, ConstMatrixView panel, Matrix& x, bool transposed) {
  if (s.width > leaf::widest) {
    const auto solve = transposed ? dense::solve_upper : dense::solve_lower;
    return solve(panel.topRows(s.width), x.middleRows(s.start, s.width));
  }
  for (Index c = 0; c < x.cols(); ++c)
    for (Index first = 0; first < s.columns(); first += s.width) {
      const double* l = panel.data() + first * s.height();
      if (transposed)
        leaf::solve_upper(l, s.width, s.height(), &x(s.start + first, c));
      else
        leaf::solve_lower(l, s.width, s.height(), &x(s.start + first, c));
    }
}

void forward(const Supernode& s, ConstMatrixView panel, Matrix& x) {
  solve_diagonal(s, panel, x, false);
  const auto below = panel.bottomRows(length(s.below));
  if (is_small(s)) {
    for (Index c = 0; c < x.cols(); ++c)
      for (Index j = 0; j < s.columns(); ++j) {
        const double scale = x(s.start + j, c);
        for (Index i = 0; i < below.rows(); ++i) x(s.below[i], c) -= scale * below(i, j);
      }
  } else if (below.rows()) {
    x(s.below, Eigen::placeholders::all) -=
        dense::product(below, x.middleRows(s.start, s.columns()));
  }
}

void backward(const Supernode& s, ConstMatrixView panel, Matrix& x) {
  const auto below = panel.bottomRows(length(s.below));
  if (is_small(s)) {
    for (Index c = 0; c < x.cols(); ++c)
      for (Index j = 0; j < s.columns(); ++j) {
        double sum = 0;
        for (Index i = 0; i < below.rows(); ++i) sum += below(i, j) * x(s.below[i], c);
        x(s.start + j, c) -= sum;
      }
  } else if (below.rows()) {
    Matrix later(below.rows(), x.cols());
    for (Index i = 0; i < below.rows(); ++i) later.row(i) = x.row(s.below[i]);
    dense::add_cross(x.middleRows(s.start, s.columns()), -1, below, later);
  }
  solve_diagonal(s, panel, x, true);
}

}  // namespace

Cholesky::Cholesky(std::shared_ptr<const Supernodes> pattern)
    : pattern_(std::move(pattern)), values_(pattern_->storage()) {}

bool Cholesky::factorise(Team& team) {
  const Supernodes& pattern = *pattern_;
  std::atomic<bool> definite{true};
  for (const Supernodes::Stage& stage : pattern.stages()) {
    team.each(length(stage.supernodes), stage.flops / 3, [&](Index i) {
      const Supernode& s = pattern[stage.supernodes[i]];
      if (!factorise_panel(s, pattern.panel(values_, s), team)) definite = false;
    });
    if (!definite) return false;
    team.each(length(stage.updates_by_target), stage.flops / 3, [&](Index target) {
      for (const Code u : stage.updates_by_target[target])
        apply_update(pattern, pattern.updates()[u], values_);
    });
  }
  return true;
}

double Cholesky::log_determinant() const {
  dense::LogProduct product;
  for (const Supernode& s : pattern_->all())
    for (Index first = 0; first < s.columns(); first += s.width)
      for (Index j = 0; j < s.width; ++j)
        product.times(values_[s.offset + (first + j) * s.height() + j]);
  return 2 * product.value();
}

Matrix Cholesky::solve(const Matrix& b) const {
  const Supernodes& pattern = *pattern_;
  require(b.rows() == pattern.size(), "the right-hand side does not fit the equations");
  Matrix x(b.rows(), b.cols()), out(b.rows(), b.cols());
  if (b.size() == 0) return out;
  for (Index c = 0; c < b.cols(); ++c)
    for (Index i = 0; i < b.rows(); ++i) x(pattern.position(i), c) = b(i, c);
  for (const Supernode& s : pattern.all()) forward(s, pattern.panel(values_, s), x);
  for (auto s = pattern.all().rbegin(); s != pattern.all().rend(); ++s)
    backward(*s, pattern.panel(values_, *s), x);
  for (Index c = 0; c < b.cols(); ++c)
    for (Index i = 0; i < b.rows(); ++i) out(i, c) = x(pattern.position(i), c);
  return out;
}

}  // namespace silvafit
