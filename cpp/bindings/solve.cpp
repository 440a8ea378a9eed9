#include "silvafit/solve.hpp"

#include "bindings.hpp"
#include "held_design.hpp"
#include "pickling.hpp"

namespace silvafit::python {
namespace {

// Rows in memory, with the arrays that they borrow kept alive.
struct HeldRows : RowsInMemory {
  HeldRows(const HeldDesign& held, std::vector<Array<double>> y, std::optional<Array<double>> w,
           std::optional<Array<Code>> g, Index group_count, std::optional<Array<double>> offsets)
      : RowsInMemory(held.design,
                     [&] {
                       Observations own = observations_of(held.design.rows(), y, w, g, group_count);
                       own.offsets = column(offsets, held.design.rows());
                       return own;
                     }()),
        owner(held.owner),
        arrays(py::make_tuple(y, w, g, offsets)) {}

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
  CrossProducts expansion(const Family& family, const Matrix& derived, const Matrix& theta,
                          bool positive, Team&) const override {
    return call<CrossProducts>("expansion", family, derived, theta, positive);
  }
  Matrix saturated(const std::vector<Family>& families, const Matrix& variances,
                   Team&) const override {
    return call<Matrix>("saturated", families, variances);
  }
  std::pair<Matrix, Matrix> bends(const std::vector<Family>& families, const Matrix& derived,
                                  const Matrix& theta, const Vector& weights,
                                  const BlockSparse& inverse, Team&) const override {
    const py::gil_scoped_acquire held;
    return call<std::pair<Matrix, Matrix>>("bends", families, derived, theta, weights,
                                           flattened(inverse));
  }

 private:
  template <class Result, class... Arguments>
  Result call(const char* pass, const Arguments&... arguments) const {
    const py::gil_scoped_acquire held;
    // Copies, since Python may keep them.
    const py::object result = chunks_.attr(pass)(Arguments(arguments)...);
    return result.cast<Result>();
  }

  py::handle chunks_;
};

auto solve_problem(const py::object& rows, std::vector<std::optional<PriorRecipe>> priors,
                   std::vector<Index> fixed, std::vector<Index> indicators, bool ml,
                   const std::optional<Matrix>& targets,
                   const std::optional<std::pair<std::vector<Vector>, Vector>>& held,
                   int max_iterations, double hopeless_inflation, int threads,
                   const std::optional<Family>& family,
                   const std::optional<std::pair<std::vector<Vector>, Vector>>& start) {
  const Problem problem{std::move(priors),          std::move(fixed),
                        std::move(indicators),      ml ? Method::ml : Method::reml,
                        targets.value_or(Matrix()), family};
  SolveOptions options{std::nullopt, max_iterations, hopeless_inflation};
  if (held) options.held = Variances{held->first, held->second};
  if (start) options.start = Variances{start->first, start->second};
  const auto passes = passes_of(rows);
  Solved s = with_team(threads, [&](Team& team) { return solve(problem, *passes, options, team); });
  Aliasing& a = s.aliasing;
  const py::object probe = a.probe.size() ? py::cast(std::move(a.probe)) : py::none();
  return py::make_tuple(
      std::move(s.solution), std::move(s.coefficients), std::move(a.derived),
      py::make_tuple(a.estimated, a.dropped, probe, std::move(a.gram), a.gram_columns));
}

}  // namespace

std::shared_ptr<const RowPasses> passes_of(const py::object& rows) {
  if (!py::isinstance<HeldRows>(rows)) return std::make_shared<RowsInPython>(rows);
  return {std::shared_ptr<void>(), rows.cast<const HeldRows*>()};
}

void bind_solve(py::module_& module) {
  const py::handle base =
      py::register_local_exception<FitError>(module, "FitError", PyExc_ValueError);
  py::register_local_exception<SingularEquations>(module, "SingularEquations", base);
  py::register_local_exception<TooCollinear>(module, "TooCollinear", base);
  py::register_local_exception<Overflow>(module, "Overflow", base);
  py::register_local_exception<TooFewRows>(module, "TooFewRows", base);
  py::register_local_exception<NoMode>(module, "NoMode", base);
  using Values = Family::Values;
  py::class_<Family>(module, "Family", py::module_local())
      .def(py::init(&Family::named))
      .def(py::init([](int kind, double shape, double typical) {
        require(kind >= 0 && kind <= int(Family::Kind::cloglog), "no such family");
        return Family{Family::Kind(kind), shape, typical};
      }))
      .def("__reduce__",
           [](const py::object& self) {
             const auto& f = self.cast<const Family&>();
             return reduced(self, int(f.kind), f.shape, f.typical);
           })
      .def_property_readonly("kind", [](const Family& f) { return int(f.kind); })
      .def_readonly("shape", &Family::shape)
      .def_property_readonly("unit", &Family::unit)
      .def("mean", py::vectorize(&Family::mean))
      .def("slope", py::vectorize(&Family::slope))
      .def("variance", py::vectorize(&Family::variance))
      .def("cdf", py::vectorize(&Family::cdf))
      .def("expand", [](const Family& f, const Values& y, const Values& eta) {
        require(y.size() == eta.size(), "each response needs its predictor");
        Family::Expansion e = f.expand(y, eta);
        return std::tuple(std::move(e.deviance), std::move(e.score), std::move(e.weight));
      });
  py::class_<HeldRows>(module, "RowsInMemory", py::module_local())
      .def(py::init<const HeldDesign&, std::vector<Array<double>>, std::optional<Array<double>>,
                    std::optional<Array<Code>>, Index, std::optional<Array<double>>>(),
           "design"_a, "responses"_a, "weights"_a, "groups"_a, "group_count"_a,
           "offsets"_a = py::none())
      .def("expansion",
           [](const HeldRows& rows, const Family& f, const Matrix& d, const Matrix& theta,
              bool positive, int threads) {
             return with_team(
                 threads, [&](Team& team) { return rows.expansion(f, d, theta, positive, team); });
           })
      .def("saturated",
           [](const HeldRows& rows, const std::vector<Family>& f, const Matrix& v, int threads) {
             return with_team(threads, [&](Team& team) { return rows.saturated(f, v, team); });
           })
      .def("bends",
           [](const HeldRows& rows, const std::vector<Family>& f, const Matrix& d,
              const Matrix& theta, const Vector& w, const FlatMatrix& flat, int threads) {
             const BlockSparse z = unflattened(flat);
             return with_team(threads,
                              [&](Team& team) { return rows.bends(f, d, theta, w, z, team); });
           })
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
  module.def("solve", &solve_problem, "rows"_a, "priors"_a, "fixed"_a, "indicators"_a, "ml"_a,
             "targets"_a, "held"_a, "max_iterations"_a, "hopeless_inflation"_a, "threads"_a,
             "family"_a = py::none(), "start"_a = py::none());
}

}  // namespace silvafit::python
