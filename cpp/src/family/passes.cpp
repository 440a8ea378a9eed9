// The passes over the rows that Laplace's criterion makes.
#include <atomic>

#include "design/working.hpp"
#include "family/expansion.hpp"
#include "silvafit/row_passes.hpp"

namespace silvafit {
namespace {

using Values = Family::Values;

// What is known of the rows of one batch.
struct BatchRows {
  BatchRows(const Observations& given, Index first, Index count)
      : y(given.responses[0] + first, count),
        weights(count),
        offsets(count),
        groups(given.groups ? given.groups + first : nullptr) {
    using Column = Eigen::Map<const Values>;
    given.weights ? weights = Column(given.weights + first, count) : weights.setOnes();
    given.offsets ? offsets = Column(given.offsets + first, count) : offsets.setZero();
  }

  void add_by_group(const auto& values, Eigen::Ref<Vector> sums) const {
    if (!groups) sums[0] += values.sum();
    for (Index i = 0; groups && i < y.size(); ++i) sums[groups[i]] += values[i];
  }

  Eigen::Map<const Values> y;
  BatchValues weights, offsets;
  const Code* groups;
};

void check(const Observations& given, Index rows) {
  require(given.responses.size() == 1, "a family has one response");
  for (Index i = 0; given.groups && i < rows; ++i)
    require(given.groups[i] >= 0 && given.groups[i] < given.group_count, "a row has no group");
}

Matrix total(std::vector<Matrix> sums) {
  for (Index k = 1; k < length(sums); ++k) sums[0] += sums[k];
  return std::move(sums[0]);
}

}  // namespace

// The sums take the root of a weight, and a score as a response times that weight. So they are of
// the weights' sizes, and a second pass takes any negative ones out twice.
CrossProducts RowsInMemory::expansion(const Family& family, const Matrix& derived,
                                      const Matrix& theta, bool positive, Team& team) const {
  const auto design = with_derived(design_, derived, team);
  check(observations_, design->rows());
  const Vector at = theta.size() ? Vector(theta.col(0)) : Vector::Zero(design->layout().size());
  const double unit = family.unit(), least = 1e-60;
  std::vector<Matrix> deviances(most_segments, Vector::Zero(observations_.group_count));
  std::atomic<bool> has_negative = false;
  bool of_negative = false;
  const auto working = [&](Index segment, Index first, Index count, double* values, double* out) {
    const BatchRows rows(observations_, first, count);
    Eigen::Map<Values> z(values, count), w(out, count);
    if (!theta.size()) z = family.start(rows.y, rows.weights) - rows.offsets;
    const BatchExpansion e(family, rows.y, BatchValues(z + rows.offsets));
    const auto scale = unit * rows.weights;
    if (of_negative) {
      w = (-2 * scale * e.weight).max(least), z.setZero();
      return;
    }
    w = (scale * e.weight.abs()).max(least);
    if (theta.size()) z = scale * e.score / w;
    rows.add_by_group(scale * e.deviance, deviances[segment].col(0));
    if (!((w + z.abs()).sum() < 1e200))
      w.setOnes(), z.setZero(), deviances[segment](0, 0) = INFINITY;
    if (family.kind == Family::Kind::gaussian && e.weight.minCoeff() < 0) has_negative = true;
  };
  CrossProducts out = working_products(*design, observations_, at, working, team);
  const Matrix deviance = total(deviances);
  for (Index g = 0; g < deviance.rows(); ++g) out.yy[g](0, 0) = deviance(g, 0);
  if ((of_negative = has_negative && !positive && deviance.allFinite())) {
    const BlockSparse twice = working_products(*design, observations_, at, working, team).mm;
    std::vector<double> values = twice.values();
    for (double& value : values) value = -value;
    out.mm.add({twice.shared_layout(), twice.tiles(), std::move(values)});
  }
  return out;
}

Matrix RowsInMemory::saturated(const std::vector<Family>& families, const Matrix& variances,
                               Team& team) const {
  const Observations& given = observations_;
  const Index rows = design_.rows(), stretch = 8192;
  require(variances.rows() == given.group_count && variances.cols() == length(families),
          "each family needs a variance for each group");
  check(given, rows);
  const Values ones = Values::Ones(given.weights ? 0 : std::min(rows, stretch));
  std::vector<Matrix> sums(rows / stretch + 1, variances);
  team.each(length(sums), 100.0 * rows, [&](Index task) {
    const Index first = task * stretch, count = std::min(stretch, rows - first);
    const Eigen::Map<const Values> y(given.responses[0] + first, count),
        weights(given.weights ? given.weights + first : ones.data(), count);
    const auto set = [&](Index g, Family::In own, Family::In own_weights) {
      for (Index k = 0; k < length(families); ++k)
        sums[task](g, k) =
            families[k].saturated(own, own_weights, variances(g, k) / families[k].unit());
    };
    std::vector<std::vector<Index>> members(given.group_count);
    for (Index i = 0; given.groups && i < count; ++i) members[given.groups[first + i]].push_back(i);
    for (Index g = 0; g < length(members); ++g)
      given.groups || g ? set(g, y(members[g]), weights(members[g])) : set(g, y, weights);
  });
  return total(std::move(sums));
}

std::pair<Matrix, Matrix> RowsInMemory::bends(const std::vector<Family>& families,
                                              const Matrix& derived, const Matrix& theta,
                                              const Vector& group_weights,
                                              const BlockSparse& inverse, Team& team) const {
  const auto design = with_derived(design_, derived, team);
  const Observations& given = observations_;
  const Index rows = design->rows(), columns = families.size() > 1 ? 2 : 1;
  require((families.size() == 1 || families.size() == 3) && theta.cols() == 1 &&
              theta.rows() == design->layout().size() && group_weights.size() == given.group_count,
          "the families or the weights do not fit");
  check(given, rows);
  const RowForms forms(*design, inverse);
  const std::vector<Matrix> raw = raw_coefficients(*design, theta.data());
  std::vector<double> units;
  for (const Family& family : families) units.push_back(family.unit());
  const double flops = forms.flops() + 100.0 * rows * length(families);
  const Index segments = segment_count(flops, double(columns * theta.size()));
  std::vector<Matrix> by_coefficient(segments, Matrix(theta.rows(), columns));
  std::vector<Matrix> by_group(segments, Matrix::Zero(given.group_count, 3));
  team.each(segments, flops, [&](Index segment) {
    std::vector<Batch> batches;
    for (const Block& block : design->blocks()) batches.emplace_back(block, rows);
    std::vector<Matrix> sums[2] = {raw, columns > 1 ? raw : std::vector<Matrix>()};
    for (auto& column : sums)
      for (Matrix& of_block : column) of_block.setZero();
    Matrix& own_groups = by_group[segment];
    const Index end = (segment + 1) * rows / segments;
    for (Index first = segment * rows / segments; first < end; first += Batch::capacity) {
      team.poll();
      const Index count = std::min(Batch::capacity, end - first);
      const auto add_to = [&](Index column, const BatchValues& terms) {
        for (Index b = 0; b < length(raw); ++b)
          batches[b].add_sums(terms.data(), first, count, sums[column][b]);
      };
      BatchRows r(given, first, count);
      BatchValues &eta = r.offsets, &weights = r.weights, leverage = BatchValues::Zero(count);
      for (Index b = 0; b < length(raw); ++b)
        batches[b].add_product(raw[b], first, count, eta.data());
      forms.add(batches, first, count, leverage.data());
      for (Index i = 0; r.groups && i < count; ++i) weights[i] *= group_weights[r.groups[i]];
      leverage *= weights;
      const BatchExpansion own(families[0], r.y, eta, columns > 1, true);
      add_to(0, units[0] * leverage * own.bend);
      if (columns == 1) continue;
      const BatchExpansion below(families[1], r.y, eta), above(families[2], r.y, eta);
      const double a = units[2], b = units[1];
      add_to(1, weights * (a * above.score - b * below.score));
      r.add_by_group(weights * (a * above.deviance - b * below.deviance), own_groups.col(0));
      r.add_by_group(
          weights * (a * above.deviance + b * below.deviance - 2 * units[0] * own.deviance),
          own_groups.col(1));
      r.add_by_group(leverage * (a * above.weight - b * below.weight), own_groups.col(2));
    }
    for (Index k = 0; k < columns; ++k) by_coefficient[segment].col(k) = own_sums(*design, sums[k]);
  });
  return {total(std::move(by_coefficient)), total(std::move(by_group))};
}

}  // namespace silvafit
