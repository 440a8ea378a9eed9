#include "reml/rim.hpp"

#include <algorithm>
#include <map>

#include "factor/dense.hpp"

namespace silvafit {
namespace {

constexpr Index slab_entries = 24'000, most_shares = 8;

// Calls visit(place in the packed triangle, column, length) for each column of a lower triangle.
template <class Visit>
void each_column(Index size, Visit&& visit) {
  for (Index j = 0, at = 0; j < size; at += size - j++) visit(at, j, size - j);
}

}  // namespace

Rim::Rim(const BlockSparse& a, Index part, const std::vector<Index>& place, Index columns,
         Team& team)
    : width_(a.layout().parts()[part].width),
      levels_(a.layout().parts()[part].levels),
      columns_(columns),
      slab_levels_(std::clamp<Index>(slab_entries / (width_ * columns + 1), 64, 512)) {
  const auto& nodes = a.layout().nodes();
  const Index first_node = a.layout().first_node(part, 0);
  for (Index first = 0; first < levels_; first += slab_levels_)
    slabs_.push_back({first, std::min(slab_levels_, levels_ - first), {}});
  std::vector<std::vector<const BlockSparse::Tile*>> tiles(slabs_.size());
  const auto level_of = [&](const BlockSparse::Tile& tile) {
    return (nodes[tile.row].part == part ? tile.row : tile.column) - first_node;
  };
  for (const auto& tile : a.tiles())
    if ((nodes[tile.row].part == part) != (nodes[tile.column].part == part))
      tiles[level_of(tile) / slab_levels_].push_back(&tile);
  team.each(length(slabs_), a.flops(), [&](Index s) {
    Slab& slab = slabs_[s];
    slab.values.setZero(slab.levels * width_, columns_);
    for (const BlockSparse::Tile* tile : tiles[s]) {
      const bool by_row = nodes[tile->row].part == part;
      const Layout::Node& other = nodes[by_row ? tile->column : tile->row];
      const Index top = (level_of(*tile) - slab.first) * width_;
      for (Index k = 0; k < width_; ++k)
        for (Index i = 0; i < other.width; ++i)
          if (const Index column = place[other.start + i]; column >= 0)
            slab.values(top + k, column) +=
                a.values(*tile)[by_row ? i * width_ + k : k * other.width + i];
    }
  });
}

Matrix Rim::sum(Index rows, Index columns, double flops, Team& team,
                const std::function<void(const Slab&, Matrix&)>& visit) const {
  const Index count = length(slabs_), shares = std::min(count, most_shares);
  std::vector<Matrix> sums(shares);
  team.each(shares, (flops * columns_ + 50) * width_ * levels_, [&](Index share) {
    sums[share].setZero(rows, columns);
    for (Index s = share * count / shares; s < (share + 1) * count / shares; ++s) {
      team.poll();
      visit(slabs_[s], sums[share]);
    }
  });
  for (Index share = 1; share < shares; ++share) sums[0] += sums[share];
  return std::move(sums[0]);
}

void Rim::pool(const Vector& information, Team& team) {
  // The pools may take a few times the memory of B, and must save most of its arithmetic.
  const Index most = levels_ / std::max<Index>(8, columns_ / 8);
  std::map<double, Code> known;
  std::vector<Code> class_of;
  for (const double value : information) {
    class_of.push_back(known.try_emplace(value, Code(known.size())).first->second);
    if (length(known) > most) return;
  }
  class_of_ = std::move(class_of);
  members_.resize(known.size());
  for (Code level = 0; level < levels_; ++level) members_[class_of_[level]].push_back(level);
  grams_.resize(columns_ * (columns_ + 1) / 2, length(members_));
  team.each(length(members_), 1.0 * levels_ * columns_ * columns_, [&](Index c) {
    Matrix gram = Matrix::Zero(columns_, columns_), some(columns_, 256);
    for (Index first = 0; first < length(members_[c]); first += some.cols()) {
      team.poll();
      const Index count = std::min(some.cols(), length(members_[c]) - first);
      for (Index i = 0; i < count; ++i) {
        const Index level = members_[c][first + i];
        some.col(i) = slabs_[level / slab_levels_].values.row(level % slab_levels_);
      }
      dense::add_lower_outer(gram, 1, some.leftCols(count));
    }
    each_column(columns_, [&](Index at, Index j, Index size) {
      grams_.col(c).segment(at, size) = gram.col(j).tail(size);
    });
  });
}

Matrix Rim::pooled_gram(const Vector& weights, Team& team) const {
  Vector by_class(grams_.cols());
  for (Index c = 0; c < grams_.cols(); ++c) by_class[c] = weights[members_[c].front()];
  Vector packed = Vector::Zero(grams_.rows());
  team.each(2, 4.0 * grams_.size(), [&](Index half) {
    const Index first = half * packed.size() / 2, count = (half + 1) * packed.size() / 2 - first;
    dense::add_product(packed.segment(first, count), 1, grams_.middleRows(first, count), by_class);
  });
  Matrix gram = Matrix::Zero(columns_, columns_);
  each_column(columns_, [&](Index at, Index j, Index size) {
    gram.col(j).tail(size) = packed.segment(at, size);
  });
  return gram;
}

Vector Rim::pooled_forms(const Matrix& z, Team& team) const {
  Vector packed(grams_.rows()), means(grams_.cols());
  each_column(columns_, [&](Index at, Index j, Index size) {
    packed.segment(at, size) = 2 * z.col(j).tail(size);
    packed[at] = z(j, j);
  });
  team.each(means.size(), 4.0 * grams_.size(), [&](Index c) {
    means[c] = dense::dot(packed.data(), grams_.col(c).data(), packed.size()) /
               static_cast<double>(members_[c].size());
  });
  return means(class_of_);
}

}  // namespace silvafit
