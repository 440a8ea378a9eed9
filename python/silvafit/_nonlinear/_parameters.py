"""The linear models of an equation's parameters.

They are written as the terms of one formula, in which each is multiplied by a column with its
parameter's name: `a ~ species + (1 | plot)` is `a + a:species + (0 + a | plot)`. Where those
columns are the equation's derivatives, that is the linearised model. Where one is 1 and the others
0, it is that parameter.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design import Design, FixedColumn, Indicator, Product, Rows
from .._errors import DataError, FormulaError
from .._formula import (
    Column,
    Expression,
    Fixed,
    Formula,
    Random,
    Relation,
    is_factor,
    parse,
    parse_relation,
    resolved,
)
from .._table import Source
from ._names import listed

_NAME = r"`[^`]+`|[\w.]+"
_INDEXED = re.compile(rf"""({_NAME})\s*\[\s*({_NAME})\s*\]|`[^`]*`|"[^"]*"|'[^']*'""")
_USE = re.compile(rf""""[^"]*"|'[^']*'|({_NAME})(?:\s*\[\s*({_NAME})\s*\])?""")
_MOST_RANDOM = 8


def relation_of(text: Any) -> Relation:
    """With `a` in place of `a[species]`."""
    plain = _INDEXED.sub(lambda x: x[1] or x[0], text) if isinstance(text, str) else text
    return replace(parse_relation(plain), text=text)


def parameter_formulas(given: Any, equations: Sequence[str], source: Source) -> tuple[str, ...]:
    """Those that were given, and those that an index in an equation stands for."""
    texts = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(x, str) for x in texts):
        raise TypeError(
            f"parameters must be a formula or a list of them, such as 'a + b ~ (1 | plot)', not "
            f"{given!r}."
        )
    indexed = [x.groups() for text in equations for x in _INDEXED.finditer(text) if x[1]]
    for name in {x for x, _ in indexed}:
        uses = {x[2] for text in equations for x in _USE.finditer(text) if x[1] == name}
        if len(uses) > 1:
            spellings = sorted(f"{name}[{x}]" if x else name for x in uses)
            raise FormulaError(
                f"{listed(spellings)} would be one parameter, with all their terms. Give each a "
                "name of its own, or write them alike."
            )
    implied = [
        f"{name} ~ 0 + {x if is_factor(Column(x.strip('`')), source) else f'factor({x})'}"
        for name, x in indexed
    ]
    return tuple(dict.fromkeys([*texts, *implied]))


