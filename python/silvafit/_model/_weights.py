"""Weights, given as a column, an expression or an array."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataError
from .._formula import Column, Expression, numbers, parse_expression
from .._table import Source

_OWN_COLUMN = "(weights)"


@dataclass(frozen=True)
class Weights:
    """The residual variance of a row is σ² over its weight."""

    expression: Expression

    @classmethod
    def attach(cls, given: Any, source: Source) -> tuple["Weights", Source]:
        """The weights, and the table with an array of them as one more column."""
        if isinstance(given, str):
            return cls(Column(given) if given in source else parse_expression(given)), source
        if np.ndim(given) and np.shape(given) != (source.n,):
            raise DataError(
                f"weights has shape {np.shape(given)}, but the table has {source.n} rows. Give "
                "one weight a row, a column's name, or an expression such as '1/d^4'."
            )
        return cls(Column(_OWN_COLUMN)), source.with_columns({_OWN_COLUMN: given})

    @property
    def portable(self) -> bool:
        """Whether new rows have weights too, which an array cannot give them."""
        return _OWN_COLUMN not in self.expression.columns

    def values(self, source: Source) -> Floats:
        weights = numbers(self.expression, source)
        if (row := first_true(weights < 0)) is not None:
            name = f" ({self.expression.label})" if self.portable else ""
            raise DataError(
                f"weights{name} must not be negative, but row {source.position(row)} has "
                f"{weights[row]:g}. Give weight 0 to leave a row out."
            )
        return weights
