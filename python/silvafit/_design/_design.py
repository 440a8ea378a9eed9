"""The columns of a whole formula."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._engine import nears_zero
from .._errors import DataWarning, FormulaError, warn
from .._formula import Autoregressive, Column, Expression, Fixed, Formula, Random, Smooth, Term
from .._native import core
from .._table import Coded, day_of
from ._autoregressive import AutoregressivePart
from ._banded import Banded
from ._centring import Centring, centrings_of
from ._fixed import FixedColumn, FixedEffects, FixedPart, by_degree
from ._matrix import ModelMatrix
from ._part import Penalised, Report
from ._random import random_part
from ._rows import Grouping, Rows
from ._smooth import SmoothTerm, with_common_curves

# How a term that is neither fixed nor smooth learns its part from the rows.
_PART_OF: dict[type, Callable[[Any, Rows], Penalised]] = {
    Random: random_part,
    Autoregressive: AutoregressivePart.learn,
}


@dataclass(eq=False)
class Design(ModelMatrix):
    """What a formula learns from the fitted rows: levels, knots, contrasts and penalties.

    It keeps none of the rows. Its parts are the fixed ones, then the penalised ones. `terms` has
    those that the formula implies too, `smooths` each smooth's levels, and `factors` every variable
    that is used as one outside the groups of random terms.
    """

    formula: Formula
    terms: list[Term]
    smooths: dict[Smooth, Grouping | None]
    factors: dict[Expression, Grouping]
    fixed_parts: list[FixedPart]
    fixed_columns: list[FixedColumn]
    penalised_parts: Sequence[Penalised]
    centrings: dict[str, Centring]

    def __post_init__(self) -> None:
        super().__init__([*self.fixed_parts, *self.penalised_parts])
        self.penalised = dict(enumerate(self.penalised_parts, start=len(self.fixed_parts)))
        self.bands = {part.term for part in self.parts if isinstance(part, Banded)}
        variances = [name for part in self.penalised_parts for name in part.variances.names]
        coefficients = [column.name for column in self.fixed_columns if column.listed]
        for kind, names in ("variance", variances), ("coefficient", coefficients):
            if len(set(names)) < len(names):
                repeated = next(name for name in names if names.count(name) > 1)
                raise FormulaError(
                    f"two terms both give a {kind} named {repeated!r}. Remove one, or rename the "
                    "column. To add a slope without a second intercept, write (0 + x | g)."
                )

    @classmethod
    def learn(
        cls,
        formula: Formula,
        rows: Rows,
        revisions: Mapping[str, Sequence[int]] | None = None,
        *,
        banded: Callable[[Smooth], bool] = lambda term: False,
    ) -> "Design":
        terms, revisions = with_common_curves(formula.terms, rows), revisions or {}
        smooths = {
            term: SmoothTerm(term, rows, revisions.get(term.label), banded(term))
            for term in terms
            if isinstance(term, Smooth)
        }
        fixed = FixedEffects(rows)
        if formula.intercept:
            fixed.add_intercept()
        for term in by_degree(term for term in terms if isinstance(term, Fixed)):
            fixed.add_term(term)
        # Common curves claim a free column before curves by level, and ti after the others.
        ordered = sorted(smooths.values(), key=lambda s: (s.cells.size > 1, s.term.kind == "ti"))
        # The level means that a smooth adds are reported as if the formula had them.
        for smooth in [smooth for smooth in ordered if smooth.add_level_means(fixed)]:
            if smooth.grouping is None:
                formula = replace(formula, intercept=True)
            else:
                terms.insert(terms.index(smooth.term), Fixed(smooth.grouping.variables))
        for smooth in ordered:
            smooth.add_unpenalised(fixed)
            if smooth.centred:
                fixed.ones(smooth.cells)
        parts: list[Penalised] = []
        variables: list[Expression] = []
        for x in terms:
            if isinstance(x, Fixed):
                fixed.span.warn_of_switches(x, rows)
            variables += x.by if isinstance(x, Smooth) else x.predictors
            if isinstance(x, Smooth):
                parts += smooths[x].parts
            elif type(x) in _PART_OF:
                parts.append(_PART_OF[type(x)](x, rows))
        factors = {x: rows.learn((x,)) for x in rows.split(variables)[0]}
        for variable, grouping in factors.items():
            _warn_of_dates(variable, grouping, rows)
        levels = {term: smooth.grouping for term, smooth in smooths.items()}
        design = cls(formula, terms, levels, factors, fixed.parts, fixed.columns, parts, {})
        design.centrings = centrings_of(design, smooths.values(), design.numbers_of, fixed, rows)
        return design

    def numbers_of(self, name: str) -> list[int]:
        """Of a term's penalised parts."""
        return [number for number, part in self.penalised.items() if part.term == name]

    def index(self, column: FixedColumn) -> int:
        return self.coordinates.starts[column.part.number] + column.offset

    def offset(self, rows: Rows) -> Floats | float:
        offset: Floats | float = 0.0
        for expression in self.formula.offsets:
            offset = offset + rows.numbers(expression)
        return offset

    def priors(self) -> list[core.Prior | None]:
        penalised = [part.variances.prior() for part in self.penalised.values()]
        return [*[None] * len(self.fixed_parts), *penalised]

    def report(self, values: Sequence[Floats], edf: Sequence[Floats]) -> Report:
        report = Report()
        for number, part in self.penalised.items():
            part.variances.report(values[number], edf[number], report)
        return report

    def revised(self, solution: core.Solution, rows: Rows) -> "Design | None":
        """The same model in other coordinates, if a variance of zero has cost a smooth digits.

        A banded one is then rotated. Deviations that sum to zero write one level's as minus the
        sum of the others; if its own variance is zero, each piece gets a better level for that.
        """
        better: dict[str, list[int]] = {}
        for term, grouping in self.smooths.items():
            numbers = self.numbers_of(term.label)
            if term.label in self.bands and nears_zero(solution, numbers[0]):
                better[term.label] = []
            if grouping and term.contrast and not term.shared:
                values = solution.ratios[0]
                least = [values[n].reshape(grouping.size, -1).min(axis=1) for n in numbers]
                if any(x[0] < 1e-4 * x.max() for x in least):
                    better[term.label] = [int(x.argmax()) for x in least]
        if not better:
            return None
        kept = self.bands - better.keys()
        return Design.learn(self.formula, rows, better, banded=lambda term: term.label in kept)

    def values(self, held: Report) -> list[Floats]:
        penalised = [part.variances.values(held) for part in self.penalised.values()]
        return [*[np.empty(0)] * len(self.fixed_parts), *penalised]


def _warn_of_dates(x: Expression, grouping: Grouping, rows: Rows) -> None:
    if not isinstance(x, Column) or any(day_of(level) is None for level in grouping.levels):
        return
    if isinstance(column := rows.source.column(x.name), Coded) and column.categorical == "no":
        warn(
            f"column {x.name!r} is text that spells dates, and is taken as a factor of "
            f"{grouping.size} levels. Write factor({x.text}) to confirm that, or as.Date({x.text}) "
            "for a trend in days.",
            DataWarning,
        )
