#include "silvafit/solve.hpp"

#include "bindings.hpp"
#include "held_design.hpp"

namespace silvafit::python {
namespace {

// Rows in memory, with the arrays that they borrow kept alive.
struct HeldRows : RowsInMemory {
  HeldRows(const HeldDesign& held, std::vector<Array<double>> y, std::optional<Array<double>> w,
           std::optional<Array<Code>> g, Index group_count)
      : RowsInMemory(held.design, observations_of(held.design.rows(), y, w, g, group_count)),
        owner(held.owner),
        arrays(py::make_tuple(y, w, g)) {}

  std::shared_ptr<const void> owner;
  py::object arrays;
};

// Rows that Python reads, by methods with the passes' names.
class RowsInPython : public RowPasses {
 public:
  explicit RowsInPython(py::handle chunks) : chunks_(chunks) {}

  CrossProducts cross_products(const Matrix& derived, const Matrix& taken_out,
                               Team&) const override {
    return call<CrossProducts>("cross_products", derived, taken_out);
  }
  std::vector<Matrix> roots(const Matrix& derived, const Matrix& taken_out, Team&) const override {
    return call<std::vector<Matrix>>("roots", derived, taken_out);
  }
  Vector squares(const Matrix& combinations, Team&) const override {
    return call<Vector>("squares", combinations);
  }

 private:
  template <class Result, class... Matrices>
  Result call(const char* pass, const Matrices&... matrices) const {
    const py::gil_scoped_acquire held;
    // Copies, since Python may keep them.
    const py::object result = chunks_.attr(pass)(Matrix(matrices)...);
    return result.cast<Result>();
  }

  py::handle chunks_;
};

auto solve_problem(const py::object& rows, std::vector<std::optional<PriorRecipe>> priors,
                   std::vector<Index> fixed, std::vector<Index> indicators, bool ml,
                   const std::optional<Matrix>& targets,
                   const std::optional<std::pair<std::vector<Vector>, Vector>>& held,
                   int max_iterations, double hopeless_inflation, int threads) {
  const Problem problem{std::move(priors), std::move(fixed), std::move(indicators),
                        ml ? Method::ml : Method::reml, targets.value_or(Matrix())};
  SolveOptions options{std::nullopt, max_iterations, hopeless_inflation};
  if (held) options.held = Variances{held->first, held->second};
  const RowsInPython chunks(rows);
  const RowPasses* passes = &chunks;
  if (py::isinstance<HeldRows>(rows)) passes = rows.cast<const HeldRows*>();
  Solved s = with_team(threads, [&](Team& team) { return solve(problem, *passes, options, team); });
  Aliasing& a = s.aliasing;
  const py::object probe = a.probe.size() ? py::cast(std::move(a.probe)) : py::none();
  return py::make_tuple(
      std::move(s.solution), std::move(s.coefficients), std::move(a.derived),
      py::make_tuple(a.estimated, a.dropped, probe, std::move(a.gram), a.gram_columns));
}

}  // namespace

void bind_solve(py::module_& module) {
  const py::handle base =
      py::register_local_exception<FitError>(module, "FitError", PyExc_ValueError);
  py::register_local_exception<SingularEquations>(module, "SingularEquations", base);
  py::register_local_exception<TooCollinear>(module, "TooCollinear", base);
  py::register_local_exception<Overflow>(module, "Overflow", base);
  py::register_local_exception<TooFewRows>(module, "TooFewRows", base);
  py::class_<HeldRows>(module, "RowsInMemory", py::module_local())
      .def(py::init<const HeldDesign&, std::vector<Array<double>>, std::optional<Array<double>>,
                    std::optional<Array<Code>>, Index>())
      .def("cross_products",
           [](const HeldRows& rows, const Matrix& d, const Matrix& theta, int threads) {
             return with_team(threads,
                              [&](Team& team) { return rows.cross_products(d, theta, team); });
           })
      .def("roots",
           [](const HeldRows& rows, const Matrix& d, const Matrix& theta, int threads) {
             return with_team(threads, [&](Team& team) { return rows.roots(d, theta, team); });
           })
      .def("squares", [](const HeldRows& rows, const Matrix& combinations, int threads) {
        return with_team(threads, [&](Team& team) { return rows.squares(combinations, team); });
      });
  module.def("solve", &solve_problem);
}

}  // namespace silvafit::python
