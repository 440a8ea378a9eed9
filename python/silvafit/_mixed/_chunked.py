"""Fit a table that comes in chunks.

The first pass keeps witnesses, from which the design learns its levels and knots as it would from
all the rows. Every sum over the rows is then one more pass.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats
from .._chunks import Needs, Passes, Reading, Witnesses
from .._design import Design, Rows
from .._engine import Problem, Solved, solve
from .._errors import DataError
from .._formula import Autoregressive, Column, Expression, Fixed, Formula, Random, numeric_columns
from .._native import core
from .._progress import Progress
from .._table import Factor, Source
from .._variance import VarGroups, VarianceModel
from ._estimate import Estimate
from ._estimation import checked, first_design, problem_of, settled
from ._request import Held, Request
from ._sample import Sample, check_offsets, check_variance
from ._totals import Totals

_Result = TypeVar("_Result")


def estimate_in_chunks(
    formula: Formula,
    data: Any,
    weights: Any,
    variance: VarianceModel | None,
    missing: str,
    *,
    ml: bool,
    hold: Held | None,
    threads: int,
    progress: Progress,
) -> Estimate:
    _check_request(formula, weights, variance)
    reading = Reading(
        lambda source: [*formula.columns, *(variance._columns(source) if variance else ())],
        weights,
        missing,
    )
    passes, sampler = Passes(data, reading, progress), _Sampler(formula, reading, variance)
    witnesses, totals = passes.reduce(sampler.survey, sampler.merge_surveys)
    source = witnesses.source()
    sample = Sample.of(formula, source, reading.weighting(source), variance)
    rows = _WitnessRows(source, passes)
    levels = sample.groups.levels if sample.groups else None
    own_threads = 1 if passes.on_workers else threads

    def attempt(design: Design, hold: Held | None) -> Solved:
        def of_chunk(chunk: Source) -> Problem:
            return problem_of(design, sampler.sample(chunk, levels), ml, own_threads)

        problem = problem_of(design, sample, ml, threads)
        held = None if hold is None else hold.ratios(design, sample.groups)
        return solve(problem, held, _Chunks(passes, of_chunk))

    first, request = (
        first_design(formula, rows, sample, ml),
        Request(sample.weighting, variance, hold),
    )

    def estimate_at(hold: Held | None) -> Estimate:
        design, solved = settled(first, rows, partial(attempt, hold=hold))
        return Estimate(design, sample, solved, ml, threads, request, totals)

    return checked(estimate_at, hold, sample)


def _check_request(formula: Formula, weights: Any, variance: VarianceModel | None) -> None:
    check_offsets(formula)
    if weights is not None and not isinstance(weights, str):
        raise DataError("with chunks, weights must be a column or an expression, not an array.")
    if variance is not None:
        check_variance(variance)
    if Request(None, variance, None).estimates_a_curve:
        raise ValueError(
            f"estimating {variance!r} would read the chunks dozens of times. Estimate it on a "
            "sample that fits in memory, and pass that fit's .variance here."
        )


@dataclass(frozen=True)
class _Sampler:
    """Turns a chunk's usable rows into a sample."""

    formula: Formula
    reading: Reading
    variance: VarianceModel | None

    def sample(self, source: Source, levels: tuple[str, ...] | None = None) -> Sample:
        """`levels` are the residual groups of all the chunks, once they are known."""
        weighting, variance = self.reading.weighting(source), self.variance
        if not isinstance(variance, VarGroups):
            return Sample.of(self.formula, source, weighting, variance)
        plain, groups = Sample.of(self.formula, source, weighting, None), variance._factor(source)
        if levels is not None:
            groups = Factor(groups.recode(levels), levels)
        return Sample(plain.rows, plain.responses, weighting, plain.weights, variance, groups)

    def survey(self, source: Source, number: int) -> tuple[Witnesses, Totals]:
        witnesses = Witnesses.of(source, self.reading.names(source), self._needs(source), number)
        sample = self.sample(source)
        offset = sum(sample.rows.numbers(x) for x in self.formula.offsets)
        values = np.array(sample.responses) - offset
        return witnesses, Totals.of(values.T, sample.weights, sample.groups)

    def merge_surveys(
        self, a: tuple[Witnesses, Totals], b: tuple[Witnesses, Totals]
    ) -> tuple[Witnesses, Totals]:
        return a[0].merged(b[0], self._needs(a[0].source())), a[1] + b[1]

    def _needs(self, source: Source) -> Needs:
        crossings: list[tuple[Expression, ...]] = []
        variables: list[tuple[Expression, ...]] = []
        numeric: list[Expression] = []
        for term in self.formula.terms:
            if isinstance(term, Autoregressive):
                crossings.append((*term.by, term.time))
            elif isinstance(term, Random):
                crossings.append(term.group)
                variables += [(x,) for slope in term.slopes for x in slope.variables]
            elif isinstance(term, Fixed):
                variables += [(x,) for x in term.variables]
            else:
                variables.append(term.by)
                numeric += term.covariates
        if isinstance(self.variance, VarGroups):
            crossings.append(self.variance._variables(source))
        inside = [*numeric, *(x for own in variables for x in own)]
        numeric += [
            Column(name) for x in inside if not isinstance(x, Column) for name in numeric_columns(x)
        ]
        return Needs(crossings, variables, numeric)


class _WitnessRows(Rows):
    def __init__(self, source: Source, passes: Passes) -> None:
        super().__init__(source)
        self.count, self._passes = passes.rows, passes

    def total(self, sums: Callable[[Rows], Sequence[Floats]]) -> Sequence[Floats]:
        return self._passes.reduce(
            lambda source, _: sums(Rows(source)),
            lambda a, b: [x + y for x, y in zip(a, b, strict=True)],
        )


class _Chunks:
    """The core's passes over the rows, each made on every chunk in turn and summed."""

    def __init__(self, passes: Passes, of_chunk: Callable[[Source], Problem]) -> None:
        self.rows, self._passes, self._of_chunk = passes.rows, passes, of_chunk

    def cross_products(self, derived: Floats, taken_out: Floats) -> core.CrossProducts:
        return self._sum(lambda rows, n: rows.cross_products(derived, taken_out, n), _added)

    def roots(self, derived: Floats, taken_out: Floats) -> list[Floats]:
        return self._sum(lambda rows, n: rows.roots(derived, taken_out, n), _joined)

    def squares(self, combinations: Floats) -> Floats:
        return self._sum(lambda rows, n: rows.squares(combinations, n), lambda a, b: a + b)

    def _sum(
        self,
        task: Callable[[core.RowsInMemory, int], _Result],
        combine: Callable[[_Result, _Result], _Result],
    ) -> _Result:
        of_chunk = self._of_chunk  # A worker is sent this alone, and not the whole table.

        def on_chunk(source: Source, _: int) -> _Result:
            problem = of_chunk(source)
            return task(problem.passes(), problem.threads)

        return self._passes.reduce(on_chunk, combine)


def _joined(a: list[Floats], b: list[Floats]) -> list[Floats]:
    return [np.asarray(np.linalg.qr(np.vstack(x), mode="r")) for x in zip(a, b, strict=True)]


def _added(a: core.CrossProducts, b: core.CrossProducts) -> core.CrossProducts:
    total = copy.copy(a)
    total.add(b)
    return total
