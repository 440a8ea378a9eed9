"""A formula after parsing: what was asked for, before any data is seen."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from .._errors import FormulaError, check_flags
from ._expression import Expression, columns_of


def _crossed(variables: tuple[Expression, ...]) -> str:
    return ":".join(variable.label for variable in variables)


def _by(variables: tuple[Expression, ...]) -> str:
    return f", by={_crossed(variables)}" if variables else ""


class _Term:
    """What the rest of the library asks of every kind of term."""

    @property
    def label(self) -> str:
        raise NotImplementedError

    @property
    def name(self) -> str:
        """Of its variances, and of its parts in a design."""
        return self.label

    @property
    def predictors(self) -> tuple[Expression, ...]:
        """Its variables, without those that only name the levels of a random effect."""
        return ()

    @property
    def grouping(self) -> tuple[Expression, ...]:
        """The variables whose combinations are the levels of a random effect."""
        return ()

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return self.predictors + self.grouping

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return columns_of(self.expressions)


@dataclass(frozen=True)
class Fixed(_Term):
    """A main effect, or the interaction of several variables."""

    variables: tuple[Expression, ...]

    @property
    def predictors(self) -> tuple[Expression, ...]:
        return self.variables

    @property
    def label(self) -> str:
        return _crossed(self.variables)


@dataclass(frozen=True)
class Smooth(_Term):
    """A P-spline. Every tuple but `by` has an entry for each covariate.

    `ki` sizes the interaction of a psanova, and equals `k` for the other kinds.
    """

    kind: Literal["s", "te", "ti", "psanova"]
    covariates: tuple[Expression, ...]
    k: tuple[int, ...]
    ki: tuple[int, ...]
    degree: tuple[int, ...]
    order: tuple[int, ...]
    cyclic: tuple[tuple[float, float] | None, ...]
    penalty: Literal["sum", "product"] = "sum"
    by: tuple[Expression, ...] = ()
    shared: bool = True
    reference: str | None = None
    contrast: Literal["sum"] | None = None
    random: bool = False
    shape: Literal["increasing", "decreasing"] | None = None

    @property
    def predictors(self) -> tuple[Expression, ...]:
        return self.covariates + self.by

    @property
    def label(self) -> str:
        return f"{self.kind}({', '.join(x.label for x in self.covariates)}{_by(self.by)})"


@dataclass(frozen=True)
class Random(_Term):
    """An intercept and slopes that vary between the levels of the crossed `group`. While it is
    `mixed`, as s(x, g, bs="re") is, the rows must tell which of those variables are slopes."""

    group: tuple[Expression, ...]
    intercept: bool
    slopes: tuple[Fixed, ...]
    correlated: bool
    mixed: bool = False

    @property
    def predictors(self) -> tuple[Expression, ...]:
        return tuple(x for slope in self.slopes for x in slope.variables)

    @property
    def grouping(self) -> tuple[Expression, ...]:
        return self.group

    @property
    def name(self) -> str:
        return _crossed(self.group)

    @property
    def label(self) -> str:
        effects = " + ".join([str(int(self.intercept)), *(slope.label for slope in self.slopes)])
        return f"({effects} {'|' if self.correlated else '||'} {self.name})"


@dataclass(frozen=True)
class Autoregressive(_Term):
    """An effect for each whole-number time, in one series for each level of `by`."""

    time: Expression
    by: tuple[Expression, ...] = ()

    @property
    def grouping(self) -> tuple[Expression, ...]:
        return (self.time, *self.by)

    @property
    def label(self) -> str:
        return f"ar1({self.time.label}{_by(self.by)})"


Term = Fixed | Smooth | Random | Autoregressive
# The option `random`: all random terms, none, or some by name.
RandomTerms = bool | str | Collection[str]


def chosen_terms(
    random: RandomTerms, terms: Sequence[str], strict: bool = False
) -> tuple[str, ...]:
    """Those of some random terms' names that it picks. If `strict`, it may name no other."""
    if not isinstance(random, str | list | tuple | set | frozenset):
        check_flags(random=random)
        return tuple(terms) if random else ()
    names = {_crossing(x): x for x in ([random] if isinstance(random, str) else random)}
    known = {_crossing(x) for x in terms}
    if strict and (absent := [name for key, name in names.items() if key not in known]):
        raise FormulaError(
            f"random must be True, False or names of random terms, but {absent[0]!r} is none of "
            f"the model's: {', '.join(map(repr, dict.fromkeys(terms))) or 'it has none to choose'}."
        )
    return tuple(x for x in terms if _crossing(x) in names)


def _crossing(name: object) -> frozenset[str]:
    """Whatever its spacing, and the order of its variables."""
    return frozenset("".join(str(name).replace("`", "").split()).split(":"))


@dataclass(frozen=True)
class Formula:
    text: str
    responses: tuple[Expression, ...]
    intercept: bool
    offsets: tuple[Expression, ...]
    terms: tuple[Term, ...]

    @cached_property
    def nodes(self) -> tuple[Expression, ...]:
        """Of all its expressions."""
        variables = (x for term in self.terms for x in term.expressions)
        return tuple(y for x in (*self.responses, *variables, *self.offsets) for y in x.nodes)

    @cached_property
    def response_columns(self) -> tuple[str, ...]:
        return columns_of(self.responses)

    @cached_property
    def predictor_columns(self) -> tuple[str, ...]:
        """The columns of the terms, then of the offsets."""
        return columns_of([*(x for term in self.terms for x in term.expressions), *self.offsets])

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.response_columns + self.predictor_columns))
