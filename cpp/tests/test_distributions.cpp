// Against closed forms, and the usual table of Student's t.
#include <numbers>

#include "check.hpp"
#include "silvafit/distributions.hpp"

using namespace silvafit;

int main() {
  CHECK(near(t_critical(0.95, 10), 2.228, 3e-4));
  CHECK(near(t_critical(0.99, 30), 2.750, 3e-4));
  for (const double level : {0.01, 0.5, 0.95, 0.999}) {
    CHECK(near(t_critical(level, 1), std::tan(std::numbers::pi / 2 * level), 1e-12));
    CHECK(near(t_critical(level, 2), level * std::sqrt(2 / (1 - level * level)), 1e-12));
    CHECK(near(std::erf(t_critical(level, INFINITY) / std::sqrt(2)), level, 1e-12));
  }
  for (const double x : {0.1, 1.0, 7.5, 80.0})
    for (const double df : {1.0, 4.5, 60.0}) {
      CHECK(near(f_tail(x, 2, df), std::pow(1 + 2 * x / df, -df / 2), 1e-12));
      CHECK(near(f_tail(x, df, 2), 1 - std::pow(1 + 2 / (df * x), -df / 2), 1e-12));
    }
}
