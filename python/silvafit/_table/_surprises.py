"""Where a column's values are not quite what its owner sees."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._errors import DataWarning, warn
from ._column import Coded, Column
from ._libraries import is_instance


def as_decimals(column: Column, numbers: Floats) -> Floats:
    """Its numbers, with a 32-bit 12.7, which is 12.69999981, as 12.7."""
    if isinstance(column, Coded):
        narrow = [isinstance(x, np.float32 | np.float16) for x in column.cells]
        cells = [float(str(x)) if y else np.nan for x, y in zip(column.cells, narrow, strict=True)]
        spelt = column.per_row(cells, np.nan)
        return np.where(np.isnan(spelt), numbers, spelt)
    values: Array = column.values
    if values.dtype.kind != "f" or values.itemsize >= 8:
        return numbers
    decimals, sure = numbers, np.finfo(values.dtype).precision
    with np.errstate(all="ignore"):
        leading = np.floor(np.log10(np.abs(numbers)))
        for digits in (sure + 1, sure):
            scale = 10.0 ** np.maximum(digits - 1 - leading, 0)
            rounded = np.rint(numbers * scale) / scale
            decimals = np.where(rounded.astype(values.dtype) == values, rounded, decimals)
    return decimals


def warn_of_order(columns: Mapping[Any, Any], index: Any) -> None:
    """Of a pandas Series with the same index in another order than the table's, or the first
    Series'. Either may be what its owner means."""
    for name, values in columns.items():
        if not is_instance(values, "pandas", "Series"):
            continue
        own, index = values.index, values.index if index is None else index
        if len(own) == len(index) and not own.equals(index) and own.isin(index).all():
            warn(
                f"the Series {str(name).strip('()')!r} has its index in another order than the "
                "table, and is used by position. Give series.loc[table.index] to match the rows "
                "by index, or series.to_numpy() to confirm their positions.",
                DataWarning,
            )


def index_of(data: Any) -> Any:
    """A pandas table's, or that of the first Series in a dict; otherwise None."""
    if not isinstance(data, dict):
        return data.index if is_instance(data, "pandas", "DataFrame") else None
    return next((x.index for x in data.values() if is_instance(x, "pandas", "Series")), None)
