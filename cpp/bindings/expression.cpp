#include "bindings.hpp"

namespace silvafit::python {

void bind_expression(py::module_&) {}

}  // namespace silvafit::python
