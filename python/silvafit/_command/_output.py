"""Results as CSV or JSON."""

import csv
import io
import itertools
import json
import math
from typing import Any

import numpy as np

from .._arrays import Array
from .._stand import StandChange, StandTotal
from .._table import Table, is_number, level_name

# What a spreadsheet would run as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FIGURES = ("estimate", "se", "lower", "upper")
_PARTS = ("growth", "ingrowth", "loss")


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
    """A row for the whole, and for each component, part of a change and group."""
    parts = (None, *_PARTS) if isinstance(total, StandChange) else (None,)
    rows: list[tuple[Any, ...]] = []
    for component, part in itertools.product((None, *total.components), parts):
        own = total if component is None else total[component]
        own = own if part is None else getattr(own, part)
        rows.append((component, part, None, *(getattr(own, x) for x in _FIGURES)))
        if own.groups is not None:
            groups = (own.groups[x].tolist() for x in ("group", *_FIGURES))
            rows += [(component, part, *row) for row in zip(*groups, strict=True)]
    names = ("component", "part", "group", *_FIGURES)
    columns = zip(names, np.array(rows, object).T, strict=True)
    return Table({name: x for name, x in columns if name != "part" or len(parts) > 1})
