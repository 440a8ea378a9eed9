// Level j has the block Dⱼ = R'AⱼR + Qⱼ and the rows R'Bⱼ of the rim. With Dⱼ⁻¹ = Kⱼ'Kⱼ, what is
// left for the border is S = A − Σ (KⱼR'Bⱼ)'(KⱼR'Bⱼ) + Q, and Z = S⁻¹ is its corner of C⁻¹.
// With Nⱼ = Dⱼ⁻¹R'BⱼZBⱼ'RDⱼ⁻¹, the level's block of C⁻¹ is Dⱼ⁻¹ + Nⱼ, and of C⁻¹A it is
// Dⱼ⁻¹R'AⱼR − NⱼQⱼ.
#include "reml/bordered_equations.hpp"

#include <cmath>

#include "factor/dense.hpp"
#include "factor/leaf.hpp"
#include "reml/rim.hpp"
#include "support/widths.hpp"

namespace silvafit {
namespace {

constexpr int widest_level = 3;
constexpr Index fewest_levels = 128, widest_border = 512;

template <int W>
class Bordered final : public Equations {
  using Square = Eigen::Matrix<double, W, W, Eigen::DontAlign>;
  using Piece = Eigen::Matrix<double, W, 1, Eigen::DontAlign>;
  using Slab = Rim::Slab;

 public:
  Bordered(const BlockSparse& a, const Pairs& couplings, Index part, bool one_variance,
           const std::vector<bool>& held, Team& team)
      : part_(part),
        start_(a.layout().start(part)),
        levels_(a.layout().parts()[part].levels),
        couplings_(couplings),
        place_(a.layout().size(), -1),
        border_(list_border(held)),
        rim_(a, part, place_, length(border_), team),
        corner_(a.submatrix(border_)),
        own_(levels_, Square::Zero()),
        inverse_roots_(levels_) {
    const Index first_node = a.layout().first_node(part, 0);
    for (const auto& tile : a.tiles())
      if (tile.row == tile.column && a.layout().nodes()[tile.row].part == part)
        own_[tile.row - first_node] += Eigen::Map<const Square>(a.values(tile));
    if (one_variance) rim_.pool(a.diagonal().segment(start_, levels_), team);
  }

  bool factorise(const Vector&, const Penalty& q, Team& team) override {
    r_ = q.rotations[part_].size() ? Square(q.rotations[part_]) : Square::Identity();
    pooled_ =
        rim_.pooled() && (q.diagonal.segment(start_, levels_).array() == q.diagonal[start_]).all();
    if (!factorise_levels(q, team)) return false;
    absorbed_ = corner_ - gram(team);
    absorbed_.triangularView<Eigen::StrictlyUpper>() = absorbed_.transpose();
    factor_ = absorbed_;
    factor_.diagonal() += q.diagonal(border_);
    for (Index k = 0; k < length(couplings_); ++k) {
      const auto [j, i] = std::minmax(place_[couplings_[k].first], place_[couplings_[k].second]);
      factor_(i, j) += q.couplings[k];
    }
    if (!dense::factorise(factor_)) return false;
    for (Index i = 0; i < length(border_); ++i) {
      const double pivot = factor_(i, i) * factor_(i, i);
      log_determinant_ += std::log(pivot);
      least_pivot_ = std::min(least_pivot_, pivot / (corner_(i, i) + q.diagonal[border_[i]]));
    }
    return true;
  }

  double least_pivot() const override { return least_pivot_; }
  double log_determinant() const override { return log_determinant_; }

  Matrix solve(const Matrix& b, Team& team) const override {
    Matrix x = blank(b.cols()), top = b(border_, Eigen::placeholders::all);
    top -= rim_.sum(top.rows(), b.cols(), 4.0 * b.cols(), team, [&](const Slab& s, Matrix& sum) {
      Vector turned(s.values.rows());
      for (Index c = 0; c < b.cols(); ++c) {
        forward(&inverse_roots_[s.first], r_, s.levels, in(b, s, c), in(x, s, c), turned.data());
        dense::add_cross(sum.col(c), 1, s.values, turned);
      }
    });
    dense::solve_lower(factor_, top);
    dense::solve_upper(factor_, top);
    x(border_, Eigen::placeholders::all) = top;
    rim_.sum(0, 0, 4.0 * b.cols(), team, [&](const Slab& s, Matrix&) {
      for (Index c = 0; c < b.cols(); ++c) {
        const Matrix pull = dense::product(s.values, top.col(c));
        backward(&inverse_roots_[s.first], r_, s.levels, pull.data(), in(x, s, c));
      }
    });
    return x;
  }

