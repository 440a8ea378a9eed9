"""A transformed response z = g(y), and the moments of y = g⁻¹(z) when z is normal."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, SupportsIndex

import numpy as np

from .._arrays import Floats
from .._errors import DataWarning, warn
from .._formula import Binary, Call, Column, Expression
from .._formula._evaluate import constant

_REACH = 8.5
_ROWS_AT_ONCE = 1 << 12


class Transform:
    """The identity, and the interface of the others."""

    increasing = True

    @staticmethod
    def of(left_side: Expression) -> "Transform":
        """The transform that a formula's left side applies to its column."""
        x = _bare(left_side)
        if isinstance(x, Call) and x.function in _NAMED:
            return _NAMED[x.function] if _is_column(x.arguments[0]) else Unknown(left_side.label)
        if isinstance(x, Binary) and x.operator == "^" and _is_column(x.left):
            power = constant(x.right)
            return IDENTITY if power == 1 else Power(power) if power else Unknown(left_side.label)
        if isinstance(x, Binary) and x.operator == "/" and constant(x.left) == 1:
            return Power(-1.0) if _is_column(x.right) else Unknown(left_side.label)
        return IDENTITY if isinstance(x, Column) else Unknown(left_side.label)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """The identity is recognised with `is`, so a copy of it must be itself."""
        return "IDENTITY" if self is IDENTITY else super().__reduce_ex__(protocol)

    def forward(self, y: Floats) -> Floats:
        return y

    def inverse(self, z: Any) -> Any:
        """Takes an array, or a value of a simulation."""
        return z

    def derivative(self, z: Floats, order: int = 1) -> Floats:
        """Of the inverse."""
        return np.full(z.shape, float(order == 1))

    def mean(self, z: Floats, variance: Floats) -> Floats:
        return z

    def mean_slope(self, z: Floats, variance: Floats) -> Floats:
        """The derivative of `mean` in z."""
        return np.ones(z.shape)

    def variance(self, z: Floats, variance: Floats) -> Floats:
        return variance


@dataclass(frozen=True)
class Log(Transform):
    """y = exp(rate·z)."""

    rate: float

    def forward(self, y: Floats) -> Floats:
        return np.log(y) / self.rate

    def inverse(self, z: Any) -> Any:
        return _exp(z * self.rate)

    def derivative(self, z: Floats, order: int = 1) -> Floats:
        return self.rate**order * _exp(z * self.rate)

    def mean(self, z: Floats, variance: Floats) -> Floats:
        return _exp(self.rate * z + self.rate**2 / 2 * variance)

    def mean_slope(self, z: Floats, variance: Floats) -> Floats:
        return self.rate * self.mean(z, variance)

    def variance(self, z: Floats, variance: Floats) -> Floats:
        with _overflow_warned():
            return np.square(self.mean(z, variance)) * np.expm1(self.rate**2 * variance)


@dataclass(frozen=True)
class Power(Transform):
    """y = max(z, 0)^(1/power). Under a negative power, z ≤ 0 stands for infinity."""

    power: float

    @property
    def increasing(self) -> bool:  # type: ignore[override]
        return self.power > 0

    def forward(self, y: Floats) -> Floats:
        return np.power(y, self.power)

    def inverse(self, z: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.power(np.maximum(z, 0.0), 1 / self.power)

    def derivative(self, z: Floats, order: int = 1) -> Floats:
        q = 1 / self.power
        with np.errstate(all="ignore"):
            inside = math.prod(q - i for i in range(order)) * np.power(z, q - order)
        return np.where(z <= 0, 0.0 if q > 0 else np.inf, inside)

    def mean(self, z: Floats, variance: Floats) -> Floats:
        return self._moment(z, variance, 1 / self.power)

    def mean_slope(self, z: Floats, variance: Floats) -> Floats:
        # Stein's identity, which needs no derivative at the kink: E g'(Z) = E[g(Z)(Z − z)]/σ².
        with np.errstate(all="ignore"):
            slope = self._moment(z, variance, 1 / self.power, scored=True) / np.sqrt(variance)
        return np.where(variance <= 1e-12 * z * z, self.derivative(z), slope)

    def variance(self, z: Floats, variance: Floats) -> Floats:
        if self.power < 0:
            return np.square(self.derivative(z)) * variance
        spread = self._moment(z, variance, 2 / self.power) - np.square(self.mean(z, variance))
        return np.where(variance <= 1e-8 * z * z, np.square(self.derivative(z)) * variance, spread)

    def _moment(self, z: Floats, variance: Floats, q: float, scored: bool = False) -> Floats:
        if q < 0:
            raise ValueError(
                f"under the power {self.power:g} a normal error gives the response no finite "
                "mean. Pass correction='delta', 'smearing' or 'none'."
            )
        sd = np.sqrt(np.broadcast_to(variance, z.shape))
        moment: Floats = np.power(np.maximum(z, 0), q)
        noisy = np.flatnonzero(sd != 0)
        for first in range(0, len(noisy), _ROWS_AT_ONCE):
            rows = noisy[first : first + _ROWS_AT_ONCE]
            moment[rows] = _positive_moment(z[rows, None], sd[rows, None], q, scored)
        return moment


@dataclass(frozen=True)
class Unknown(Transform):
    """A left side that cannot be undone."""

    label: str

    def _refuse(self, *arguments: Any, **options: Any) -> Any:
        raise ValueError(
            f"{self.label} cannot be taken back to the original scale, as log, log10, sqrt and "
            "powers of one column can. Compute the response as a column of its own."
        )

    forward = inverse = derivative = mean = mean_slope = variance = _refuse


IDENTITY = Transform()
_NAMED = {"log": Log(1.0), "log10": Log(math.log(10)), "sqrt": Power(0.5)}


def _exp(z: Floats) -> Floats:
    with _overflow_warned():
        return np.exp(z)


def _overflow_warned() -> np.errstate:
    return np.errstate(over="call", call=_warn_of_overflow)


def _warn_of_overflow(fault: str, flag: int) -> None:
    warn(
        "undoing the log overflows, so some values are infinite. Check the inputs' units, and that "
        "the coefficients and sigma are on the scale of the log.",
        DataWarning,
    )


def _bare(x: Expression) -> Expression:
    while isinstance(x, Call) and x.function == "I":
        x = x.arguments[0]
    return x


def _is_column(x: Expression) -> bool:
    return isinstance(_bare(x), Column)


@cache
def _nodes() -> tuple[Floats, Floats]:
    """Gauss–Legendre on (0, 1) in t², which smooths a fractional power at zero."""
    t, weights = np.polynomial.legendre.leggauss(64)
    return np.square((t + 1) / 2), weights * (t + 1) / 2


def _positive_moment(z: Floats, sd: Floats, q: float, scored: bool) -> Floats:
    """E max(z + sd·U, 0)^q for standard normal U, times U if `scored`."""
    places, weights = _nodes()
    lowest = np.maximum(-z / sd, -_REACH)
    width = np.maximum(lowest, 0) + _REACH + math.sqrt(q) - lowest
    u = lowest + width * places
    terms = np.power(np.maximum(z + sd * u, 0), q) * np.exp(-u * u / 2)
    moment: Floats = (terms * u if scored else terms) @ weights * width[:, 0]
    return moment / math.sqrt(2 * math.pi)
