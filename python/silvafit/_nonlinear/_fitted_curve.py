"""What a single non-linear fit and a system's share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Positions, read_only
from .._compiled import Compiled
from .._engine import ROWS_NOT_KEPT
from .._formula import Column, numeric_columns
from .._mixed._summary import Summary
from .._model import Fit, Ranges, Request, ranges_of
from .._native import core
from .._table import KeptRows, Table
from ._curve import Curve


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
        return cls(
            kept, kept.n, ranges_of(_measured(compiled), kept.source()), converged, iterations
        )

    def ranges_in(self, compiled: Compiled) -> Ranges:
        return {x: self.ranges[x] for x in _measured(compiled)}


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
        return self._by_parameter(np.sqrt(np.diag(self._covariance)))

    @property
    def converged(self) -> bool:
        return self._outcome.converged

    @property
    def iterations(self) -> int:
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
        return read_only(self._compiled.evaluate(self._kept.source(), self._theta).values)

    @cached_property
    def residuals(self) -> Floats:
        """Observed less fitted, not weighted."""
        return read_only(self._left_side() - self.fitted)

    @abstractmethod
    def _left_side(self) -> Floats:
        """Its values in the rows used."""

    @property
    def _kept(self) -> KeptRows:
        if self._outcome.kept is None:
            raise ValueError(ROWS_NOT_KEPT)
        return self._outcome.kept

    @property
    def _keeps_rows(self) -> bool:
        return self._outcome.kept is not None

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
