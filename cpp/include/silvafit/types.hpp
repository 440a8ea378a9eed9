// The dense types and the argument check that every header shares.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <stdexcept>
#include <utility>
#include <vector>

namespace silvafit {

using Index = Eigen::Index;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using MatrixView = Eigen::Map<Matrix, 0, Eigen::OuterStride<>>;
using ConstMatrixView = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;

/// A row's level of a factor, from 0. A negative code means that the row has none.
using Code = std::int32_t;

/// Throws std::invalid_argument unless the condition holds. The core never aborts.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class Container>
Index length(const Container& container) {
  return static_cast<Index>(container.size());
}

}  // namespace silvafit
