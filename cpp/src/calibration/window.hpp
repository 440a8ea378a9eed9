#pragma once

#include "silvafit/calibration.hpp"

namespace silvafit {

/// The samples that one day's parcels get, as all that they say: for each week and region,
/// P = Σ 1/rᵢ and b = Σ (yᵢ − μᵢ)/rᵢ. Weeks count back from the parcel's, which is 0.
class Window {
 public:
  static constexpr Code elsewhere = -1;  ///< A region that has no sample.

  explicit Window(const WeekModel& model);

  void add(Index week, Code region, double precision, double weighted_residual) {
    const Index place = place_of(region);
    if (place * weeks_ == length(sums_)) {
      regions_.push_back(region);
      sums_.resize(sums_.size() + weeks_);
    }
    sums_[place * weeks_ + week].precision += precision;
    sums_[place * weeks_ + week].weighted_residual += weighted_residual;
    ++samples_;
  }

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
  struct Sums {
    double precision = 0, weighted_residual = 0;
  };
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
