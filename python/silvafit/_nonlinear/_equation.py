"""A published equation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._compiled import Compiled
from .._errors import DataWarning, FormulaError, warn
from .._formula import parse_relation
from .._model import Transform
from .._table import Source
from .._variance import ResidualVariance, VarianceModel
from . import _published as published
from ._curve import Curve
from ._names import values_by_name


class Equation(Curve):
    """An equation from a paper, with whatever the paper says of its errors.

    An interval warns of any error that it leaves out, and is refused if none is known.

    Args:
        formula: Such as "log(agb) ~ a + b*log(wd*d^2*h)". The right side is plain arithmetic.
        coef: The parameters' values. Every other name in the formula is a column.
        sigma: The residual standard deviation, on the scale of the left side.
        cov: The coefficients' covariance matrix, in the order of `coef`.
        se: Their standard errors, in place of `cov`. They are then taken as uncorrelated.
        n: The number of trees fitted, for Student's t. Without it intervals are normal.
        variance: `VarPower` with its exponent, beside `sigma`; or `VarGroups` with its `sd`.
        valid: The range of some inputs, such as {"d": (5, 212)}. None leaves an end open.
        corrected: Whether the coefficients already hold the back-transform's correction.
    """

    def __init__(
        self,
        formula: str,
        coef: Mapping[str, float],
        *,
        sigma: float | None = None,
        cov: Any = None,
        se: Mapping[str, float] | None = None,
        n: int | None = None,
        variance: VarianceModel | None = None,
        valid: Mapping[str, tuple[float | None, float | None]] | None = None,
        corrected: bool = False,
    ) -> None:
        self._relation = parse_relation(formula)
        values = values_by_name(coef, "coef", self._relation.right.columns)
        names = tuple(values)
        if both := [name for name in names if name in self._relation.left.columns]:
            raise FormulaError(f"{both[0]!r} is both the response and a coefficient. Rename one.")
        if not isinstance(corrected, bool | np.bool_):
            raise TypeError(f"corrected must be True or False, not {corrected!r}.")
        self._compiled = Compiled(self._relation.right, names)
        self._theta = np.array(list(values.values()))
        self._covariance = published.coefficient_covariance(cov, se, names)
        self._uncorrelated = se is not None and np.count_nonzero(self.coef_cov) > 1
        self._sigma = None if sigma is None else published.deviation(sigma, "sigma")
        self._scatter = _scatter_of(self._sigma, variance)
        self._df = published.degrees_of_freedom(n, len(names))
        self._ranges = published.valid_range({} if valid is None else valid, self._compiled.columns)
        self._transform, self._corrected = Transform.of(self._relation.left), bool(corrected)
        known = {"coefficients": self._covariance, "residual": self._scatter}
        self._unreported = tuple(part for part, error in known.items() if error is None)

    def __repr__(self) -> str:
        values = [f"{name} {value:.6g}" for name, value in self.coef.items()]
        values += [] if self.sigma is None else [f"sigma {self.sigma:.6g}"]
        return f"<Equation {self.formula!r}{': ' * bool(values)}{', '.join(values)}>"

    @property
    def formula(self) -> str:
        return self._relation.text

    @property
    def response(self) -> str:
        return self._relation.response

    @property
    def coef_cov(self) -> Any:
        """The covariance matrix of `coef`, in its order; None without `cov` or `se`."""
        return None if self._covariance is None else self._covariance.copy()

    @property
    def coef_se(self) -> Mapping[str, float] | None:
        """None without `cov` or `se`."""
        cov = self._covariance
        return None if cov is None else self._by_parameter(np.sqrt(np.diag(cov)))

    @property
    def sigma(self) -> float | None:
        """The residual standard deviation on the scale of the left side, if it was given."""
        return self._sigma

    @property
    def variance(self) -> VarianceModel | None:
        return self._scatter.model if self._scatter else None

    @property
    def n(self) -> int | None:
        """The number of trees behind the equation, if it was given."""
        return None if self._df == math.inf else int(self._df) + len(self._theta)

    @property
    def valid(self) -> Mapping[str, tuple[float, float]]:
        return {x.label: bounds for x, bounds in self._ranges.items()}

    @property
    def corrected(self) -> bool:
        return self._corrected

    @property
    def _residuals(self) -> Sequence[ResidualVariance]:
        return [self._scatter] if self._scatter else []

    @property
    def _leaves_errors_out(self) -> bool:
        return bool(self._unreported or self._uncorrelated)

    def _warn_left_out(self, source: Source, kind: str) -> None:
        if self._uncorrelated:
            warn(
                "this leaves out the correlations of the coefficients, since the equation has se "
                "but no cov. Their error is then often several times too large.",
                DataWarning,
            )


def _scatter_of(sigma: float | None, variance: VarianceModel | None) -> ResidualVariance | None:
    if variance is None:
        return None if sigma is None else ResidualVariance(sigma**2)
    if not isinstance(variance, VarianceModel) or not variance._known:
        raise (ValueError if isinstance(variance, VarianceModel) else TypeError)(
            "a published variance comes with its values, as in VarPower('d', exponent=2.3) or "
            f"VarGroups('g', sd={{'a': 32.0}}), which {variance!r} does not."
        )
    if variance._holds_sigma and sigma is not None:
        raise ValueError("each group has its own standard deviation in sd=, so leave out sigma.")
    if not variance._holds_sigma and sigma is None:
        raise ValueError(f"{variance!r} only scales the residual error. Give sigma beside it.")
    return ResidualVariance(1.0 if sigma is None else sigma**2, variance)
