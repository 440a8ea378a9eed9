// Given the fitted times either side of it, with correlations a and b to them, a time's effect has
// the mean (a(1 − b²)·before + b(1 − a²)·after) / (1 − a²b²), and keeps the share
// (1 − a²)(1 − b²) / (1 − a²b²) of its variance.
#include <algorithm>
#include <cmath>

#include "silvafit/terms.hpp"

namespace silvafit {
namespace {

class Autoregressive : public Term {
 public:
  Autoregressive(const Value& record, Reader& reader)
      : time_(reader.read<Expression>(record["time"])), times_(record["times"].vector()) {
    if (const Value x = record["grouping"]) groupings = {reader.read<Grouping>(x)};
    const Index count = groupings.empty() ? 1 : groupings[0]->size();
    const auto series = record["series"].indices(count);
    require(length(series) == times_.size() && (times_.array().abs() <= kLatest).all(),
            "each time needs a series");
    for (Index k = 1; k < times_.size(); ++k)
      require(std::pair(series[k - 1], times_[k - 1]) < std::pair(series[k], times_[k]),
              "the times are out of order");
    record->claim(8.0 * double(count));
    for (Index s = 0; s <= count; ++s)
      starts_.push_back(std::ranges::lower_bound(series, s) - series.begin());
    random = true;
    shape = {times_.size(), 1};
  }

  void add_inputs(std::vector<Input>& inputs, bool known_levels, bool with_levels) const override {
    if (known_levels) inputs.insert(inputs.end(), time_->inputs().begin(), time_->inputs().end());
    Term::add_inputs(inputs, known_levels, with_levels);
  }

  std::vector<Place> places(Rows& rows, const Vector* values) const override {
    Code* after = rows.column<Code>();
    if (!values) {
      each_row(rows, 0, [&](Index i, Code, Code next, double, double) { after[i] = next; });
      return {{after, nullptr}};
    }
    Code* before = rows.column<Code>();
    double *early = rows.column<double>(), *late = rows.column<double>();
    each_row(rows, rho_of(*values), [&](Index i, Code last, Code next, double a, double b) {
      const double joint = 1 - a * b * a * b;
      before[i] = last, early[i] = a * (1 - b * b) / joint;
      after[i] = next, late[i] = b * (1 - a * a) / joint;
    });
    return {{before, early}, {after, late}};
  }

  Vector unknown(Rows& rows, const Vector& values) const override {
    Vector shares(rows.size());
    each_row(rows, rho_of(values), [&](Index i, Code, Code, double a, double b) {
      shares[i] = std::sqrt((1 - a * a) * (1 - b * b) / (1 - a * b * a * b));
    });
    return shares;
  }

 private:
  static constexpr double kLatest = 1e14;

  static double rho_of(const Vector& values) {
    require(values.size() == 2 && std::abs(values[1]) < 1,
            "an ar1 term needs a variance and a rho");
    return values[1];
  }

  // Calls visit(row, before, after, a, b). A fitted time is its own `after`, and −1 is none.
  template <class Visit>
  void each_row(Rows& rows, double rho, Visit&& visit) const {
    const double* times = rows.values(*time_);
    const Code* series = groupings.empty() ? nullptr : rows.codes(*groupings[0]);
    for (Index i = 0; i < rows.size(); ++i) {
      const double t = times[i];
      if (t != std::floor(t) || std::abs(t) > kLatest)
        throw Fault(Fault::Cause::broken_time, label, rows.position(i), {t});
      const Code s = series ? series[i] : 0;
      const Index first = s < 0 ? 0 : starts_[s], end = s < 0 ? 0 : starts_[s + 1];
      // Where no time is skipped, a time's place follows from the first.
      Index next =
          first < end
              ? first + Index(std::clamp<double>(t - times_[first], 0, double(end - first - 1)))
              : end;
      if (next == end || times_[next] != t)
        next = std::lower_bound(times_.data() + first, times_.data() + end, t) - times_.data();
      const auto correlation = [&](Index k) { return std::pow(rho, std::abs(times_[k] - t)); };
      if (next < end && times_[next] == t)
        visit(i, kMissing, Code(next), 0.0, 1.0);
      else
        visit(i, next > first ? Code(next - 1) : kMissing, next < end ? Code(next) : kMissing,
              next > first ? correlation(next - 1) : 0, next < end ? correlation(next) : 0);
    }
  }

  std::shared_ptr<const Expression> time_;
  Vector times_;
  std::vector<Index> starts_;  // Of each series among the times.
};

}  // namespace

std::unique_ptr<Term> read_autoregressive(const Value& record, Reader& reader) {
  return std::make_unique<Autoregressive>(record, reader);
}

}  // namespace silvafit
