"""The two forms to which every library's columns are brought."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from .._arrays import Array, Flags, Positions
from .._errors import DataError
from ._cells import decoded, is_missing, shown
from ._factor import translate


@dataclass(slots=True)
class Plain:
    """Booleans, numbers, dates or durations. NaN and NaT are missing, and so are masked rows."""

    values: Array
    mask: Flags | None = None

    def take(self, rows: Positions) -> "Plain":
        return Plain(self.values[rows], None if self.mask is None else self.mask[rows])

    def cell(self, row: int) -> Any:
        return self.values[row]

    def missing(self) -> Flags | None:
        gaps = self.mask
        if (kind := self.values.dtype.kind) in "Mm" or (kind == "f" and _has_nan(self.values)):
            gaps = np.isnan(self.values) if gaps is None else np.isnan(self.values) | gaps
        return gaps if gaps is not None and np.count_nonzero(gaps) else None


def _has_nan(values: Array) -> bool:
    """The minimum is NaN if any value is, and needs no array of flags."""
    return math.isnan(values.min(initial=0))


# A categorical is a factor whatever its cells are; a "listed" one also orders its levels.
Categorical = Literal["no", "sorted", "listed"]


@dataclass(slots=True)
class Coded:
    """Python objects, mostly text: row i holds `cells[codes[i]]`, or nothing if its code is -1.

    Cells that no row holds may be listed, and must never cause an error. `spaced` says that a
    cell of spaces alone was read as missing, and `unordered` that the listed order may be by
    chance.
    """

    codes: Array
    cells: list[Any]
    categorical: Categorical = "no"
    spaced: bool = False
    unordered: bool = False

    def take(self, rows: Positions) -> "Coded":
        return Coded(self.codes[rows], self.cells, self.categorical, self.spaced, self.unordered)

    def cell(self, row: int) -> Any:
        return self.cells[self.codes[row]]

    def missing(self) -> Flags | None:
        return self.codes < 0 if self.codes.min(initial=0) < 0 else None

    def counts(self) -> Positions:
        """The number of rows that hold each cell."""
        present = self.codes if self.codes.min(initial=0) == 0 else self.codes[self.codes >= 0]
        return np.bincount(present, minlength=len(self.cells))

    def per_row(self, per_cell: list[Any], gap: Any) -> Array:
        """One value for each cell, spread over the rows. None becomes NaN among floats."""
        return np.array([*per_cell, gap], dtype=type(gap)).take(self.codes)


Column = Plain | Coded


def coded(codes: Array, cells: list[Any], categorical: Categorical = "no") -> Coded:
    """A coded column in which bytes are text, and every kind of empty cell has the code -1."""
    kinds = set(map(type, cells))
    if kinds == {int} or (kinds == {str} and all(map(str.strip, cells))):
        return Coded(codes, cells, categorical)
    spaced = any(isinstance(cell, str) and cell.isspace() for cell in cells)
    kept = [position for position, cell in enumerate(cells) if not is_missing(cell)]
    if len(kept) < len(cells):
        new_codes = np.full(len(cells), -1)
        new_codes[kept] = np.arange(len(kept))
        codes, cells = translate(codes, new_codes), [cells[position] for position in kept]
    cells = [decoded(x) if isinstance(x, bytes) else x for x in cells]
    return Coded(codes, cells, categorical, spaced)


class Positioned(Protocol):
    def position(self, row: int, /) -> int:
        """Where a row lies in the user's table."""


def bad_cell(
    name: str, column: Column, rows: Positioned, row: int, what: str, cure: str
) -> DataError:
    return DataError(
        f"column {name!r} holds {what}, such as {shown(column.cell(row))} in row "
        f"{rows.position(row)}. {cure}"
    )
