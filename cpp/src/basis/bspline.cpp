#include "silvafit/bspline.hpp"

#include <algorithm>
#include <cmath>

namespace silvafit {
namespace {

// The Cox–de Boor recurrence on unit knots, at the fraction t of a segment.
inline void raise(double t, int degree, double* b) {
  b[0] = 1;
  for (int d = 1; d <= degree; ++d) {
    const double inverse = 1.0 / d;
    b[d] = t * b[d - 1] * inverse;
    for (int j = d - 1; j > 0; --j) b[j] = ((t + d - j) * b[j - 1] + (j + 1 - t) * b[j]) * inverse;
    b[0] *= (1 - t) * inverse;
  }
}

// On unit knots a derivative is a difference of the B-splines one degree lower.
void differentiate(double t, int degree, int derivative, double* b) {
  std::fill_n(b, degree + 1, 0.0);
  if (derivative > degree) return;
  raise(t, degree - derivative, b);
  for (int d = degree - derivative + 1; d <= degree; ++d)
    for (int j = d; j >= 0; --j) b[j] = (j > 0 ? b[j - 1] : 0) - b[j];
}

}  // namespace

BSplines::BSplines(double lower, double upper, int size, int degree, bool cyclic)
    : lower_(lower), upper_(upper), size_(size), degree_(degree), cyclic_(cyclic) {
  require(degree >= 0 && degree <= max_degree, "the degree of a B-spline must be 0 to 7");
  require(size > degree && size <= 1'000'000, "k must exceed the degree, and be at most 1,000,000");
  segments_ = cyclic ? size : size - degree;
  per_unit_ = segments_ / (upper - lower);
  require(std::isfinite(per_unit_) && per_unit_ > 0, "the bounds must be finite and rising");
}

Code BSplines::evaluate_anywhere(double x, int derivative, double* values) const {
  double u = (x - lower_) * per_unit_;
  if (!std::isfinite(u)) {
    std::fill_n(values, degree_ + 1, std::nan(""));
    return 0;
  }
  if (cyclic_) u -= segments_ * std::floor(u / segments_);
  const double inside = std::clamp<double>(u, 0, segments_), beyond = cyclic_ ? 0 : u - inside;
  const Code first = std::min(static_cast<Code>(inside), segments_ - 1);
  differentiate(inside - first, degree_, derivative, values);
  if (beyond != 0 && derivative == 0) {
    double slopes[max_degree + 1];
    differentiate(inside - first, degree_, 1, slopes);
    for (int j = 0; j <= degree_; ++j) values[j] += beyond * slopes[j];
  }
  if (derivative == 0) return first;
  const double scale = beyond != 0 && derivative > 1 ? 0 : std::pow(per_unit_, derivative);
  for (int j = 0; j <= degree_; ++j) values[j] *= scale;
  return first;
}

void BSplines::evaluate_cubic(const double* x, Index count, Code* first, double* values) const {
  using Four = Eigen::Array4d;
  const Four c0 = Four(1, 4, 1, 0) / 6, c1 = Four(-3, 0, 3, 0) / 6, c2 = Four(3, -6, 3, 0) / 6,
             c3 = Four(-1, 3, -3, 1) / 6;
  const double lower = lower_, per_unit = per_unit_, segments = segments_;
  for (Index i = 0; i < count; ++i, values += 4) {
    const double u = (x[i] - lower) * per_unit;
    if (u >= 0 && u < segments) {
      const Code segment = first[i] = static_cast<Code>(u);
      const double t = u - segment, s = 1 - t;
      Eigen::Map<Four>{values} = ((c3 * t + c2) * t + c1) * t + c0;
      values[0] = s * s * s * (1.0 / 6);  // The sum above cancels where this one is small.
    } else {
      first[i] = evaluate_anywhere(x[i], 0, values);
    }
  }
}

void BSplines::evaluate(const double* x, Index count, int derivative, Code* first,
                        double* values) const {
  require(derivative >= 0, "the derivative must not be negative");
  if (derivative == 0 && degree_ == 3) return evaluate_cubic(x, count, first, values);
  for (Index i = 0; i < count; ++i)
    first[i] = evaluate_anywhere(x[i], derivative, values + i * (degree_ + 1));
}

}  // namespace silvafit
