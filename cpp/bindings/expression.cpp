#include "silvafit/expression.hpp"

#include "bindings.hpp"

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

}  // namespace

void bind_expression(py::module_& module) {
  py::class_<Program>(module, "Program", py::module_local())
      .def(py::init(&program_of))
      .def("evaluate", &evaluate_columns);
}

}  // namespace silvafit::python
