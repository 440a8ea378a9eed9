// Random numbers that are a function of their place: (seed, stream, row, draw). No state passes
// from one to the next, so any thread may make any of them.
#pragma once

#include <array>

#include "silvafit/team.hpp"

namespace silvafit {

/// Draws are made and used in blocks of this many, one to a vector lane.
inline constexpr Index kLanes = 128;

/// Draws first, ..., first + count − 1 of a seed. `first` is a multiple of kLanes.
struct Draws {
  std::uint64_t seed;
  Index first, count;

  void check() const;
  Index blocks() const { return (count + kLanes - 1) / kLanes; }
  /// How many lanes of a block are wanted.
  Index width(Index block) const { return std::min(kLanes, count - block * kLanes); }

  /// Philox4x32-10 (Salmon et al. 2011), keyed by the seed. With b the block's number among all,
  /// lane 32w + j is word w for the counter (32b + j, stream, row mod 2³², row / 2³²).
  void words(Index block, std::uint32_t stream, Index row, std::uint32_t* out) const;

  /// Standard normals from those words: lanes j and 64 + j are a Box–Muller pair. They are made in
  /// single precision, and reach 6.6.
  void normals(Index block, std::uint32_t stream, Index row, double* out) const;
};

/// Writes rows × draws.count normals, row after row.
void standard_normals(const Draws& draws, std::uint32_t stream, Index rows, double* out);

/// The bootstrap of a stratified sample. `values` has a row of `width` numbers for each unit, and
/// stratum h has units starts[h], ..., starts[h + 1] − 1. Each draw picks n − 1 of a stratum's n
/// units with replacement, and adds up the picked rows. Writes draws.count × width.
void resampled_sums(const Draws& draws, std::uint32_t stream, const double* values, Index width,
                    const std::vector<Index>& starts, double* out, Team& team);

}  // namespace silvafit
