// Passes over one column of a table: checking its numbers, and coding it as a factor.
#pragma once

#include <limits>
#include <span>

#include "silvafit/team.hpp"

namespace silvafit {

/// What a column of numbers holds. With no finite value, the minimum is ∞ and the maximum −∞.
struct Survey {
  Index first_infinite = -1;  ///< A row, or −1.
  bool any_nan = false;
  double minimum = std::numeric_limits<double>::infinity(), maximum = -minimum;
};

Survey survey(std::span<const double> values, Team& team);

// Each of these gives the distinct values, and writes each row's position among them to `codes`,
// or −1 if the row is missing.

/// The distinct values ascend. NaN is missing, as are the rows flagged in `missing`, which may be
/// null. T is a 64-bit integer, double or long double.
template <class T>
std::vector<T> code_sorted(std::span<const T> values, const bool* missing, Code* codes, Team& team);

/// For the pairs of two factors' codes, as first · second_levels + second, ascending. A row is
/// missing if either code is negative.
std::vector<std::int64_t> code_pairs(std::span<const Code> first, const Code* second,
                                     Code second_levels, Code* codes, Team& team);

/// For records of `width` bytes, such as padded text. Each distinct one is given as the first row
/// that holds it, and those rows ascend.
std::vector<Index> code_records(const char* records, Index rows, Index width, Code* codes,
                                Team& team);

}  // namespace silvafit
