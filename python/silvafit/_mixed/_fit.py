"""Fit a formula to a table, which may come in chunks.

The first pass over chunks keeps some sample rows, from which the design learns its levels and knots
as it would from all the rows. Every sum over the rows is then one more pass.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from .. import _engine
from .._arrays import Floats
from .._chunks import Needs, Passes, Reading, SampleRows, column_names, is_chunked
from .._design import Design, Marginals, Rows
from .._engine import Family, Problem, is_ml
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
from ._generalised import GeneralisedFit, fit_components
from ._mixed_fit import MixedFit
from ._moments import Moments
from ._sample import Sample, check_offsets, problem_of, select
from ._solving import estimate

_Result = TypeVar("_Result")
_Survey = tuple[SampleRows, dict[str, Moments]]


def _reading(
    formula: Formula, weights: Any, variance: VarianceModel | None, missing: str
) -> Reading:
    if weights is not None and not isinstance(weights, str):
        raise DataError("with chunks, weights must be a column or an expression, not an array.")
    if variance and variance._needs_refits:
        raise ValueError(
            f"estimating {variance!r} would read the chunks dozens of times. Estimate it on a "
            "sample that fits in memory, and pass that fit's .variance here."
        )
    return Reading(
        lambda source: [*formula.columns, *(variance._columns(source) if variance else ())],
        weights,
        missing,
    )


def _estimate_in_chunks(
    formula: Formula,
    passes: Passes,
    variance: VarianceModel | None,
    ml: bool,
    hold: Held | None,
    threads: int,
    family: Family | None,
) -> Estimate:
    reading = passes.reading
    formula = learnt(formula, lambda task, merge: passes.reduce(lambda x, _: task(x), merge))
    sampler = _Sampler(formula, reading, variance, family)
    sample_rows, moments = passes.reduce(sampler.survey, sampler.merge_surveys)
    formula = typed(formula, source := sample_rows.source())
    sample = Sample.of(formula, source, reading.weighting(source), variance)
    sampler = replace(sampler, levels=sample.groups.levels if sample.groups else None)
    chunked = _Chunked(passes, sampler, moments, 1 if passes.on_workers else threads)
    sample = replace(sample, rows=_StandInRows(source, passes))
    result = estimate(
        formula, sample, ml=ml, hold=hold, threads=threads, chunked=chunked, family=family
    )
    last = chunked.sums[result.design]
    if family:
        _ = result.neighbourhood, result.goodness  # They read the chunks, which it does not keep.
    result.chunks, result.negatives = None, last.sums[2]
    result.chunk_sums, result.row_means = None if family else last.last, last.sums[0] / result.n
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
    family: Family | None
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
        if self.family:
            sample.check_response(self.formula, self.family)
        offset = sum(
            sample.rows.numbers(x) for x in typed(self.formula, source).offsets if not self.family
        )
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

    def passes(self, design: Design, ml: bool, family: Family | None) -> "_Chunks":
        sampler, threads = self.sampler, self.threads
        marginals, names = Marginals(design), design.formula.predictor_columns
        variables = [x for term in design.terms for x in term.predictors if x not in design.factors]
        numeric = {
            name for x in (*variables, *design.formula.offsets) for name in numeric_columns(x)
        }

        def sums(source: Source) -> list[Floats]:
            of_columns = [source.numbers(x).sum() if x in numeric else 0.0 for x in names]
            rows = Rows(source, random=False)
            negatives = [np.sum(rows.numbers(x) < 0) for x in design.formula.responses]
            return [marginals.row_sums(rows), np.array(of_columns), np.array(negatives, float)]

        self.sums[design] = _Chunks(
            self.chunks,
            lambda x: problem_of(design, sampler.sample(x), ml, threads, None, family),
            sums,
        )
        return self.sums[design]

    def totals(self, ratios: Mapping[str, float]) -> Moments:
        """Over all groups, with each one's weights divided by its relative variance."""
        return reduce(
            Moments.__add__, (x.over(ratios.get(g, 1.0)) for g, x in self.moments.items())
        )


class _Chunks(_engine.Passes):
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

    def cross_products(self, *arguments: Any) -> core.CrossProducts:
        products = super().cross_products(*arguments)
        self.last: tuple[core.CrossProducts, Floats, list[Floats]] = products, arguments[1], []
        return products

    def roots(self, *arguments: Any) -> list[Floats]:
        self.last = self.last[0], np.empty((0, 0)), super().roots(*arguments)
        return self.last[2]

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


def fit(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    link: str | None = None,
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
        data: A file's path, a dict of columns, or a pandas, polars, Arrow or structured table.
            For a table larger than memory, a function that returns an iterable of those, or a
            Dask DataFrame; such a fit keeps no result with one value a row.
        family: "gaussian", "gamma", "tweedie", "poisson", "negative_binomial" or "binomial". Any
            but the plain Gaussian gives a `GeneralisedFit`.
        link: "log" for a Gaussian response with a positive mean, or "cloglog" for a binomial one
            in place of the logit. The other families have the log.
        weights: A column, an expression such as "1/d^4", or an array. The residual variance is
            σ²/w, and weight 0 equals dropping the row. They are a binomial share's trials, and
            multiply a count's log-likelihood.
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
    used = holding(hold, variance)[1]
    asked = Family.asked(family, link)
    if hold is not None and (hold.family, hold.link) != (
        family,
        asked.link if asked else "identity",
    ):
        raise ValueError(
            f"hold= has the {hold.family} family with the {hold.link} link, so its variances do "
            "not suit this fit. Give both the same family and link."
        )
    with Progress("fit", progress) as bar, column_threads(count):
        # With a log link, components can share an offset.
        plain = replace(parsed, offsets=()) if asked else parsed
        check_offsets(plain)
        passes = None
        if is_chunked(data):
            passes = Passes(data, _reading(parsed, weights, used, missing), bar)
        else:
            source, weighting = select(plain, parsed.columns, data, weights, used, missing)
            parsed = resolved(parsed, source)

        def estimated(own: Formula, family: Family | None, hold: MixedFit | None) -> Estimate:
            held, model = holding(hold, variance)
            if passes:
                return _estimate_in_chunks(own, passes, model, ml, held, count, family)
            sample = Sample.of(own, source, weighting, model)
            return estimate(own, sample, ml=ml, hold=held, threads=count, family=family)

        def over_rows(task: Callable[[Source], Floats]) -> Floats:
            return passes.reduce(lambda x, _: task(x), np.add) if passes else task(source)

        if not asked:
            return MixedFit(estimated(parsed, None, hold))
        if len(parsed.responses) > 1:
            return fit_components(parsed, asked, hold, estimated, over_rows)
        return GeneralisedFit(estimated(parsed, asked, hold))._checked()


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
