#include "held_design.hpp"
#include "host.hpp"
#include "silvafit/regression.hpp"
#include "silvafit/terms.hpp"

namespace silvafit::python {
namespace {

// In the order of Fault::Cause and Caveat::Cause.
constexpr const char* kFaults[] = {"absent_column",
                                   "shadowed_parameter",
                                   "not_a_number",
                                   "not_a_date",
                                   "not_finite",
                                   "unseen_level",
                                   "unseen_group",
                                   "unassigned",
                                   "broken_time",
                                   "negative_weight",
                                   "negative_factor",
                                   "power_of_nothing",
                                   "power_overflows",
                                   "no_residual",
                                   "no_sigma_to_correct",
                                   "no_residuals_to_smear",
                                   "no_degrees_of_freedom",
                                   "no_inverse",
                                   "no_finite_mean"};
constexpr const char* kCaveats[] = {"out_of_range", "aliased",  "new_level", "impossible_share",
                                    "unit_weights", "overflow", "negative"};

template <class T>
auto built(const py::object& record) {
  Reader reader;
  return std::const_pointer_cast<T>(T::read(value_of(record), reader));
}

// All the rows of a source, and whatever is computed of them.
struct AllRows {
  AllRows(const py::object& source, const py::dict& values, const py::dict& codes)
      : table(source, values, codes) {}

  template <class Work>
  auto run(int threads, Work&& work) {
    return over_rows(table, threads, [&](Team& team) {
      return work(rows.emplace(table, 0, table.rows(), team, findings));
    });
  }

