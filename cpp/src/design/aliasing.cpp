#include "silvafit/aliasing.hpp"

#include <algorithm>
#include <cmath>

#include "factor/dense.hpp"
#include "silvafit/fit_error.hpp"

namespace silvafit {
namespace {

// Cross-products cannot judge a column that keeps less than this share of its sum of squares.
constexpr double doubtful_share = 1e-6;
// The rows can. A residual this small beside the column's spread, or beside the rounding of the
// columns that explain it, is nothing.
constexpr double of_spread = 1e-7, of_magnitude = 1e-13;
constexpr int most_rounds = 12;

// A column of X less its regression on earlier ones, as coefficients on the columns of M.
struct Residual {
  Index column;
  Vector combination;
};

template <class Range, class... Projection>
Index position(const Range& range, Index value, Projection... projection) {
  return std::ranges::find(range, value, projection...) - range.begin();
}

class AliasSearch {
 public:
  AliasSearch(const RowPasses& rows, const std::vector<Index>& fixed,
              const std::vector<Index>& indicators, Team& team)
      : rows_(rows),
        indicators_(indicators),
        team_(team),
        kept_(fixed),
        products_(rows.cross_products({}, {}, team)),
        own_size_(products_.mm.layout().size()),
        norms_(Vector::Zero(own_size_)),
        spreads_(norms_) {
    read_gram();
    const Matrix& gram = found_.gram;
    const Index ones = position(found_.gram_columns, 0);
    for (Index i = 0; i < gram.rows(); ++i) {
      const double of_mean = gram(i, ones) * gram(i, ones) / gram(ones, ones);
      norms_[found_.gram_columns[i]] = std::sqrt(gram(i, i));
      spreads_[found_.gram_columns[i]] = std::sqrt(std::max(gram(i, i) - of_mean, 0.0));
    }
  }

  // One round. True if the present columns will do.
  bool settle() {
    const Index count = length(kept_);
    const Dependence doubtful =
        find_dependence(found_.gram.topLeftCorner(count, count), doubtful_share, team_);
    if (doubtful.columns.empty()) return true;
    const Matrix combinations = residual_combinations(doubtful);
    const Vector squares = rows_.squares(combinations, team_);
    require(squares.size() == combinations.cols(), "a pass must give a sum for each combination");
    const std::vector<Index> candidates = kept_;
    bool changed = false;
    for (Index k = 0; k < squares.size(); ++k)
      changed |=
          judge({candidates[doubtful.columns[k]], combinations.col(k)}, std::sqrt(squares[k]));
    if (changed) {
      found_.derived.resize(own_size_, length(derived_));
      for (Index j = 0; j < length(derived_); ++j) found_.derived.col(j) = derived_[j].combination;
      products_ = rows_.cross_products(found_.derived, {}, team_);
    }
    read_gram();
    return !changed;
  }

  std::pair<Aliasing, CrossProducts> finish(const std::vector<Index>& fixed) && {
    // Both lists keep the order of `fixed`, whichever round dropped a column.
    found_.dropped.clear();
    auto next = kept_.begin();
    for (const Index column : fixed)
      if (next != kept_.end() && *next == column)
        ++next;
      else
        found_.dropped.push_back(column);
    return {std::move(found_), std::move(products_)};
  }

 private:
  void read_gram() {
    found_.estimated = kept_;
    for (Index j = 0; j < length(derived_); ++j)
      found_.estimated[position(kept_, derived_[j].column)] = own_size_ + j;
    auto& columns = found_.gram_columns = found_.estimated;
    const auto include = [&](Index column) {
      if (position(columns, column) == length(columns)) columns.push_back(column);
    };
    include(0);
    for (const Index column : indicators_) include(column);
    found_.gram = products_.mm.submatrix(columns);
    const auto finite = [](const Matrix& m) { return m.allFinite(); };
    if (!finite(found_.gram) || !std::ranges::all_of(products_.yy, finite)) throw Overflow();
  }

