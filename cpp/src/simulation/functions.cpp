#include "simulation/functions.hpp"

#include <cmath>

#include "simulation/series.hpp"

#ifdef __GNUC__
#define SILVAFIT_UNROLL _Pragma("GCC unroll 4")
#else
#define SILVAFIT_UNROLL
#endif

namespace silvafit {
namespace {

using In = Eigen::Map<const Eigen::Array<double, kLanes, 1>>;
using Out = Eigen::Map<Eigen::Array<double, kLanes, 1>>;

template <auto f>
void unary(const double* const* x, double* __restrict out) {
  const double* a = x[0];
  for (Index i = 0; i < kLanes; ++i) out[i] = f(a[i]);
}

template <auto f>
void binary(const double* const* x, double* __restrict out) {
  const double *a = x[0], *b = x[1];
  for (Index i = 0; i < kLanes; ++i) out[i] = f(a[i], b[i]);
}

// Whether every lane lies in [lowest, highest], which are not negative; NaN does not. Such doubles
// are ordered as their bits are, and a difference that wraps round sets the top bit.
bool all_within(const double* x, std::uint64_t kept_bits, double lowest, double highest) {
  std::uint64_t wrapped = 0;
  SILVAFIT_UNROLL
  for (Index i = 0; i < kLanes; ++i) {
    const std::uint64_t bits = std::bit_cast<std::uint64_t>(x[i]) & kept_bits;
    wrapped |= (bits - std::bit_cast<std::uint64_t>(lowest)) |
               (std::bit_cast<std::uint64_t>(highest) - bits);
  }
  return wrapped >> 63 == 0;
}

void exponential(const double* const* x, double* __restrict out) {
  const double* a = x[0];
  SILVAFIT_UNROLL
  for (Index i = 0; i < kLanes; ++i) out[i] = series::exp(a[i]);
  if (all_within(a, UINT64_MAX >> 1, 0, 700)) return;
  for (Index i = 0; i < kLanes; ++i)
    if (!(std::abs(a[i]) <= 700)) out[i] = std::exp(a[i]);
}

void logarithm(const double* const* x, double* __restrict out) {
  const double* a = x[0];
  SILVAFIT_UNROLL
  for (Index i = 0; i < kLanes; ++i) out[i] = series::log(a[i]);
  if (all_within(a, UINT64_MAX, 1e-300, 1e300)) return;
  for (Index i = 0; i < kLanes; ++i)
    if (!(a[i] >= 1e-300 && a[i] <= 1e300)) out[i] = std::log(a[i]);
}

void root(const double* const* x, double* out) { Out{out} = In{x[0]}.sqrt(); }

void logarithm10(const double* const* x, double* out) {
  logarithm(x, out);
  Out{out} *= std::numbers::log10e;
}

void power(const double* const* x, double* out) {
  double exponents[kLanes];
  logarithm(x, exponents);
  Out{exponents} *= In{x[1]};
  const double* operand = exponents;
  exponential(&operand, out);
  if (all_within(x[0], UINT64_MAX, 1e-300, 1e300)) return;
  for (Index i = 0; i < kLanes; ++i)
    if (x[0][i] <= 0) out[i] = std::pow(x[0][i], x[1][i]);
}

// Bit k of `Uniform` says that operand k has one value for all lanes, which is its first.
template <unsigned Uniform>
void multiply_add(const double* const* x, double* __restrict out) {
  const double *a = x[0], *b = x[1], *c = x[2];
  for (Index i = 0; i < kLanes; ++i)
    out[i] = a[Uniform & 1 ? 0 : i] * b[Uniform & 2 ? 0 : i] + c[Uniform & 4 ? 0 : i];
}

void where(const double* const* x, double* __restrict out) {
  const double *condition = x[0], *a = x[1], *b = x[2];
  for (Index i = 0; i < kLanes; ++i) {
    const double chosen = a[i], other = b[i];
    out[i] = condition[i] != 0 ? chosen : other;
  }
}

struct Named {
  std::string_view name;
  Index operands;
  LaneFunction function;
};

constexpr auto subtract = [](double a, double b) { return a - b; };
constexpr auto divide = [](double a, double b) { return a / b; };
constexpr auto minimum = [](double a, double b) { return ((a < b) | (a != a)) ? a : b; };
constexpr auto maximum = [](double a, double b) { return ((a > b) | (a != a)) ? a : b; };
constexpr auto less = [](double a, double b) { return a < b ? 1.0 : 0.0; };
constexpr auto less_equal = [](double a, double b) { return a <= b ? 1.0 : 0.0; };
constexpr auto greater = [](double a, double b) { return a > b ? 1.0 : 0.0; };
constexpr auto greater_equal = [](double a, double b) { return a >= b ? 1.0 : 0.0; };
constexpr auto equal = [](double a, double b) { return a == b ? 1.0 : 0.0; };
constexpr auto not_equal = [](double a, double b) { return a != b ? 1.0 : 0.0; };
constexpr auto both = [](double a, double b) { return ((a != 0) & (b != 0)) ? 1.0 : 0.0; };
constexpr auto either = [](double a, double b) { return ((a != 0) | (b != 0)) ? 1.0 : 0.0; };
constexpr auto negative = [](double a) { return -a; };
constexpr auto absolute = [](double a) { return std::abs(a); };
constexpr auto sine = [](double a) { return std::sin(a); };
constexpr auto cosine = [](double a) { return std::cos(a); };

constexpr Named kFunctions[] = {
    {"multiply_add", 3, multiply_add<0>},
    {"subtract", 2, binary<subtract>},
    {"divide", 2, binary<divide>},
    {"power", 2, power},
    {"minimum", 2, binary<minimum>},
    {"maximum", 2, binary<maximum>},
    {"less", 2, binary<less>},
    {"less_equal", 2, binary<less_equal>},
    {"greater", 2, binary<greater>},
    {"greater_equal", 2, binary<greater_equal>},
    {"equal", 2, binary<equal>},
    {"not_equal", 2, binary<not_equal>},
    {"logical_and", 2, binary<both>},
    {"logical_or", 2, binary<either>},
    {"negative", 1, unary<negative>},
    {"absolute", 1, unary<absolute>},
    {"sin", 1, unary<sine>},
    {"cos", 1, unary<cosine>},
    {"exp", 1, exponential},
    {"log", 1, logarithm},
    {"log10", 1, logarithm10},
    {"sqrt", 1, root},
    {"where", 3, where},
};

}  // namespace

LaneFunction for_uniform_operands(LaneFunction function, unsigned uniform) {
  constexpr LaneFunction versions[] = {multiply_add<0>, multiply_add<1>, multiply_add<2>,
                                       multiply_add<3>, multiply_add<4>, multiply_add<5>,
                                       multiply_add<6>, multiply_add<7>};
  return function == versions[0] ? versions[uniform & 7] : nullptr;
}

LaneFunction lane_function(std::string_view name, Index operands) {
  for (const Named& known : kFunctions)
    if (known.name == name && known.operands == operands) return known.function;
  throw std::invalid_argument("a simulation has no such function");
}

}  // namespace silvafit
