"""The residual variance of a model row by row, and its weights."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, first_true, spans
from .._errors import DataError
from .._formula import Column, Expression, explained, numbers, parse_expression, refusal
from .._native import core
from .._records import require
from .._table import COLUMN_THREADS, Source
from ._interface import VarianceModel, check_requested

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


@dataclass(frozen=True)
class ResidualVariance:
    """A row's variance is `scale` times that of the known `model`, over its weight. `array` says
    that the weights came as one, which only the fitted rows have."""

    scale: float
    model: VarianceModel | None = None
    weights: Weights | None = None
    array: bool = False

    def times(self, factor: float) -> "ResidualVariance":
        """Groups hold their own standard deviations, so the factor goes into them."""
        if not (self.model and self.sd):
            return replace(self, scale=self.scale * factor)
        sd = {group: x * factor**0.5 for group, x in self.sd.items()}
        return replace(self, model=self.model._with_values(0.0, sd))

    @property
    def sd(self) -> Mapping[str, float]:
        """By group, if it has groups."""
        return (self.model and self.model._sd) or {}

    @property
    def sigma(self) -> float:
        """With groups, the first one's."""
        return next(iter(self.sd.values()), float(np.sqrt(self.scale)))

    def check(self) -> None:
        weights = self.weights
        require(
            not (self.array and weights) or isinstance(weights.expression, Column), "no weights"
        )

    def columns(self, source: Source) -> list[str]:
        weighting = self.weights.expression.columns if self.weights else ()
        return [*weighting, *(self.model._columns(source) if self.model else ())]

    def variances(self, source: Source) -> Floats:
        """For any rows, NaN where an input is missing."""
        try:
            return core.residual_variances(self, source, COLUMN_THREADS.get())
        except core.Fault as fault:
            raise explained(fault, source) from None

    def is_within(self, source: Source, other: "ResidualVariance", its_source: Source) -> bool:
        """Of two as they were asked for, on the same rows: whether this one's log variances are
        the other's plus something that the other is free to estimate."""
        (fixed, free), (others, other_free) = self._logs(source), other._logs(its_source)
        if free is None or other_free is None:
            return False
        return spans(other_free, np.column_stack([free, fixed - others + 1]))

    def _logs(self, source: Source) -> tuple[Floats, Floats | None]:
        """The log variances' known part, and a basis for the estimated part."""
        if self.model is None or self.model._known:
            return np.log(self.variances(source)), np.ones((source.n, 1))
        return np.log(replace(self, model=None).variances(source)), self.model._log_basis(source)


def requested_residual(
    response: str, weights: Any, variance: Any, source: Source
) -> tuple[ResidualVariance, Source]:
    """The user's `weights` and `variance`, and the table with an array of weights in it."""
    check_requested(variance)
    if weights is None:
        return ResidualVariance(1.0, variance), source
    weighting, attached = Weights.attach(weights, source)
    if weighting.portable:
        return ResidualVariance(1.0, variance, weighting), source
    # Each equation of a system may have an array, so each gets a name of its own.
    name = f"(weights of {response})"
    source = source.with_columns({name: weighting.values(attached)})
    return ResidualVariance(1.0, variance, Weights(Column(name)), array=True), source
