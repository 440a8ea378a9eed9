// C⁻¹B for a sparse B. C is block diagonal over the connected components of its graph, so a
// component's rows of the answer have only the columns that its rows of B have. Each component
// numbers those from zero, and one dense solve serves them all.
#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "silvafit/mixed_model.hpp"

namespace silvafit {
namespace {

// For each coefficient, a node that stands for its component.
std::vector<Index> components(const SystemMatrix& c) {
  const Layout& layout = c.a.layout();
  std::vector<Index> parents(layout.nodes().size()), out(layout.size());
  if (c.root.size()) return out;
  std::iota(parents.begin(), parents.end(), 0);
  const auto root = [&](Index node) {
    while (parents[node] != node) node = parents[node] = parents[parents[node]];
    return node;
  };
  const auto join = [&](Index a, Index b) {
    const Index one = root(a), other = root(b);
    parents[one] = other;
  };
  for (const auto& tile : c.a.tiles()) join(tile.row, tile.column);
  for (const auto& [i, j] : c.pairs) join(layout.node_of(i), layout.node_of(j));
  for (Index i = 0; i < layout.size(); ++i) out[i] = root(layout.node_of(i));
  return out;
}

}  // namespace

SparseRows Solution::solve_sparse(const SparseRows& b, double allowed_entries) const {
  b.check();
  const Index size = layout().size();
  require(b.rows() == size, "the right-hand side does not fit the model");
  const std::vector<Index> component = components(*system_);
  std::vector<std::vector<Index>> columns(layout().nodes().size());
  for (Index i = 0; i < size; ++i)
    for (auto k = b.starts[i]; k < b.starts[i + 1]; ++k)
      columns[component[i]].push_back(b.columns[k]);
  Index widest = 0;
  for (auto& own : columns) {
    std::ranges::sort(own);
    own.erase(std::unique(own.begin(), own.end()), own.end());
    widest = std::max(widest, length(own));
  }
  SparseRows x{b.width, {0}, {}, {}};
  for (const Index own : component) x.starts.push_back(x.starts.back() + length(columns[own]));
  if (double(x.starts.back()) > allowed_entries) throw std::length_error("too many entries");
  x.values.resize(x.starts.back());
  x.columns.reserve(x.starts.back());
  for (Index i = 0; i < size; ++i) {
    const auto& own = columns[component[i]];
    x.columns.insert(x.columns.end(), own.begin(), own.end());
    for (auto k = b.starts[i]; k < b.starts[i + 1]; ++k)
      x.values[x.starts[i] + (std::ranges::lower_bound(own, b.columns[k]) - own.begin())] +=
          b.values[k];
  }
  constexpr Index step = 16;
  for (Index first = 0; first < widest; first += step) {
    Matrix packed = Matrix::Zero(size, std::min(step, widest - first));
    const auto each_entry = [&](auto&& visit) {
      for (Index i = 0; i < size; ++i)
        for (Index j = 0, k = x.starts[i] + first; j < step && k < x.starts[i + 1]; ++j, ++k)
          visit(packed(i, j), x.values[k]);
    };
    each_entry([](double& dense, double sparse) { dense = sparse; });
    packed = solve(packed);
    each_entry([](double dense, double& sparse) { sparse = dense; });
  }
  return x;
}

}  // namespace silvafit
