"""A residual standard deviation that is a power of a covariate."""

import math
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np

from .._arrays import Floats, first_true
from .._errors import ConvergenceWarning, DataError, FormulaError, warn
from .._formula import Expression, numbers, refusal
from .._table import Source
from ._interface import OfCovariate, Refit

# The log of the largest ratio of two rows' variances that the search will try.
_WIDEST = 60.0
_GOLDEN = (3 - math.sqrt(5)) / 2
_MOST_STEPS = 100
# A non-linear fit adds this column to the rows at which it needs their variances.
FITTED_COLUMN = "(fitted value)"


class VarPower(OfCovariate):
    """The residual standard deviation is σ · covariate^exponent.

    `covariate` is a positive column or expression, such as "d^2*h"; in `fit_nonlinear` it may be
    left out, for the size of the fitted value. Without an `exponent` a fit estimates it by its own
    likelihood, and reports it as `fit.variance.exponent`.
    """

    def __init__(self, covariate: str = FITTED_COLUMN, *, exponent: float | None = None) -> None:
        super().__init__(covariate)
        if exponent is not None and (
            isinstance(exponent, bool)
            or not isinstance(exponent, Real)
            or not math.isfinite(exponent)
        ):
            raise ValueError(f"exponent must be a finite number or None, not {exponent!r}.")
        self._exponent = None if exponent is None else float(exponent)

    @property
    def exponent(self) -> float | None:
        """Of the standard deviation; the variance has twice this."""
        return self._exponent

    def __repr__(self) -> str:
        given = [repr(self.covariate)] * (self.covariate != FITTED_COLUMN)
        given += [f"exponent={self.exponent!r}"] * (self.exponent is not None)
        return f"VarPower({', '.join(given)})"

    def _parse(self) -> tuple[Expression, ...]:
        if self.covariate == FITTED_COLUMN:
            raise FormulaError(
                "only fit_nonlinear can take a power of the fitted value. Give VarPower a "
                "covariate, as in VarPower('d')."
            )
        return super()._parse()

    @property
    def _known(self) -> bool:
        return self.exponent is not None

    @property
    def _heading(self) -> list[str]:
        base = self.covariate if self.covariate == FITTED_COLUMN else f"({self.covariate})"
        return [f"Residual sd: sigma * {base}^{self.exponent:.5g}"]

    def _with_values(self, exponent: float, sd: Mapping[str, float]) -> "VarPower":
        fitted = VarPower(self.covariate, exponent=exponent)
        fitted._parameters = 1.0
        return fitted

    def _log_covariate(self, source: Source) -> Floats:
        values = numbers(self._variables(source)[0], source)
        if (row := first_true(values <= 0)) is not None:
            raise refusal("power_of_nothing", self.covariate, source.position(row), values[row])
        if np.ptp(logs := np.log(values)) < 1e-12:
            raise DataError(
                f"the covariate of {self!r} is the same in every row, so it has no exponent to "
                "estimate. Leave variance= out."
            )
        return logs

    def _log_basis(self, source: Source) -> Floats:
        return np.column_stack([np.ones(source.n), self._log_covariate(source)])

    def _estimated(
        self, source: Source, refit: Refit, noise: float = 0.0, tolerance: float = 1e-5
    ) -> "VarPower":
        logs = self._log_covariate(source)
        # In units of the logs' spread the deviance's curvature is about 4n, whatever the data.
        spread = float(logs.std())
        scores = (logs - logs.mean()) / spread
        limit = _WIDEST / 2 * spread / float(np.ptp(logs))

        def deviance(slope: float) -> float:
            try:
                return refit(np.exp(2 * slope * scores)).deviance
            except DataError:
                # The search has stepped to weights so uneven that the mean cannot be fitted.
                return math.inf

        if not (squares := refit(np.ones(source.n)).squares).any():
            raise DataError(f"the fit leaves no residuals for {self!r} to describe.")
        best = minimise(
            deviance,
            _rough_slope(scores, squares),
            min(0.1, limit / 4),
            limit,
            max(tolerance / 10, math.sqrt(noise / source.n)),
        )
        if abs(best) == limit:
            warn(
                f"the likelihood still rises at the exponent {best / spread:.4g} of {self!r}, "
                "where a few rows have all the weight. Give exponent=, or use more rows.",
                ConvergenceWarning,
            )
        fitted = self._with_values(best / spread, {})
        fitted._settled = abs(best) < limit
        return fitted


def _rough_slope(scores: Floats, squares: Floats) -> float:
    """Of the log absolute residuals on standardised scores."""
    floor = 1e-8 * float(squares.mean())
    return float(np.mean(scores * np.log(squares + floor))) / 2 if floor > 0 else 0.0


def minimise(
    function: Callable[[float], float], start: float, step: float, limit: float, tolerance: float
) -> float:
    """A local minimum within ±`limit`, or that bound if the function falls all the way to it."""
    values: dict[float, float] = {}

    def visit(x: float) -> None:
        if (x := max(-limit, min(limit, x))) not in values:
            value = function(x)
            values[x] = math.inf if math.isnan(value) else value

    start = max(step - limit, min(limit - step, start))
    visit(start)
    visit(start + step)
    widths = [math.inf, math.inf, math.inf]
    for _ in range(_MOST_STEPS):
        best = min(values, key=values.__getitem__)
        below = max((x for x in values if x < best), default=None)
        above = min((x for x in values if x > best), default=None)
        if below is None or above is None:
            neighbour = above if below is None else below
            assert neighbour is not None
            if abs(best) < limit:
                visit(_outwards(values, best, neighbour))
            elif abs(best - neighbour) > 2 * math.sqrt(tolerance):
                visit(best + math.copysign(math.sqrt(tolerance), neighbour - best))
            else:
                break
            continue
        target = _vertex(values)
        wider = above - best if above - best > best - below else below - best
        second, third = sorted(values, key=values.__getitem__)[1:3]
        # A parabola misplaces the minimum by about the product of its other points' distances.
        trusted = abs((second - best) * (third - best)) < tolerance
        if (abs(target - best) < tolerance and trusted) or above - below < 4 * tolerance:
            return target if below < target < above else best
        if abs(target - best) < tolerance:
            target = best + math.copysign(min(math.sqrt(tolerance), abs(wider)) / 2, wider)
        elif not below < target < above or abs(target - best) > widths[-3] / 2:
            # Parabolas can creep; a golden section step is sure to narrow the bracket.
            target = best + _GOLDEN * wider
        widths.append(abs(target - best))
        visit(target)
    return min(values, key=values.__getitem__)


def _outwards(values: dict[float, float], best: float, neighbour: float) -> float:
    """The next point on the open side of the best one."""
    stride = best - neighbour
    reach = (_vertex(values) - best) / stride if len(values) > 2 else math.nan
    return best + stride * (min(max(reach, 0.5), 4) if math.isfinite(reach) else 1.5)


def _vertex(values: dict[float, float]) -> float:
    """Of the parabola through the three lowest points; NaN unless it opens upwards."""
    a, b, c = sorted(values, key=values.__getitem__)[:3]
    first, second = (values[b] - values[a]) / (b - a), (values[c] - values[a]) / (c - a)
    curvature = (second - first) / (c - b)
    return (a + b) / 2 - first / (2 * curvature) if 0 < curvature < math.inf else math.nan
