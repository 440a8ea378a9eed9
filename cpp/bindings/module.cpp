#include "bindings.hpp"
#include "silvafit/distributions.hpp"

// Every class is module-local, so that both builds of the extension can be loaded at once.
PYBIND11_MODULE(SILVAFIT_MODULE, module) {
  using namespace silvafit::python;
  module.attr("eigen_version") = EIGEN_VERSION_STRING;
  module.attr("instructions") = Eigen::SimdInstructionSetsInUse();
  module.def("f_tail", &silvafit::f_tail);
  module.def("t_criticals", &silvafit::t_criticals);
  module.def("studentized_range_tails", &silvafit::studentized_range_tails);
  module.def("studentized_range_criticals", &silvafit::studentized_range_criticals);
  module.def("t_critical", &silvafit::t_critical);
  bind_basis(module);
  bind_columns(module);
  bind_design(module);
  bind_reml(module);
  bind_solve(module);
  bind_calibration(module);
  bind_expression(module);
  bind_simulation(module);
  bind_predictor(module);
}
