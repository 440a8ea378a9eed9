"""Read a column as a factor."""

import numpy as np

from .._arrays import Array, Floats, first_true, read_only
from ._cells import level_name, level_order
from ._coding import code_sorted, translate
from ._column import Coded, Column, Plain, Rows
from ._factor import Factor
from ._numbers import infinite

_ONE_ROW = read_only(np.zeros(1, np.int32))


def factor_of(name: str, column: Column, rows: Rows) -> Factor:
    if isinstance(column, Coded):
        return _from_coded(column)
    if column.values.dtype.kind == "f":
        endless = np.isinf(column.values)
        row = first_true(endless if column.mask is None else endless & ~column.mask)
        if row is not None:
            raise infinite(name, column, rows, row)
    return _from_plain(column)


def factor_of_numbers(values: Floats) -> Factor:
    """The factor of finite numbers, with NaN as missing."""
    return _from_plain(Plain(values))


def _from_plain(column: Plain) -> Factor:
    codes, distinct = code_sorted(column.values, column.missing())
    names = _names_of(distinct)
    if distinct.dtype.kind == "M" and len(set(names)) < len(names):
        # Times less than a microsecond apart share a name.
        return _from_coded(Coded(codes, list(names), "listed"))
    return Factor(read_only(codes), names)


def _names_of(distinct: Array) -> tuple[str, ...]:
    if distinct.dtype.kind in "iub":
        return tuple(map(str, distinct.tolist()))
    if distinct.dtype == np.float64:
        return tuple([str(int(x)) if x.is_integer() else repr(x) for x in distinct.tolist()])
    return tuple(map(level_name, distinct))


def _from_coded(column: Coded) -> Factor:
    if len(column.codes) == 1 and column.codes[0] >= 0:
        return Factor(_ONE_ROW, (level_name(column.cell(0)),))
    cells = column.cells
    all_text = set(map(type, cells)) == {str}
    held = np.flatnonzero(column.counts()).tolist()
    if column.categorical != "listed":
        held.sort(key=cells.__getitem__ if all_text else lambda i: level_order(cells[i]))
    names = [cells[i] for i in held] if all_text else [level_name(cells[i]) for i in held]
    # Cells that share a name, such as 7 and "7", become one level.
    levels = tuple(dict.fromkeys(names))
    new_codes = np.full(len(cells), -1, np.int32)
    if len(levels) == len(names):
        new_codes[held] = np.arange(len(levels))
    else:
        position = {level: i for i, level in enumerate(levels)}
        new_codes[held] = [position[name] for name in names]
    return Factor(read_only(translate(column.codes, new_codes)), levels)