  Matrix residual_combinations(const Dependence& doubtful) const {
    const Index count = length(doubtful.columns), extra = length(derived_);
    Matrix all = Matrix::Zero(own_size_ + extra, count);
    for (Index k = 0; k < count; ++k) {
      for (Index i = 0; i < length(kept_); ++i)
        all(found_.estimated[i], k) = -doubtful.coefficients(i, k);
      all(found_.estimated[doubtful.columns[k]], k) = 1;
    }
    Matrix own = all.topRows(own_size_);
    if (extra) dense::add_product(own, 1, found_.derived, all.bottomRows(extra));
    return own;
  }

  // Replaces a column by its residual, whose norm the rows gave, or drops it. True if D changes.
  bool judge(Residual residual, double norm) {
    const double spread = spreads_[residual.column];
    const double magnitude = norms_.dot(residual.combination.cwiseAbs());
    const Index place = position(derived_, residual.column, &Residual::column);
    const bool was_derived = place < length(derived_);
    if (norm > std::max(of_spread * spread, of_magnitude * magnitude)) {
      (was_derived ? derived_[place] : derived_.emplace_back()) = std::move(residual);
      return true;
    }
    // Irrational weights keep one row's several faults from cancelling.
    const double weight = 1 + std::fmod(length(found_.dropped) * (std::sqrt(5.0) - 1) / 2, 1);
    const double typical = std::max({spread, 1e-6 * magnitude, 1e-150}) / norms_[0];
    if (found_.dropped.empty()) found_.probe.setZero(own_size_);
    found_.probe += weight * (residual.combination / typical);
    found_.dropped.push_back(residual.column);
    std::erase(kept_, residual.column);
    if (was_derived) derived_.erase(derived_.begin() + place);
    return was_derived;
  }

  const RowPasses& rows_;
  const std::vector<Index>& indicators_;
  Team& team_;
  std::vector<Index> kept_;
  std::vector<Residual> derived_;
  CrossProducts products_;
  Index own_size_;
  Vector norms_, spreads_;  // Of the fixed columns of M, about zero and about their means.
  Aliasing found_;
};

}  // namespace

Dependence find_dependence(const Matrix& gram, double tolerance, Team& team) {
  require(gram.rows() == gram.cols(), "X'X must be square");
  const Index size = gram.rows(), panel = 64;
  Matrix l = gram;
  Dependence found;
  for (Index first = 0; first < size; first += panel) {
    team.poll();
    const Index width = std::min(panel, size - first);
    dense::add_outer(l.block(first, first, size - first, width), -1,
                     l.bottomLeftCorner(size - first, first), l.block(first, 0, width, first));
    for (Index j = first; j < first + width; ++j) {
      auto column = l.block(j, j, size - j, 1);
      dense::add_outer(column, -1, l.block(j, first, size - j, j - first),
                       l.block(j, first, 1, j - first));
      if (l(j, j) > tolerance * gram(j, j)) {
        column /= std::sqrt(l(j, j));
      } else {
        column.setZero();
        found.columns.push_back(j);
      }
    }
  }
  found.coefficients = Matrix::Zero(size, length(found.columns));
  for (Index k = 0; k < length(found.columns); ++k) {
    const Index j = found.columns[k];
    found.coefficients.col(k).head(j) = l.row(j).head(j).transpose();
    l.row(j).setZero();
    l(j, j) = 1;
  }
  dense::solve_upper(l, found.coefficients);
  return found;
}

std::pair<Aliasing, CrossProducts> resolve_aliasing(const RowPasses& rows,
                                                    const std::vector<Index>& fixed,
                                                    const std::vector<Index>& indicators,
                                                    Team& team) {
  AliasSearch search(rows, fixed, indicators, team);
  for (int round = 0; round < most_rounds; ++round)
    if (search.settle()) return std::move(search).finish(fixed);
  throw TooCollinear();
}

}  // namespace silvafit
