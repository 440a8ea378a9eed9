#pragma once

#include "bindings.hpp"
#include "silvafit/block_sparse.hpp"

namespace silvafit::python {

/// What `__reduce__` returns. The class is found again by its name, since the process that loads
/// it may run the other build of the extension.
template <class... Arguments>
py::tuple reduced(const py::object& self, const Arguments&... arguments) {
  return py::make_tuple(py::module_::import("silvafit._native").attr("rebuild"),
                        py::make_tuple(py::type::of(self).attr("__name__"), arguments...));
}

/// Each part's levels and width.
using Shapes = std::vector<std::pair<Index, Index>>;

inline std::shared_ptr<Layout> make_layout(const Shapes& shapes) {
  std::vector<Part> parts;
  for (const auto& [levels, width] : shapes) parts.push_back({levels, width});
  return std::make_shared<Layout>(std::move(parts));
}

inline Shapes shapes_of(const Layout& layout) {
  Shapes shapes;
  for (const Part& part : layout.parts()) shapes.emplace_back(part.levels, part.width);
  return shapes;
}

/// The shapes; for each tile its first row, rows, first column, columns and residual group; and
/// the tiles' values, one tile after another and each column after column.
using FlatMatrix = std::tuple<Shapes, Array<Code>, Array<double>>;

inline FlatMatrix flattened(const BlockSparse& a) {
  std::vector<Code> tiles;
  for (const auto& t : a.tiles()) {
    const auto &row = a.layout().nodes()[t.row], &column = a.layout().nodes()[t.column];
    tiles.insert(tiles.end(), {row.start, row.width, column.start, column.width, t.group});
  }
  return {shapes_of(a.layout()), Array<Code>({length(a.tiles()), Index{5}}, tiles.data()),
          to_array(a.values())};
}

inline BlockSparse unflattened(const FlatMatrix& flat) {
  const auto& [shapes, places, values] = flat;
  using Places = Eigen::Matrix<Code, Eigen::Dynamic, 5, Eigen::RowMajor>;
  const Eigen::Map<const Places> tiles(places.data(), places.size() / 5, 5);
  return tiled(make_layout(shapes), tiles.cast<double>(), copied(values));
}

}  // namespace silvafit::python
