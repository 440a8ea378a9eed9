"""A model whose mean is an expression, and what a single fit of one and a system's share."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions, read_only, spans
from .._compiled import Compiled
from .._design import Indicator, Rows
from .._formula import Column, numeric_columns
from .._html import fit_html
from .._model import (
    ROWS_NOT_KEPT,
    Error,
    Fit,
    Ranges,
    Regression,
    Request,
    Shared,
    covariance_root,
    ranges_of,
)
from .._named import Named
from .._native import core
from .._simulation import Simulator
from .._summary import Summary
from .._table import KeptRows, Source, Table
from ._starts import forms_of, without_offset


def with_indicators(source: Source, indicators: Mapping[str, Indicator]) -> Source:
    rows = Rows(source)
    return (
        source.with_columns({x: y.values(rows) for x, y in indicators.items()})
        if indicators
        else source
    )


class Curve(Regression):
    """f(x; θ), with the error of θ passed on by the delta method."""

    _compiled: Compiled
    _theta: Floats
    _covariance: Floats | None
    # The columns of the expression that are 1 at one level of a factor.
    _indicators: Mapping[str, Indicator] = MappingProxyType({})

    def _repr_html_(self) -> str:
        return fit_html(self)

    @property
    def coef(self) -> Mapping[str, float]:
        """The parameters' values by name."""
        return self._by_parameter(self._theta)

    def _by_parameter(self, values: Floats) -> Mapping[str, float]:
        return Named(zip(self._compiled.parameters, values.tolist(), strict=True))

    def _inputs(self, random: bool) -> Iterable[str]:
        factors = (x for y in self._indicators.values() for x in y.grouping.variables[0].columns)
        own = (x for x in self._compiled.columns if x not in self._indicators)
        return tuple(dict.fromkeys([*own, *factors]))

    def _measured_inputs(self, random: bool) -> Collection[str]:
        return [x.name for x in _measured(self._compiled) if x.name not in self._indicators]

    def _gradient(self, source: Source) -> Floats:
        source = with_indicators(source, self._indicators)
        return self._compiled.evaluate(source, self._theta, by_parameters=True).by_parameters.T

    def _coefficient_errors(self, source: Source, random: bool) -> Sequence[Error]:
        cov = self._covariance
        return () if cov is None else [Shared(self._gradient(source) @ covariance_root(cov))]

    def _draw_mean(self, simulator: Simulator) -> Any:
        """Correlated coefficients that fit the data lie along a curved ridge. Normal draws leave
        it, and put into the expression they can make its error several times too large. A power
        law's ridge is straight in the log of its multiplier, so that is drawn. Any other expression
        gets the draws through its gradient, which does not depend on how it is parametrised.
        """
        simulator = replace(simulator, source=with_indicators(simulator.source, self._indicators))
        if self._covariance is None:
            return simulator.evaluate(self._compiled.expression, self.coef)
        root = covariance_root(self._covariance)
        deviations = simulator.coefficients((id(self), "coefficients"), np.zeros(len(root)), root)
        correlated = np.triu(self._covariance, 1).any()
        multipliers = self._multipliers() if correlated else set()
        if multipliers is None:
            slopes = self._gradient(simulator.source).T
            linear = sum(x * slope for x, slope in zip(deviations, slopes, strict=True))
            return simulator.evaluate(self._compiled.expression, self.coef) + linear
        values = {
            name: x * np.exp(deviation / x) if name in multipliers else x + deviation
            for (name, x), deviation in zip(self.coef.items(), deviations, strict=True)
        }
        return simulator.evaluate(self._compiled.expression, values)

    def _multipliers(self) -> set[str] | None:
        """The coefficients in whose logs, with the others as they are, the mean is linear or
        log-linear. None if there is no such choice."""
        roles = forms_of(self._compiled.expression, self.coef).linear
        if roles is None:
            roles = forms_of(
                without_offset(self._compiled.expression, self.coef), self.coef
            ).log_linear
        if roles is None:
            return None
        multipliers = {name for name, by_its_log in roles if by_its_log}
        return multipliers if all(self.coef[name] for name in multipliers) else None


@dataclass(frozen=True)
class Outcome:
    """The rows of a fit unless it was saved without, their number, the ranges of their numeric
    columns, and how its search ended."""

    kept: KeptRows | None
    n: int
    ranges: Ranges
    converged: bool
    iterations: int

    @classmethod
    def of(cls, kept: KeptRows, compiled: Compiled, converged: bool, iterations: int) -> "Outcome":
        measured = [x for x in _measured(compiled) if x.name in kept.columns]
        return cls(kept, kept.n, ranges_of(measured, kept.source()), converged, iterations)

    @property
    def rows(self) -> KeptRows:
        if self.kept is None:
            raise ValueError(ROWS_NOT_KEPT)
        return self.kept

    def ranges_in(self, compiled: Compiled) -> Ranges:
        return {x: self.ranges[x] for x in _measured(compiled) if x in self.ranges}


