"""R's functions whose constants come from the fitted rows: scale(), cut(), poly() and mean()."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import DataError, FormulaError
from .._table import level_name
from ._expression import Binary, Expression, Number, Option
from ._functions import MOST_VALUES, Function, flattened, is_finite, is_whole, joined

_MOST_DEGREE = 15


class Summary(NamedTuple):
    """Of a variable over the fitted rows. `squares` are about the mean."""

    n: int
    mean: float
    squares: float
    min: float
    max: float

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / max(self.n - 1, 1))

    def merged(self, other: "Summary") -> "Summary":
        n, shift = self.n + other.n, other.mean - self.mean
        squares = self.squares + other.squares + shift * shift * self.n * other.n / n
        ends = min(self.min, other.min), max(self.max, other.max)
        return Summary(n, self.mean + shift * other.n / n, squares, *ends)


class Learner(Function):
    """Its `constants` are `given` by its options, or else learnt from its argument's summary."""

    def given(self) -> tuple[float, ...] | None:
        return None

    @property
    def must_learn(self) -> bool:
        return self.learnt is None and self.given() is None

    def learn(self, x: Summary) -> tuple[float, ...]:
        raise NotImplementedError

    @property
    def constants(self) -> tuple[float, ...]:
        if not (found := self.learnt or self.given()):
            example = "cut(d, c(0, 15, Inf))" if self.is_factor else "(d - 25)/10"
            raise FormulaError(
                f"{self.label} learns from the fitted rows, which only the formula of a linear or "
                f"smooth model can. Write its numbers out, as in {example}."
            )
        return found

    def check_varies(self, x: Summary) -> None:
        if x.min == x.max:
            raise DataError(
                f"{self.label} needs values that differ, but every row used has {x.min:g}. Remove "
                "it from the formula."
            )

    def _flags(self, *names: str) -> str | None:
        wrong = [x for x in names if not isinstance(self.option(x, True), bool)]
        return f"{wrong[0]}= must be TRUE or FALSE" if wrong else None


class Statistic(Learner):
    """mean(), sd(), min() or max()."""

    OPTIONS = ("na.rm",)

    def problem(self) -> str | None:
        if self.function in ("min", "max") and self._flags("na.rm"):
            return f"to compare row by row, write p{self.function}(x, z)"
        return self._flags("na.rm")

    def learnt_size(self) -> int:
        return 1

    def learn(self, x: Summary) -> tuple[float, ...]:
        return (getattr(x, self.function),)

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        return Number(self.constants[0])


class Scale(Learner):
    OPTIONS = ("center", "scale")

    def problem(self) -> str | None:
        values = [self.option(name, True) for name in self.OPTIONS]
        sound = all(isinstance(x, bool) or is_finite(x) for x in values)
        if values[1] is not False and values[1] == 0:
            return "scale= cannot be 0. To centre alone, write scale=FALSE"
        return None if sound else "center= and scale= must each be TRUE, FALSE or a number"

    def learnt_size(self) -> int:
        return 2

    def given(self) -> tuple[float, ...] | None:
        centre, scale = (self.option(name, True) for name in self.OPTIONS)
        if centre is True or scale is True:
            return None
        return float(centre), 1.0 if scale is False else scale

    def learn(self, x: Summary) -> tuple[float, ...]:
        centre, scale = (self.option(name, True) for name in self.OPTIONS)
        centre = x.mean if centre is True else float(centre)
        if scale is not True:
            return centre, 1.0 if scale is False else scale
        self.check_varies(x)
        return centre, math.hypot(x.sd, (x.mean - centre) * math.sqrt(x.n / (x.n - 1)))

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        centre, scale = map(Number, self.constants)
        return Binary("/", Binary("-", operands[0], centre), scale)


