"""Weights, given as a column, an expression or an array."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataError
from .._formula import Column, Expression, numbers, parse_expression, refusal
from .._table import Source

WEIGHTS_COLUMN = "(weights)"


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
        return cls(Column(WEIGHTS_COLUMN)), source.with_columns({WEIGHTS_COLUMN: given})

    @property
    def portable(self) -> bool:
        """Whether new rows have weights too, which an array cannot give them."""
        return WEIGHTS_COLUMN not in self.expression.columns

    def values(self, source: Source) -> Floats:
        weights = numbers(self.expression, source)
        if (row := first_true(weights < 0)) is not None:
            raise refusal(
                "negative_weight", self.expression.label, source.position(row), weights[row]
            )
        return weights
