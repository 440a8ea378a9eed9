#include "host.hpp"

#include "silvafit/mixed_model.hpp"
#include "silvafit/predictor.hpp"
#include "silvafit/terms.hpp"

namespace silvafit::python {
namespace {

class ObjectNode : public Value::Node {
 public:
  explicit ObjectNode(py::object object) : object_(std::move(object)) {}

  bool is_null() const override { return object_.is_none(); }
  bool is_text() const override { return PyUnicode_Check(object_.ptr()); }
  bool is_list() const override {
    return PyTuple_Check(object_.ptr()) || PyList_Check(object_.ptr());
  }
  bool flag() const override { return py::bool_(object_); }
  double number() const override { return py::float_(present()); }
  std::string text() const override { return text_of(present()); }
  std::string kind() const override { return text_of(present().attr("_record").attr("kind")); }
  const void* identity() const override { return object_.ptr(); }

  std::vector<Value> list() const override {
    std::vector<Value> out;
    for (const py::handle item : PyDict_Check(present().ptr()) ? object_.attr("items")() : object_)
      out.push_back(value_of(py::reinterpret_borrow<py::object>(item)));
    return out;
  }

  std::vector<std::string> texts() const override {
    std::vector<std::string> out;
    for (const py::handle item : present()) out.push_back(text_of(item));
    return out;
  }

  Matrix array() const override {
    const py::array_t<double, py::array::f_style | py::array::forcecast> x(present());
    require(x.ndim() == 1 || x.ndim() == 2, "an array must have one or two dimensions");
    return Eigen::Map<const Matrix>(x.data(), x.shape(0), x.ndim() == 2 ? x.shape(1) : 1);
  }

  Value field(std::string_view name) const override {
    const py::str key(name.data(), name.size());
    const py::object record = py::getattr(present(), "_record", py::none());
    if (record.is_none()) return value_of(object_.attr(key));
    const py::object get = record.attr("getters").attr("get")(key);
    return value_of(get.is_none() ? get : get(record.attr("view")(object_)));
  }

  std::shared_ptr<const void> built(std::type_index type) const override {
    if (type == typeid(Solution)) return held<Solution>(object_);
    if (type == typeid(Expression)) return held<Expression>(present().attr("_core"));
    if (type == typeid(Terms)) return held<Terms>(present().attr("_core"));
    return nullptr;
  }

 private:
  const py::object& present() const {
    require(!object_.is_none(), "a record lacks a field");
    return object_;
  }

  template <class T>
  static std::shared_ptr<const void> held(const py::object& object) {
    return {std::make_shared<py::object>(object), &object.cast<const T&>()};
  }

  py::object object_;
};

}  // namespace

std::string text_of(py::handle text) {
  Py_ssize_t size = 0;
  if (const char* bytes = PyUnicode_AsUTF8AndSize(text.ptr(), &size)) return {bytes, bytes + size};
  PyErr_Clear();
  return py::bytes(text.attr("encode")("utf-8", "surrogatepass"));
}

py::str to_text(const std::string& text) {
  PyObject* decoded = PyUnicode_DecodeUTF8(text.data(), length(text), "surrogatepass");
  if (!decoded) throw py::error_already_set();
  return py::reinterpret_steal<py::str>(decoded);
}

py::list to_texts(const std::vector<std::string>& texts) {
  py::list out;
  for (const std::string& text : texts) out.append(to_text(text));
  return out;
}

Value value_of(py::object object) { return Value(std::make_shared<ObjectNode>(std::move(object))); }

template <class T>
const T* SourceTable::kept(py::handle array) {
  const Array<T> own(py::reinterpret_borrow<py::object>(array));
  arrays_.push_back(own);
  return column(own, rows());
}

SourceTable::SourceTable(py::object source, const py::dict& values, const py::dict& codes)
    : Table(source.attr("n").cast<Index>()), source_(source), cells_(source.attr("scalars")) {
  for (const py::handle name : source.attr("names")) names_.push_back(text_of(name));
  for (const auto [text, array] : values) values_[text_of(text)] = kept<double>(array);
  for (const auto [text, array] : codes) codes_[text_of(text)] = kept<Code>(array);
}

bool SourceTable::has(const std::string& name) const { return std::ranges::count(names_, name); }

const double* SourceTable::known_values(const std::string& text) const {
  return values_.contains(text) ? values_.at(text) : nullptr;
}

const Code* SourceTable::known_codes(const std::string& text) const {
  return codes_.contains(text) ? codes_.at(text) : nullptr;
}

PyObject* SourceTable::cell(const std::string& name) const {
  if (cells_.is_none()) return nullptr;
  return PyTuple_GetItem(cells_.ptr(), std::ranges::find(names_, name) - names_.begin());
}

const double* SourceTable::read_numbers(const std::string& name) {
  const py::gil_scoped_acquire held;
  if (PyObject* x = cell(name); x && (PyFloat_Check(x) || PyLong_Check(x))) {
    const double value = PyFloat_AsDouble(x);
    if (!PyErr_Occurred()) return &scalars_.emplace_back(value);
    PyErr_Clear();
  }
  return kept<double>(source_.attr("unchecked_numbers")(to_text(name)));
}

const double* SourceTable::read_decimals(const std::string& name) {
  const py::gil_scoped_acquire held;
  if (PyObject* x = cell(name); x && (PyFloat_Check(x) || PyLong_Check(x)))
    return read_numbers(name);
  return kept<double>(source_.attr("unchecked_decimals")(to_text(name)));
}

const double* SourceTable::read_days(const std::string& name) {
  const py::gil_scoped_acquire held;
  return kept<double>(source_.attr("unchecked_days")(to_text(name)));
}

Factor SourceTable::read_factor(const std::string& name) {
  static constexpr Code first = 0;
  const py::gil_scoped_acquire held;
  if (PyObject* x = cell(name); x && (PyUnicode_CheckExact(x) || PyLong_CheckExact(x))) {
    std::string label = text_of(py::str(x));
    if (label[0] > ' ' && label[0] < 127) return {&first, {std::move(label)}};  // It is not blank.
  }
  const py::object factor = source_.attr("factor")(to_text(name));
  Factor out{kept<Code>(factor.attr("codes")), value_of(factor.attr("levels"))->texts()};
  const Eigen::Map<const Eigen::ArrayX<Code>> codes(out.codes, rows());
  require(!rows() || codes.maxCoeff() < length(out.levels), "a code lies beyond the last level");
  return out;
}

}  // namespace silvafit::python
