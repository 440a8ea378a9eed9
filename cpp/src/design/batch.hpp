#pragma once

#include "silvafit/design.hpp"

namespace silvafit {

/// The non-zeros of one block for a few consecutive rows. Row i has `values(i)` in the raw
/// columns start(i) + offsets(), which come in contiguous runs of `run()`.
class Batch {
 public:
  static constexpr Index capacity = 256;

  /// `rows` is the most that will be asked for at once.
  Batch(const Block& block, Index rows);

  /// Evaluates `count` rows from `first`, each times its scale if `scales` is not null.
  void evaluate(Index first, Index count, const double* scales = nullptr);

  /// The same without scales, unless it holds these rows from such a call. The columns must not
  /// have changed since.
  void hold(Index first, Index count) {
    if (held_ != first) evaluate(first, count), held_ = first;
  }

  /// Multiplies the last non-zero of each evaluated row.
  void scale_last(const double* scales, Index count);

  /// Adds the rows, times their link's raw coefficients, to `out`.
  void add_product(const Matrix& raw, Index first, Index count, double* out);

  /// Adds the weighted rows to the sums at their raw levels.
  void add_sums(const double* weights, Index first, Index count, Matrix& sums);

  Index non_zeros() const { return length(offsets_); }
  bool is_dense() const { return non_zeros() == block_.width(); }
  Index run() const { return run_; }
  const Code* offsets() const { return offsets_.data(); }
  Code level(Index i) const { return levels_ ? levels_[i] : 0; }
  Code start(Index i) const { return starts_[i]; }
  const double* values(Index i) const { return values_.data() + i * non_zeros(); }

 private:
  void evaluate_margin(const Margin& margin, Index first, Index count);

  const Block& block_;
  const Code* levels_ = nullptr;
  Index run_ = 1, held_ = -1;
  std::vector<Code> offsets_{0}, starts_, margin_starts_;
  std::vector<double> values_, margin_values_, scratch_;
};

}  // namespace silvafit