def _measured(compiled: Compiled) -> list[Column]:
    return [Column(x) for x in numeric_columns(compiled.expression) if x in compiled.columns]


class FittedCurve(Curve, Fit):
    _outcome: Outcome
    _covariance: Floats

    @property
    def coef_cov(self) -> Floats:
        """The covariance matrix of `coef`, in its order."""
        return self._covariance.copy()

    @property
    def coef_se(self) -> Mapping[str, float]:
        """The standard errors of `coef`, by name."""
        return self._by_parameter(np.sqrt(np.diag(self._covariance)))

    @property
    def converged(self) -> bool:
        """Whether the search reached an optimum."""
        return self._outcome.converged

    @property
    def iterations(self) -> int:
        """The number of steps in the search."""
        return self._outcome.iterations

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._outcome.n

    @property
    def rows(self) -> Positions:
        """The positions in the table of the rows used."""
        return read_only(self._kept.source().positions)

    @property
    def edf(self) -> float:
        """The number of parameters."""
        return float(len(self._theta))

    @cached_property
    def fitted(self) -> Floats:
        """The fitted values of the rows used, on the scale of the left side."""
        source = with_indicators(self._kept.source(), self._indicators)
        return read_only(self._compiled.evaluate(source, self._theta).values)

    @cached_property
    def residuals(self) -> Floats:
        """Observed less fitted, not weighted."""
        return read_only(self._left_side() - self.fitted)

    @abstractmethod
    def _left_side(self) -> Floats:
        """Its values in the rows used."""

    @property
    def _kept(self) -> KeptRows:
        return self._outcome.rows

    @property
    def _keeps_rows(self) -> bool:
        return self._outcome.kept is not None

    def _has_mean(self, source: Source) -> Flags:
        rows, groupings = Rows(source), {x.grouping for x in self._indicators.values()}
        return np.asarray(np.all([np.ones(source.n), *(x.codes(rows) >= 0 for x in groupings)], 0))

    def _leverages(self) -> Floats:
        """A fitted value's variance over its observation's, which in one equation is the diagonal
        of the tangent plane's hat matrix."""
        _, of_mean, of_residual = self._answer("moments", self._kept.source(), Request())
        with np.errstate(invalid="ignore"):
            return np.asarray(of_mean / of_residual)

    def _scaled_residuals(self) -> tuple[Floats, float]:
        variances = self._residual_variance(self._kept.source(), None)
        with np.errstate(invalid="ignore"):
            return self.residuals / np.sqrt(variances), self._df

    def _summary(
        self, heading: Sequence[str], correlations: Mapping[str, float], notes: Sequence[str] = ()
    ) -> Summary:
        se = np.sqrt(np.diag(self._covariance))
        with np.errstate(divide="ignore", invalid="ignore"):
            t = self._theta / se
        p = [core.f_tail(x * x, 1, self._df) if np.isfinite(x) else np.nan for x in t]
        return Summary(
            heading=heading,
            coefficients=Table(
                {"name": list(self.coef), "estimate": self._theta, "se": se, "t": t, "p": p}
            ),
            terms=Table({}),
            variances=Table({}),
            correlations=Table(
                {"name": list(correlations), "correlation": list(correlations.values())}
            ),
            groups=Table({}),
            notes=notes
            if self.converged
            else ["The fit did not converge: do not trust it.", *notes],
        )


def mean_is_nested(small: FittedCurve, large: FittedCurve) -> bool:
    """The same expression; or both linear, or both products, where the columns decide."""
    fits = small, large
    if small._compiled.expression == large._compiled.expression:
        return small._compiled.parameters == large._compiled.parameters
    forms = [forms_of(x._compiled.expression, x._compiled.parameters) for x in fits]
    slopes = [x._gradient(x._kept.source()) for x in fits]
    if all(form.linear is not None for form in forms):
        return spans(slopes[1], np.column_stack([slopes[0], small.fitted - large.fitted]))
    if any(form.log_linear is None for form in forms) or (small.fitted * large.fitted <= 0).any():
        return False
    smaller, other = (slope / x.fitted[:, None] for slope, x in zip(slopes, fits, strict=True))
    return spans(other, np.column_stack([smaller, np.log(small.fitted / large.fitted)]))
