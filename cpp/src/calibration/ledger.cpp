#include <algorithm>
#include <cmath>

#include "calibration/running_weeks.hpp"

namespace silvafit {
namespace {

constexpr Revision never = SampleLedger::latest + 1;

std::uint64_t key_of(Code series, std::int64_t day) {
  return static_cast<std::uint64_t>(series) << 32 | static_cast<std::uint32_t>(day);
}

void check_place(Code series, std::int64_t day) {
  require(series >= 0, "a series must not be negative");
  require(day >= -SampleLedger::furthest_day && day <= SampleLedger::furthest_day,
          "a day is out of range");
}

// Parcels share their days, so each task keeps the effects that it last computed.
class RecentEffects {
 public:
  RecentEffects(const SampleLedger& ledger, const WeekModel& model, Index parcels)
      : ledger_(ledger),
        model_(model),
        slots_(parcels < 16     ? 1
               : parcels < 4096 ? 256
                                : 16384) {}

  const WeekEffect& at(Code series, std::int64_t day, Revision as_of) {
    const std::uint64_t place = static_cast<std::uint64_t>(day) + 6311ULL * series;
    Slot& slot = slots_[place & (slots_.size() - 1)];
    if (slot.series != series || slot.day != day || slot.as_of != as_of)
      slot = {series, day, as_of, ledger_.week_effect(model_, series, day, as_of)};
    return slot.effect;
  }

 private:
  struct Slot {
    Code series = -1;
    std::int64_t day = 0;
    Revision as_of = 0;
    WeekEffect effect;
  };

  const SampleLedger& ledger_;
  const WeekModel& model_;
  std::vector<Slot> slots_;
};

std::int64_t whole_day(double day) {
  require(std::abs(day) <= SampleLedger::furthest_day && day == std::floor(day),
          "a day is out of range, or not a whole number");
  return static_cast<std::int64_t>(day);
}

}  // namespace

void SampleLedger::add(const Sample& sample, Revision revision) {
  check_place(sample.series, sample.day);
  check_sample(sample.residual, sample.variance);
  require(!places_.contains(sample.entry), "the ledger already has this entry");
  const std::uint64_t key = key_of(sample.series, sample.day);
  std::vector<Reading>& readings = days_[key];
  readings.push_back({1 / sample.variance, sample.residual / sample.variance, revision, never});
  places_[sample.entry] = {key, readings.size() - 1};
}

void SampleLedger::withdraw(std::int64_t entry, Revision revision) {
  const auto place = places_.find(entry);
  require(place != places_.end(), "the ledger has no such entry");
  Reading& reading = days_.at(place->second.day)[place->second.position];
  require(reading.until == never, "the entry is already withdrawn");
  require(revision >= reading.from, "an entry cannot be withdrawn before it was added");
  reading.until = revision;
}

WeekEffect SampleLedger::week_effect(const WeekModel& model, Code series, std::int64_t day,
                                     Revision as_of) const {
  model.check();
  check_place(series, day);
  as_of = std::min(as_of, latest);
  WeekFilter filter(model);
  for (int week = model.weeks; week-- > 0;) {
    WeekSums sums;
    for (int ago = 7 * week + 6; ago >= std::max(7 * week, 1); --ago) {
      const auto found = days_.find(key_of(series, day - ago));
      if (found == days_.end()) continue;
      for (const Reading& reading : found->second) {
        if (as_of < reading.from || as_of >= reading.until) continue;
        sums.precision += reading.precision;
        sums.weighted_residual += reading.weighted_residual;
        ++sums.samples;
      }
    }
    filter.next_week(sums);
  }
  return filter.effect();
}

void calibrate(const SampleLedger& ledger, const WeekModel& model, const Parcels& parcels,
               Revision as_of, double critical, const Calibrated& out, Team& team) {
  model.check();
  const Index count = parcels.count, stretch = 1 << 17;
  require(count == 0 || (count > 0 && parcels.days && parcels.fixed && parcels.fixed_variances &&
                         parcels.residual_variances),
          "parcels need days, fixed predictions and both variances");
  const double nan = std::numeric_limits<double>::quiet_NaN();
  team.each((count + stretch - 1) / stretch, 30.0 * count, [&](Index task) {
    const Index first = task * stretch, end = std::min(count, first + stretch);
    RecentEffects effects(ledger, model, end - first);
    for (Index i = first; i < end; ++i) {
      const Code series = parcels.series ? parcels.series[i] : 0;
      WeekEffect effect{nan, nan, 0};
      if (series >= 0 && !std::isnan(parcels.days[i]))
        effect = effects.at(series, whole_day(parcels.days[i]),
                            parcels.as_of ? parcels.as_of[i] : as_of);
      const double estimate = parcels.fixed[i] + effect.estimate;
      const double variance =
          parcels.fixed_variances[i] + effect.variance + parcels.residual_variances[i];
      const double se = std::isnan(estimate) ? nan : std::sqrt(variance);
      out.estimate[i] = estimate;
      out.se[i] = se;
      out.lower[i] = estimate - critical * se;
      out.upper[i] = estimate + critical * se;
      out.week_effect[i] = effect.estimate;
      out.week_effect_se[i] = std::sqrt(effect.variance);
      out.samples[i] = effect.samples;
    }
  });
}

}  // namespace silvafit
