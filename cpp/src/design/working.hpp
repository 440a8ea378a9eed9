// For passes whose weights follow from Mθ. That is found a batch at a time, and never stored.
#pragma once

#include "design/block_pair.hpp"

namespace silvafit {

/// Rows are summed in consecutive segments, each on one thread, and never in more than these.
constexpr Index most_segments = 32;

/// As many as repay the clearing and adding of `size` sums for each, within about 64 MB.
Index segment_count(double flops, double size);

/// Each block's `raw_coefficients`.
std::vector<Matrix> raw_coefficients(const Design& design, const double* theta);

/// The reverse: sums of M's columns, from those of each block's raw columns at its raw levels.
Vector own_sums(const Design& design, const std::vector<Matrix>& raw);

/// Is given a batch's Mθ in `values`. It puts their response there, and writes positive weights.
using Working =
    std::function<void(Index segment, Index first, Index count, double* values, double* weights)>;

/// The cross-products of a working response. Of the observations it reads only the groups.
CrossProducts working_products(const Design& design, const Observations& observations,
                               const Vector& theta, const Working& working, Team& team);

/// `row_forms`, a batch at a time.
class RowForms {
 public:
  RowForms(const Design& design, const BlockSparse& z);

  double flops() const { return flops_; }

  /// There is a batch for each of the design's blocks.
  void add(std::vector<Batch>& batches, Index first, Index count, double* out) const;

 private:
  std::vector<std::pair<BlockPair, Matrix>> pairs_;
  double flops_ = 0;
};

}  // namespace silvafit
