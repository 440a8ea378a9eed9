#include "silvafit/calibration.hpp"

#include "bindings.hpp"
#include "silvafit/contrasts.hpp"

namespace silvafit::python {
namespace {

using Whole = Array<std::int64_t>;

WeekModel week_model(double variance, double rho, int weeks, bool calendar,
                     double regional_variance, double regional_rho) {
  const WeekModel model{variance, rho, weeks, calendar, regional_variance, regional_rho};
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
                 const Array<double>& variances, const std::optional<Array<Code>>& regions) {
  const Index n = entries.size();
  for (Index i = 0; i < n; ++i)
    ledger.add(
        {column(entries, n)[i], column(series, n)[i], column(days, n)[i], column(residuals, n)[i],
         column(variances, n)[i], regions ? column(regions, n)[i] : 0},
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
                            int threads, const std::optional<Array<Code>>& regions) {
  const Index n = days.size();
  const Parcels parcels{n,
                        column(days, n),
                        column(fixed, n),
                        column(fixed_variances, n),
                        column(residual_variances, n),
                        column(series, n),
                        column(each_as_of, n),
                        column(regions, n)};
  Array<double> estimate(n), se(n), lower(n), upper(n), effect(n), effect_se(n);
  Whole samples(n);
  const Calibrated out{estimate.mutable_data(), se.mutable_data(),     lower.mutable_data(),
                       upper.mutable_data(),    effect.mutable_data(), effect_se.mutable_data(),
                       samples.mutable_data()};
  with_team(threads,
            [&](Team& team) { calibrate(ledger, model, parcels, as_of, critical, out, team); });
  return py::make_tuple(estimate, se, lower, upper, effect, effect_se, samples);
}

SparseRows sample_weights(const SampleLedger& ledger, const WeekModel& model,
                          const Array<double>& days, const Array<Code>& series,
                          const Array<Code>& regions, const Whole& as_of, Index entries) {
  const Index n = days.size();
  const Parcels parcels{.count = n,
                        .days = column(days, n),
                        .series = column(series, n),
                        .as_of = column(as_of, n),
                        .regions = column(regions, n)};
  const py::gil_scoped_release released;
  return ledger.weights(model, parcels, entries);
}

SparseRows sparse_of_entries(const Array<Code>& rows, const Array<Code>& columns,
                             const Array<double>& values, Index height, Index width) {
  const Index n = values.size();
  const Sums sums{column(values, n), column(rows, n), height};
  const std::span<const Code> places(column(columns, n), n);
  const py::gil_scoped_release released;
  return summed_entries(sums, places, width);
}

}  // namespace

void bind_calibration(py::module_& module) {
  py::class_<WeekModel>(module, "WeekModel", py::module_local())
      .def(py::init(&week_model), "variance"_a, "rho"_a, "weeks"_a, "calendar"_a = false,
           "regional_variance"_a = 0.0, "regional_rho"_a = 0.0)
      .def("effect", &effect_of);
  py::class_<SampleLedger>(module, "SampleLedger", py::module_local())
      .def(py::init<>())
      .def("add", &add_samples, "revisions"_a, "entries"_a, "series"_a, "days"_a, "residuals"_a,
           "variances"_a, "regions"_a = py::none())
      .def("withdraw", &withdraw_samples)
      .def("calibrate", &calibrate_parcels, "model"_a, "days"_a, "fixed"_a, "fixed_variances"_a,
           "residual_variances"_a, "series"_a, "each_as_of"_a, "as_of"_a, "critical"_a, "threads"_a,
           "regions"_a = py::none())
      .def("weights", &sample_weights);
  module.def("summed_entries", &sparse_of_entries);
  module.def("sparse_product", &sparse_product, py::call_guard<py::gil_scoped_release>());
  module.def("chained_variances", &chained_variances);
  module.def("solved_variances", [](const Solution& solution, const SparseRows& rows, int threads) {
    return with_team(threads, [&](Team& team) { return solved_variances(solution, rows, team); });
  });
}

}  // namespace silvafit::python
