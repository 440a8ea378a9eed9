#include "design/block_pair.hpp"

#include <algorithm>
#include <numeric>

#include "support/widths.hpp"

namespace silvafit {
namespace {

struct Summands {
  const Batch &a, &b;
  const Index* cells;
  Index count, a_width, tile_size;
  bool scattered;  // The tiles are too many for the cache.

  double* corner(double* tiles, Index i) const {
    return tiles + cells[i] * tile_size + b.start(i) * a_width + a.start(i);
  }
};

inline void prefetch([[maybe_unused]] const double* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address, 1);
#endif
}

// `Run` is a's run length and `Runs` their number, where they are known when compiling. With
// `Lower`, a is b and only the runs that reach the diagonal or lie below it are summed.
template <int Run, int Runs, bool Lower = false>
void add_outer_products(const Summands& rows, double* tiles) {
  const Index run = Run ? Run : rows.a.run(), runs = Runs ? Runs : rows.a.non_zeros() / run;
  const Index b_count = Lower ? Run * Runs : rows.b.non_zeros(), ahead = 8;
  const Code *a_offsets = rows.a.offsets(), *b_offsets = rows.b.offsets();
  for (Index i = 0; i < rows.count; ++i) {
    if (rows.scattered && i + ahead < rows.count && rows.cells[i + ahead] >= 0)
      for (Index r = 0; r < runs; ++r) prefetch(rows.corner(tiles, i + ahead) + a_offsets[r * run]);
    if (rows.cells[i] < 0) continue;
    const double *a = rows.a.values(i), *b = rows.b.values(i);
    double* corner = rows.corner(tiles, i);
    if constexpr (Runs > 0) {
      using Piece = Eigen::Matrix<double, Run, 1>;
      Piece pieces[Runs];
      Index places[Runs];
      for (int r = 0; r < Runs; ++r)
        pieces[r] = Eigen::Map<const Piece>(a + r * Run), places[r] = r ? a_offsets[r * Run] : 0;
      for (Index j = 0; j < b_count; ++j) {
        double *column = corner + b_offsets[j] * rows.a_width, scale = b[j];
        for (int r = 0; r < Runs; ++r)
          if (!Lower || r >= j / Run) Eigen::Map<Piece>(column + places[r]) += scale * pieces[r];
      }
    } else {
      for (Index j = 0; j < b_count; ++j)
        for (Index r = 0; r < runs; ++r) {
          double* __restrict out = corner + b_offsets[j] * rows.a_width + a_offsets[r * run];
          for (Index k = 0; k < run; ++k) out[k] += b[j] * a[r * run + k];
        }
    }
  }
}

// Both have one short run, so a row costs little more than reaching its tile. All the batch's
// tiles are sent for at once.
template <int Run, int Other>
void add_small_products(const Summands& rows, double* tiles) {
  using Piece = Eigen::Matrix<double, Run == 3 ? 2 : Run, 1>;
  const Index count = rows.count, stride = rows.a_width;
  double* corners[Batch::capacity];
  for (Index i = 0; i < count; ++i) {
    corners[i] = rows.cells[i] < 0 ? nullptr : rows.corner(tiles, i);
    if (rows.scattered) prefetch(corners[i]);
  }
  const double *a = rows.a.values(0), *b = rows.b.values(0);
  for (Index i = 0; i < count; ++i, a += Run, b += Other) {
    if (!corners[i]) continue;
    for (int j = 0; j < Other; ++j) {
      double *out = corners[i] + j * stride, scale = b[j];
      Eigen::Map<Piece>{out} += scale * Eigen::Map<const Piece>(a);
      if constexpr (Run == 3) out[2] += scale * a[2];
    }
  }
}

// Plain columns with themselves: the lower triangle alone.
template <int Width>
void add_squares(const Summands& rows, double* tiles) {
  const double* __restrict a = rows.a.values(0);
  for (Index i = 0, count = rows.count; i < count; ++i, a += Width) {
    if (rows.cells[i] < 0) continue;
    double* __restrict tile = tiles + rows.cells[i] * Width * Width;
    [&]<int... J>(std::integer_sequence<int, J...>) {
      ((Eigen::Map<Eigen::Matrix<double, Width - J, 1>>(tile + J * (Width + 1)) +=
        a[J] * Eigen::Map<const Eigen::Matrix<double, Width - J, 1>>(a + J)),
       ...);
    }(std::make_integer_sequence<int, Width>());
  }
}

// Narrow dense columns that all rows add to one tile: the sums stay in registers. Rows are
// read in whole fours, and the lanes beyond their width are dropped.
template <int Width>
void add_to_one_tile(const Summands& rows, double* tile) {
  using Piece = Eigen::Matrix<double, Width <= 2 ? Width : (Width + 3) / 4 * 4, 1>;
  const Index b_count = rows.b.non_zeros();
  for (Index j = 0; j < b_count; ++j) {
    const double *a = rows.a.values(0), *b = rows.b.values(0) + j;
    const auto term = [&](Index i) {
      return b[i * b_count] * Eigen::Map<const Piece>(a + i * Width);
    };
    Piece s0 = Piece::Zero(), s1 = s0, s2 = s0, s3 = s0;
    Index i = 0;
    for (; i + 4 <= rows.count; i += 4)
      s0 += term(i), s1 += term(i + 1), s2 += term(i + 2), s3 += term(i + 3);
    for (; i < rows.count; ++i) s0 += term(i);
    const Piece sum = (s0 + s1) + (s2 + s3);
    for (int k = 0; k < Width; ++k) tile[j * Width + k] += sum[k];
  }
}

// a'Tb where a has `Runs` runs of four. With `Same`, a is b and T is symmetric, so the runs above
// the diagonal are not read.
template <int Runs, bool Same>
double form_of_fours(const double* corner, Index height, const Batch& a, const Batch& b, Index i) {
  using Four = Eigen::Array4d;
  const double *left = a.values(i), *right = b.values(i);
  Four sums[Runs];
  for (Four& sum : sums) sum.setZero();
  const auto add_column = [&](Index j, int first_run) {
    const double *column = corner + b.offsets()[j] * height, scale = right[j];
    for (int r = first_run; r < Runs; ++r)
      sums[r] += scale * Eigen::Map<const Four>(column + a.offsets()[4 * r]);
  };
  if constexpr (Same) {
    [&]<int... R>(std::integer_sequence<int, R...>) {
      ((sums[R] *= 2, add_column(4 * R, R), add_column(4 * R + 1, R), add_column(4 * R + 2, R),
        add_column(4 * R + 3, R)),
       ...);
    }(std::make_integer_sequence<int, Runs>());
  } else {
    for (Index j = 0; j < b.non_zeros(); ++j) add_column(j, 0);
  }
  Four total = Four::Zero();
  for (int r = 0; r < Runs; ++r) total += sums[r] * Eigen::Map<const Four>(left + 4 * r);
  return total.sum();
}

using Kernel = void (*)(const Summands&, double*);

Kernel kernel_for(const Batch& a, const Batch& b, bool one_tile, bool same_block) {
  const Index runs = a.non_zeros() / a.run();
  Kernel found = nullptr;
  with_width<8>(runs == 1 ? a.run() : 0, [&](auto run) {
    if constexpr (run > 0) found = one_tile ? add_to_one_tile<run> : add_outer_products<run, 1>;
    if constexpr (run > 4)
      if (!one_tile && same_block && a.is_dense()) found = add_squares<run>;
    if constexpr (run > 0 && run <= 4)
      with_width<2>(b.run() == b.non_zeros() && !one_tile ? b.run() : 0, [&](auto other) {
        if constexpr (other > 0) found = add_small_products<decltype(run)::value, other>;
      });
  });
  if (found) return found;
  if (a.run() != 4) return add_outer_products<0, 0>;
  if (runs != 4) return add_outer_products<4, 0>;
  return same_block ? add_outer_products<4, 4, true> : add_outer_products<4, 4>;
}

}  // namespace

