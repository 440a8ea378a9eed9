// The passes over the rows that Laplace's criterion makes.
#include "silvafit/row_passes.hpp"

namespace silvafit {
namespace {

using Values = Family::Values;
constexpr Index kStretch = 2048;

struct Stretch {
  Index first, count;
  Eigen::Map<const Values> y;
  Values weights;
  const Code* groups;

  Eigen::Map<const Values> of(const double* column) const { return {column + first, count}; }

  template <class Expression>
  void add_by_group(const Expression& values, Eigen::Ref<Vector> sums) const {
    if (!groups) sums[0] += values.sum();
    for (Index i = 0; groups && i < count; ++i) sums[groups[i]] += values[i];
  }
};

// The sum of what visit(stretch, sums) adds to a matrix with a row for each residual group.
Matrix over_rows(const Observations& given, Index rows, Index columns, Team& team,
                 const std::function<void(const Stretch&, Matrix&)>& visit) {
  require(given.responses.size() == 1, "a family has one response");
  for (Index i = 0; given.groups && i < rows; ++i)
    require(given.groups[i] >= 0 && given.groups[i] < given.group_count, "a row has no group");
  Matrix total = Matrix::Zero(given.group_count, columns);
  std::vector<Matrix> sums((rows + kStretch - 1) / kStretch, total);
  team.each(length(sums), 100.0 * rows, [&](Index task) {
    const Index first = task * kStretch, count = std::min(kStretch, rows - first);
    Stretch s{first,
              count,
              {given.responses[0] + first, count},
              Values::Ones(count),
              given.groups ? given.groups + first : nullptr};
    if (given.weights) s.weights = s.of(given.weights);
    visit(s, sums[task]);
  });
  for (const Matrix& sum : sums) total += sum;
  return total;
}

// Group g + count holds the rows of group g that have a negative weight.
CrossProducts signed_sums(const CrossProducts& both, Index count) {
  CrossProducts out{BlockSparse(both.mm.shared_layout()), both.my, both.yy,
                    both.counts.head(count) + both.counts.tail(count)};
  const auto& nodes = both.mm.layout().nodes();
  for (const auto& tile : both.mm.tiles()) {
    const Index height = nodes[tile.row].width;
    out.mm.append(
        tile.row, tile.column, tile.group % count, tile.group < count ? 1 : -1,
        {both.mm.values(tile), height, nodes[tile.column].width, Eigen::OuterStride<>(height)});
  }
  out.mm.merge_repeats();
  for (Index g = 0; g < count; ++g) out.my[g] += out.my[g + count];
  out.my.resize(count), out.yy.resize(count);
  return out;
}

}  // namespace

CrossProducts RowsInMemory::expansion(const Family& family, const Matrix& derived,
                                      const Matrix& theta, bool positive, Team& team) const {
  const auto design = with_derived(design_, derived, team);
  const Observations& given = observations_;
  const Index rows = design->rows(), groups = given.group_count;
  Matrix response = theta.size() ? design->multiply(theta, team) : Matrix(rows, 1);
  Vector weights(rows);
  const bool may_be_negative = family.kind == Family::Kind::gaussian && !positive;
  std::vector<Code> signed_groups(may_be_negative ? rows : 0);
  const double unit = family.unit();
  const Matrix deviances = over_rows(given, rows, 1, team, [&](const Stretch& s, Matrix& sums) {
    auto z = response.col(0).segment(s.first, s.count).array();
    auto w = weights.segment(s.first, s.count).array();
    const Values eta = !theta.size()   ? family.start(s.y, s.weights)
                       : given.offsets ? Values(z + s.of(given.offsets))
                                       : Values(z);
    const Family::Expansion e = family.expand(s.y, eta);
    const auto scale = unit * s.weights;
    // The sums take the root of a weight, and a score as a response times that weight.
    w = (scale * e.weight.abs()).max(1e-60);
    if (theta.size())
      z = scale * e.score / w;
    else
      z = given.offsets ? Values(eta - s.of(given.offsets)) : eta;
    s.add_by_group(scale * e.deviance, sums.col(0));
    if (!(w.sum() + z.abs().sum() < 1e200)) w.setOnes(), z.setZero(), sums(0, 0) = INFINITY;
    for (Index i = 0; may_be_negative && i < s.count; ++i)
      signed_groups[s.first + i] = (s.groups ? s.groups[i] : 0) + Code(groups * (e.weight[i] < 0));
  });
  Observations working{{response.data()}, weights.data(), given.groups, groups};
  working.with_log_weights = false;
  if (may_be_negative) working.groups = signed_groups.data(), working.group_count *= 2;
  CrossProducts out = silvafit::cross_products(*design, working, team);
  if (may_be_negative) out = signed_sums(out, groups);
  for (Index g = 0; g < groups; ++g) out.yy[g](0, 0) = deviances(g, 0);
  return out;
}

Matrix RowsInMemory::saturated(const std::vector<Family>& families, const Matrix& variances,
                               Team& team) const {
  require(variances.rows() == observations_.group_count && variances.cols() == length(families),
          "each family needs a variance for each group");
  const auto add = [&](const Stretch& s, Matrix& sums) {
    std::vector<std::vector<Index>> members(sums.rows());
    for (Index i = 0; s.groups && i < s.count; ++i) members[s.groups[i]].push_back(i);
    for (Index g = 0; g < sums.rows(); ++g) {
      const Values y = s.groups ? Values(s.y(members[g])) : Values(s.y);
      const Values weights = s.groups ? Values(s.weights(members[g])) : s.weights;
      for (Index k = 0; k < sums.cols(); ++k)
        sums(g, k) = families[k].saturated(y, weights, variances(g, k) / families[k].unit());
    }
  };
  return over_rows(observations_, design_.rows(), variances.cols(), team, add);
}

std::pair<Matrix, Matrix> RowsInMemory::bends(const std::vector<Family>& families,
                                              const Matrix& derived, const Matrix& theta,
                                              const Vector& group_weights,
                                              const BlockSparse& inverse, Team& team) const {
  const auto design = with_derived(design_, derived, team);
  const Observations& given = observations_;
  require((families.size() == 1 || families.size() == 3) && theta.cols() == 1 &&
              group_weights.size() == given.group_count,
          "the families or the weights do not fit");
  const Vector h = row_forms(*design, inverse, team);
  const Matrix products = design->multiply(theta, team);
  Matrix terms(h.size(), families.size() > 1 ? 2 : 1);
  const Matrix by_group = over_rows(given, h.size(), 3, team, [&](const Stretch& s, Matrix& sums) {
    Values eta = s.of(products.data()), weights = s.weights;
    if (given.offsets) eta += s.of(given.offsets);
    for (Index i = 0; s.groups && i < s.count; ++i) weights[i] *= group_weights[s.groups[i]];
    const Family::Expansion own = families[0].expand(s.y, eta, families.size() > 1, true);
    const auto leverage = s.of(h.data()) * weights;
    const double unit = families[0].unit();
    terms.col(0).segment(s.first, s.count) = unit * leverage * own.bend;
    if (families.size() == 1) return;
    const Family::Expansion below = families[1].expand(s.y, eta),
                            above = families[2].expand(s.y, eta);
    const double a = families[2].unit(), b = families[1].unit();
    terms.col(1).segment(s.first, s.count) = weights * (a * above.score - b * below.score);
    s.add_by_group(weights * (a * above.deviance - b * below.deviance), sums.col(0));
    s.add_by_group(weights * (a * above.deviance + b * below.deviance - 2 * unit * own.deviance),
                   sums.col(1));
    s.add_by_group(leverage * (a * above.weight - b * below.weight), sums.col(2));
  });
  Matrix by_coefficient(theta.rows(), terms.cols());
  team.each(terms.cols(), 100.0 * terms.size(),
            [&](Index k) { by_coefficient.col(k) = design->column_sums(&terms(0, k)); });
  return {by_coefficient, by_group};
}

}  // namespace silvafit
