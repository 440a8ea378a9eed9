#include "bindings.hpp"
#include "pickling.hpp"
#include "silvafit/bspline.hpp"
#include "silvafit/penalty.hpp"
#include "silvafit/sparse_rows.hpp"

namespace silvafit::python {
namespace {

auto evaluate(const BSplines& splines, const Array<double>& x, int derivative) {
  const Index rows = x.size();
  Array<Code> first(rows);
  Array<double> values({rows, Index{splines.degree() + 1}});
  splines.evaluate(column(x, rows), rows, derivative, first.mutable_data(), values.mutable_data());
  return std::pair(first, values);
}

SparseRows sparse_rows(Index width, const Array<std::int64_t>& starts,
                       const Array<std::int64_t>& columns, const Array<double>& values) {
  SparseRows rows{width, copied(starts), copied(columns), copied(values)};
  rows.check();
  return rows;
}

}  // namespace

void bind_basis(py::module_& module) {
  py::class_<BSplines>(module, "BSplines", py::module_local())
      .def(py::init<double, double, int, int, bool>())
      .def_property_readonly("columns", &BSplines::columns)
      .def("__reduce__",
           [](const py::object& self) {
             const auto& s = self.cast<const BSplines&>();
             return reduced(self, s.lower(), s.upper(), s.size(), s.degree(), s.cyclic());
           })
      .def("evaluate", &evaluate);
  py::class_<SparseRows>(module, "SparseRows", py::module_local())
      .def(py::init(&sparse_rows))
      .def("__reduce__",
           [](const py::object& self) {
             const auto& s = self.cast<const SparseRows&>();
             return reduced(self, s.width, to_array(s.starts), to_array(s.columns),
                            to_array(s.values));
           })
      .def("arrays", [](const SparseRows& s) {
        return std::tuple(to_array(s.starts), to_array(s.columns), to_array(s.values));
      });
  module.def("row_tensor", &row_tensor, py::call_guard<py::gil_scoped_release>());
  module.def("differences", &differences);
  module.def("symmetric_eigen", [](const Matrix& matrix) {
    return with_team(1, [&](Team& team) { return symmetric_eigen(matrix, team); });
  });
  module.def("difference_spectrum", [](int size, int order, bool cyclic,
                                       const std::optional<Vector>& constraint) {
    Spectrum s = with_team(1, [&](Team& team) {
      return difference_spectrum(size, order, cyclic, constraint.value_or(Vector()), team);
    });
    return std::tuple(s.unpenalised, s.penalised, s.eigenvalues);
  });
}

}  // namespace silvafit::python
