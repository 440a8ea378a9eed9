#pragma once

#include "bindings.hpp"

namespace silvafit::python {

/// What `__reduce__` returns. The class is found again by its name, since the process that loads
/// it may run the other build of the extension.
template <class... Arguments>
py::tuple reduced(const py::object& self, const Arguments&... arguments) {
  return py::make_tuple(py::module_::import("silvafit._native").attr("rebuild"),
                        py::make_tuple(py::type::of(self).attr("__name__"), arguments...));
}

}  // namespace silvafit::python