BlockPair::BlockPair(Side first, Side second, const Observations& observations, Index rows)
    : a(first), b(second), groups_(observations.groups) {
  // The kernel's inner loop runs along a.
  if (std::pair(b.block->non_zeros(), b.block->width()) >
      std::pair(a.block->non_zeros(), a.block->width()))
    std::swap(a, b);
  same_levels_ = a.block->codes == b.block->codes && a.levels == b.levels;
  const double all = 1.0 * observations.group_count * a.levels * (same_levels_ ? 1 : b.levels);
  const bool all_occur = all == static_cast<double>(std::max(a.levels, b.levels));
  if (all_occur || all * tile_size() <= 1 << 17)
    cells_ = static_cast<Index>(all);
  else
    list_cells(rows, observations.group_count);
}

// In the order of the groups and then of the side with more levels, so that passes over the tiles
// stay in the cache.
void BlockPair::list_cells(Index rows, Index groups) {
  require(rows < (Index{1} << 31), "one pass takes fewer than 2^31 rows");
  const bool by_a = a.levels >= b.levels;
  const Side &major = by_a ? a : b, &minor = by_a ? b : a;
  const auto code = [](const Code* codes, Index i) { return codes ? codes[i] : 0; };
  const Code *outer = major.block->codes, *inner = minor.block->codes;
  // A counting sort, with the rows that lack a level first.
  const auto key = [&](Index i) {
    const Code level = code(outer, i);
    return (level | code(inner, i)) < 0 ? 0 : 1 + code(groups_, i) * major.levels + level;
  };
  std::vector<Code> ends(groups * major.levels + 2), order(rows), latest(minor.levels, -1);
  for (Index i = 0; i < rows; ++i) ++ends[key(i) + 1];
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  for (Code i = 0; i < rows; ++i) order[ends[key(i)]++] = i;
  row_cells_.assign(rows, -1);
  for (Code group = 0, *end = ends.data(); group < groups; ++group)
    for (Code level = 0; level < major.levels; ++level, ++end)
      for (Index k = end[0], first = length(listed_); k < end[1]; ++k) {
        const Code other = same_levels_ ? level : code(inner, order[k]);
        if (latest[other] < first) {
          latest[other] = Code(listed_.size());
          listed_.push_back({group, by_a ? level : other, by_a ? other : level});
        }
        row_cells_[order[k]] = latest[other];
      }
  cells_ = length(listed_);
}

