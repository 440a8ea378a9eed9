// A block's rows, and weighted sums of them, as entries at their part's own coefficients.
#pragma once

#include <numeric>
#include <span>

#include "design/batch.hpp"

namespace silvafit {

/// The rows of each group, in their order.
class GroupedRows {
 public:
  GroupedRows(const Sums& sums, Index rows) {
    require(sums.count >= 0, "the number of groups must not be negative");
    starts_.resize(sums.count + 2);
    for (Index i = 0; i < rows; ++i) {
      require(sums.groups[i] < sums.count, "a code lies beyond the last group");
      if (sums.groups[i] >= 0) ++starts_[sums.groups[i] + 2];
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    rows_.resize(starts_.back());
    for (Index i = 0; i < rows; ++i)
      if (sums.groups[i] >= 0) rows_[starts_[sums.groups[i] + 1]++] = i;
  }

  std::span<const Index> of(Index group) const {
    return {rows_.data() + starts_[group], rows_.data() + starts_[group + 1]};
  }

 private:
  std::vector<Index> starts_, rows_;
};

/// Its methods call visit(first coefficient of a level, that level's entries).
class BlockRows {
 public:
  BlockRows(const Design& design, const Block& block)
      : block_(block),
        start_(design.layout().start(block.link->part)),
        batch_(block, design.rows()),
        own_(design.layout().parts()[block.link->part].width) {}

  const Block& block() const { return block_; }
  void evaluate(Index first, Index count) { batch_.evaluate(first, count); }

  /// For row i of those evaluated.
  template <class Visit>
  void row(Index i, Visit&& visit) {
    if (batch_.level(i) < 0) return;
    own_.setZero();
    for (Index k = 0; k < batch_.non_zeros(); ++k)
      add(batch_.start(i) + batch_.offsets()[k], batch_.values(i)[k]);
    spread(batch_.level(i), visit);
  }

  /// For the weighted sum of some rising rows. The raw columns are summed first.
  template <class Visit>
  void sum(std::span<const Index> rows, const double* weights, Visit&& visit) {
    const Index width = block_.width();
    for (Index done = 0, count; done < length(rows); done += count) {
      const Index first = rows[done], most = std::min(Batch::capacity, length(rows) - done);
      for (count = 1; count < most && rows[done + count] == first + count;) ++count;
      batch_.evaluate(first, count, weights + first);
      for (Index i = 0; i < count; ++i) {
        const Code level = batch_.level(i);
        if (level < 0) continue;
        if (level >= length(places_)) places_.resize(level + 1, -1);
        if (places_[level] < 0) {
          places_[level] = length(raw_);
          raw_.resize(raw_.size() + width);
          levels_.push_back(level);
        }
        double* own = raw_.data() + places_[level] + batch_.start(i);
        for (Index k = 0; k < batch_.non_zeros(); ++k)
          own[batch_.offsets()[k]] += batch_.values(i)[k];
      }
    }
    for (const Code level : levels_) {
      const double* own = raw_.data() + std::exchange(places_[level], -1);
      own_.setZero();
      for (Index column = 0; column < width; ++column) add(column, own[column]);
      spread(level, visit);
    }
    raw_.clear();
    levels_.clear();
  }

 private:
  void add(Index raw_column, double value) {
    if (!block_.link->basis)
      own_[raw_column] = value;
    else if (value != 0)
      own_ += value * block_.link->transposed_basis.col(raw_column);
  }

  template <class Visit>
  void spread(Index raw_level, Visit& visit) {
    block_.link->each_level(raw_level, [&](Index level, double weight) {
      visit(start_ + level * own_.size(), weight == 1 ? own_ : (weighted_ = weight * own_));
    });
  }

  const Block& block_;
  Index start_;
  Batch batch_;
  Vector own_, weighted_;
  std::vector<double> raw_;
  std::vector<Index> places_;  // In raw_, of each level that the sum has met.
  std::vector<Code> levels_;
};

}  // namespace silvafit