class Cut(Learner):
    """Its constants are the breaks. It is −1 below the first, and beyond its levels above the
    last."""

    OPTIONS = ("breaks", "labels", "include.lowest", "right")

    @property
    def is_factor(self) -> bool:
        return True

    def problem(self) -> str | None:
        breaks = flattened(self.option("breaks"))
        several = 1 < len(breaks) <= MOST_VALUES and all(type(x) is float for x in breaks)
        if not (len(set(breaks)) == len(breaks) if several else self._classes):
            return (
                f"cut() needs up to {MOST_VALUES} different breaks, as in cut(d, c(0, 15, Inf)), "
                "or a number of classes"
            )
        if (labels := self.option("labels")) is False:
            return "cut() always gives a factor, so leave out labels=FALSE"
        if labels is not None and len(set(self._labels)) != self.learnt_size() - 1:
            return "labels= must give each class a name of its own"
        return self._flags("include.lowest", "right")

    @property
    def _classes(self) -> int:
        count, *more = flattened(self.option("breaks")) or (None,)
        return int(count or 0) if not more and is_whole(count, 2, MOST_VALUES) else 0

    @property
    def _labels(self) -> tuple[str, ...]:
        labels = flattened(self.option("labels") or ())
        return tuple(map(level_name, labels))

    def learnt_size(self) -> int:
        return self._classes + 1 if self._classes else len(flattened(self.option("breaks")))

    def given(self) -> tuple[float, ...] | None:
        return None if self._classes else tuple(sorted(flattened(self.option("breaks"))))

    def learn(self, x: Summary) -> tuple[float, ...]:
        self.check_varies(x)
        inner, margin = np.linspace(x.min, x.max, self._classes + 1)[1:-1], (x.max - x.min) / 1000
        return x.min - margin, *inner.tolist(), x.max + margin

    @cached_property
    def _belongs_below(self) -> list[bool]:
        """Whether a value at each break is in the class below it."""
        right, below = self.option("right", True), [self.option("right", True)] * self.learnt_size()
        below[0 if right else -1] ^= self.option("include.lowest", False)
        return below

    @cached_property
    def levels(self) -> tuple[str, ...]:
        """The breaks have the fewest digits, from three, that tell them apart."""
        for digits in range(3, 18):
            names = [f"{x + 0.0:.{digits}g}".replace("inf", "Inf") for x in self.constants]
            if len(set(names)) == len(names):
                break
        ends = pairwise(zip(names, self._belongs_below, strict=True))
        return self._labels or tuple(f"{'[('[u]}{a},{b}{')]'[v]}" for (a, u), (b, v) in ends)

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        passed = [
            Binary(">" if below else ">=", operands[0], Number(x))
            for x, below in zip(self.constants, self._belongs_below, strict=True)
            if math.isfinite(x)
        ]
        return joined("+", [Number((self.constants[0] == -math.inf) - 1.0), *passed])


class Polynomial(Learner):
    """A basis of polynomials, orthonormal over the fitted rows unless `raw`. Its constants are each
    one's factor and then its roots. As a number it is its argument, or with `column` one of
    them."""

    OPTIONS = ("degree", "raw", "column")

    @property
    def degree(self) -> int:
        return int(self.option("degree", 1))

    def problem(self) -> str | None:
        if not is_whole(self.option("degree", 1.0), 1, _MOST_DEGREE):
            return f"the degree of poly() must be a whole number from 1 to {_MOST_DEGREE}"
        if not is_whole(self.option("column", 1.0), 1, self.degree):
            return "poly() has no such column"
        return self._flags("raw")

    def learnt_size(self) -> int:
        return (
            int(self.option("column", 0)) + 1 if self.option("column") else _before(self.degree + 1)
        )

    def learn(self, x: Summary) -> tuple[float, ...]:
        """The raw powers."""
        return tuple(c for k in range(1, self.degree + 1) for c in (1.0, *[0.0] * k))

    @property
    def covariate(self) -> Expression:
        return self if self.option("column") else self.arguments[0]

    @cached_property
    def model_columns(self) -> tuple[Expression, ...]:
        if self.option("column"):
            return (self,)
        return tuple(
            replace(
                self,
                options=(*self.options, Option("column", float(k), f"column={k}")),
                learnt=self.constants[_before(k) : _before(k + 1)],
            )
            for k in range(1, self.degree + 1)
        )

    def _show(self, operands: Sequence[str]) -> str:
        whole = self._called(*operands, *(x.text for x in self.options if x.name != "column"))
        return f"{whole}[{k:g}]" if (k := self.option("column")) else whole

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        factor, *roots = map(Number, self.constants)
        if not self.option("column"):
            return operands[0]
        return joined("*", [factor, *(Binary("-", operands[0], x) for x in roots)])


def _before(degree: int) -> int:
    """The number of constants of the lower degrees."""
    return (degree - 1) * (degree + 2) // 2


LEARNERS: dict[str, type[Function]] = {
    **dict.fromkeys(("mean", "sd", "min", "max"), Statistic),
    "scale": Scale,
    "cut": Cut,
    "poly": Polynomial,
}
