"""A fitted model for all its responses at once. A fit is a view of one combination of them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Generic, TypeVar, cast

import numpy as np

from .._arrays import Floats, Positions
from .._design import Design, FixedColumn, Grouping, Rows
from .._engine import ROWS_NOT_KEPT, Solved
from .._formula import (
    Autoregressive,
    Column,
    Expression,
    Fixed,
    Random,
    Smooth,
    Term,
    numeric_columns,
)
from .._model import ranges_of
from .._native import core, thread_count
from .._table import KeptRows, Source
from .._variance import ResidualVariance, VarGroups, VarianceModel
from ._moments import Moments
from ._request import Request
from ._sample import Sample
from ._totals import Totals

_Value = TypeVar("_Value")


class _PerRow(Generic[_Value]):
    """Read only where an instance has no value of its own under the same name."""

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return cast(_Value, self)
        raise ValueError(ROWS_NOT_KEPT)


class Estimate:
    """Keeps nothing of the user's table but copies, so changing that later changes no result."""

    # What `_keep_rows` sets. An estimate that keeps no rows refuses them, and says why.
    positions = _PerRow[Positions]()
    kept = _PerRow[KeptRows]()
    observed = _PerRow[Floats]()
    offset = _PerRow[Floats]()
    precisions = _PerRow[Floats | None]()

    def __init__(
        self,
        design: Design,
        sample: Sample,
        solved: Solved,
        ml: bool,
        threads: int,
        request: Request,
        totals: Totals | None = None,
    ) -> None:
        """With `totals`, the sample is a few rows that stand for those, and no row is kept."""
        self.request = request
        self.design = design
        self.solved = solved
        self.converged, self.iterations = solved.solution.converged, solved.solution.iterations
        self.method = "ML" if ml else "REML"
        self.coordinates = solved.aliasing.coordinates
        self.values, groups = solved.solution.ratios
        self.report = design.report(self.values, solved.solution.prior_edf)
        self.weighting = sample.weighting
        self.variance: VarianceModel | None = sample.variance
        self.group_ratios = (
            dict(zip(sample.groups.levels, groups.tolist(), strict=True)) if sample.groups else {}
        )
        self._threads = None if threads == thread_count() else threads
        if totals is None:
            self._keep_rows(sample, groups)
        else:
            pooled = totals.pooled(self.group_ratios)
            self.n, self.moments, self.log_precisions = (
                pooled.count,
                pooled.moments,
                pooled.log_weights,
            )
        self._learn_ranges(sample.rows)

    def _keep_rows(self, sample: Sample, groups: Floats) -> None:
        rows = sample.rows
        self.n = rows.n
        self.positions = rows.source.positions
        self.kept = KeptRows(rows.source, self._columns_read(rows.source))
        self.observed = np.array(sample.responses).T
        self.offset = np.array(self.design.offset(rows))
        self.precisions = None if sample.weights is None else sample.weights.copy()
        if sample.groups:
            relative = 1 / groups[sample.groups.codes]
            self.precisions = relative if sample.weights is None else relative * sample.weights

    def _columns_read(self, source: Source) -> list[str]:
        return [
            *self.design.formula.columns,
            *(self.weighting.expression.columns if self.weighting else ()),
            *(self.variance._columns(source) if self.variance else ()),
        ]

    def _learn_ranges(self, rows: Rows) -> None:
        """`ranges` are the model's valid ones; `extents` has every numeric variable's, for
        grids."""
        variables: list[Expression] = []
        checked: list[Expression] = []
        for term in self.design.terms:
            own = [x for x in _own_variables(term) if x not in self.design.factors]
            variables += own
            if isinstance(term, Smooth):
                periodic = [
                    x for x, period in zip(term.covariates, term.cyclic, strict=True) if period
                ]
                own = [x for x in own if x not in periodic]
                checked += [x for x in own if len(x.columns) > 1 or not numeric_columns(x)]
            checked += [Column(name) for x in own for name in numeric_columns(x)]
        self.extents = ranges_of(dict.fromkeys([*variables, *checked]), rows.source)
        self.ranges = {x: self.extents[x] for x in checked}

    @property
    def threads(self) -> int:
        return thread_count(self._threads)

    @cached_property
    def edf(self) -> float:
        return float(self.solved.solution.edf.sum())

    @property
    def keeps_rows(self) -> bool:
        return "kept" in vars(self)

    def terms_by_name(self) -> dict[str, list[Term]]:
        """Random terms with the same group count as one, which has the group's name unless a
        fixed term has that, as in year + (1 | year)."""
        terms = self.design.terms
        taken = {term.label for term in terms if isinstance(term, Fixed)}
        named: dict[str, list[Term]] = {}
        for term in terms:
            name = term.group_label if isinstance(term, Random) else term.label
            if isinstance(term, Random) and name in taken:
                name = " + ".join(
                    x.label for x in terms if isinstance(x, Random) and x.group == term.group
                )
            named.setdefault(name, []).append(term)
        return named

    @cached_property
    def term_edf(self) -> dict[str, float]:
        design, named = self.design, self.terms_by_name()
        groups = {x.group_label: name for name, (x, *_) in named.items() if isinstance(x, Random)}
        sums = dict.fromkeys(["Intercept"] * design.formula.intercept + list(named), 0.0)
        dropped = set(self.dropped)
        for column in design.fixed_columns:
            sums[column.term] += column not in dropped
        for number, part in design.penalised.items():
            sums[groups.get(part.term, part.term)] += float(
                self.solved.solution.edf[design.coordinates.span(number)].sum()
            )
        return sums

    @cached_property
    def dropped(self) -> list[FixedColumn]:
        dropped = set(self.solved.aliasing.dropped)
        return [c for c in self.design.fixed_columns if dropped and self.design.index(c) in dropped]

    @property
    def aliased(self) -> list[str]:
        """The dropped columns, but for a smooth's level means that other terms already give."""
        return [column.name for column in self.dropped if not (column.listed and column.implied)]

    def residual_squares(self, direction: Floats) -> float:
        return max(float(direction @ self.solved.solution.residual_squares @ direction), 0.0)

    def aic(self, direction: Floats) -> float:
        if (squares := self.residual_squares(direction)) == 0:
            return -math.inf
        deviance = self.n * (math.log(2 * math.pi * squares / self.n) + 1) - self.log_precisions
        return deviance + 2 * (self.edf + 1 + self.variance_parameters)

    @cached_property
    def log_precisions(self) -> float:
        return 0.0 if self.precisions is None else float(np.log(self.precisions).sum())

    @property
    def variance_parameters(self) -> float:
        """The values of the residual variance model that were estimated, here or in a held fit."""
        if self.group_ratios:
            return len(self.group_ratios) - 1
        request = self.request
        held = request.held is not None and request.held.variance is self.variance
        return (
            self.variance._parameters
            if self.variance and (held or request.estimates_a_curve)
            else 0
        )

    @cached_property
    def moments(self) -> Moments:
        values = self.observed - self.offset[..., None]
        weights = np.ones(self.n) if self.precisions is None else self.precisions
        means = weights @ values / weights.sum()
        centred = values - means
        return Moments(float(weights.sum()), means, centred.T @ (centred * weights[:, None]))

    def r2_adjusted(self, direction: Floats) -> float:
        centred = any(column.name == "Intercept" for column in self.design.fixed_columns)
        total = self.moments.squares(direction, centred)
        unexplained = self.residual_squares(direction) / (self.n - self.edf)
        return 1 - unexplained / (total / (self.n - centred)) if total > 0 else math.nan

    @cached_property
    def population_inputs(self) -> tuple[str, ...]:
        """The columns needed when no level of a random term is known."""
        variables = (*self._population_variables(), *self.design.formula.offsets)
        return tuple(name for x in variables for name in x.columns)

    def _population_variables(self) -> list[Expression]:
        variables = [x for term in self.design.terms for x in _own_variables(term)]
        for smooth in self.design.smooths.values():
            if smooth.term.random and smooth.grouping:
                for x in smooth.grouping.variables:
                    variables.remove(x)
        return variables

    @cached_property
    def fixed_groupings(self) -> list[Grouping]:
        """The factors whose level a row must share with some fitted row to be predicted."""
        design, variables = self.design, self._population_variables()
        crossed = [x.grouping for x in design.smooths.values() if x.grouping and not x.term.random]
        return [own for x, own in design.factors.items() if x in variables] + crossed

    @cached_property
    def new_levels(self) -> list[Floats | None]:
        """For each random part, a root of the covariance, over σ², of a level that was not
        fitted."""
        parts = self.design.penalised
        return [
            parts[n].variances.new_level(self.values[n]) if part.random else None
            for n, part in enumerate(self.design.parts)
        ]

    def new_basis(self, number: int) -> Floats:
        """A random part's basis for coefficients of unit prior variance over σ²."""
        basis, root = self.design.parts[number].basis, np.asarray(self.new_levels[number])
        return root if basis is None else basis @ root

    def columns(
        self, rows: Rows, parts: Sequence[int] | None = None, owner: str | None = None
    ) -> core.Design:
        """In the core's coordinates."""
        own = self.design.columns(rows, self.values, parts, owner, self.threads)
        return self.coordinates.with_derived(own, self.threads)

    def unknown_loadings(self, rows: Rows) -> dict[int, Floats]:
        """By random part, if some of these rows have an effect there that the fit does not know."""
        found = {
            n: self.design.unknown_loadings(n, rows, self.values[n], root)
            for n, root in enumerate(self.new_levels)
            if root is not None
        }
        return {n: loadings for n, loadings in found.items() if loadings.size}

    def covariance(self, functionals: Floats) -> Floats:
        """K'C⁻¹K, for K in the core's coordinates."""
        product = functionals.T @ self.solved.solution.solve(functionals)
        symmetric: Floats = (product + product.T) / 2
        return symmetric

    def residual(self, sigma2: float) -> ResidualVariance:
        """For the combination of the responses that has this σ²."""
        array = self.weighting is not None and not self.weighting.portable
        weights, variance = None if array else self.weighting, self.variance
        if isinstance(variance, VarGroups):
            sd = {group: math.sqrt(sigma2 * ratio) for group, ratio in self.group_ratios.items()}
            return ResidualVariance(1.0, variance._with_sd(sd), weights, array)
        return ResidualVariance(sigma2, variance, weights, array)


def _own_variables(term: Term) -> tuple[Expression, ...]:
    """A term's variables, without those that name the levels of a random one."""
    if isinstance(term, Random):
        return tuple(x for slope in term.slopes for x in slope.variables)
    return () if isinstance(term, Autoregressive) else term.expressions
