#pragma once

#include "silvafit/calibration.hpp"

namespace silvafit {

/// All that a running week's samples say: Σ 1/rᵢ and Σ (yᵢ − μᵢ)/rᵢ.
struct WeekSums {
  double precision = 0, weighted_residual = 0;
  std::int64_t samples = 0;
};

/// The week effects are a Markov chain, so a Kalman filter from the oldest week to the newest
/// gives the last one's predictor exactly. Unlike D⁻¹ it exists when σ² is 0.
class WeekFilter {
 public:
  explicit WeekFilter(const WeekModel& model) : model_(model), effect_{0, model.variance, 0} {}

  void next_week(const WeekSums& sums) {
    const double rho = model_.rho, mean = rho * effect_.estimate;
    const double variance = model_.variance - rho * rho * (model_.variance - effect_.variance);
    const double shrinkage = 1 + variance * sums.precision;
    effect_ = {(mean + variance * sums.weighted_residual) / shrinkage + 0.0,  // Never −0.
               variance / shrinkage, effect_.samples + sums.samples};
  }

  const WeekEffect& effect() const { return effect_; }

 private:
  WeekModel model_;
  WeekEffect effect_;
};

void check_sample(double residual, double variance);

}  // namespace silvafit
