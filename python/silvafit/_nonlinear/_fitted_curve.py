"""What a single non-linear fit and a system's share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Positions, read_only
from .._compiled import Compiled
from .._fitted import Fit, KeptRows
from .._formula import Column, numeric_columns
from .._mixed._summary import Summary
from .._model import ValidRange
from .._native import core
from .._table import Source, Table
from ._curve import Curve


@dataclass(frozen=True)
class Outcome:
    """The rows of a fit, and how its search ended."""

    kept: KeptRows
    converged: bool
    iterations: int


def fitted_range(compiled: Compiled, source: Source) -> ValidRange:
    names = [name for name in numeric_columns(compiled.expression) if name in compiled.columns]
    return ValidRange.learn(map(Column, names), source)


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
        return self._kept.n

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
        return read_only(self._mean(self._kept.source(), True))

    @cached_property
    def residuals(self) -> Floats:
        """Observed less fitted, not weighted."""
        return read_only(self._left_side() - self.fitted)

    @abstractmethod
    def _left_side(self) -> Floats:
        """Its values in the rows used."""

    @property
    def _kept(self) -> KeptRows:
        return self._outcome.kept

    def _leverages(self) -> Floats:
        """A fitted value's variance over its observation's, which in one equation is the diagonal
        of the tangent plane's hat matrix."""
        source = self._kept.source()
        with np.errstate(invalid="ignore"):
            return self._mean_variance(source, True) / self._residual_variance(source, None)

    def _scaled_residuals(self) -> tuple[Floats, float]:
        variances = self._residual_variance(self._kept.source(), None)
        with np.errstate(invalid="ignore"):
            return self.residuals / np.sqrt(variances), self._df

    def _smearing_residuals(self) -> Floats:
        return np.nan_to_num(self._scaled_residuals()[0])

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
