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
constexpr double of_logarithm(int k) { return 2.0 / (2 * k + 1); }

/// For |x| ≤ π/2, to single precision.
inline float sin(float x) { return x * horner<0, 5, of_sine>(x * x); }
inline float cos(float x) { return horner<0, 6, of_cosine>(x * x); }

/// For |x| ≤ 700, to a relative 1e-13: exp(x) = 2ᵏ·exp(x − k·log 2).
inline double exp(double x) {
  constexpr double rounder = 0x1.8p52;
  const double shifted = x * std::numbers::log2e + rounder;
  const double rest = x - (shifted - rounder) * std::numbers::ln2;
  const auto bits = std::bit_cast<std::uint64_t>(horner<0, 11, inverse_factorial>(rest));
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
  return k * std::numbers::ln2_v<Real> + s * horner<0, single ? 3 : 8, of_logarithm>(s * s);
}

}  // namespace silvafit::series
