#include <cmath>

#include "calibration/running_weeks.hpp"

namespace silvafit {

void WeekModel::check() const {
  require(variance >= 0 && std::isfinite(variance), "the week variance must not be negative");
  require(std::abs(rho) < 1, "rho must lie strictly between -1 and 1");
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
  std::vector<WeekSums> weeks(model.weeks);
  for (std::size_t i = 0; i < days_ago.size(); ++i) {
    check_sample(residuals[i], variances[i]);
    if (days_ago[i] < 1 || days_ago[i] >= 7 * model.weeks) continue;
    WeekSums& sums = weeks[days_ago[i] / 7];
    sums.precision += 1 / variances[i];
    sums.weighted_residual += residuals[i] / variances[i];
    ++sums.samples;
  }
  WeekFilter filter(model);
  for (int week = model.weeks; week-- > 0;) filter.next_week(weeks[week]);
  return filter.effect();
}

}  // namespace silvafit
