"""What every model of the residual variance offers to every kind of fit or equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Protocol

import numpy as np

from .._arrays import Flags, Floats
from .._errors import FormulaError
from .._formula import Column, Expression, parse_expression
from .._table import Factor, Source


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

    A fit adds `_columns` to those it needs, calls `_estimated` if the model `_needs_refits`, fits
    with weights divided by v, and reports the known model as its `variance`. A
    published equation is handed a known one.
    """

    _holds_sigma: ClassVar[bool] = False

    # Whether the core's non-linear least squares estimates it, from `_fittable` or
    # `_log_covariate`.
    _parametric: ClassVar[bool] = True

    # A model that has them: each group's standard deviation, and the covariate's power.
    _sd: Mapping[str, float] | None = None
    _exponent: float | None = None

    # What a fit estimated besides σ, for information criteria; effective for a smooth.
    _parameters: float = 0.0

    # False if `_estimated` warned, so that the fit does not claim to have converged.
    _settled: bool = True

    @property
    @abstractmethod
    def _known(self) -> bool:
        """Whether nothing is left to estimate."""

    @property
    def _needs_refits(self) -> bool:
        """Whether it has values to estimate that REML does not estimate with the others."""
        return not (self._known or self._holds_sigma)

    @property
    def _heading(self) -> list[str]:
        """The lines that a known model adds to a summary's."""
        return []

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

    def _factor(self, source: Source) -> Factor | None:
        """Each row's group, if groups have variances of their own."""
        return None

    def _fittable(self, source: Source) -> Factor | None:
        """The same for the complete rows of a fit, which must suffice for each group."""
        return None

    def _log_covariate(self, source: Source) -> Floats | None:
        """Of the complete rows of a fit, if the variance is a power of one."""
        return None

    def _log_basis(self, source: Source) -> Floats | None:
        """Columns that span every log variance that it can estimate; None if it is penalised."""
        return None

    def _nearby(self, source: Source) -> list["VarianceModel"]:
        """With an exponent that changes these rows' variances by about 1%, down and up."""
        logs = self._log_covariate(source)
        if logs is None or self._exponent is None:
            return []
        step = 0.005 / float(np.sqrt(np.mean(np.square(logs))))
        return [self._with_values(self._exponent + x, {}) for x in (-step, step)]

    def _with_values(self, exponent: float, sd: Mapping[str, float]) -> "VarianceModel":
        """This model with whichever of these estimates it has."""
        return self

    def _estimated(
        self, source: Source, refit: Refit, noise: float = 0.0, tolerance: float = 1e-5
    ) -> "VarianceModel":
        """The known model that suits these complete rows, or a `ConvergenceWarning` and the last
        one tried. `refit` fits the mean given each row's relative variance; their geometric mean
        is always 1, so one call's solution is a good start for the next. `noise` is how far a
        trial's deviance may lie above its optimum, and `tolerance` the change in a log variance
        that is not worth another fit."""
        raise NotImplementedError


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
        """The column or expression that the variance follows."""
        return self._covariate

    @property
    def _text(self) -> str:
        return self.covariate


def check_requested(variance: object) -> None:
    """That a fit can be asked for this."""
    if variance is None:
        return
    if not isinstance(variance, VarianceModel):
        raise TypeError(
            "variance must be a variance model such as VarPower('d') or VarGroups('g'), not "
            f"{variance!r}."
        )
    if variance._sd is not None:
        raise ValueError(
            "a fit estimates its groups' standard deviations, so leave out sd=. To keep known "
            "ones, pass weights of 1/sd^2, or with fit() hold= an earlier fit."
        )
