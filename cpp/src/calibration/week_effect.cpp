#include <cmath>

#include "calibration/window.hpp"

namespace silvafit {

void WeekModel::check() const {
  require(variance >= 0 && std::isfinite(variance), "the week variance must not be negative");
  require(std::abs(rho) < 1, "rho must lie strictly between -1 and 1");
  require(regional_variance >= 0 && std::isfinite(regional_variance) && std::abs(regional_rho) < 1,
          "the regions' variance must not be negative, and their rho lie between -1 and 1");
  require(weeks >= 1 && weeks <= most_weeks, "weeks must be from 1 to 520");
}

void check_sample(double residual, double variance) {
  require(variance > 0 && std::isfinite(variance) && std::isfinite(1 / variance),
          "a residual variance must be positive and finite");
  require(std::isfinite(residual / variance), "a residual must be finite");
}

WeekEffect week_effect(const WeekModel& model, std::span<const std::int64_t> days_ago,
                       std::span<const double> residuals, std::span<const double> variances) {
  model.check();
  require(residuals.size() == days_ago.size() && variances.size() == days_ago.size(),
          "every sample needs a day, a residual and a variance");
  require(!model.calendar, "calendar weeks need the samples' days, as a ledger has them");
  Window window(model);
  for (std::size_t i = 0; i < days_ago.size(); ++i) {
    check_sample(residuals[i], variances[i]);
    if (days_ago[i] < 1 || days_ago[i] >= 7 * model.weeks) continue;
    window.add(days_ago[i] / 7, 0, {1 / variances[i], residuals[i] / variances[i], 1});
  }
  window.solve();
  return window.effect(0);
}

}  // namespace silvafit
