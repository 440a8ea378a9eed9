#pragma once

#include "silvafit/calibration.hpp"

namespace silvafit {

/// The samples that one day's parcels get, as all that they say: for each week and region,
/// P = Σ 1/rᵢ and b = Σ (yᵢ − μᵢ)/rᵢ. Weeks count back from the parcel's, which is 0.
class Window {
 public:
  static constexpr Code elsewhere = -1;  ///< A region that has no sample.

  struct Sums {
    double precision = 0, weighted_residual = 0;
    std::int64_t samples = 0;
    void operator+=(const Sums& x) {
      precision += x.precision, weighted_residual += x.weighted_residual, samples += x.samples;
    }
  };

  explicit Window(const WeekModel& model);

  void add(Index week, Code region, Sums sums);

  /// Once all are added, and before anything is asked.
  void solve();

  /// Those that have samples; none if regions have no effects of their own.
  const std::vector<Code>& regions() const { return regions_; }
  Index place_of(Code region) const {
    Index place = 0;
    while (place < length(regions_) && regions_[place] != region) ++place;
    return place;
  }

  WeekEffect effect(Code region) const;
  /// Weeks × places of regions: the estimate is the sum of these times b.
  Matrix gains(Code region) const;

 private:
  struct Region {
    Matrix shrinkage, information;
    Vector score;
  };
  bool is_regional() const { return model_.regional_variance > 0; }
  WeekEffect filtered(Matrix* gains) const;
  Vector national_share(Index place) const;

  WeekModel model_;
  Index weeks_;
  std::int64_t samples_ = 0;
  std::vector<Code> regions_;
  std::vector<Sums> sums_;
  std::vector<Region> solved_;
  Matrix national_covariance_;
  Vector national_, regional_first_;
};

void check_sample(double residual, double variance);

}  // namespace silvafit
