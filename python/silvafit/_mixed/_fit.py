"""Fit a formula to a table, which may come in chunks.

The first pass over chunks keeps some sample rows, from which the design learns its levels and knots
as it would from all the rows. Every sum over the rows is then one more pass.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats
from .._chunks import Needs, Passes, Reading, SampleRows, column_names, is_chunked
from .._design import Design, Marginals, Rows
from .._engine import Problem, is_ml
from .._errors import DataError
from .._formula import (
    Column,
    Expression,
    Formula,
    Smooth,
    learnt,
    numeric_columns,
    parse,
    resolved,
    typed,
)
from .._native import core, thread_count
from .._progress import Progress
from .._table import Source, as_source, column_threads
from .._variance import VarianceModel, check_requested
from ._estimate import Estimate, Held
from ._mixed_fit import MixedFit
from ._moments import Moments
from ._sample import Sample, check_offsets, select
from ._solving import estimate, problem_of

_Result = TypeVar("_Result")
_Survey = tuple[SampleRows, dict[str, Moments]]


def estimate_in_chunks(
    formula: Formula,
    data: Any,
    weights: Any,
    variance: VarianceModel | None,
    missing: str,
    ml: bool,
    hold: Held | None,
    threads: int,
    progress: Progress,
) -> Estimate:
    check_offsets(formula)
    if weights is not None and not isinstance(weights, str):
        raise DataError("with chunks, weights must be a column or an expression, not an array.")
    if variance and variance._needs_refits:
        raise ValueError(
            f"estimating {variance!r} would read the chunks dozens of times. Estimate it on a "
            "sample that fits in memory, and pass that fit's .variance here."
        )
    reading = Reading(
        lambda source: [*formula.columns, *(variance._columns(source) if variance else ())],
        weights,
        missing,
    )
    passes = Passes(data, reading, progress)
    formula = learnt(formula, lambda task, merge: passes.reduce(lambda x, _: task(x), merge))
    sampler = _Sampler(formula, reading, variance)
    sample_rows, moments = passes.reduce(sampler.survey, sampler.merge_surveys)
    formula = typed(formula, source := sample_rows.source())
    sample = Sample.of(formula, source, reading.weighting(source), variance)
    sampler = replace(sampler, levels=sample.groups.levels if sample.groups else None)
    chunked = _Chunked(passes, sampler, moments, 1 if passes.on_workers else threads)
    sample = replace(sample, rows=_StandInRows(source, passes))
    result = estimate(formula, sample, ml=ml, hold=hold, threads=threads, chunked=chunked)
    last = chunked.sums[result.design]
    result.chunk_sums, result.row_means = last.last, last.sums[0] / result.n
    means = dict(zip(formula.predictor_columns, last.sums[1] / result.n, strict=True))
    result.column_means = {name: float(means[name]) for name in result.measured_columns}
    return result


@dataclass(frozen=True)
class _Sampler:
    """Turns a chunk's usable rows into a sample. `levels` are the residual groups of all the
    chunks, once they are known."""

    formula: Formula
    reading: Reading
    variance: VarianceModel | None
    levels: tuple[str, ...] | None = None

    def sample(self, source: Source) -> Sample:
        weighting = self.reading.weighting(source)
        return Sample.of(
            typed(self.formula, source), source, weighting, self.variance, self.levels or ()
        )

    def survey(self, source: Source, number: int) -> _Survey:
        """The sample rows, and each residual group's moments."""
        sample_rows = SampleRows.of(source, self.reading.names(source), self._needs(source), number)
        sample = self.sample(source)
        offset = sum(sample.rows.numbers(x) for x in typed(self.formula, source).offsets)
        values, weights = (np.array(sample.responses) - offset).T, sample.weights
        if (groups := sample.groups) is None:
            return sample_rows, {"": Moments.of(values, weights)}
        chosen = {level: groups.codes == code for code, level in enumerate(groups.levels)}
        return sample_rows, {
            level: Moments.of(values[rows], None if weights is None else weights[rows])
            for level, rows in chosen.items()
        }

    def merge_surveys(self, a: _Survey, b: _Survey) -> _Survey:
        both = {name: x + b[1][name] for name, x in a[1].items() if name in b[1]}
        return a[0].merged(b[0], self._needs(a[0].source())), a[1] | b[1] | both

    def _needs(self, source: Source) -> Needs:
        terms = typed(self.formula, source).terms
        crossings = [term.grouping for term in terms if term.grouping]
        variables: list[tuple[Expression, ...]] = []
        numeric: list[Expression] = []
        for term in terms:
            if isinstance(term, Smooth):
                variables.append(term.by)
                numeric += term.covariates
            else:
                variables += [(x,) for x in term.predictors]
        if self.variance and self.variance._holds_sigma:
            crossings.append(self.variance._variables(source))
        inside = [*numeric, *(x for together in variables for x in together)]
        numeric += [
            Column(name) for x in inside if not isinstance(x, Column) for name in numeric_columns(x)
        ]
        return Needs(crossings, variables, numeric)


class _StandInRows(Rows):
    def __init__(self, source: Source, passes: Passes) -> None:
        super().__init__(source)
        self.count, self._passes = passes.rows, passes

    def total(self, sums: Callable[[Rows], Sequence[Floats]]) -> Sequence[Floats]:
        return self._passes.reduce(
            lambda source, _: sums(Rows(source)),
            lambda a, b: [x + y for x, y in zip(a, b, strict=True)],
        )


