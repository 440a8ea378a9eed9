"""What every model that was fitted to rows offers, written once."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._errors import FormulaError
from .._formula import numbers, parse_expression
from .._table import KeptRows, Source, Table
from ._regression import Regression
from ._request import Request

ROWS_NOT_KEPT = (
    "this fit does not keep its rows, so it has nothing with one value a row. Call predict() on "
    "the table, or on each chunk, for its fitted values, and subtract them for its residuals."
)

# A row with a leverage this near 1 is fitted exactly, and its residual is rounding.
_EXACT = 1e-10


@dataclass(frozen=True)
class LeftOut:
    """For some places among a fit's rows, what a fit without that row says of it on the model's
    scale. `variance` is the prediction's, with `df` degrees of freedom."""

    rows: Positions
    mean: Floats
    variance: Floats
    residual_variance: Floats
    df: float


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`observed` holds the values whose density this is, on the model's scale: one a row, or a
    column for each response of a joint likelihood. `parameters` counts all that were estimated,
    σ and other variances included. `restricted` is None for ML, and names the fixed effects that
    REML took out. `conditional_aic` stands in for the usual AIC where effects are penalised.
    `atoms` says whether "no" value has a probability in place of a density, or "all", or "zero"."""

    value: float
    parameters: float
    observed: Floats
    restricted: frozenset[str] | None = None
    conditional_aic: float | None = None
    atoms: str = "no"

    @property
    def aic(self) -> float:
        if self.conditional_aic is None:
            return 2 * (self.parameters - self.value)
        return self.conditional_aic


class Fit(Regression):
    """A model that was fitted to rows, and can be fitted again to others."""

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of rows used."""

    @property
    @abstractmethod
    def rows(self) -> Positions:
        """The positions in the table of the rows used."""

    @property
    @abstractmethod
    def edf(self) -> float:
        """The number of coefficients; an effective one where some are penalised."""

    @property
    def _smearing(self) -> Floats | None:
        usable = self._keeps_rows and self._transform.kind in ("log", "power", "composed")
        return np.nan_to_num(self._standardised_residuals(), posinf=0, neginf=0) if usable else None

    def _standardised_residuals(self) -> Floats:
        """Only a fit whose response may be transformed needs them."""
        raise NotImplementedError

    def influence(self) -> Table:
        """A table of leverage, studentized and cooks_distance, for each of `rows`.

        A studentized residual is over the standard deviation estimated without its row, as in R's
        `rstudent`. Weights and variance ratios stay as fitted. A row that is fitted exactly
        whatever its value has leverage 1, and NaN for the others.
        """
        leverages = np.clip(self._leverages(), 0, 1)
        residuals, df = self._scaled_residuals()
        shares = np.where(leverages < 1 - _EXACT, 1 - leverages, np.nan)
        squares = np.square(residuals) / shares
        with np.errstate(divide="ignore", invalid="ignore"):
            without = np.maximum(df - squares, 0) / (df - 1) if df > 1 else np.nan
            studentized = residuals / np.sqrt(shares * without)
            cooks = squares * leverages / shares / leverages.sum()
        return Table({"leverage": leverages, "studentized": studentized, "cooks_distance": cooks})

    @property
    @abstractmethod
    def _kept(self) -> KeptRows:
        """The rows used, with every column that `_refit` reads, an array of weights included."""

    @property
    def _keeps_rows(self) -> bool:
        """Whether it has `rows`, `_kept` and a `_likelihood`, which a fit in chunks has not."""
        return True

    @abstractmethod
    def _refit(self, source: Source) -> "Fit":
        """The same request on other rows: whatever this fit estimated is estimated again, and the
        same component or combination is returned. `source` has every column of `_kept`, under
        the same names, and no missing value in them."""

    @abstractmethod
    def _leverages(self) -> Floats:
        """The derivative of each fitted value in its own observation."""

    @abstractmethod
    def _scaled_residuals(self) -> tuple[Floats, float]:
        """Each residual over its row's residual standard deviation, on the model's scale; and
        the divisor of the sum of squares that gave σ², such as n − p."""

    @abstractmethod
    def _likelihood(self) -> Likelihood | None:
        """None if the fit maximised none that describes its response."""

    def _criteria(
        self, source: Source, observed: Floats, predicted: Floats, request: Request
    ) -> dict[str, float]:
        """What `validate` adds for this kind of fit."""
        return {}

    def _nested_in(self, other: "Fit") -> bool:
        """Whether this is surely `other` with some parameters fixed. It is asked only of fits
        whose likelihoods can be compared, and False withholds the likelihood-ratio test."""
        return False

    @property
    def _has_deletion_formula(self) -> bool:
        """Whether `_left_out` gives exactly what a refit without each row would."""
        return False

    def _left_out(self) -> LeftOut:
        raise NotImplementedError

    def _has_mean(self, source: Source) -> Flags:
        """Which complete rows the fit can predict: not those in a fixed level that it lacks."""
        return np.ones(source.n, bool)

    def _has_variance(self, source: Source) -> Flags:
        """Which complete rows have a residual variance: not those in a group that the fit lacks."""
        covered = np.ones(source.n, bool)
        for residual in self._residuals:
            if residual.model is not None:
                covered &= residual.model._covers(source)
        return covered

    def _observed(self, source: Source) -> Floats:
        """The response on the original scale, for any rows; NaN where it is missing."""
        return measured(self.response, source)


def measured(response: str, source: Source) -> Floats:
    """A column, or an expression such as a sum of components."""
    if response not in source:
        with suppress(FormulaError):
            return numbers(parse_expression(response), source)
    return source.numbers(response)
