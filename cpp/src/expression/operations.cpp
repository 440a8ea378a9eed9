#include <algorithm>
#include <cmath>
#include <numbers>

#include "silvafit/expression.hpp"
#include "support/series.hpp"
#include "support/vectors.hpp"

namespace silvafit {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

// In the order of Operation.
constexpr std::string_view kNames[] = {
    "+",       "-",    "*",      "/",    "^",    "pmin", "pmax",  "<",      "<=",   "==",    "!=",
    "&",       "|",    "negate", "log",  "exp",  "sqrt", "sin",   "cos",    "abs",  "log10", "week",
    "isoweek", "yday", "month",  "year", "when", "%%",   "round", "signif", "atan2"};

constexpr double flat(double, double) { return 0; }

constexpr PlainFunction kPlainFunctions[] = {
    {"log1p", [](double x) { return std::log1p(x); }, [](double x, double) { return 1 / (1 + x); }},
    {"log2", [](double x) { return std::log2(x); },
     [](double x, double) { return std::numbers::log2e / x; }},
    {"expm1", [](double x) { return std::expm1(x); }, [](double x, double) { return std::exp(x); }},
    {"tan", [](double x) { return std::tan(x); }, [](double, double f) { return 1 + f * f; }},
    {"asin", [](double x) { return std::asin(x); },
     [](double x, double) { return 1 / std::sqrt(1 - x * x); }},
    {"acos", [](double x) { return std::acos(x); },
     [](double x, double) { return -1 / std::sqrt(1 - x * x); }},
    {"atan", [](double x) { return std::atan(x); },
     [](double x, double) { return 1 / (1 + x * x); }},
    {"sinh", [](double x) { return std::sinh(x); }, [](double x, double) { return std::cosh(x); }},
    {"cosh", [](double x) { return std::cosh(x); }, [](double x, double) { return std::sinh(x); }},
    {"tanh", [](double x) { return std::tanh(x); }, [](double, double f) { return 1 - f * f; }},
    {"asinh", [](double x) { return std::asinh(x); },
     [](double x, double) { return 1 / std::hypot(x, 1); }},
    {"acosh", [](double x) { return std::acosh(x); },
     [](double x, double) { return 1 / std::sqrt(x * x - 1); }},
    {"atanh", [](double x) { return std::atanh(x); },
     [](double x, double) { return 1 / (1 - x * x); }},
    {"plogis", [](double x) { return 1 / (1 + std::exp(-x)); },
     [](double x, double f) { return f / (1 + std::exp(x)); }},
    {"qlogis", [](double x) { return std::log(x / (1 - x)); },
     [](double x, double) { return 1 / (x * (1 - x)); }},
    {"floor", [](double x) { return std::floor(x); }, flat},
    {"ceiling", [](double x) { return std::ceil(x); }, flat},
    {"trunc", [](double x) { return std::trunc(x); }, flat},
    {"sign", [](double x) { return x > 0   ? 1
                                   : x < 0 ? -1
                                           : x; }, flat},
};

// With the sign of y.
double modulo_of(double x, double y) {
  const double rest = std::fmod(x, y);
  return rest != 0 && (rest < 0) != (y < 0) ? rest + y : rest;
}

// To the nearer of the decimals either side, as doubles, and at a tie to the even one.
double rounded(double x, double digits) {
  const double scale = std::pow(10.0, digits), scaled = x * scale;
  if (std::abs(scaled) > 1e15) return x;
  const double low = std::floor(scaled), below = low / scale, above = std::ceil(scaled) / scale;
  const bool tie = x - below == above - x;
  return (tie ? std::fmod(low, 2) == 0 : x - below < above - x) ? below : above;
}

double significant(double x, double digits) {
  const double places = digits - 1 - std::floor(std::log10(std::abs(x)));
  if (std::abs(places) > 308) return x;
  const double scale = std::pow(10.0, std::abs(places));
  return places < 0 ? std::nearbyint(x / scale) * scale : std::nearbyint(x * scale) / scale;
}

// Whether every value lies in [lowest, highest], which are not negative; NaN does not. Such doubles
// are ordered as their bits are, and a difference that wraps round sets the top bit.
bool all_within(const double* x, Index width, std::uint64_t kept_bits, double lowest,
                double highest) {
  std::uint64_t wrapped = 0;
  SILVAFIT_UNROLL(4)
  for (Index i = 0; i < width; ++i) {
    const std::uint64_t bits = std::bit_cast<std::uint64_t>(x[i]) & kept_bits;
    wrapped |= (bits - std::bit_cast<std::uint64_t>(lowest)) |
               (std::bit_cast<std::uint64_t>(highest) - bits);
  }
  return wrapped >> 63 == 0;
}

/// False if some x lay outside the series' range.
bool exponentials(const double* x, double* __restrict out, Index width) {
  SILVAFIT_UNROLL(4)
  for (Index i = 0; i < width; ++i) out[i] = series::exp(x[i]);
  if (all_within(x, width, UINT64_MAX >> 1, 0, 700)) return true;
  for (Index i = 0; i < width; ++i)
    if (!(std::abs(x[i]) <= 700)) out[i] = std::exp(x[i]);
  return false;
}

void logarithms(const double* x, double* __restrict out, Index width) {
  SILVAFIT_UNROLL(4)
  for (Index i = 0; i < width; ++i) out[i] = series::log(x[i]);
  if (all_within(x, width, UINT64_MAX, 1e-300, 1e300)) return;
  for (Index i = 0; i < width; ++i)
    if (!(x[i] >= 1e-300 && x[i] <= 1e300)) out[i] = std::log(x[i]);
}

void sines(const double* x, bool cosine, double* __restrict out, Index width) {
  for (Index i = 0; i < width; ++i) out[i] = series::sin(x[i], cosine);
  if (all_within(x, width, UINT64_MAX >> 1, 0, 1e6)) return;
  for (Index i = 0; i < width; ++i)
    if (!(std::abs(x[i]) <= 1e6)) out[i] = cosine ? std::cos(x[i]) : std::sin(x[i]);
}

// IEEE arithmetic has NaN⁰ = 1, which would hide a missing input.
double power_of(double x, double y) { return std::isunordered(x, y) ? kNaN : std::pow(x, y); }

void powers(const double* x, const double* y, const double* log_x, double* out, Index width) {
  double exponents[Evaluator::kBatch];
  Index i = 0;
  do exponents[i] = y[i] * log_x[i];
  while (++i < width);
  if (exponentials(exponents, out, width)) return;
  for (i = 0; i < width; ++i)
    if (!std::isfinite(exponents[i])) out[i] = power_of(x[i], y[i]);
}

std::int64_t floor_divide(std::int64_t a, std::int64_t b) { return a / b - (a % b < 0); }

// Days count from 1970-01-01, a Thursday, in the Gregorian calendar.
std::int64_t new_year(std::int64_t year) {
  const std::int64_t past = year - 1;
  return 365 * past + floor_divide(past, 4) - floor_divide(past, 100) + floor_divide(past, 400) -
         719'162;
}

std::int64_t date_part(Operation part, std::int64_t day) {
  if (part == Operation::week) return floor_divide(day + 3, 7);
  // A week belongs to the year that holds its Thursday.
  if (part == Operation::isoweek)
    return (date_part(Operation::yday, 7 * floor_divide(day + 3, 7)) - 1) / 7 + 1;
  std::int64_t year = 1971 + floor_divide(400 * day, 146'097);
  while (new_year(year) > day) --year;
  const std::int64_t past = day - new_year(year);
  if (part != Operation::month) return part == Operation::year ? year : past + 1;
  // From March on, five months have 153 days.
  const std::int64_t march = new_year(year + 1) - new_year(year) - 306;
  return past < 31 ? 1 : past < march ? 2 : 3 + (5 * (past - march) + 2) / 153;
}

void apply_to_lanes(Operation operation, const double* x, const double* y, const double* log_x,
                    double* __restrict out, Index width) {
  width = width / 8 * 8;  // It is so already, but the compiler then needs no scalar remainder.
  if (width <= 0) return;
  const auto map = [&](auto f) {
    for (Index i = 0; i < width; ++i) out[i] = f(x[i], y[i]);
  };
  const auto keeping_gaps = [&](auto f) {
    map([f](double a, double b) { return std::isunordered(a, b) ? kNaN : double(f(a, b)); });
  };
  switch (operation) {
    using enum Operation;
    case add:
      return map(std::plus());
    case subtract:
      return map(std::minus());
    case multiply:
      return map(std::multiplies());
    case divide:
      return map(std::divides());
    case power:
      return log_x ? powers(x, y, log_x, out, width) : map(power_of);
    case minimum:
      return keeping_gaps([](double a, double b) { return a <= b ? a : b; });
    case maximum:
      return keeping_gaps([](double a, double b) { return a >= b ? a : b; });
    case less:
      return keeping_gaps(std::less());
    case less_equal:
      return keeping_gaps(std::less_equal());
    case equal:
      return keeping_gaps(std::equal_to());
    case not_equal:
      return keeping_gaps(std::not_equal_to());
    case both:
      return keeping_gaps([](double a, double b) { return (a != 0) & (b != 0); });
    case either:
      return keeping_gaps([](double a, double b) { return (a != 0) | (b != 0); });
    case negate:
      return map([](double a, double) { return -a; });
    case log:
      return logarithms(x, out, width);
    case exp:
      return void(exponentials(x, out, width));
    case sqrt:
      Eigen::Map<Eigen::ArrayXd>(out, width) = Eigen::Map<const Eigen::ArrayXd>(x, width).sqrt();
      return;
    case sin:
    case cos:
      return sines(x, operation == cos, out, width);
    case abs:
      return map([](double a, double) { return std::abs(a); });
    case log10:
      return map([](double a, double) { return std::log10(a); });
    case when:
      return map([](double a, double b) { return a == 0 || std::isnan(a) ? a : b; });
    case modulo:
      return map(modulo_of);
    case round:
      return map(rounded);
    case signif:
      return map(significant);
    case atan2:
      return map([](double a, double b) { return std::atan2(a, b); });
    default:
      if (const PlainFunction* f = plain_function(operation))
        return map([f](double a, double) { return f->value(a); });
      return map([operation](double day, double) {
        return std::abs(day) < 1e15 ? double(date_part(operation, std::int64_t(day))) : kNaN;
      });
  }
}

}  // namespace

std::optional<Operation> operation_named(std::string_view name) {
  const auto found = std::ranges::find(kNames, name);
  if (found != std::end(kNames)) return static_cast<Operation>(found - kNames);
  const auto plain = std::ranges::find(kPlainFunctions, name, &PlainFunction::name);
  if (plain == std::end(kPlainFunctions)) return {};
  return static_cast<Operation>(Index(Operation::plain) + (plain - kPlainFunctions));
}

const PlainFunction* plain_function(Operation operation) {
  const Index place = Index(operation) - Index(Operation::plain);
  return place >= 0 && place < std::ssize(kPlainFunctions) ? kPlainFunctions + place : nullptr;
}

Index operand_count(Operation operation) {
  using enum Operation;
  if (operation < add || operation >= plain) return plain_function(operation) ? 1 : 0;
  return operation < negate || operation >= when ? 2 : 1;
}

void apply(Operation operation, const double* x, const double* y, const double* log_x, double* out,
           Index width) {
  with_widest_vectors([&](auto) { apply_to_lanes(operation, x, y, log_x, out, width); });
}

}  // namespace silvafit
