// Against the recurrence of Cox and de Boor.
#include "check.hpp"
#include "silvafit/bspline.hpp"

using namespace silvafit;

// The B-spline on the knots 0, 1, ..., degree + 1, or a derivative of it.
double cardinal(double t, int degree, int derivative = 0) {
  if (derivative)
    return cardinal(t, degree - 1, derivative - 1) - cardinal(t - 1, degree - 1, derivative - 1);
  if (!degree) return t >= 0 && t < 1;
  return (t * cardinal(t, degree - 1) + (degree + 1 - t) * cardinal(t - 1, degree - 1)) / degree;
}

Vector row(const BSplines& splines, double x, int derivative = 0) {
  Code first;
  double values[BSplines::max_degree + 1];
  splines.evaluate(&x, 1, derivative, &first, values);
  Vector found = Vector::Zero(splines.size());
  for (int k = 0; k <= splines.degree(); ++k) found[(first + k) % splines.size()] += values[k];
  return found;
}

int main() {
  const int size = 9;
  for (int degree = 0; degree <= BSplines::max_degree; ++degree)
    for (const bool cyclic : {false, true}) {
      const BSplines splines(5, 45, size, degree, cyclic);
      const double step = 40.0 / (cyclic ? size : size - degree);
      for (int derivative = 0; derivative <= std::min(degree, 2); ++derivative)
        for (double x = 5.01; x < 45; x += 1.37) {
          Vector expected = Vector::Zero(size);
          for (int j = 0; j < size + cyclic * degree; ++j)
            expected[j % size] += cardinal((x - 5) / step + degree - j, degree, derivative) /
                                  std::pow(step, derivative);
          CHECK((row(splines, x, derivative) - expected).norm() < 1e-13);
          if (cyclic) CHECK((row(splines, x - 80, derivative) - expected).norm() < 1e-13);
        }
    }

  const BSplines cubic(5, 45, size, 3);
  CHECK(row(cubic, 60).isApprox(row(cubic, 45) + 15 * row(cubic, 45, 1), 1e-14));
  CHECK(row(cubic, -5).isApprox(row(cubic, 5) - 10 * row(cubic, 5, 1), 1e-14));
  CHECK(thrown<std::invalid_argument>([] { BSplines(5, 45, 3, 3); }));
}
