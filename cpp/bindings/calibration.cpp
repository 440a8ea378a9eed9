#include "silvafit/calibration.hpp"

#include "bindings.hpp"

namespace silvafit::python {
namespace {

using Whole = Array<std::int64_t>;

WeekModel week_model(double variance, double rho, int weeks) {
  const WeekModel model{variance, rho, weeks};
  model.check();
  return model;
}

auto effect_of(const WeekModel& model, const Whole& days_ago, const Array<double>& residuals,
               const Array<double>& variances) {
  const auto size = static_cast<std::size_t>(days_ago.size());
  const std::span days(column(days_ago, size), size);
  const std::span y(column(residuals, size), size), r(column(variances, size), size);
  const py::gil_scoped_release released;
  const WeekEffect effect = week_effect(model, days, y, r);
  return std::tuple(effect.estimate, effect.variance, effect.samples);
}

void add_samples(SampleLedger& ledger, const Whole& revisions, const Whole& entries,
                 const Array<Code>& series, const Whole& days, const Array<double>& residuals,
                 const Array<double>& variances) {
  const Index n = entries.size();
  for (Index i = 0; i < n; ++i)
    ledger.add({column(entries, n)[i], column(series, n)[i], column(days, n)[i],
                column(residuals, n)[i], column(variances, n)[i]},
               column(revisions, n)[i]);
}

void withdraw_samples(SampleLedger& ledger, const Whole& revisions, const Whole& entries) {
  const Index n = entries.size();
  for (Index i = 0; i < n; ++i) ledger.withdraw(column(entries, n)[i], column(revisions, n)[i]);
}

py::tuple calibrate_parcels(const SampleLedger& ledger, const WeekModel& model,
                            const Array<double>& days, const Array<double>& fixed,
                            const Array<double>& fixed_variances,
                            const Array<double>& residual_variances,
                            const std::optional<Array<Code>>& series,
                            const std::optional<Whole>& each_as_of, Revision as_of, double critical,
                            int threads) {
  const Index n = days.size();
  const Parcels parcels{n,
                        column(days, n),
                        column(fixed, n),
                        column(fixed_variances, n),
                        column(residual_variances, n),
                        column(series, n),
                        column(each_as_of, n)};
  Array<double> estimate(n), se(n), lower(n), upper(n), effect(n), effect_se(n);
  Whole samples(n);
  const Calibrated out{estimate.mutable_data(), se.mutable_data(),     lower.mutable_data(),
                       upper.mutable_data(),    effect.mutable_data(), effect_se.mutable_data(),
                       samples.mutable_data()};
  with_team(threads,
            [&](Team& team) { calibrate(ledger, model, parcels, as_of, critical, out, team); });
  return py::make_tuple(estimate, se, lower, upper, effect, effect_se, samples);
}

}  // namespace

void bind_calibration(py::module_& module) {
  py::class_<WeekModel>(module, "WeekModel", py::module_local())
      .def(py::init(&week_model))
      .def("effect", &effect_of);
  py::class_<SampleLedger>(module, "SampleLedger", py::module_local())
      .def(py::init<>())
      .def("add", &add_samples)
      .def("withdraw", &withdraw_samples)
      .def("calibrate", &calibrate_parcels);
}

}  // namespace silvafit::python
