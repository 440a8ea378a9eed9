// Against DZ'(ZDZ' + R)⁻¹(y − μ), with dense matrices.
#include <Eigen/Cholesky>

#include "check.hpp"
#include "silvafit/calibration.hpp"

using namespace silvafit;

int main() {
  // The last two samples lie outside the running weeks.
  const std::vector<std::int64_t> days{1, 6, 7, 22, 27, 0, 28};
  const std::vector<double> residuals{25, -4, 13, 40, -9, 99, 99};
  const std::vector<double> variances{1444, 900, 400, 1600, 625, 1, 1};
  const int used = 5, week[] = {0, 0, 1, 3, 3};

  for (const double rho : {0.7, 0.0, -0.4}) {
    const WeekModel model{.variance = 144, .rho = rho, .weeks = 4};
    Matrix v(used, used), c(used, 1), y(used, 1);
    for (int i = 0; i < used; ++i) {
      for (int j = 0; j < used; ++j) v(i, j) = 144 * std::pow(rho, std::abs(week[i] - week[j]));
      v(i, i) += variances[i];
      c(i) = 144 * std::pow(rho, week[i]);
      y(i) = residuals[i];
    }
    const Matrix gain = v.llt().solve(c);

    SampleLedger ledger;
    for (int i = 0; i < length(days); ++i)
      ledger.add({i, 0, 100 - days[i], residuals[i], variances[i]}, 1);
    ledger.withdraw(0, 2);
    CHECK(ledger.week_effect(model, 0, 100).samples == used - 1);
    for (const WeekEffect& found : {week_effect(model, days, residuals, variances),
                                    ledger.week_effect(model, 0, 100, /*as_of=*/1)}) {
      CHECK(found.samples == used);
      CHECK(near(found.estimate, gain.cwiseProduct(y).sum(), 1e-13));
      CHECK(near(found.variance, 144 - gain.cwiseProduct(c).sum(), 1e-13));
    }
  }
}
