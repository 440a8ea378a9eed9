#include "silvafit/contrasts.hpp"

#include <algorithm>
#include <numeric>

#include "design/block_rows.hpp"

namespace silvafit {
namespace {

// Builds a matrix row by row, and adds up the entries of one place.
class RowBuilder {
 public:
  explicit RowBuilder(Index width) : matrix{width, {0}, {}, {}}, places_(width, -1) {}

  void add(std::int64_t column, double value) {
    if (std::int64_t& place = places_[column]; place >= matrix.starts.back()) {
      matrix.values[place] += value;
    } else {
      place = length(matrix.values);
      matrix.columns.push_back(column);
      matrix.values.push_back(value);
    }
  }

  void end_row() { matrix.starts.push_back(length(matrix.values)); }

  SparseRows matrix;

 private:
  std::vector<std::int64_t> places_;
};

}  // namespace

SparseRows summed_entries(const Sums& entries, std::span<const Code> columns, Index width) {
  require(width >= 0 && std::ranges::all_of(columns, [&](Code x) { return x >= 0 && x < width; }),
          "a column lies outside the matrix");
  const GroupedRows grouped(entries, length(columns));
  RowBuilder out(width);
  for (Index row = 0; row < entries.count; ++row, out.end_row())
    for (const Index i : grouped.of(row)) out.add(columns[i], entries.weights[i]);
  return std::move(out.matrix);
}

SparseRows sparse_product(const SparseRows& a, const SparseRows& b) {
  require(a.width <= b.rows(), "the matrices do not fit each other");
  RowBuilder out(b.width);
  for (Index row = 0; row < a.rows(); ++row, out.end_row())
    for (auto i = a.starts[row]; i < a.starts[row + 1]; ++i)
      for (auto j = b.starts[a.columns[i]]; j < b.starts[a.columns[i] + 1]; ++j)
        out.add(b.columns[j], a.values[i] * b.values[j]);
  return std::move(out.matrix);
}

Vector chained_variances(const SparseRows& rows, const Vector& carry) {
  require(carry.size() == rows.width, "each effect needs a correlation");
  Vector out = Vector::Zero(rows.rows());
  std::vector<std::pair<std::int64_t, double>> entries;
  for (Index row = 0; row < rows.rows(); ++row) {
    entries.clear();
    for (auto i = rows.starts[row]; i < rows.starts[row + 1]; ++i)
      entries.emplace_back(rows.columns[i], rows.values[i]);
    std::ranges::sort(entries);
    double earlier = 0;
    std::int64_t reached = 0;
    for (const auto& [column, value] : entries) {
      for (auto k = column; k > reached && earlier != 0; --k) earlier *= carry[k];
      out[row] += value * (value + 2 * earlier);
      earlier += value;
      reached = column;
    }
  }
  return out;
}

// As the leverage of a design with no columns of its own, in which row i has the level i.
Vector solved_variances(const Solution& solution, const SparseRows& rows, Team& team) {
  const Index count = rows.rows();
  if (!count) return {};
  std::vector<Code> levels(count);
  std::iota(levels.begin(), levels.end(), 0);
  const Design nothing(solution.system().a.shared_layout(), count, {});
  const Design z(std::make_shared<Layout>(std::vector<Part>{{count, 1}}), count,
                 {Block{std::make_shared<Link>(0), levels.data(), {}}});
  const Leverage leverage{z, rows};
  return solution.row_variances(nothing, team, nullptr, &leverage);
}

}  // namespace silvafit
