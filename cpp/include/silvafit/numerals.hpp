// A column of a text file as numbers.
#pragma once

#include "silvafit/types.hpp"

namespace silvafit {

/// What some cell's spelling shows.
struct Spelling {
  bool mark = false;           ///< It has the decimal mark,
  bool not_thousands = false;  ///< and that could not separate thousands, as in 1.234 it could.
  bool exponent = false;
  bool leading_zero = false;  ///< As in 007.
};

/// Reads records of `width` bytes, padded with NUL, whose decimal mark is `mark`. Spaces around a
/// numeral are ignored. An empty record gives NaN, and one that is no numeral infinity.
Spelling read_numerals(const char* records, Index rows, Index width, char mark, double* values);

}  // namespace silvafit
