#pragma once

#include "silvafit/types.hpp"

namespace silvafit {

/// A matrix in compressed rows: row i holds entries starts[i] to starts[i + 1].
struct SparseRows {
  Index width = 0;
  std::vector<std::int64_t> starts{0}, columns;
  std::vector<double> values;

  Index rows() const { return length(starts) - 1; }

  /// Throws unless the starts rise and every column lies inside the width.
  void check() const;
};

/// a □ b: each row is the Kronecker product of that row of a and of b.
SparseRows row_tensor(const SparseRows& a, const SparseRows& b);

}  // namespace silvafit
