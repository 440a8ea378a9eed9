#include "silvafit/sparse_rows.hpp"

#include <algorithm>

namespace silvafit {

void SparseRows::check() const {
  require(width >= 0 && !starts.empty() && starts.front() == 0 &&
              starts.back() == length(columns) && columns.size() == values.size() &&
              std::is_sorted(starts.begin(), starts.end()),
          "the row starts of a sparse matrix do not match its entries");
  for (const auto column : columns)
    require(column >= 0 && column < width, "a sparse matrix has an entry outside its columns");
}

SparseRows row_tensor(const SparseRows& a, const SparseRows& b) {
  a.check();
  b.check();
  require(a.rows() == b.rows(), "the factors of a row tensor must have the same number of rows");
  require(1.0 * a.width * b.width < 4e18, "the row tensor has too many columns");
  SparseRows tensor;
  tensor.width = a.width * b.width;
  for (Index row = 0; row < a.rows(); ++row)
    tensor.starts.push_back(tensor.starts.back() + (a.starts[row + 1] - a.starts[row]) *
                                                       (b.starts[row + 1] - b.starts[row]));
  require(tensor.starts.back() <= 1'000'000'000, "the row tensor has over 10^9 entries");
  tensor.columns.reserve(tensor.starts.back());
  tensor.values.reserve(tensor.starts.back());
  for (Index row = 0; row < a.rows(); ++row)
    for (auto i = a.starts[row]; i < a.starts[row + 1]; ++i)
      for (auto j = b.starts[row]; j < b.starts[row + 1]; ++j) {
        tensor.columns.push_back(a.columns[i] * b.width + b.columns[j]);
        tensor.values.push_back(a.values[i] * b.values[j]);
      }
  return tensor;
}

}  // namespace silvafit