@dataclass(frozen=True)
class _Chunked:
    chunks: Passes
    sampler: _Sampler
    moments: Mapping[str, Moments]
    threads: int
    sums: dict[Design, "_Chunks"] = field(default_factory=dict)

    def passes(self, design: Design, ml: bool) -> "_Chunks":
        sampler, threads = self.sampler, self.threads
        marginals, names = Marginals(design), design.formula.predictor_columns
        variables = [x for term in design.terms for x in term.predictors if x not in design.factors]
        numeric = {
            name for x in (*variables, *design.formula.offsets) for name in numeric_columns(x)
        }

        def sums(source: Source) -> list[Floats]:
            of_columns = [source.numbers(x).sum() if x in numeric else 0.0 for x in names]
            return [marginals.row_sums(Rows(source, random=False)), np.array(of_columns)]

        self.sums[design] = _Chunks(
            self.chunks, lambda x: problem_of(design, sampler.sample(x), ml, threads), sums
        )
        return self.sums[design]

    def totals(self, ratios: Mapping[str, float]) -> Moments:
        """Over all groups, with each one's weights divided by its relative variance."""
        return reduce(
            Moments.__add__, (x.over(ratios.get(g, 1.0)) for g, x in self.moments.items())
        )


class _Chunks:
    """The core's passes over the rows, each made on every chunk in turn and summed.

    The first also takes the `sums` that marginal means need, and the `last` cross-products are kept
    for the degrees of freedom.
    """

    def __init__(
        self,
        passes: Passes,
        of_chunk: Callable[[Source], Problem],
        sums: Callable[[Source], list[Floats]],
    ) -> None:
        self.rows, self._passes, self._of_chunk, self._sums = passes.rows, passes, of_chunk, sums
        self.sums: list[Floats] = []

    def cross_products(self, derived: Floats, taken_out: Floats) -> core.CrossProducts:
        products = self._sum(lambda rows, n: rows.cross_products(derived, taken_out, n), _added)
        self.last: tuple[core.CrossProducts, Floats, list[Floats]] = products, taken_out, []
        return products

    def roots(self, derived: Floats, taken_out: Floats) -> list[Floats]:
        roots = self._sum(lambda rows, n: rows.roots(derived, taken_out, n), _joined)
        self.last = self.last[0], np.empty((0, 0)), roots
        return roots

    def squares(self, combinations: Floats) -> Floats:
        return self._sum(lambda rows, n: rows.squares(combinations, n), lambda a, b: a + b)

    def _sum(
        self,
        task: Callable[[core.RowsInMemory, int], _Result],
        combine: Callable[[_Result, _Result], _Result],
    ) -> _Result:
        # A worker is sent these alone, and not the whole table.
        of_chunk, sums = self._of_chunk, None if self.sums else self._sums

        def on_chunk(source: Source, _: int) -> tuple[_Result, list[Floats]]:
            problem = of_chunk(source)
            return task(problem.passes(), problem.threads), sums(source) if sums else []

        result, found = self._passes.reduce(
            on_chunk, lambda a, b: (combine(a[0], b[0]), list(map(np.add, a[1], b[1])))
        )
        self.sums = self.sums or found
        return result


def _joined(a: list[Floats], b: list[Floats]) -> list[Floats]:
    return [np.asarray(np.linalg.qr(np.vstack(x), mode="r")) for x in zip(a, b, strict=True)]


def _added(a: core.CrossProducts, b: core.CrossProducts) -> core.CrossProducts:
    total = copy.copy(a)
    total.add(b)
    return total


def fit(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    variance: VarianceModel | None = None,
    method: str = "REML",
    hold: MixedFit | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool | None = None,
) -> MixedFit:
    """Fit a smooth additive mixed model.

    Args:
        formula: As in lme4 and mgcv, such as "stem + branch ~ s(d) + (1 | site/block)". Several
            responses are components: the model of their sum chooses the variance ratios.
        data: A dict of columns, a pandas or polars frame, a pyarrow table or a structured array.
            For a table larger than memory, a function that returns an iterable of those, or a
            Dask DataFrame; such a fit keeps no result with one value a row.
        weights: A column, an expression such as "1/d^4", or an array. The residual variance is
            σ²/w, and weight 0 equals dropping the row.
        variance: `VarGroups`, `VarPower` or `VarSmooth`, for a residual variance that differs
            between groups of rows or follows a covariate.
        method: "REML", or "ML" to compare the likelihoods of different fixed parts.
        hold: An earlier fit, whose variance ratios, correlations and variance model are kept.
        missing: "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
        threads: The most to use. No bit of the result depends on it.
        progress: Whether to show a bar; by default after two seconds, on a terminal or in a
            notebook only.
    """
    data = data if is_chunked(data) else as_source(data)
    parsed = parse(formula, lambda: column_names(data))
    ml, count = is_ml(method), thread_count(threads)
    held, variance = holding(hold, variance)
    with Progress("fit", progress) as bar, column_threads(count):
        if is_chunked(data):
            result = estimate_in_chunks(
                parsed, data, weights, variance, missing, ml, held, count, bar
            )
        else:
            source, weighting = select(parsed, parsed.columns, data, weights, variance, missing)
            sample = Sample.of(parsed := resolved(parsed, source), source, weighting, variance)
            result = estimate(parsed, sample, ml=ml, hold=held, threads=count)
    return MixedFit(result)


def holding(
    hold: MixedFit | None, variance: VarianceModel | None
) -> tuple[Held | None, VarianceModel | None]:
    """What `hold` keeps, and the variance model to fit with."""
    check_requested(variance)
    if hold is None:
        return None, variance
    if not isinstance(hold, MixedFit):
        raise TypeError(f"hold must be an earlier result of fit(), not {type(hold).__name__}.")
    held = Held.of(hold._estimate)
    return held, held.variance_for(variance)