@dataclass(frozen=True)
class ParameterModels:
    """A parameter that none of the `formulas` names is a constant."""

    names: tuple[str, ...]
    formulas: tuple[str, ...]

    def __post_init__(self) -> None:
        for formula in self._parsed:
            for x in formula.responses:
                if x.label not in self.names:
                    raise FormulaError(
                        f"parameters has {x.label!r}, which is not a parameter of the equation. "
                        f"Its parameters, the names that are not columns, are {listed(self.names)}."
                    )
            if formula.offsets or not all(isinstance(x, Fixed | Random) for x in formula.terms):
                raise FormulaError(
                    f"a parameter's model has fixed terms and random effects, but no smooth, ar1 "
                    f"or offset, as {formula.text!r} does. Write a curve into the equation."
                )
            if used := [x for x in formula.predictor_columns if x in self.names]:
                raise FormulaError(
                    f"{used[0]!r} is a parameter, so it cannot be a term of {formula.text!r}."
                )
        if bare := [x for x in self.names if not self.fixed[x] and x not in self.random_names]:
            raise FormulaError(f"the model of {bare[0]!r} has no term. Leave out its 0.")
        if len(self.random_names) > _MOST_RANDOM:
            raise FormulaError(f"at most {_MOST_RANDOM} parameters can have random effects.")

    @cached_property
    def _parsed(self) -> list[Formula]:
        return [parse(text) for text in self.formulas]

    def _of(self, name: str) -> list[Formula]:
        return [x for x in self._parsed if Column(name) in x.responses]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for x in self._parsed for name in x.predictor_columns))

    @cached_property
    def fixed(self) -> Mapping[str, Sequence[tuple[Expression, ...]]]:
        """The variables of each parameter's fixed terms, with none for its intercept."""
        terms = {}
        for name in self.names:
            own = self._of(name)
            found = [x.variables for formula in own for x in formula.terms if isinstance(x, Fixed)]
            terms[name] = [()] * all(x.intercept for x in own) + list(dict.fromkeys(found))
        return terms

    @cached_property
    def random(self) -> Sequence[Random]:
        """The parameters of one formula share each of its terms, which correlates their effects."""
        terms = []
        for formula in self._parsed:
            for term in (x for x in formula.terms if isinstance(x, Random)):
                effects = [()] * term.intercept + [x.variables for x in term.slopes]
                slopes = tuple(Fixed((name, *x)) for name in formula.responses for x in effects)
                terms.append(Random(term.group, False, slopes, term.correlated))
        return terms

    @cached_property
    def random_names(self) -> Sequence[str]:
        varying = {x.variables[0].label for term in self.random for x in term.slopes}
        return [name for name in self.names if name in varying]

    def is_constant(self, name: str) -> bool:
        return self.fixed[name] == [()] and name not in self.random_names

    @cached_property
    def text(self) -> str:
        """The right side of the one formula."""

        def crossed(variables: Sequence[Expression]) -> str:
            return ":".join(x.text for x in variables)

        terms = [crossed((Column(name), *x)) for name, own in self.fixed.items() for x in own]
        for term in self.random:
            effects = " + ".join(crossed(x.variables) for x in term.slopes)
            terms.append(
                f"(0 + {effects} {'|' if term.correlated else '||'} {crossed(term.group)})"
            )
        return " + ".join(["0", *terms])

    def renamed(self, name: str) -> str:
        """The one formula's name for a coefficient, term or variance, as users see it."""
        for parameter in self.names:
            if name.startswith(f"{parameter}:"):
                return name.replace(":", ".", 1)
        for parameter in self.random_names:
            name = name.replace(f"[{parameter}:", f"[{parameter}.", 1)
        return name

    def is_within(self, other: "ParameterModels") -> bool:
        """Whether each of its terms is one of the other's."""

        def holds(large: Random, small: Random) -> bool:
            free = large.correlated or not small.correlated or len(small.slopes) == 1
            return free and large.group == small.group and {*small.slopes} <= {*large.slopes}

        return (
            self.names == other.names
            and all({*own} - {()} <= {*other.fixed[x]} for x, own in self.fixed.items())
            and all(() in other.fixed[x] or () not in own for x, own in self.fixed.items())
            and all(any(holds(large, small) for large in other.random) for small in self.random)
        )

    def expanded(
        self, source: Source, equations: Iterable[Sequence[str]]
    ) -> dict[str, tuple[str, Product]]:
        """For models with fixed terms alone, each coefficient's parameter and column.
        `equations` has the parameters of each."""
        rows = Rows(source.with_columns(dict.fromkeys((*self.names, "(response)"), 1.0)))
        found = {}
        formula = resolved(parse(f"`(response)` ~ {self.text}"), rows.source)
        for names in equations:
            refuse_small_groups(formula, rows, names)
        for column in Design.learn(formula, rows).fixed_columns:
            cells = column.part.cells
            levels = map(Indicator, cells.groupings, cells.combinations()[column.cell])
            numbers = column.part.products[column.product][1:]
            found[self.renamed(column.name)] = owner_of(column), (*numbers, *levels)
        return dict(sorted(found.items(), key=lambda x: self.names.index(x[1][0])))

    def start(self, design: Design, values: Mapping[str, float], rows: Rows) -> Floats:
        """The design's coefficients at which each parameter is about its value in every row."""
        theta = np.zeros(design.coordinates.size)
        for name, value in values.items():
            own = [x for x in design.fixed_columns if owner_of(x) == name]
            # The first term with the fewest numbers is the one that has a constant in every cell.
            first = min(own, key=lambda x: len(x.part.products[x.product]), default=None)
            for column in own:
                if first and column.term == first.term:
                    numbers = column.part.products[column.product][1:]
                    size = np.prod([x.values(rows).mean() for x in numbers])  # type: ignore[union-attr]
                    theta[design.index(column)] = value / size if size else 0
        return theta


def owner_of(column: FixedColumn) -> str:
    """The parameter that a column of the one formula belongs to."""
    return column.part.products[column.product][0].label


def refuse_small_groups(formula: Formula, rows: Rows, names: Sequence[str]) -> None:
    """A level needs a row for each coefficient that it has to itself."""
    terms = [x.variables for x in formula.terms if isinstance(x, Fixed)]
    cells = Counter(rows.split(x[1:])[0] for x in terms if x[0].label in names)
    for factors, needed in cells.items():
        groups = rows.crossed(factors) if factors else None
        counts = np.bincount(groups.codes) if groups else np.array([needed])
        if groups and (small := np.flatnonzero(counts < needed)).size:
            label = ":".join(x.label for x in factors)
            found = [f"{groups.levels[i]!r} has {counts[i]}" for i in small[:10]]
            raise DataError(
                f"each level of {label!r} needs at least {needed} rows for parameters of its "
                f"own, but {', '.join(found)}{', ...' * (len(small) > 10)}. Give it a random "
                f"effect instead, as in fit_nonlinear(..., parameters='{names[0]} ~ (1 | "
                f"{label})'), or merge it with another."
            )