  Matrix multiply(const Vector& weights, const Matrix& v, Team& team) const override {
    const Matrix top = v(border_, Eigen::placeholders::all);
    Matrix out = blank(v.cols());
    const auto add = [&](const Slab& s, Matrix& sum) {
      Vector turned(s.values.rows()), pull(s.values.rows());
      const Square r = r_, back = weights[0] * r.transpose(), *own = &own_[s.first];
      for (Index c = 0; c < v.cols(); ++c) {
        pull.setZero();
        if (!top.col(c).isZero(0)) dense::add_product(pull, 1, s.values, top.col(c));
        const double *from = in(v, s, c), *pulled = pull.data();
        double *to = in(out, s, c), *kept = turned.data();
        for (Index j = 0, count = s.levels; j < count; ++j) {
          const Piece u = r * at(from, j), total = own[j] * u + at(pulled, j);
          at(kept, j) = u;
          at(to, j).noalias() = back * total;
        }
        if (!turned.isZero(0)) dense::add_cross(sum.col(c), 1, s.values, turned);
      }
    };
    Matrix sum = rim_.sum(top.rows(), v.cols(), 6.0 * v.cols(), team, add);
    dense::add_product(sum, 1, corner_, top);
    out(border_, Eigen::placeholders::all) = weights[0] * sum;
    return out;
  }

  Traces traces(const Vector&, const Penalty& q, Team& team) override {
    Matrix z(factor_.rows(), factor_.cols());
    dense::invert_product(factor_, z);
    z.triangularView<Eigen::StrictlyUpper>() = z.transpose();
    Traces out{blank(1), {}, Vector(1), blank(1), Vector(couplings_.size())};
    for (Index i = 0; i < length(border_); ++i) {
      out.edf[border_[i]] = dense::dot(&z(0, i), &absorbed_(0, i), z.rows());
      out.inverse_diagonal[border_[i]] = z(i, i);
    }
    for (Index k = 0; k < length(couplings_); ++k)
      out.inverse_couplings[k] = z(place_[couplings_[k].first], place_[couplings_[k].second]);
    const Vector means = pooled_ ? rim_.pooled_forms(z, team) : Vector();
    const auto add = [&](const Slab& s, Matrix& total) {
      const Matrix forms = pooled_ ? Matrix(means.segment(s.first, s.levels)) : forms_of(s, z);
      Square sum = Square::Zero();
      for (Index j = s.first, row = start_ + W * j; j < s.first + s.levels; ++j, row += W) {
        const Square inverse = inverse_roots_[j].transpose() * inverse_roots_[j];
        const Square half = inverse * r_.transpose();
        const Square form = Eigen::Map<const Square>(forms.data() + W * W * (j - s.first));
        const Square n = half * form * half.transpose();
        const Square edf = half * own_[j] * r_ - n * q.diagonal.segment<W>(row).asDiagonal();
        out.edf.segment<W>(row) = edf.diagonal();
        out.inverse_diagonal.segment<W>(row) = (inverse + n).diagonal();
        sum += edf;
      }
      Eigen::Map<Square>(total.data()) += sum;
    };
    const Matrix total = rim_.sum(W, W, pooled_ ? 0 : 2.0 * z.rows(), team, add);
    out.level_edf.resize(q.rotations.size());
    if (q.rotations[part_].size()) out.level_edf[part_] = total;
    out.groups[0] = out.edf.sum();
    return out;
  }

 private:
  std::vector<Index> list_border(const std::vector<bool>& held) {
    std::vector<Index> border;
    for (Index i = 0; i < length(place_); ++i)
      if (!held[i] && (i < start_ || i >= start_ + W * levels_)) {
        place_[i] = length(border);
        border.push_back(i);
      }
    return border;
  }

  // Zero outside the levels, which the caller fills.
  Matrix blank(Index columns) const {
    Matrix out(length(place_), columns);
    out.topRows(start_).setZero();
    out.bottomRows(out.rows() - start_ - W * levels_).setZero();
    return out;
  }

  // A slab's rows of one column, and a level's among those.
  template <class Columns>
  auto in(Columns& m, const Slab& s, Index column) const {
    return m.data() + column * m.rows() + start_ + W * s.first;
  }
  static auto at(const double* rows, Index j) { return Eigen::Map<const Piece>(rows + W * j); }
  static auto at(double* rows, Index j) { return Eigen::Map<Piece>(rows + W * j); }

  // Kⱼ'x, by columns, since a product with a transpose would sum across the vector's lanes.
  static Piece times_transpose(const Square& k, const Piece& x) {
    return Square(k.transpose()) * x;
  }

  // x = D⁻¹b, and `turned` = Rx.
  static void forward(const Square* k, const Square r, Index count, const double* b, double* x,
                      double* turned) {
    for (Index j = 0; j < count; ++j) {
      const Piece own = times_transpose(k[j], k[j] * at(b, j));
      at(x, j) = own;
      at(turned, j).noalias() = r * own;
    }
  }

