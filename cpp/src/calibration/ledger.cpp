#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>

#include "calibration/window.hpp"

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

// Since the Monday before 1970-01-01, which was a Thursday.
std::int64_t monday_week(std::int64_t day) { return (day + 3) / 7 - ((day + 3) % 7 < 0); }

std::int64_t whole_day(double day) {
  require(std::abs(day) <= SampleLedger::furthest_day && day == std::floor(day),
          "a day is out of range, or not a whole number");
  return static_cast<std::int64_t>(day);
}

}  // namespace

// Parcels share their days, so each task keeps the effects that it last computed.
class RecentEffects {
 public:
  RecentEffects(const SampleLedger& ledger, const WeekModel& model, Index parcels)
      : ledger_(ledger),
        model_(model),
        slots_(parcels < 16     ? 1
               : parcels < 4096 ? 256
                                : 16384) {}

  const WeekEffect& at(Code series, std::int64_t day, Revision as_of, Code region) {
    const std::uint64_t place = static_cast<std::uint64_t>(day) + 6311ULL * series;
    Slot& slot = slots_[place & (slots_.size() - 1)];
    if (slot.series != series || slot.day != day || slot.as_of != as_of) {
      const Window window = ledger_.window(model_, series, day, as_of);
      slot = {series, day, as_of, window.effect(Window::elsewhere), {}};
      for (const Code own : window.regions()) slot.regions.emplace_back(own, window.effect(own));
    }
    for (const auto& [own, effect] : slot.regions)
      if (own == region) return effect;
    return slot.elsewhere;
  }

 private:
  struct Slot {
    Code series = -1;
    std::int64_t day = 0;
    Revision as_of = 0;
    WeekEffect elsewhere;
    std::vector<std::pair<Code, WeekEffect>> regions;
  };

  const SampleLedger& ledger_;
  const WeekModel& model_;
  std::vector<Slot> slots_;
};

void SampleLedger::add(const Sample& sample, Revision revision) {
  check_place(sample.series, sample.day);
  check_sample(sample.residual, sample.variance);
  require(sample.region >= 0, "a region must not be negative");
  require(!places_.contains(sample.entry), "the ledger already has this entry");
  const std::uint64_t key = key_of(sample.series, sample.day);
  std::vector<Reading>& readings = days_[key];
  readings.push_back({1 / sample.variance, sample.residual / sample.variance, revision, never,
                      sample.entry, sample.region});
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

template <class Visit>
void SampleLedger::each_reading(const WeekModel& model, Code series, std::int64_t day,
                                Revision as_of, Visit&& visit) const {
  as_of = std::min(as_of, latest);
  for (int ago = 7 * model.weeks - 1; ago >= 1; --ago) {
    const auto found = days_.find(key_of(series, day - ago));
    if (found == days_.end()) continue;
    const Index back = model.calendar ? monday_week(day) - monday_week(day - ago) : ago / 7;
    for (const Reading& reading : found->second)
      if (as_of >= reading.from && as_of < reading.until) visit(back, reading);
  }
}

Window SampleLedger::window(const WeekModel& model, Code series, std::int64_t day,
                            Revision as_of) const {
  model.check();
  check_place(series, day);
  Window window(model);
  // A run of one week and region is summed in registers.
  Window::Sums run;
  Index week = 0;
  Code region = 0;
  each_reading(model, series, day, as_of, [&](Index back, const Reading& x) {
    if (back != week || x.region != region) window.add(week, region, std::exchange(run, {}));
    week = back, region = x.region;
    run += {x.precision, x.weighted_residual, 1};
  });
  window.add(week, region, run);
  window.solve();
  return window;
}

WeekEffect SampleLedger::week_effect(const WeekModel& model, Code series, std::int64_t day,
                                     Revision as_of, Code region) const {
  return window(model, series, day, as_of).effect(region);
}

SparseRows SampleLedger::weights(const WeekModel& model, const Parcels& parcels,
                                 Index entries) const {
  require(!parcels.count || parcels.days, "parcels need days");
  SparseRows out{entries, {0}, {}, {}};
  std::optional<Window> solved;
  std::tuple<Code, std::int64_t, Revision> last;
  for (Index i = 0; i < parcels.count; ++i) {
    const Code series = parcels.series ? parcels.series[i] : 0;
    const std::int64_t day = whole_day(parcels.days[i]);
    const Revision as_of = parcels.as_of ? parcels.as_of[i] : latest;
    if (!solved || last != std::tuple(series, day, as_of))
      solved = window(model, series, day, as_of), last = {series, day, as_of};
    const Matrix gains = solved->gains(parcels.regions ? parcels.regions[i] : 0);
    each_reading(model, series, day, as_of, [&](Index back, const Reading& x) {
      out.columns.push_back(x.entry);
      out.values.push_back(gains(back, solved->place_of(x.region)) * x.precision);
    });
    out.starts.push_back(length(out.values));
  }
  out.check();
  return out;
}

void calibrate(const SampleLedger& ledger, const WeekModel& model, const Parcels& parcels,
               Revision as_of, double critical, const Calibrated& out, Team& team) {
  model.check();
  const Index count = parcels.count, stretch = 1 << 18;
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
        effect =
            effects.at(series, whole_day(parcels.days[i]), parcels.as_of ? parcels.as_of[i] : as_of,
                       parcels.regions ? parcels.regions[i] : 0);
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
