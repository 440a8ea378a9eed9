"""A workbook's sheet, with its cells as text, so that they are read as those of any file."""

import io
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import DataWarning, warn
from ._cells import level_name
from ._layout import HEAD_ROWS, Origin, Row, as_cells, find_header
from ._libraries import extra
from ._spellings import CERTAIN_POINT, is_value


def split_sheet(
    content: bytes, sheet: str | int | None, header: int | None, origin: Origin
) -> tuple[Row, list[Array]]:
    """The header and the columns below it. `origin` gets the rows' numbers."""
    calamine = extra("python_calamine", "excel", f"reading {origin.name}")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        grid = _chosen(book, sheet, calamine, origin).to_python(skip_empty_area=False)
    except calamine.CalamineError as error:
        raise origin.refusal(
            f"is a binary file that does not open as a workbook ({error}). Unpack it if it is an "
            "archive, or save it with no password and no stray cell far from the table"
        ) from None
    numbered = enumerate((list(map(_text, cells)) for cells in grid), start=1)
    rows = [(line, cells) for line, cells in numbered if any(cells) and line >= (header or 0)]
    names, above = find_header(rows[:HEAD_ROWS], header, origin)
    origin.lines = np.array([line for line, _ in rows[above:]], np.intp)
    return names, [as_cells([x[j] for _, x in rows[above:]]) for j in range(len(names[1]))]


def _chosen(book: Any, sheet: str | int | None, calamine: Any, origin: Origin) -> Any:
    names = book.sheet_names
    if sheet is not None:
        numbered = {str(number): name for number, name in enumerate(names, start=1)}
        if (name := sheet if sheet in names else numbered.get(str(sheet))) is None:
            raise origin.refusal(
                f"has no sheet {sheet!r}. Give one of {', '.join(map(repr, names))}, or its "
                "number from 1"
            )
        return book.get_sheet_by_name(name)
    visible = [
        x.name for x in book.sheets_metadata if x.visible == calamine.SheetVisibleEnum.Visible
    ]
    sheets = [x for x in map(book.get_sheet_by_name, visible) if x.height]
    tables = [x for x in sheets if _holds_table(x)] or sheets
    if not tables:
        raise origin.refusal("is empty. Export it again")
    if len(tables) > 1:
        warn(
            f"{origin.name} has tables in the sheets {', '.join(repr(x.name) for x in tables)}, "
            "and the first was read. Give sheet= to choose.",
            DataWarning,
        )
    return tables[0]


def _holds_table(sheet: Any) -> bool:
    cells = (cell for row in sheet.to_python(nrows=HEAD_ROWS) for cell in row)
    return sheet.width > 1 and sheet.height > 1 and any(is_value(_text(x)) for x in cells)


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.replace("\0", " ").strip()
    name = level_name(cell)
    return name.replace(".", CERTAIN_POINT) if isinstance(cell, float) else name
