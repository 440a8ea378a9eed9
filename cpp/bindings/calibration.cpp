#include "bindings.hpp"

namespace silvafit::python {

void bind_calibration(py::module_&) {}

}  // namespace silvafit::python
