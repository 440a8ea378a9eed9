#include "silvafit/random.hpp"

#include <algorithm>

#include "support/series.hpp"
#include "support/vectors.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace silvafit {
namespace {

constexpr std::uint32_t kRounds = 10;
constexpr int kCounters = kLanes / 4, kPairs = kLanes / 2;

constexpr std::uint32_t low(std::uint64_t x) { return static_cast<std::uint32_t>(x); }
constexpr std::uint32_t high(std::uint64_t x) { return static_cast<std::uint32_t>(x >> 32); }

// Some counters side by side, each 32-bit word in the low half of 64 bits; the high half is
// ignored. Compilers do not find the widening multiplication on their own.
#ifdef __AVX2__
struct Words {
  static constexpr int size = 4;
  __m256i x;

  static Words all(std::uint32_t word) { return {_mm256_set1_epi64x(word)}; }
  static Words from(std::uint32_t word) {
    return {_mm256_add_epi64(all(word).x, _mm256_setr_epi64x(0, 1, 2, 3))};
  }
  Words operator*(Words other) const { return {_mm256_mul_epu32(x, other.x)}; }
  Words operator^(Words other) const { return {_mm256_xor_si256(x, other.x)}; }
  Words high_half() const { return {_mm256_srli_epi64(x, 32)}; }
  void store(std::uint32_t* out) const {
    const __m256i halves =
        _mm256_permutevar8x32_epi32(x, _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0));
    _mm_storeu_si128(reinterpret_cast<__m128i*>(out), _mm256_castsi256_si128(halves));
  }
};
#else
struct Words {
  static constexpr int size = 1;
  std::uint64_t x;

  static Words all(std::uint32_t word) { return {word}; }
  static Words from(std::uint32_t word) { return {word}; }
  Words operator*(Words other) const { return {std::uint64_t{low(x)} * low(other.x)}; }
  Words operator^(Words other) const { return {x ^ other.x}; }
  Words high_half() const { return {high(x)}; }
  void store(std::uint32_t* out) const { *out = low(x); }
};
#endif

#ifdef SILVAFIT_AVX512
struct WideWords {
  static constexpr int size = 8;
  using Wide [[gnu::vector_size(64)]] = std::uint64_t;
  using Narrow [[gnu::vector_size(32)]] = std::uint32_t;
  Wide x;

  static WideWords all(std::uint32_t word) { return {Wide{} + word}; }
  static WideWords from(std::uint32_t word) { return {Wide{0, 1, 2, 3, 4, 5, 6, 7} + word}; }
  WideWords operator*(const WideWords& other) const { return {(x & UINT32_MAX) * other.x}; }
  WideWords operator^(const WideWords& other) const { return {x ^ other.x}; }
  WideWords high_half() const { return {x >> 32}; }
  void store(std::uint32_t* out) const {
    const Narrow halves = __builtin_convertvector(x, Narrow);
    std::memcpy(out, &halves, sizeof halves);
  }
};
#else
using WideWords = Words;
#endif

template <class Words>
struct Counter {
  Words a, b, c, d;

  void round(const Words* keys) {
    const Words p = a * Words::all(0xD2511F53u), q = c * Words::all(0xCD9E8D57u);
    *this = {q.high_half() ^ (b ^ keys[0]), q, p.high_half() ^ (d ^ keys[1]), p};
  }

  void store(std::uint32_t* out) const {
    a.store(out);
    b.store(out + kCounters);
    c.store(out + 2 * kCounters);
    d.store(out + 3 * kCounters);
  }
};

}  // namespace

void Draws::check() const {
  require(first >= 0 && first % kLanes == 0, "the first draw must begin a block");
  require(count >= 0 && count <= INT32_MAX && first <= INT32_MAX, "too many draws");
}

void Draws::words(Index block, std::uint32_t stream, Index row, std::uint32_t* out) const {
  const auto start = static_cast<std::uint32_t>((first / kLanes + block) * kCounters);
  const auto place = static_cast<std::uint64_t>(row);
  with_widest_vectors([=, key = seed](auto lanes) {
    using Own = std::conditional_t<lanes == 8, WideWords, Words>;
    // Several at a time, so that one's multiplications hide the others' latency.
    constexpr int together = lanes == 8 ? 4 : 2;
    for (int j = 0; j < kCounters; j += together * Own::size) {
      Counter<Own> counters[together];
      for (int k = 0; k < together; ++k)
        counters[k] = {Own::from(start + static_cast<std::uint32_t>(j + k * Own::size)),
                       Own::all(stream), Own::all(low(place)), Own::all(high(place))};
      SILVAFIT_UNROLL(10)
      for (std::uint32_t round = 0; round < kRounds; ++round) {
        const Own keys[] = {Own::all(low(key) + round * 0x9E3779B9u),
                            Own::all(high(key) + round * 0xBB67AE85u)};
        for (auto& counter : counters) counter.round(keys);
      }
      for (int k = 0; k < together; ++k) counters[k].store(out + j + k * Own::size);
    }
  });
}

void Draws::normals(Index block, std::uint32_t stream, Index row, double* out) const {
  alignas(64) std::uint32_t bits[kLanes];
  words(block, stream, row, bits);
  with_widest_vectors([&bits, out](auto) {
    Eigen::Array<float, kPairs, 1> radius;
    for (int j = 0; j < kPairs; ++j) {
      const auto whole = static_cast<float>(static_cast<std::int32_t>(bits[j] >> 1));
      radius[j] = std::abs(2 * series::log((whole + 0.5f) * 0x1p-31f));
    }
    radius = radius.sqrt();
    for (int j = 0; j < kPairs; ++j) {
      const float half_angle = static_cast<float>(static_cast<std::int32_t>(bits[kPairs + j])) *
                               (std::numbers::pi_v<float> * 0x1p-32f);
      const float sine = series::sin(half_angle), twice = 2 * radius[j] * sine;
      out[j] = radius[j] - twice * sine;
      out[kPairs + j] = twice * series::cos(half_angle);
    }
  });
}

void standard_normals(const Draws& draws, std::uint32_t stream, Index rows, double* out) {
  draws.check();
  double lanes[kLanes];
  for (Index row = 0; row < rows; ++row) {
    for (Index block = 0; block < draws.blocks(); ++block) {
      draws.normals(block, stream, row, lanes);
      out = std::copy_n(lanes, draws.width(block), out);
    }
  }
}

void resampled_sums(const Draws& draws, std::uint32_t stream, const double* values, Index width,
                    const std::vector<Index>& starts, double* out, Team& team) {
  draws.check();
  require(!starts.empty() && starts[0] == 0 && std::is_sorted(starts.begin(), starts.end()) &&
              starts.back() <= INT32_MAX,
          "the strata must be runs of units");
  std::fill_n(out, draws.count * width, 0.0);
  const double flops = static_cast<double>(draws.count * starts.back()) * (2.0 * width + 10);
  team.each(draws.blocks(), flops, [&](Index block) {
    std::uint32_t bits[kLanes];
    for (Index h = 0; h + 1 < length(starts); ++h) {
      const auto size = static_cast<std::uint64_t>(starts[h + 1] - starts[h]);
      for (Index pick = starts[h] + 1; pick < starts[h + 1]; ++pick) {
        draws.words(block, stream, pick, bits);
        for (Index lane = 0; lane < draws.width(block); ++lane) {
          const double* unit = values + (starts[h] + high(bits[lane] * size)) * width;
          double* sum = out + (block * kLanes + lane) * width;
          for (Index k = 0; k < width; ++k) sum[k] += unit[k];
        }
      }
    }
  });
}

}  // namespace silvafit
