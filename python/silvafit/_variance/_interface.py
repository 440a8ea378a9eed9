"""What every model of the residual variance offers to every kind of fit or equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Protocol

import numpy as np

from .._arrays import Flags, Floats
from .._errors import FormulaError
from .._formula import Column, Expression, parse_expression
from .._table import Source


class Trial(Protocol):
    """The model of the mean, fitted with some relative variances of its rows.

    Each variance model reads only what it needs, so compute these on demand.
    """

    @property
    def deviance(self) -> float:
        """−2 log L with σ profiled out, the sum of the rows' log variances included."""

    @property
    def squares(self) -> Floats:
        """Each row's squared residual times its given weight, not divided by its variance."""

    @property
    def leverages(self) -> Floats:
        """The diagonal of the hat matrix."""


Refit = Callable[[Floats], Trial]


class VarianceModel(ABC):
    """A row's residual variance is σ² · v / weight, without σ² if it `_holds_sigma`. The core
    computes v from the model's record.

    A fit adds `_columns` to those it needs, calls `_estimated` unless the model is `_known`, fits
    with weights divided by v, and reports the known model as its `variance`. A
    published equation is handed a known one.
    """

    _holds_sigma: ClassVar[bool] = False

    # What a fit estimated besides σ, for information criteria; effective for a smooth.
    _parameters: float = 0.0

    # False if `_estimated` warned, so that the fit does not claim to have converged.
    _settled: bool = True

    @property
    @abstractmethod
    def _known(self) -> bool:
        """Whether nothing is left to estimate."""

    @property
    @abstractmethod
    def _text(self) -> str:
        """A column's name, or else the expressions that the variance depends on."""

    @property
    def _parsed(self) -> tuple[Expression, ...]:
        """What the core reads in a table that has no column of that name."""
        try:
            return self._parse()
        except FormulaError:
            return (Column(self._text),)

    def _parse(self) -> tuple[Expression, ...]:
        return (parse_expression(self._text),)

    def _variables(self, source: Source) -> tuple[Expression, ...]:
        return (Column(self._text),) if self._text in source else self._parse()

    def _columns(self, source: Source) -> list[str]:
        return [name for x in self._variables(source) for name in x.columns]

    def _covers(self, source: Source) -> Flags:
        """Which complete rows a known model has a variance for."""
        return np.ones(source.n, bool)

    @abstractmethod
    def _estimated(self, source: Source, refit: Refit, noise: float = 0.0) -> "VarianceModel":
        """The known model that suits these complete rows, or a `ConvergenceWarning` and the last
        one tried. `refit` fits the mean given each row's relative variance; their geometric mean
        is always 1, so one call's solution is a good start for the next. `noise` is how far a
        trial's deviance may lie above its optimum."""


class OfCovariate(VarianceModel):
    """A variance that follows one number."""

    def __init__(self, covariate: str) -> None:
        if not isinstance(covariate, str):
            raise TypeError(
                f"covariate must be a column's name or an expression, not {covariate!r}."
            )
        self._covariate = covariate

    @property
    def covariate(self) -> str:
        return self._covariate

    @property
    def _text(self) -> str:
        return self.covariate
