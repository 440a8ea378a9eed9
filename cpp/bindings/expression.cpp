#include "silvafit/expression.hpp"

#include "bindings.hpp"
#include "silvafit/nonlinear.hpp"

namespace silvafit::python {
namespace {

using Columns = std::vector<Array<double>>;

Program program_of(Index inputs, Index parameters, std::vector<double> constants,
                   const Array<Index>& steps, Index result) {
  require(steps.ndim() == 2 && steps.shape(1) == 4, "a step has four numbers");
  std::vector<Program::Step> own;
  for (const Index* at = steps.data(); at != steps.data() + steps.size(); at += 4) {
    require(at[0] == static_cast<int>(at[0]), "a step has an unknown operation");
    own.push_back({static_cast<Operation>(at[0]), at[1], at[2], at[3]});
  }
  return {inputs, parameters, std::move(constants), std::move(own), result};
}

std::vector<const double*> inputs_of(const Program& program, const Columns& columns, Index rows) {
  require(rows >= 0, "the number of rows must not be negative");
  require(length(columns) == program.inputs(), "a program needs one column for each input");
  std::vector<const double*> pointers;
  for (const auto& own : columns) pointers.push_back(column(own, rows));
  return pointers;
}

auto evaluate_columns(const Program& program, const Columns& columns, Index rows,
                      const Array<double>& parameters, bool by_parameters, bool by_inputs,
                      int threads) {
  const auto inputs = inputs_of(program, columns, rows);
  const double* theta = column(parameters, program.parameters());
  Array<double> values(rows), first({by_parameters ? program.parameters() : 0, rows}),
      second({by_inputs ? program.inputs() : 0, rows});
  const Evaluation out{values.mutable_data(), by_parameters ? first.mutable_data() : nullptr,
                       by_inputs ? second.mutable_data() : nullptr};
  with_team(threads, [&](Team& team) { evaluate(program, inputs.data(), rows, theta, out, team); });
  return std::tuple(values, first, second);
}

using Optional = std::optional<Array<double>>;
/// A program, its inputs, the response and the weights.
using Equation = std::tuple<Program, Columns, Array<double>, Optional>;

NonlinearSolution fit(const std::vector<Equation>& equations, Index rows, Matrix mixing,
                      Vector start, const Optional& log_covariate,
                      const std::optional<Array<Code>>& groups, Index group_count, int threads) {
  NonlinearProblem problem{rows,
                           {},
                           std::move(mixing),
                           {column(log_covariate, rows), column(groups, rows), group_count}};
  for (const auto& [program, columns, response, weights] : equations) {
    problem.equations.push_back({&program, inputs_of(program, columns, rows),
                                 column(response, rows), column(weights, rows)});
  }
  return with_team(threads, [&](Team& team) { return fit_nonlinear(problem, start, team); });
}

}  // namespace

void bind_expression(py::module_& module) {
  py::class_<Program>(module, "Program", py::module_local())
      .def(py::init(&program_of))
      .def("evaluate", &evaluate_columns);
  using Solution = NonlinearSolution;
  py::class_<Solution>(module, "NonlinearSolution", py::module_local())
      .def_property_readonly("status", [](const Solution& s) { return static_cast<int>(s.status); })
      .def_readonly("steps", &Solution::steps)
      .def_readonly("parameters", &Solution::parameters)
      .def_readonly("residuals", &Solution::residuals)
      .def_readonly("root", &Solution::root)
      .def_readonly("exponent", &Solution::exponent)
      .def_readonly("deviations", &Solution::deviations);
  module.def("fit_nonlinear", &fit);
}

}  // namespace silvafit::python
