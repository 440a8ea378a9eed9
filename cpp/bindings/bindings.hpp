// What the binding files share: arrays in, and teams that hear Ctrl-C.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <chrono>

#include "silvafit/team.hpp"

namespace silvafit::python {

namespace py = pybind11;
using namespace py::literals;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// The values of a column, which must have `rows` of them.
template <class T>
const T* column(const Array<T>& array, Index rows) {
  require(array.ndim() == 1 && array.shape(0) == rows, "a column has the wrong length");
  return array.data();
}

template <class T>
const T* column(const std::optional<Array<T>>& array, Index rows) {
  return array ? column(*array, rows) : nullptr;
}

template <class T>
std::vector<T> copied(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(length(values), values.data());
}

/// Runs work(team) without the GIL, and lets Python handle its signals ten times a second.
template <class Work>
auto with_team(int threads, Work&& work) {
  using Clock = std::chrono::steady_clock;
  const py::gil_scoped_release released;
  Team team(threads, [last = Clock::now()]() mutable {
    if (Clock::now() - last < std::chrono::milliseconds(100)) return;
    const py::gil_scoped_acquire held;
    if (PyErr_CheckSignals()) throw py::error_already_set();
    last = Clock::now();
  });
  return work(team);
}

void bind_basis(py::module_& module);
void bind_columns(py::module_& module);
void bind_design(py::module_& module);
void bind_reml(py::module_& module);
void bind_predictor(py::module_& module);
void bind_solve(py::module_& module);
void bind_simulation(py::module_& module);
void bind_expression(py::module_& module);
void bind_calibration(py::module_& module);

}  // namespace silvafit::python
