"""The columns of a whole formula."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._engine import nears_zero
from .._errors import FormulaError
from .._formula import Expression, Fixed, Formula, Random, Smooth, Term
from .._native import core
from ._autoregressive import AutoregressivePart
from ._centring import centrings_of
from ._contrasts import by_degree
from ._fixed import FixedColumn, FixedEffects
from ._matrix import ModelMatrix
from ._part import Penalised, Report
from ._random import random_part
from ._rows import Grouping, Rows
from ._smooth import SmoothTerm, with_common_curves


class Design(ModelMatrix):
    """What a formula learns from the fitted rows: levels, knots, contrasts and penalties.

    It keeps none of the rows. Its parts are the fixed ones, then the penalised ones.
    """

    def __init__(
        self,
        formula: Formula,
        rows: Rows,
        revisions: Mapping[str, Sequence[int]],
        *,
        banded: bool = False,
    ) -> None:
        """`revisions` is empty, or what the method of that name said of an earlier attempt."""
        self.formula = formula
        self.terms = with_common_curves(formula.terms, rows)
        self.smooths = {
            term.label: SmoothTerm(
                term, rows, revisions.get(term.label), banded and term.label not in revisions
            )
            for term in self.terms
            if isinstance(term, Smooth)
        }
        fixed = self._fixed_effects(rows)
        self.fixed_parts, self.fixed_columns = fixed.parts, fixed.columns
        parts = [part for term in self.terms for part in self._penalised(term, rows)]
        self.penalised = dict(enumerate(parts, start=len(fixed.parts)))
        super().__init__([*fixed.parts, *parts])
        self.centrings = centrings_of(self, self.smooths, self._part_numbers(), fixed, rows)
        self.factors = self._factors(rows)
        self._check_names()

    def _fixed_effects(self, rows: Rows) -> FixedEffects:
        fixed = FixedEffects(rows)
        if self.formula.intercept:
            fixed.add_intercept()
        for term in by_degree(term for term in self.terms if isinstance(term, Fixed)):
            fixed.add_term(term)
        # Common curves claim a free column before curves by level, and ti after the others.
        smooths = sorted(
            self.smooths.values(), key=lambda s: (s.cells.size > 1, s.term.kind == "ti")
        )
        for smooth in smooths:
            if smooth.add_level_means(fixed):
                self._name_level_means(smooth)
        for smooth in smooths:
            smooth.add_unpenalised(fixed)
            if smooth.centred:
                fixed.ones(smooth.cells)
        return fixed

    def _name_level_means(self, smooth: SmoothTerm) -> None:
        """They are reported as if the formula had them."""
        if smooth.grouping is None:
            self.formula = replace(self.formula, intercept=True)
        else:
            self.terms.insert(self.terms.index(smooth.term), Fixed(smooth.grouping.variables))

    def _penalised(self, term: Term, rows: Rows) -> Sequence[Penalised]:
        if isinstance(term, Fixed):
            return []
        if isinstance(term, Smooth):
            return self.smooths[term.label].parts
        return [
            random_part(term, rows)
            if isinstance(term, Random)
            else AutoregressivePart.learn(term, rows)
        ]

    def _part_numbers(self) -> dict[str, list[int]]:
        parts = self.penalised.items()
        return {label: [n for n, part in parts if part.term == label] for label in self.smooths}

    def _factors(self, rows: Rows) -> dict[Expression, Grouping]:
        """Every variable that is used as a factor, outside the groups of random terms."""
        found: list[Expression] = []
        for term in self.terms:
            if isinstance(term, Fixed | Smooth):
                found += rows.split(term.variables if isinstance(term, Fixed) else term.by)[0]
            elif isinstance(term, Random):
                found += [x for slope in term.slopes for x in rows.split(slope.variables)[0]]
        return {x: rows.learn((x,)) for x in found}

    def _check_names(self) -> None:
        names = [name for part in self.penalised.values() for name in part.variances.names]
        names += [column.name for column in self.fixed_columns if column.listed]
        variances = len(names) - sum(column.listed for column in self.fixed_columns)
        for kind, own in ("variance", names[:variances]), ("coefficient", names[variances:]):
            if len(set(own)) < len(own):
                repeated = next(name for name in own if own.count(name) > 1)
                raise FormulaError(
                    f"two terms both give a {kind} named {repeated!r}. Remove one, or rename the "
                    "column. To add a slope without a second intercept, write (0 + x | g)."
                )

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

    def revisions(self, solution: core.Solution) -> dict[str, list[int]]:
        """The smooths to set up in another way, since a variance of zero has cost them digits.

        A banded one is to be rotated. Deviations that sum to zero write one level's as minus the
        sum of the others; if its own variance is zero, this names better levels for each piece.
        """
        better: dict[str, list[int]] = {}
        values = solution.ratios[0]
        for label, numbers in self._part_numbers().items():
            smooth = self.smooths[label]
            if smooth.banded and nears_zero(solution, numbers[0]):
                better[label] = []
            if smooth.term.contrast and not smooth.term.shared:
                least = [values[n].reshape(smooth.cells.size, -1).min(axis=1) for n in numbers]
                if any(own[0] < 1e-4 * own.max() for own in least):
                    better[label] = [int(own.argmax()) for own in least]
        return better

    def values(self, held: Report) -> list[Floats]:
        penalised = [part.variances.values(held) for part in self.penalised.values()]
        return [*[np.empty(0)] * len(self.fixed_parts), *penalised]
