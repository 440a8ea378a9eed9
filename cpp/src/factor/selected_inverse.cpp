// With Y = L₂₁L₁₁⁻¹, a supernode's panel of Z = C⁻¹ follows from the later supernodes' Z₂₂:
//   Z₂₁ = −Z₂₂Y,   Z₁₁ = (L₁₁L₁₁')⁻¹ − Y'Z₂₁.
#include "factor/dense.hpp"
#include "factor/leaf.hpp"
#include "silvafit/cholesky.hpp"
#include "support/widths.hpp"

namespace silvafit {
namespace {

using Supernode = Supernodes::Supernode;

// z −= Z₂₂y for one column, and for the entries of Z₂₂ that one update covers.
void subtract_thin(const Supernodes& pattern, const Supernodes::Update& update,
                   const Vector& inverse, const double* __restrict y, double* __restrict z) {
  const Supernode& target = pattern[update.target];
  const Code* places = pattern.places(update);
  const Index rows = length(pattern[update.source].below) - update.begin, height = target.height();
  y += update.begin, z += update.begin;
  for (Index j = 0; j < update.end - update.begin; ++j) {
    const double *column = inverse.data() + target.offset + places[j] * height, scale = y[j];
    double sum = column[places[j]] * scale;
    for (Index i = j + 1; i < rows; ++i) {
      const double entry = column[places[i]];
      z[i] -= entry * scale;
      sum += entry * y[i];
    }
    z[j] -= sum;
  }
}

// The columns of Z₂₂ that one update covers, from its first row down.
Matrix later_columns(const Supernodes& pattern, const Supernodes::Update& update,
                     const Vector& inverse) {
  const ConstMatrixView target = pattern.panel(inverse, pattern[update.target]);
  const Code* places = pattern.places(update);
  Matrix columns(length(pattern[update.source].below) - update.begin, update.end - update.begin);
  for (Index j = 0; j < columns.cols(); ++j)
    for (Index i = 0; i < columns.rows(); ++i) columns(i, j) = target(places[i], places[j]);
  return columns;
}

void subtract_later_product(const Supernodes& pattern, const Supernode& s, const Vector& inverse,
                            dense::In y, dense::Out z) {
  for (Index u = s.first_update; u < s.last_update; ++u) {
    const Supernodes::Update& update = pattern.updates()[u];
    const Index rows = y.rows() - update.begin, top = update.end - update.begin, rest = rows - top;
    if (y.cols() <= 2 || y.cols() * rows * top <= 256) {
      for (Index k = 0; k < y.cols(); ++k)
        subtract_thin(pattern, update, inverse, y.data() + k * y.outerStride(), &z(0, k));
      continue;
    }
    const auto subtract = [&](dense::In later) {
      dense::add_product(z.bottomRows(rows), -1, later, y.middleRows(update.begin, top));
      if (rest)
        dense::add_cross(z.middleRows(update.begin, top), -1, later.bottomRows(rest),
                         y.bottomRows(rest));
    };
    const Code first = *pattern.places(update);
    if (update.contiguous)
      subtract(pattern.panel(inverse, pattern[update.target]).block(first, first, rows, top));
    else
      subtract(later_columns(pattern, update, inverse));
  }
}

void divide_leaves(const Supernode& s, ConstMatrixView l, MatrixView y) {
  for (Index first = 0; first < s.columns(); first += s.width)
    for (Index j = s.width - 1; j >= 0; --j) {
      double* column = y.data() + (first + j) * y.outerStride();
      for (Index k = j + 1; k < s.width; ++k)
        for (Index i = 0; i < y.rows(); ++i) column[i] -= l(k, first + j) * y(i, first + k);
      const double inverse = 1 / l(j, first + j);
      for (Index i = 0; i < y.rows(); ++i) column[i] *= inverse;
    }
}

void invert_leaves(const Supernode& s, ConstMatrixView l, MatrixView y, MatrixView z) {
  with_width<4>(s.width, [&](auto known) {
    const Index width = known ? known : s.width;
    double root[leaf::widest][leaf::widest];  // The lower triangle of L⁻¹.
    for (Index first = 0; first < s.columns(); first += width) {
      for (Index i = 0; i < width; ++i) {
        root[i][i] = 1 / l(i, first + i);
        for (Index j = 0; j < i; ++j) {
          double sum = 0;
          for (Index k = j; k < i; ++k) sum -= l(i, first + k) * root[k][j];
          root[i][j] = sum * root[i][i];
        }
      }
      for (Index j = 0; j < width; ++j)
        for (Index i = j; i < width; ++i) {
          double sum = -dense::dot(y.data() + (first + i) * y.outerStride(),
                                   &z(0, first + j) + width, y.rows());
          for (Index k = i; k < width; ++k) sum += root[k][i] * root[k][j];
          z(i, first + j) = z(j, first + i) = sum;
        }
    }
  });
}

void invert_panel(const Supernodes& pattern, const Supernode& s, const Vector& factor,
                  Vector& inverse, Team& team) {
  const ConstMatrixView l = pattern.panel(factor, s);
  MatrixView z = pattern.panel(inverse, s);
  const Index rows = length(s.below);
  Matrix y = l.bottomRows(rows);
  const MatrixView y_view(y.data(), rows, y.cols(), Eigen::OuterStride<>(rows));
  if (s.width <= leaf::widest)
    divide_leaves(s, l, y_view);
  else
    dense::divide_by_lower(l.topRows(s.width), y);
  z.setZero();
  const double flops = 2.0 * rows * rows * s.columns();
  const Index halves = flops > 4e6 && s.columns() >= 32 ? 2 : 1;
  team.each(halves, flops, [&](Index half) {
    const Index first = half * s.columns() / halves,
                count = (half + 1) * s.columns() / halves - first;
    subtract_later_product(pattern, s, inverse, y.middleCols(first, count),
                           z.block(s.width, first, rows, count));
  });
  if (s.width <= leaf::widest) return invert_leaves(s, l, y_view, z);
  auto top = z.topRows(s.width);
  dense::invert_product(l.topRows(s.width), top);
  dense::add_lower_cross(top, -1, y, z.bottomRows(rows));
  top.triangularView<Eigen::StrictlyUpper>() = top.transpose();
}

}  // namespace

void Cholesky::selected_inverse(Vector& inverse, Team& team) const {
  const Supernodes& pattern = *pattern_;
  inverse.resize(pattern.storage());
  for (auto stage = pattern.stages().rbegin(); stage != pattern.stages().rend(); ++stage)
    team.each(length(stage->supernodes), stage->flops, [&](Index i) {
      invert_panel(pattern, pattern[stage->supernodes[i]], values_, inverse, team);
    });
}

}  // namespace silvafit
