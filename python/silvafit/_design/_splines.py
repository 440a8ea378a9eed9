"""One margin of a smooth: its knots, and the coordinates in which its penalty is diagonal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._formula import Expression, Smooth
from .._native import core
from .._simulation import Scene
from ._rows import Rows

_WIDENING = 0.001


def widened(lower: float, upper: float) -> tuple[float, float]:
    """The bounds of the knots for data between these values."""
    return lower - _WIDENING * (upper - lower), upper + _WIDENING * (upper - lower)


class Splines:
    """The B-splines of one covariate."""

    def __init__(
        self, covariate: Expression, bounds: tuple[float, float], k: int, degree: int, cyclic: bool
    ) -> None:
        self.covariate = covariate
        self.bounds = bounds
        self.k = k
        self.degree = degree
        self.cyclic = cyclic
        self._core = core.BSplines(*bounds, k, degree, cyclic)

    @classmethod
    def learn(cls, term: Smooth, margin: int, k: int, rows: Rows) -> "Splines":
        covariate, period = term.covariates[margin], term.cyclic[margin]
        x = rows.numbers(covariate)
        _check_distinct(term, covariate, x, 2 if period else term.order[margin] + 1)
        bounds = period or widened(float(x.min()), float(x.max()))
        return cls(covariate, bounds, k, term.degree[margin], period is not None)

    @property
    def middle(self) -> float:
        return (self.bounds[0] + self.bounds[1]) / 2

    def unwrapped(self, coefficients: Floats) -> Floats:
        """Coefficients of the B-splines as those of the core's columns."""
        return coefficients[np.arange(self._core.columns) % self.k] if self.cyclic else coefficients

    def column_sums(self, rows: Rows) -> Floats:
        block = core.Link(0, None, None), None, [(self._core, [rows.numbers(self.covariate)])]
        sums = core.Design(core.Layout([(1, self.width)]), rows.n, [block]).column_sums()
        return np.bincount(np.arange(len(sums)) % self.k, sums).astype(float)

    @property
    def width(self) -> int:
        return self._core.columns

    def drawn(self, scene: Scene, stride: int) -> tuple[core.BSplines, int, Any]:
        """As a margin of a surface in a simulation."""
        return self._core, stride, scene.evaluate(self.covariate)


@dataclass(frozen=True)
class Spectrum:
    """Orthonormal columns of coefficients: those that the penalty leaves free, and the rest."""

    free: Floats
    penalised: Floats
    eigenvalues: Floats

    @classmethod
    def of(cls, splines: Splines, order: int, constraint: Floats | None = None) -> "Spectrum":
        return cls(*core.difference_spectrum(splines.k, order, splines.cyclic, constraint))


def _check_distinct(term: Smooth, covariate: Expression, x: Floats, needed: int) -> None:
    if len(set(x[:32].tolist())) >= needed or (found := len(np.unique(x))) >= needed:
        return
    raise DataError(
        f"{term.label} needs at least {needed} distinct values of {covariate.label!r}, but the "
        f"rows used have {found}. Use it as a plain term or a factor instead."
    )