  // x −= D⁻¹R' pull.
  static void backward(const Square* k, const Square& r, Index count, const double* pull,
                       double* x) {
    const Square back = r.transpose();
    for (Index j = 0; j < count; ++j)
      at(x, j) -= times_transpose(k[j], k[j] * Piece(back * at(pull, j)));
  }

  bool factorise_levels(const Penalty& q, Team& team) {
    Vector least = Vector::Ones(levels_);
    log_determinant_ = rim_.sum(1, 1, 0, team, [&](const Slab& s, Matrix& sum) {
      dense::LogProduct determinant;
      for (Index j = s.first; j < s.first + s.levels; ++j) {
        Square l = r_.transpose() * own_[j] * r_;
        const Piece diagonal = l.diagonal() += q.diagonal.segment<W>(start_ + W * j);
        if (!leaf::factorise(l.data(), W, W)) least[j] = 0;
        Square& k = inverse_roots_[j] = Square::Identity();
        for (int i = 0; i < W && least[j] > 0; ++i) {
          leaf::solve_lower(&l(i, i), W - i, W, &k(i, i));
          determinant.times(l(i, i));
          if (i) least[j] = std::min(least[j], l(i, i) * l(i, i) / diagonal[i]);
        }
      }
      sum(0, 0) += 2 * determinant.value();
    })(0, 0);
    least_pivot_ = least.minCoeff();
    return least_pivot_ > 0;
  }

  Matrix gram(Team& team) const {
    const auto inverse = [&](Index j) { return inverse_roots_[j].squaredNorm(); };
    if (pooled_) return rim_.pooled_gram(Vector::NullaryExpr(levels_, inverse), team);
    const Index size = length(border_);
    return rim_.sum(size, size, 1.0 * size, team, [&](const Slab& s, Matrix& sum) {
      std::vector<Square> turns(s.levels);
      for (Index j = 0; j < s.levels; ++j) turns[j] = inverse_roots_[s.first + j] * r_.transpose();
      Matrix scaled(s.values.rows(), size);
      for (Index c = 0; c < size; ++c) {
        const double* from = s.values.col(c).data();
        double* to = scaled.col(c).data();
        for (Index j = 0, count = s.levels; j < count; ++j)
          at(to, j).noalias() = turns[j] * at(from, j);
      }
      dense::add_lower_cross(sum, 1, scaled, scaled);
    });
  }

  // BⱼZBⱼ', a column for each level of the slab.
  static Matrix forms_of(const Slab& s, const Matrix& z) {
    const Matrix product = dense::product(s.values, z);
    Matrix forms = Matrix::Zero(W * W, s.levels);
    for (Index c = 0; c < z.cols(); ++c)
      for (Index j = 0; j < s.levels; ++j)
        Eigen::Map<Square>(&forms(0, j)).noalias() +=
            at(&product(0, c), j) * at(&s.values(0, c), j).transpose();
    return forms;
  }

  Index part_, start_, levels_;
  Pairs couplings_;
  std::vector<Index> place_, border_;
  Rim rim_;
  Matrix corner_, absorbed_, factor_;
  std::vector<Square> own_, inverse_roots_;
  Square r_;
  bool pooled_ = false;
  double log_determinant_ = 0, least_pivot_ = 1;
};

}  // namespace

bool is_bordered(const BlockSparse& a, const Pairs& couplings, Index part) {
  const Layout& layout = a.layout();
  const Part& own = layout.parts()[part];
  const Index border = layout.size() - own.size();
  if (own.width > widest_level || own.levels < std::max(fewest_levels, border) ||
      border > widest_border)
    return false;
  const auto inside = [&](Index node) { return layout.nodes()[node].part == part; };
  for (const auto& [i, j] : couplings)
    if (inside(layout.node_of(i))) return false;
  Index entries = 0;
  for (const auto& tile : a.tiles()) {
    if (inside(tile.row) != inside(tile.column))
      entries += layout.nodes()[tile.row].width * layout.nodes()[tile.column].width;
    else if (inside(tile.row) && tile.row != tile.column)
      return false;
  }
  return border <= 16 || 2 * entries >= own.size() * border;
}

std::unique_ptr<Equations> bordered_equations(const BlockSparse& a, const Pairs& couplings,
                                              Index part, bool one_variance,
                                              const std::vector<bool>& held, Team& team) {
  std::unique_ptr<Equations> out;
  with_width<widest_level>(a.layout().parts()[part].width, [&](auto width) {
    if constexpr (width > 0)
      out = std::make_unique<Bordered<width>>(a, couplings, part, one_variance && width == 1, held,
                                              team);
  });
  return out;
}

}  // namespace silvafit
