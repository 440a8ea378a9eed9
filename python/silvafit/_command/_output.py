"""Results as CSV or JSON."""

import csv
import io
import json
import math
from typing import Any

import numpy as np

from .._arrays import Array
from .._stand import StandTotal
from .._table import Table, is_number, level_name

# What a spreadsheet would run as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FIGURES = ("estimate", "se", "lower", "upper")


def as_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, table))
    writer.writerows(zip(*(map(_csv_cell, _cells(x)) for x in table.values()), strict=True))
    return text.getvalue()


def _csv_cell(cell: Any) -> Any:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def as_json(table: Table) -> str:
    """JSON has no infinity, so that is null, as a gap is."""
    columns = [
        [None if x in (math.inf, -math.inf) else x for x in _cells(y)] for y in table.values()
    ]
    rows = (dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True))
    return "[" + ",\n ".join(json.dumps(row, ensure_ascii=False) for row in rows) + "]\n"


def _cells(values: Array) -> list[Any]:
    """As numbers, booleans, text and None."""
    if values.dtype.kind in "fiubU":
        return [x if x == x else None for x in values.tolist()]
    return [_plain(x) for x in (values.tolist() if values.dtype == "datetime64[D]" else values)]


def _plain(cell: Any) -> Any:
    if cell is None or cell != cell:
        return None
    return cell if isinstance(cell, int) else float(cell) if is_number(cell) else level_name(cell)


def table_of_total(total: StandTotal) -> Table:
    """A row for the whole, for each component, and for each group of those."""
    rows: list[tuple[Any, ...]] = []
    for name, part in [(None, total), *((x, total[x]) for x in total.components)]:
        rows.append((name, None, *(getattr(part, x) for x in _FIGURES)))
        if part.groups is not None:
            columns = (part.groups[x].tolist() for x in ("group", *_FIGURES))
            rows += [(name, *row) for row in zip(*columns, strict=True)]
    return Table(
        dict(zip(("component", "group", *_FIGURES), np.array(rows, object).T, strict=True))
    )
