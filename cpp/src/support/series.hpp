// Elementary functions as short series without branches, so that loops over lanes vectorise.
#pragma once

#include <bit>
#include <cstdint>
#include <limits>
#include <numbers>
#include <type_traits>

namespace silvafit::series {

/// Σ coefficient(k)·xᵏ⁻ᶠⁱʳˢᵗ for k = First, ..., Last.
template <int First, int Last, auto coefficient, class Real>
inline Real horner(Real x) {
  constexpr auto own = static_cast<Real>(coefficient(First));
  if constexpr (First == Last) {
    return own;
  } else {
    return own + x * horner<First + 1, Last, coefficient>(x);
  }
}

constexpr double inverse_factorial(int k) { return k == 0 ? 1 : inverse_factorial(k - 1) / k; }
constexpr double of_sine(int k) { return (k % 2 ? -1 : 1) * inverse_factorial(2 * k + 1); }
constexpr double of_cosine(int k) { return (k % 2 ? -1 : 1) * inverse_factorial(2 * k); }
// Chebyshev interpolants of (exp(r) − 1 − r)/r² for |r| ≤ ½ log 2, and of (2 atanh(s) − 2s)/s³ in
// s² for |s| ≤ 3 − 2√2.
constexpr double of_exponential(int k) {
  constexpr double terms[] = {0.5000000000000001,     0.16666666666666669,
                              0.041666666666624136,   0.008333333333330063,
                              0.001388888891720967,   0.00019841269863050506,
                              2.4801521302241082e-05, 2.7557268464831627e-06,
                              2.7620085455018414e-07, 2.510038319586702e-08};
  return terms[k];
}
constexpr double of_logarithm(int k) {
  constexpr double terms[] = {0.666666666666667,   0.3999999999989949,  0.2857142862598255,
                              0.22222211133642084, 0.18182889209266595, 0.1533171880828007,
                              0.14616484198366603};
  return terms[k];
}

// log 2, as a part whose whole multiples are exact and the rest.
inline constexpr double kLn2High = 0x1.62e42feep-1, kLn2Low = 0x1.a39ef35793c76p-33;

// Adding this leaves the nearest whole number in the lowest bits.
inline constexpr double kRounder = 0x1.8p52;

/// For |x| ≤ π/2, to single precision.
inline float sin(float x) { return x * horner<0, 5, of_sine>(x * x); }
inline float cos(float x) { return horner<0, 6, of_cosine>(x * x); }

/// sin(x + quarters·π/2) for |x| ≤ 1e6, to the last bit or two.
inline double sin(double x, std::uint64_t quarters) {
  // π/2, as three parts whose whole multiples are exact and the rest.
  constexpr double parts[] = {0x1.921fb544p+0, 0x1.0b4611a6p-34, 0x1.3198a2ep-69,
                              0x1.b839a252049c1p-104};
  const double shifted = x * (2 * std::numbers::inv_pi) + kRounder, k = shifted - kRounder;
  const double r = x - k * parts[0] - k * parts[1] - k * parts[2] - k * parts[3];
  const auto sine = std::bit_cast<std::uint64_t>(r * horner<0, 8, of_sine>(r * r));
  const auto cosine = std::bit_cast<std::uint64_t>(horner<0, 8, of_cosine>(r * r));
  const std::uint64_t turn = std::bit_cast<std::uint64_t>(shifted) + quarters, odd = 0 - (turn & 1);
  return std::bit_cast<double>(((sine & ~odd) | (cosine & odd)) ^ (turn >> 1 << 63));
}

/// For |x| ≤ 700, to the last bit or two: exp(x) = 2ᵏ·exp(x − k·log 2).
inline double exp(double x) {
  const double shifted = x * std::numbers::log2e + kRounder, k = shifted - kRounder;
  const double r = x - k * kLn2High - k * kLn2Low;
  const auto bits = std::bit_cast<std::uint64_t>(1 + r * (1 + r * horner<0, 9, of_exponential>(r)));
  return std::bit_cast<double>(bits + (std::bit_cast<std::uint64_t>(shifted) << 52));
}

/// For a normal positive x = 2ᵏ·m with √½ ≤ m < √2: k·log 2 + 2·atanh((m − 1)/(m + 1)).
template <class Real>
inline Real log(Real x) {
  constexpr bool single = std::is_same_v<Real, float>;
  using Bits = std::conditional_t<single, std::uint32_t, std::uint64_t>;
  constexpr int digits = std::numeric_limits<Real>::digits - 1;
  constexpr Bits unit = Bits{1} << digits, one = std::bit_cast<Bits>(Real{1});
  constexpr Bits lowest = std::bit_cast<Bits>(std::numbers::sqrt2_v<Real> / 2);
  constexpr auto whole = static_cast<Real>(unit);
  const Bits bits = std::bit_cast<Bits>(x) + (one - lowest);
  const Real m = std::bit_cast<Real>((bits & (unit - 1)) + lowest), s = (m - 1) / (m + 1);
  const Real k = std::bit_cast<Real>(std::bit_cast<Bits>(whole) | bits >> digits) -
                 (whole + static_cast<Real>(one >> digits));
  if constexpr (single) {
    return k * std::numbers::ln2_v<Real> + s * (2 + s * s * horner<0, 2, of_logarithm>(s * s));
  } else {
    // 2s = f − sf for the exact f = m − 1, so the rounding of s reaches only the smaller terms.
    const double f = m - 1, rest = s * (s * s * horner<0, 6, of_logarithm>(s * s) - f);
    return k * kLn2High + (f + (rest + k * kLn2Low));
  }
}

}  // namespace silvafit::series
