// yᵢ = μᵢ + w_j(i) + eᵢ,  cov(wⱼ, wₗ) = σ²ρ^|j − l|,  var(eᵢ) = rᵢ.
//
// j(i) is sample i's running week, counted back from a parcel's delivery: days 1 to 6 are week 1,
// 7 to 13 week 2, and so on. The parcel's week effect is the best linear predictor of w₁, the
// first element of DZ'(ZDZ' + R)⁻¹(y − μ) (Repola, Lindblad and Heikkinen 2021, supplement S1).
//
// Calendar weeks group the same samples by Monday weeks instead, from the parcel's own back. With
// regions, w is the sum of two such series: one that all samples share, and one for each region.
#pragma once

#include <limits>
#include <span>
#include <unordered_map>

#include "silvafit/sparse_rows.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

/// The distribution of the week effects, and how many running weeks of samples count.
struct WeekModel {
  static constexpr int most_weeks = 520;

  double variance = 0;  ///< σ² ≥ 0
  double rho = 0;       ///< |ρ| < 1
  int weeks = 4;
  bool calendar = false;  ///< Days then count from 1970-01-01.
  double regional_variance = 0, regional_rho = 0;

  /// Throws unless every value is in its range.
  void check() const;
};

struct WeekEffect {
  double estimate = 0;
  double variance = 0;       ///< Of the estimate's error.
  std::int64_t samples = 0;  ///< How many lay in the running weeks.
};

/// The effect of running weeks, in time linear in the samples. `days_ago` is 0 on the delivery day.
WeekEffect week_effect(const WeekModel& model, std::span<const std::int64_t> days_ago,
                       std::span<const double> residuals, std::span<const double> variances);

/// Any count that rises as samples become known, such as a store's revision or the day.
using Revision = std::int64_t;

struct Parcels;
class Window;

/// Every sample that ever counted, with the revisions in which it did. A week effect reads only
/// its own running weeks, so its cost does not grow with the history. Its sums run in the order
/// of adding, so an earlier revision gives the same bits for ever.
///
/// Threads may share it while none of them adds or withdraws.
class SampleLedger {
 public:
  static constexpr Revision latest = std::numeric_limits<Revision>::max() - 1;
  static constexpr std::int64_t furthest_day = 1'000'000'000;

  struct Sample {
    std::int64_t entry;  ///< The caller's number for it, never used twice.
    Code series;         ///< Samples calibrate only parcels of their own series.
    std::int64_t day;    ///< Counted from any origin.
    double residual;     ///< y − μ
    double variance;     ///< r
    Code region = 0;
  };

  /// The sample counts from this revision on.
  void add(const Sample& sample, Revision revision);

  /// The sample no longer counts from this revision on.
  void withdraw(std::int64_t entry, Revision revision);

  WeekEffect week_effect(const WeekModel& model, Code series, std::int64_t day,
                         Revision as_of = latest, Code region = 0) const;

  /// Parcels × entries: what each residual is multiplied by in each parcel's week effect.
  SparseRows weights(const WeekModel& model, const Parcels& parcels, Index entries) const;

 private:
  friend class RecentEffects;
  struct Reading {
    double precision, weighted_residual;
    Revision from, until;
    std::int64_t entry;
    Code region;
  };
  /// Calls visit(weeks back, reading) for each sample that a parcel gets, the oldest first.
  template <class Visit>
  void each_reading(const WeekModel& model, Code series, std::int64_t day, Revision as_of,
                    Visit&& visit) const;
  Window window(const WeekModel& model, Code series, std::int64_t day, Revision as_of) const;

  struct Place {
    std::uint64_t day;
    std::size_t position;
  };

  std::unordered_map<std::uint64_t, std::vector<Reading>> days_;
  std::unordered_map<std::int64_t, Place> places_;
};

/// What the fixed model says of each parcel. The arrays are borrowed.
struct Parcels {
  Index count = 0;
  const double* days = nullptr;  ///< Whole numbers, or NaN where unknown.
  const double* fixed = nullptr;
  const double* fixed_variances = nullptr;
  const double* residual_variances = nullptr;
  const Code* series = nullptr;     ///< Null: all in series 0. Negative: unknown.
  const Revision* as_of = nullptr;  ///< Null: all at the one revision given to `calibrate`.
  const Code* regions = nullptr;    ///< Null: all in region 0.
};

/// Where `calibrate` writes: `count` values each.
struct Calibrated {
  double *estimate, *se, *lower, *upper, *week_effect, *week_effect_se;
  std::int64_t* samples;
};

/// estimate = fixed + week effect, with bounds ± critical · se for the parcel's own value. The
/// errors of the fixed part and the week effect, and the residual, are taken as independent.
/// A parcel whose day or series is unknown gets NaN.
void calibrate(const SampleLedger& ledger, const WeekModel& model, const Parcels& parcels,
               Revision as_of, double critical, const Calibrated& out, Team& team);

/// g'Σg for each row: the variance that the coefficients give its prediction. `gradients` is
/// coefficients × rows, and `covariance` coefficients × coefficients, both row by row. A row's
/// bits do not depend on the rows beside it, so a parcel is priced alike alone and in a batch.
void prediction_variances(const double* gradients, const double* covariance, Index coefficients,
                          Index rows, double* variances, Team& team);

}  // namespace silvafit