  SourceTable table;
  Findings findings;
  std::optional<Rows> rows;
};

auto evaluate_checked(const Expression& f, const py::object& source,
                      const Array<double>& parameters, bool by_parameters, bool by_inputs,
                      int threads) {
  AllRows all(source, {}, {});
  const Index n = all.table.rows();
  const double* theta = column(parameters, f.program().parameters());
  Array<double> values(n), first({by_parameters ? f.program().parameters() : 0, n}),
      second({by_inputs ? f.program().inputs() : 0, n});
  const Evaluation out{values.mutable_data(), by_parameters ? first.mutable_data() : nullptr,
                       by_inputs ? second.mutable_data() : nullptr};
  all.run(threads, [&](Rows& rows) { rows.evaluate(f, theta, out); });
  return std::tuple(values, first, second);
}

const Term& part_of(const Terms& terms, Index part) {
  require(part >= 0 && part < length(terms.parts), "the design has no such part");
  return *terms.parts[part];
}

using Known = std::tuple<py::object, py::dict, py::dict>;

HeldDesign design_of(const Terms& terms, const Known& known, const std::vector<Index>& parts,
                     const std::optional<std::vector<Vector>>& values,
                     const std::optional<std::string>& owner, int threads) {
  const auto all = std::apply([](auto&... x) { return std::make_shared<AllRows>(x...); }, known);
  require(!values || values->size() >= terms.parts.size(), "each part needs its prior's values");
  Design design = all->run(threads, [&](Rows& rows) {
    std::vector<Block> blocks;
    for (const Index p : parts) {
      const Term& term = part_of(terms, p);
      term.add_blocks(rows, values ? &(*values)[p] : nullptr,
                      term.tensor(rows, owner ? &*owner : nullptr), blocks);
    }
    return Design(terms.layout, rows.size(), std::move(blocks));
  });
  return {std::move(design), all};
}

auto places_of(const Terms& terms, const Known& known, Index part, const Vector& values) {
  auto all = std::make_from_tuple<AllRows>(known);
  const Index n = all.table.rows();
  std::vector<std::pair<std::optional<Array<Code>>, std::optional<Array<double>>>> out;
  for (const auto& [codes, weights] :
       all.run(1, [&](Rows& rows) { return part_of(terms, part).places(rows, &values); })) {
    auto& place = out.emplace_back();
    if (codes) place.first = Array<Code>(n, codes);
    if (weights) place.second = Array<double>(n, weights);
  }
  return out;
}

Matrix unknown_loadings(const Terms& terms, const Known& known, Index part, const Vector& values,
                        const Matrix& root, bool random) {
  const Term& term = part_of(terms, part);
  require(term.random, "only a random term has unknown effects");
  return std::make_from_tuple<AllRows>(known).run(1, [&](Rows& rows) {
    const Vector shares = random ? term.unknown(rows, values) : Vector::Ones(rows.size());
    if (shares.isZero(0)) return Matrix(0, rows.size());
    return loadings(term.tensor(rows), term.new_level(root), shares);
  });
}

Vector residual_variances(const py::object& record, const py::object& source, int threads) {
  const auto model = built<ResidualVariance>(record);
  return AllRows(source, {}, {}).run(threads, [&](Rows& rows) {
    return model->variances(rows, nullptr);
  });
}

Request request_of(const py::object& given, double level) {
  Request request{
      text_of(given.attr("kind")) == "prediction", text_of(given.attr("scale")) == "original",
      correction_named(text_of(given.attr("correction"))), py::bool_(given.attr("random")), level};
  request.link = text_of(given.attr("scale")) == "link";
  if (const py::object weights = given.attr("weights"); !weights.is_none())
    request.weights = Reader().read<Expression>(value_of(weights.attr("expression")));
  for (const auto [name, sd] : py::dict(given.attr("errors")))
    request.errors.push_back({{text_of(name), sd.cast<Vector>()}});
  return request;
}

// A question by its name, and how many columns it has.
std::pair<Question, Index> question_of(const Predictor& model, std::string_view name,
                                       Index errors) {
  const auto ask = [](auto* self, auto method) {
    require(self, "only a regression can answer that");
    return
        [=](Rows& rows, const Request& request) { return Matrix((self->*method)(rows, request)); };
  };
  const auto* regression = dynamic_cast<const RegressionModel*>(&model);
  if (name == "flags") return {{}, 0};
  if (name == "estimate") return {{ask(&model, &Predictor::estimate)}, 1};
  if (name == "interval") return {{ask(&model, &Predictor::interval)}, kIntervalColumns};
  if (name == "residual_variance") return {{ask(&model, &Predictor::residual_variance), false}, 1};
  if (name == "moments") return {{ask(regression, &RegressionModel::moments)}, 3};
  if (name == "noise") return {{ask(regression, &RegressionModel::noise)}, 2};
  if (name == "correction") return {{ask(regression, &RegressionModel::correction)}, 3};
  if (name == "budget") return {{ask(regression, &RegressionModel::budget)}, 4};
  const auto changes = [&model](Rows& rows, const Request& request) {
    Matrix out(rows.size(), length(request.errors));
    for (Index k = 0; k < out.cols(); ++k)
      out.col(k) = model.change(rows, request, request.errors[k]);
    return out;
  };
  if (name == "changes") return {{changes}, errors};
  require(name == "outside", "there is no such question");
  const auto outside = [&model](Rows& rows, const Request&) {
    std::vector<char> flags(rows.size());
    model.mark_outside(rows, flags);
    return Matrix(Eigen::Map<Eigen::VectorX<char>>(flags.data(), rows.size()).cast<double>());
  };
  return {{outside, false}, 1};
}

py::tuple answer_of(const Predictor& model, std::string_view name, const py::object& source,
                    const py::object& given, double level, bool inspect, int threads) {
  SourceTable table(source);
  table.guards_parameters = py::bool_(given.attr("guards_parameters"));
  if (const Value random = value_of(given.attr("random")); random->is_list())
    table.chosen_terms = random->texts();
  const Request request = request_of(given, level);
  auto [question, count] = question_of(model, name, length(request.errors));
  question.inspect = inspect;
  Array<double> columns({count, table.rows()});
  Array<std::uint32_t> flags(table.rows());
  std::vector<double*> out;
  for (Index k = 0; k < count; ++k) out.push_back(columns.mutable_data() + k * table.rows());
  auto caveats =
      over_rows(table, threads, [&, &asked = question, bits = flags.mutable_data()](Team& team) {
        return answer(model, table, request, asked, out, bits, team);
      });
  return py::make_tuple(columns, flags, std::move(caveats));
}

Matrix back_transformed_interval(const py::object& record, const std::string& correction,
                                 bool prediction, const Vector& means, const Vector& variances,
                                 const Vector& residuals, const Vector& criticals,
                                 const py::object& source) {
  require(means.size() == variances.size() && means.size() == residuals.size() &&
              means.size() == criticals.size() && correction != "smearing",
          "each mean needs its variances");
  const Transform transform = Transform::read(value_of(record));
  AllRows all(source, {}, {});
  require(all.table.rows() == means.size(), "each mean needs its row");
  const auto at = all.run(1, [&](Rows& rows) { return RowTransforms(transform, rows); });
  Matrix out(4, means.size());
  for (Index i = 0; i < means.size(); ++i)
    out.col(i) = back_transformed({at[i], correction_named(correction), residuals[i]}, prediction,
                                  means[i], means[i], variances[i], criticals[i]);
  return out;
}

}  // namespace

void bind_predictor(py::module_& module) {
  // It lives as long as the module, which is never unloaded.
  static const py::handle fault = py::exception<Fault>(module, "Fault", PyExc_ValueError).release();
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const Fault& x) {
      py::set_error(fault, py::make_tuple(kFaults[int(x.cause)], to_text(x.subject), x.row,
                                          x.values, to_texts(x.texts)));
    }
  });
  py::class_<Expression>(module, "Expression", py::module_local())
      .def(py::init([](const py::object& record, const py::object& parameters) {
        return Expression(value_of(record), value_of(parameters)->texts());
      }))
      .def_property_readonly("program", &Expression::program)
      .def_property_readonly(
          "inputs",
          [](const Expression& f) {
            py::list out;
            for (const Input& x : f.inputs())
              out.append(py::make_tuple(to_text(x.name), x.kind == Input::Kind::date, x.decimal,
                                        x.label ? py::object(to_text(*x.label)) : py::none()));
            return out;
          })
      .def("evaluate", &evaluate_checked);
  py::class_<Terms, std::shared_ptr<Terms>>(module, "Terms", py::module_local())
      .def(py::init(&built<Terms>))
      .def("design", &design_of)
      .def("places", &places_of)
      .def("unknown_loadings", &unknown_loadings);
  py::class_<Caveat>(module, "Caveat", py::module_local())
      .def_property_readonly("cause", [](const Caveat& x) { return kCaveats[int(x.cause)]; })
      .def_property_readonly("subject", [](const Caveat& x) { return to_text(x.subject); })
      .def_property_readonly("texts", [](const Caveat& x) { return to_texts(x.texts); })
      .def_property_readonly("members", [](const Caveat& x) { return to_texts(x.members); })
      .def_readonly("values", &Caveat::values)
      .def_readonly("row", &Caveat::row)
      .def_readonly("count", &Caveat::count);
  py::class_<Predictor, std::shared_ptr<Predictor>>(module, "Predictor", py::module_local())
      .def(py::init([](const py::object& record, bool with_neighbours) {
        Reader reader;
        reader.with_neighbours = with_neighbours;
        return std::const_pointer_cast<Predictor>(Predictor::read(value_of(record), reader));
      }))
      .def(py::init([](const py::object& record, const py::list& without) {
        Reader reader;
        return std::shared_ptr<Predictor>(std::const_pointer_cast<RegressionModel>(
            read_linear(value_of(record), reader, value_of(without)->texts())));
      }))
      .def("answer", &answer_of);
  module.def("residual_variances", &residual_variances);
  module.def("back_transformed", &back_transformed_interval);
}

}  // namespace silvafit::python
