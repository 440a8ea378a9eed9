#include "bindings.hpp"
#include "held_design.hpp"
#include "pickling.hpp"
#include "silvafit/aliasing.hpp"
#include "silvafit/cross_products.hpp"
#include "silvafit/group_sums.hpp"

namespace silvafit::python {
namespace {

HeldDesign make_design(std::shared_ptr<Layout> layout, Index rows, std::vector<BlockArrays> given) {
  std::vector<Block> blocks;
  for (const auto& [link, codes, margins] : given) {
    Block& block = blocks.emplace_back(Block{link, column(codes, rows), {}});
    for (const auto& [splines, columns] : margins) {
      Margin& margin = block.margins.emplace_back(Margin{{}, splines});
      for (const auto& values : columns) margin.columns.push_back(column(values, rows));
    }
  }
  return {Design(std::move(layout), rows, std::move(blocks)),
          std::make_shared<std::vector<BlockArrays>>(std::move(given))};
}

HeldDesign extended(const HeldDesign& held, const Matrix& derived, int threads) {
  using Owner = std::shared_ptr<const void>;
  const auto design =
      with_team(threads, [&](Team& team) { return with_derived(held.design, derived, team); });
  return {*design, std::make_shared<std::pair<Owner, Owner>>(held.owner, design)};
}

CrossProducts products_of(const HeldDesign& held, const std::vector<Array<double>>& responses,
                          const std::optional<Array<double>>& weights,
                          const std::optional<Array<Code>>& groups, Index group_count,
                          int threads) {
  const auto given = observations_of(held.design.rows(), responses, weights, groups, group_count);
  return with_team(threads, [&](Team& team) { return cross_products(held.design, given, team); });
}

py::tuple reduce_products(const py::object& self) {
  const auto& c = self.cast<const CrossProducts&>();
  return reduced(self, flattened(c.mm), c.my, c.yy, c.counts, c.log_weights);
}

CrossProducts make_products(const FlatMatrix& mm, std::vector<Matrix> my, std::vector<Matrix> yy,
                            Vector counts, double log_weights) {
  CrossProducts products{unflattened(mm), std::move(my), std::move(yy), std::move(counts),
                         log_weights};
  products.check();
  return products;
}

}  // namespace

void bind_design(py::module_& module) {
  py::class_<Layout, std::shared_ptr<Layout>>(module, "Layout", py::module_local())
      .def(py::init(&make_layout))
      .def("__reduce__", [](const py::object& self) {
        return reduced(self, shapes_of(self.cast<const Layout&>()));
      });
  py::class_<Link, std::shared_ptr<Link>>(module, "Link", py::module_local())
      .def(py::init<Index, std::optional<Matrix>, std::optional<SparseRows>>())
      .def("__reduce__", [](const py::object& self) {
        const auto& link = self.cast<const Link&>();
        return reduced(self, link.part, link.basis, link.coding);
      });
  py::class_<CrossProducts>(module, "CrossProducts", py::module_local())
      .def(py::init(&make_products))
      .def("__reduce__", &reduce_products)
      .def("add", &CrossProducts::add, py::call_guard<py::gil_scoped_release>())
      .def("gram", [](const CrossProducts& c,
                      const std::vector<Index>& columns) { return c.mm.submatrix(columns); })
      .def_readonly("my", &CrossProducts::my, py::return_value_policy::copy)
      .def_readonly("yy", &CrossProducts::yy, py::return_value_policy::copy)
      .def_readonly("log_weights", &CrossProducts::log_weights);
  py::class_<HeldDesign>(module, "Design", py::module_local())
      .def(py::init(&make_design))
      .def("cross_products", &products_of)
      .def("with_derived", &extended)
      .def("multiply",
           [](const HeldDesign& held, const Matrix& coefficients, int threads) {
             return with_team(threads,
                              [&](Team& team) { return held.design.multiply(coefficients, team); });
           })
      .def("row_width",
           [](const HeldDesign& held) {
             Index width = 0;
             for (const Part& part : held.design.layout().parts()) width += part.width;
             return width;
           })
      .def("group_sums",
           [](const HeldDesign& held, const SumArrays& given) {
             const Sums sums = sums_of(held, given);
             return with_team(1, [&](Team&) { return group_sums(held.design, sums); });
           })
      .def(
          "level_sums", [](const HeldDesign& held) { return held.design.level_sums(); },
          py::call_guard<py::gil_scoped_release>())
      .def(
          "column_sums", [](const HeldDesign& held) { return held.design.column_sums(); },
          py::call_guard<py::gil_scoped_release>());
}

}  // namespace silvafit::python
