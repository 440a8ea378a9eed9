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
  const auto layout = make_layout(shapes);
  const auto node_at = [&](Code start, Code width) {
    const Index node = layout->node_of(start);
    require(
        node >= 0 && layout->nodes()[node].start == start && layout->nodes()[node].width == width,
        "a tile does not lie on its matrix's nodes");
    return Code(node);
  };
  std::vector<BlockSparse::Tile> tiles;
  for (Index first = 0, offset = 0; first + 5 <= places.size(); first += 5) {
    const Code* t = places.data() + first;
    tiles.push_back({node_at(t[0], t[1]), node_at(t[2], t[3]), t[4], offset});
    offset += t[1] * t[3];
  }
  return {layout, std::move(tiles), copied(values)};
}

}  // namespace silvafit::python
