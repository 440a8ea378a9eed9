"""A published equation."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._errors import DataError, DataWarning, FormulaError, warn
from .._formula import Column, Expression, parse_expression, parse_relation, warn_of_pi
from .._model import Ranges, Transform
from .._table import Source
from .._variance import FITTED_COLUMN, ResidualVariance, VarianceModel
from ._curve import Curve
from ._names import listed, number, values_by_name

# A printed covariance matrix is rounded. On the scale of correlations this much is forgiven.
_ROUNDING = 1e-3


def deviation(value: Any, what: str) -> float:
    if (sd := number(value, what)) < 0:
        raise DataError(f"{what} must not be negative, but it is {sd:g}.")
    return sd


def coefficient_covariance(cov: Any, se: Any, names: Sequence[str]) -> Floats | None:
    if cov is not None and se is not None:
        raise ValueError("give cov or se, not both: the diagonal of cov holds the squares of se.")
    if cov is not None:
        return _covariance(cov, names)
    return None if se is None else _covariance_of_errors(se, names)


def _covariance_of_errors(se: Any, names: Sequence[str]) -> Floats:
    given = values_by_name(se, "se", names)
    if absent := [name for name in names if name not in given]:
        raise DataError(f"se has no value for {listed(absent)}. Give 0 for a known constant.")
    return np.diag([deviation(given[name], f"se[{name!r}]") ** 2 for name in names])


def _covariance(given: Any, names: Sequence[str]) -> Floats:
    """A copy that is exactly symmetric and positive semi-definite."""
    matrix = _square(given, names)
    for name, variance in zip(names, np.diag(matrix), strict=True):
        if variance < 0:
            raise DataError(
                f"cov is not positive semi-definite: the variance of {name!r} is {variance:g}."
            )
    sd = np.sqrt(np.diag(matrix))
    scales = np.outer(sd, sd)
    if (faults := np.argwhere(np.abs(matrix - matrix.T) > 1e-8 * scales)).size:
        i, j = faults[0]
        raise DataError(
            f"cov is not symmetric: for {names[i]!r} and {names[j]!r} it has both "
            f"{matrix[i, j]:.9g} and {matrix[j, i]:.9g}. Fill both triangles alike."
        )
    if (faults := np.argwhere(np.abs(matrix) > (1 + _ROUNDING) * scales)).size:
        i, j = faults[0]
        raise DataError(
            f"cov is not positive semi-definite: the covariance of {names[i]!r} and {names[j]!r}, "
            f"{matrix[i, j]:g}, is larger than the product of their standard errors, "
            f"{scales[i, j]:g}. Check the figures, and that the diagonal holds variances."
        )
    return _semi_definite((matrix + matrix.T) / 2, scales)


def _square(given: Any, names: Sequence[str]) -> Floats:
    labels = [getattr(given, side, ()) for side in ("index", "columns")]
    if hasattr(given, "loc") and all(set(axis) == set(names) for axis in labels):
        given = given.loc[list(names), list(names)]
    wanted = f"cov must be a {len(names)} by {len(names)} matrix in the order {listed(names)}"
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise DataError(f"{wanted}, and hold only numbers.") from None
    if matrix.shape != (len(names), len(names)):
        raise DataError(f"{wanted}, but its shape is {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise DataError(f"{wanted}, but it holds a value that is missing or infinite.")
    return matrix


def _semi_definite(matrix: Floats, scales: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(matrix / np.where(scales > 0, scales, 1))
    if (least := eigenvalues.min(initial=0)) < -_ROUNDING:
        raise DataError(
            f"cov is not positive semi-definite: its correlations have the eigenvalue {least:.3g}, "
            "so some prediction would get a negative variance. Check its signs and its order."
        )
    if least == 0:
        return matrix
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    return np.asarray(root @ root.T * scales)


def degrees_of_freedom(n: Any, parameters: int) -> float:
    if n is None:
        return math.inf
    if isinstance(n, float) and n.is_integer():
        n = int(n)
    if isinstance(n, bool) or not isinstance(n, Integral) or int(n) <= parameters:
        raise DataError(
            f"n is the number of trees behind the equation, a whole number above its {parameters} "
            f"coefficients, not {n!r}."
        )
    return float(int(n) - parameters)


def valid_range(valid: Any, columns: Sequence[str]) -> Ranges:
    if not isinstance(valid, Mapping):
        raise TypeError(f"valid must be a dict such as {{'d': (5, 212)}}, not {valid!r}.")
    return {_variable(x, columns): _bounds(x, pair) for x, pair in valid.items()}


def _variable(text: str, columns: Sequence[str]) -> Expression:
    expression = Column(text) if text in columns else parse_expression(text)
    if not expression.columns or not set(expression.columns) <= set(columns):
        raise FormulaError(
            f"valid has {text!r}, but the equation's inputs are {listed(columns)}. Give the "
            "range of one of them, or of an expression in them."
        )
    return expression


def _bounds(name: str, pair: Any) -> tuple[float, float]:
    try:
        lowest, highest = pair
        bounds = (
            -math.inf if lowest is None else float(lowest),
            math.inf if highest is None else float(highest),
        )
    except (TypeError, ValueError):
        bounds = math.nan, math.nan
    if isinstance(pair, str) or not bounds[0] <= bounds[1]:
        raise DataError(
            f"valid[{name!r}] must be (lowest, highest), with None for an open end, not {pair!r}."
        )
    return bounds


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
        self._covariance = coefficient_covariance(cov, se, names)
        self._uncorrelated = se is not None and bool(np.count_nonzero(self.coef_cov) > 1)
        self._sigma = None if sigma is None else deviation(sigma, "sigma")
        self._residual = _residual_variance_of(self._sigma, variance)
        self._df = degrees_of_freedom(n, len(names))
        self._ranges = valid_range({} if valid is None else valid, self._compiled.columns)
        self._transform = Transform.of(self._relation.left, self._compiled.columns)
        self._corrected = bool(corrected)
        known = {"coefficients": self._covariance, "residual": self._residual}
        self._unreported = tuple(part for part, error in known.items() if error is None)

    def __repr__(self) -> str:
        values = [f"{name} {value:.6g}" for name, value in self.coef.items()]
        values += [] if self.sigma is None else [f"sigma {self.sigma:.6g}"]
        return f"<Equation {self.formula!r}{': ' * bool(values)}{', '.join(values)}>"

    @property
    def formula(self) -> str:
        """The equation as it was given."""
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
        """The standard errors of `coef`, by name; None without `cov` or `se`."""
        cov = self._covariance
        return None if cov is None else self._by_parameter(np.sqrt(np.diag(cov)))

    @property
    def sigma(self) -> float | None:
        """The residual standard deviation on the scale of the left side, if it was given."""
        return self._sigma

    @property
    def variance(self) -> VarianceModel | None:
        """The residual variance model, if one was given."""
        return self._residual.model if self._residual else None

    @property
    def n(self) -> int | None:
        """The number of trees behind the equation, if it was given."""
        return None if self._df == math.inf else int(self._df) + len(self._theta)

    @property
    def valid(self) -> Mapping[str, tuple[float, float]]:
        """The range of each input that was given one."""
        return {x.label: bounds for x, bounds in self._ranges.items()}

    @property
    def corrected(self) -> bool:
        """Whether the coefficients already hold the back-transform's correction."""
        return self._corrected

    @property
    def _residuals(self) -> Sequence[ResidualVariance]:
        return [self._residual] if self._residual else []

    @property
    def _leaves_errors_out(self) -> bool:
        return bool(self._unreported or self._uncorrelated)

    def _ask(self, question: str, source: Source, *rest: Any, **named: Any) -> Any:
        warn_of_pi(self._relation.right, source)
        return super()._ask(question, source, *rest, **named)

    def _warn_left_out(self, source: Source, kind: str) -> None:
        if self._uncorrelated:
            warn(
                "this leaves out the correlations of the coefficients, since the equation has se "
                "but no cov. Their error is then often several times too large.",
                DataWarning,
            )


def _residual_variance_of(
    sigma: float | None, variance: VarianceModel | None
) -> ResidualVariance | None:
    if variance is None:
        return None if sigma is None else ResidualVariance(sigma**2)
    if not isinstance(variance, VarianceModel) or not variance._known:
        raise (ValueError if isinstance(variance, VarianceModel) else TypeError)(
            "a published variance comes with its values, as in VarPower('d', exponent=2.3) or "
            f"VarGroups('g', sd={{'a': 32.0}}), which {variance!r} does not."
        )
    if variance._text == FITTED_COLUMN:
        raise ValueError(
            "a published VarPower needs its covariate, as in VarPower('d', exponent=2)."
        )
    if variance._holds_sigma and sigma is not None:
        raise ValueError("each group has its own standard deviation in sd=, so leave out sigma.")
    if not variance._holds_sigma and sigma is None:
        raise ValueError(f"{variance!r} only scales the residual error. Give sigma beside it.")
    return ResidualVariance(1.0 if sigma is None else sigma**2, variance)
