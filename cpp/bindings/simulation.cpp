#include "bindings.hpp"

namespace silvafit::python {

void bind_simulation(py::module_&) {}

}  // namespace silvafit::python