BlockPair::Cell BlockPair::cell(Index index) const {
  if (!listed_.empty()) return listed_[index];
  const Index b_levels = same_levels_ ? 1 : b.levels, rest = index / b_levels;
  const Code level = Code(rest % a.levels);
  return {Code(rest / a.levels), level, same_levels_ ? level : Code(index % b_levels)};
}

void BlockPair::locate(const Batch& of_a, const Batch& of_b, Index first, Index count,
                       Index* cells) const {
  if (!row_cells_.empty()) {
    std::copy_n(row_cells_.begin() + first, count, cells);
    return;
  }
  const Index b_levels = same_levels_ ? 1 : b.levels, b_step = same_levels_ ? 0 : 1;
  if (!groups_ && (same_levels_ || !a.block->codes || !b.block->codes)) {
    const Code* codes = a.block->codes ? a.block->codes : b.block->codes;
    const Index step = a.block->codes ? b_levels : b_step;
    for (Index i = 0; i < count; ++i) cells[i] = codes ? codes[first + i] * step : 0;
    return;
  }
  for (Index i = 0; i < count; ++i) {
    const Index group = groups_ ? groups_[first + i] : 0, x = of_a.level(i), y = of_b.level(i);
    cells[i] = (x | y) < 0 ? -1 : (group * a.levels + x) * b_levels + y * b_step;
  }
}

void BlockPair::accumulate(const Batch& of_a, const Batch& of_b, Index first, Index count,
                           double* tiles) const {
  const bool one_tile = !groups_ && !a.block->codes && !b.block->codes && cells_ == 1 &&
                        tile_size() == of_a.non_zeros() * of_b.non_zeros();
  Index cells[Batch::capacity];
  locate(of_a, of_b, first, count, cells);
  const Summands rows{of_a, of_b, cells, count, a.block->width(), tile_size(), cells_ > 1000};
  kernel_for(of_a, of_b, one_tile, a.number == b.number)(rows, tiles);
}

void BlockPair::add_forms(const Batch& of_a, const Batch& of_b, Index first, Index count,
                          const double* tiles, double* out) const {
  Index cells[Batch::capacity];
  locate(of_a, of_b, first, count, cells);
  const Index height = a.block->width(), size = tile_size();
  const Index a_count = of_a.non_zeros(), b_count = of_b.non_zeros();
  const bool cubic_surface = of_a.run() == 4 && a_count == 16, same = a.number == b.number;
  if (a_count == 1 && size == 1) {
    const double *left = of_a.values(0), *right = of_b.values(0);
    for (Index i = 0; i < count; ++i)
      if (cells[i] >= 0) out[i] += left[i] * right[i] * tiles[cells[i]];
    return;
  }
  with_width<4>(of_a.run(), [&](auto known) {
    using Piece = Eigen::Array<double, known ? known : 1, 1>;
    for (Index i = 0; i < count; ++i) {
      if (cells[i] < 0) continue;
      const double* corner = tiles + cells[i] * size + of_b.start(i) * height + of_a.start(i);
      if (known == 4 && cubic_surface) {
        out[i] += same ? form_of_fours<4, true>(corner, height, of_a, of_b, i)
                       : form_of_fours<4, false>(corner, height, of_a, of_b, i);
        continue;
      }
      const double *left = of_a.values(i), *right = of_b.values(i);
      Piece total = Piece::Zero();
      for (Index k = 0; k < a_count; k += Piece::SizeAtCompileTime) {
        Piece sum = Piece::Zero();
        const double* top = corner + of_a.offsets()[k];
        for (Index j = 0; j < b_count; ++j)
          sum += right[j] * Eigen::Map<const Piece>(top + of_b.offsets()[j] * height);
        total += sum * Eigen::Map<const Piece>(left + k);
      }
      out[i] += total.sum();
    }
  });
}

void BlockPair::complete(double* tiles) const {
  if (a.number != b.number) return;
  const Index width = a.block->width();
  for (Index c = 0; c < cells_; ++c, tiles += tile_size())
    for (Index j = 1; j < width; ++j)
      for (Index i = 0; i < j; ++i) tiles[j * width + i] = tiles[i * width + j];
}

}  // namespace silvafit
