"""A fitted model for all its responses at once. A fit is a view of one combination of them."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._design import Design, FixedColumn, Grouping, Marginals, Report, Rows
from .._engine import Family, InMemory, Passes, Ratios, Solved
from .._errors import FormulaError
from .._formula import Column, Days, Expression, Fixed, Random, Smooth, Term, numeric_columns
from .._model import ROWS_NOT_KEPT, Ranges, ranges_of
from .._native import core, thread_count
from .._table import Factor, KeptRows, Source
from .._variance import OfCovariate, ResidualVariance, VarianceModel, Weights
from ._goodness import Goodness, likelihoods, pearson
from ._moments import Moments
from ._neighbours import Neighbour, Neighbourhood, neighbourhood_of
from ._sample import Sample, problem_of


@dataclass
class Held:
    """The variance ratios and the residual variance model of an earlier fit. Those of its
    `neighbours`, with their `covariance`, say how well it knew them; the `earlier` fit works them
    out when they are first used."""

    report: Report
    group_ratios: Mapping[str, float]
    variance: VarianceModel | None
    earlier: "Estimate | None" = None

    @classmethod
    def of(cls, estimate: "Estimate") -> "Held":
        # A held fit passes on the first one's neighbours, so that no chain of fits stays in memory.
        held = copy.copy(estimate.held) or cls(estimate.report, {}, None, estimate)
        held.report, held.group_ratios = estimate.report, estimate.group_ratios
        held.variance = estimate.variance
        return held

    @cached_property
    def neighbours(self) -> Sequence["Held"]:
        if not (earlier := self.earlier):
            return ()
        moved = [earlier.moved_to(x, earlier.solution) for x in earlier.neighbourhood.neighbours]
        return [Held(x.report, x.group_ratios, x.variance) for x in moved]

    @cached_property
    def covariance(self) -> Floats | None:
        return self.earlier.neighbourhood.covariance if self.earlier and self.neighbours else None

    def variance_for(self, asked: VarianceModel | None) -> VarianceModel | None:
        """The model to fit with: the earlier fit's, wherever `asked` leaves something open."""
        held = self.variance
        if asked is None:
            return held
        if held is not None and type(held) is not type(asked):
            raise FormulaError(
                f"hold= has the variance model {held!r}, so its ratios do not suit {asked!r}. "
                "Leave out variance= to keep it."
            )
        if not isinstance(asked, OfCovariate) or asked._known:
            return asked
        if not isinstance(held, OfCovariate) or held.covariate != asked.covariate:
            raise FormulaError(
                f"hold= has no values for {asked!r}; its variance model is {held!r}. Give the "
                "earlier fit the same one."
            )
        return held

    def ratios(self, design: Design, groups: Factor | None) -> Ratios:
        for part in design.penalised.values():
            for name in part.variances.names:
                if name not in self.report.ratios:
                    raise FormulaError(
                        f"hold= has no variance for {name!r}; it has {list(self.report.ratios)}. "
                        "The held fit needs every smooth and random term of this formula."
                    )
        levels = groups.levels if groups else ()
        if absent := [level for level in levels if level not in self.group_ratios]:
            raise FormulaError(f"hold= has no residual variance for the group {absent[0]!r}.")
        ratios = np.array([self.group_ratios[level] for level in levels] or [1.0])
        return design.values(self.report.relative_to(ratios[0])), ratios / ratios[0]


@dataclass(frozen=True, eq=False)
class FittedRows:
    """Copies, so changing the user's table later changes no result. `observed` and `fitted`, which
    is without the offset, have a column for each response."""

    kept: KeptRows
    observed: Floats
    offset: Floats
    precisions: Floats | None
    fitted: Floats

    @classmethod
    def of(cls, design: Design, sample: Sample, solved: Solved, fitted: Floats) -> "FittedRows":
        source, precisions = sample.rows.source, sample.weights
        residual = ResidualVariance(1.0, sample.variance, sample.weighting)
        kept = KeptRows(source, [*design.formula.columns, *residual.columns(source)])
        if sample.groups:
            relative = 1 / solved.solution.ratios[1][sample.groups.codes]
            precisions = relative if precisions is None else relative * precisions
        elif precisions is not None:
            precisions = precisions.copy()
        offset = np.array(design.offset(sample.rows))
        first, *others = design.formula.responses
        if isinstance(first, Column) and not others:
            observed = kept.source().unchecked_numbers(first.name)[:, None]  # One copy serves both.
        else:
            observed = np.array(sample.responses).T
        return cls(kept, observed, offset, precisions, fitted)


@dataclass(eq=False)
class Estimate(Solved):
    """A solved model with the formula's names for it.

    `variance` has its estimates, and `asked_variance` is as it was asked for, so that a refit
    estimates again whatever that leaves open. `extents` has every numeric variable's range, for
    grids, and those of the `checked` ones are the model's valid ranges.

    With a `family` all that is linear is on its link's scale. It then has `laplace`, the
    log-likelihood, and the `separated` coefficients have no finite estimate.
    """

    design: Design
    n: int
    method: str
    converged: bool
    iterations: int
    weighting: Weights | None
    variance: VarianceModel | None
    asked_variance: VarianceModel | None
    held: Held | None
    groups: tuple[str, ...]
    asked_threads: int | None
    extents: Ranges
    checked: tuple[Expression, ...]
    fitted_rows: FittedRows | None = None
    targets: Floats | None = None  # Those whose likelihood chose the variances.
    family: Family | None = None
    laplace: float | None = None
    separated: Sequence[int] = ()
    # The optimiser's other parameters, and the passes of a fit in chunks until it has ended.
    laplace_start: Floats | None = None
    chunks: Passes | None = None

    def __post_init__(self) -> None:
        self.values, ratios = self.solution.ratios
        self.report = self.design.report(self.values, self.solution.prior_edf)
        self.group_ratios = dict(zip(self.groups, ratios.tolist(), strict=False))
        self.ranges = {x: self.extents[x] for x in self.checked}

    @property
    def rows(self) -> FittedRows:
        if self.fitted_rows is None:
            raise ValueError(ROWS_NOT_KEPT)
        return self.fitted_rows

    @property
    def threads(self) -> int:
        return thread_count(self.asked_threads)

    @cached_property
    def edf(self) -> float:
        return float(self.solution.edf.sum())

    @property
    def estimates_a_curve(self) -> bool:
        return self.asked_variance is not None and self.asked_variance._needs_refits

    # What is worked out from the rows when first used. An estimate without them is given it.

    @cached_property
    def marginals(self) -> Marginals:
        return Marginals(self.design)

    @cached_property
    def row_means(self) -> Floats | None:
        """For each of the marginals' slopes."""
        if self.fitted_rows is None:
            return None
        return self.marginals.row_sums(Rows(self.rows.kept.source(), random=False)) / self.n

    @cached_property
    def numeric_inputs(self) -> list[str]:
        """The columns of numbers and dates that a marginal mean needs."""
        numeric = [
            x for x in self._population_variables(slopes=False) if x not in self.design.factors
        ]
        return list(
            dict.fromkeys(
                name for x in (*numeric, *self.design.formula.offsets) for name in x.columns
            )
        )

    @cached_property
    def column_means(self) -> dict[str, float]:
        if self.fitted_rows is None:
            return {}
        source = self.rows.kept.source()
        return {name: float(source.numbers(name).mean()) for name in self.measured_columns}

    @property
    def measured_columns(self) -> list[str]:
        """Those of `numeric_inputs` that are not dates."""
        variables = (*self.extents, *self.design.formula.offsets)
        return [x for x in self.numeric_inputs if any(x in numeric_columns(y) for y in variables)]

    @cached_property
    def negatives(self) -> Floats | None:
        """How many values of each response are."""
        return (
            None if self.fitted_rows is None else 1.0 * np.count_nonzero(self.rows.observed < 0, 0)
        )

    @cached_property
    def chunk_sums(self) -> tuple[core.CrossProducts, Floats, list[Floats]] | None:
        """Of a fit in chunks: its cross-products, what was taken out of y, and any roots."""
        return None

    @cached_property
    def neighbourhood(self) -> Neighbourhood:
        variance, held, threads = self.variance, self.held, self.threads
        derived = [False] * (self.coordinates.derived_count > 0)
        random = [part.random for part in self.design.parts] + derived
        power = variance and variance._exponent is not None and self.variance_parameters
        power = power and not self.family
        if not (any(random) or self.groups or power) or (held and not held.neighbours):
            return Neighbourhood()
        model, products = self.refitting(not power, self.targets)
        if held is None:
            others = variance._nearby(self.rows.kept.source()) if power and variance else []
            sums = [(products, variance), *((self._sums(x)[0], x) for x in others)]
            return neighbourhood_of(model, sums, self.solution, random, threads)
        neighbours = []
        for near in held.neighbours:
            exponent = near.variance._exponent if power and near.variance else None
            moves = variance and exponent not in (None, variance._exponent) and not self.chunk_sums
            moved = near.variance if moves else variance
            ratios = near.ratios(self.design, Factor(np.empty(0, np.int32), self.groups))
            ratios[0].extend(np.empty(0) for _ in derived)
            solution = model.fit(
                self._sums(moved)[0] if moves else products, ratios, False, 0, threads
            )
            neighbours.append(Neighbour.of(solution.state(), moved, bool(moves)))
        return Neighbourhood(neighbours, np.asarray(held.covariance))

    def refitting(
        self, reflected: bool, targets: Floats | None = None
    ) -> tuple[core.MixedModel, core.CrossProducts]:
        """The model, to be fitted again to these sums of its rows."""
        priors, ml = self.design.priors(), self.method == "ML"
        if not self.family:
            products, anchor, roots = self._sums(self.variance, reflected)
            return self.model(priors, ml, targets, anchor, roots), products
        start, derived = self.laplace_start, self.coordinates.combinations
        family = (self.family if start is None else self.family.unfitted).core
        passes = self._passes()
        model = self.model(priors, ml).with_family(
            passes, family, derived, np.empty(0) if start is None else start, False
        )
        return model, passes.expansion(family, derived, derived[:0, :0], True)

    def _sample(self, variance: VarianceModel | None) -> Sample:
        source = self.rows.kept.source()
        return Sample.of(self.design.formula, source, self.weighting, variance, self.groups)

    def _passes(self) -> Passes:
        return self.chunks or InMemory(
            problem_of(
                self.design, self._sample(self.variance), False, self.threads, None, self.family
            )
        )

    @cached_property
    def goodness(self) -> Goodness | None:
        if not self.family:
            return None
        found = likelihoods(self.family, self, self._passes())
        if self.fitted_rows is None:
            return Goodness(*found)
        rows = self.rows
        mu = self.family.core.mean(rows.fitted[:, 0] + rows.offset)
        weights = np.ones(self.n) if rows.precisions is None else rows.precisions
        return Goodness(*found, *pearson(self.family, rows.observed[:, 0], mu, weights))

    def _sums(
        self, variance: VarianceModel | None, reflected: bool = False
    ) -> tuple[core.CrossProducts, Floats | None, list[Floats]]:
        """What `core.MixedModel` fits again under this variance model: the cross-products of the
        residuals, and either their anchor or, if it may be `reflected` and was, the rows' roots."""
        if self.chunk_sums:
            products, anchor = self.chunk_sums[0], self.chunk_sums[1].copy()
            if anchor.size:
                anchor[self.estimated] = 0
            return products, anchor if anchor.size else None, self.chunk_sums[2]
        rows, threads, anchor = self.rows, self.threads, self.coefficients.copy()
        anchor[self.estimated] = 0
        sample = self._sample(variance)
        columns = self.coordinates.with_derived(
            self.design.columns(sample.rows, threads=threads), threads
        )
        residuals = rows.observed - rows.offset[..., None] - rows.fitted
        weights = (
            sample.weights,
            sample.groups.codes if sample.groups else None,
            len(self.groups) or 1,
        )
        products = columns.cross_products(list(residuals.T), *weights, threads)
        if not (reflected and self.solution.reflected):
            return products, anchor, []
        passes = core.RowsInMemory(
            columns, list((residuals + columns.multiply(anchor, threads)).T), *weights
        )
        return products, None, passes.roots(anchor[:0, :0], 0 * anchor, threads)

    @property
    def residual_df(self) -> float:
        """σ²'s degrees of freedom, were the other variances known. A smooth costs it its edf."""
        family, neighbours = self.family, self.neighbourhood.neighbours
        if family and (not family.has_dispersion or (neighbours and not self.held)):
            return math.inf  # A dispersion is then among what the neighbours move.
        if not neighbours:
            return self.n - self.edf
        spans = [self.coordinates.span(n) for n, x in self.design.penalised.items() if not x.random]
        return self.solution.residual_df - sum(float(self.solution.edf[x].sum()) for x in spans)

    def moved_to(self, neighbour: Neighbour, solution: core.Solution) -> "Estimate":
        """With a neighbour's variances, and the same coefficients."""
        moved = copy.copy(self)
        vars(moved).pop("new_levels", None)
        moved.negatives = None  # It would only repeat the warning.
        moved.solution, moved.variance = solution, neighbour.variance
        moved.neighbourhood, moved.values = Neighbourhood(), neighbour.state["prior_values"]
        moved.group_ratios = dict(
            zip(self.groups, neighbour.state["group_ratios"].tolist(), strict=False)
        )
        moved.report = self.design.report(moved.values, self.solution.prior_edf)
        return moved

    def with_neighbours(self) -> Iterator["Estimate"]:
        """This and then each, one at a time, since each has a factor of its own."""
        yield self
        if neighbours := self.neighbourhood.neighbours:
            state = self.solution.state()
            for neighbour in neighbours:
                yield self.moved_to(neighbour, core.Solution(state | dict(neighbour.state)))

    def satterthwaite(self, variances: Floats) -> Floats:
        """The degrees of freedom of each row, which has a variance for each of
        `with_neighbours`."""
        return core.satterthwaite(variances, self.neighbourhood.covariance, self.residual_df)

    def variances_of(self, functionals: Floats, direction: Floats) -> Floats:
        """Functionals × `with_neighbours`."""
        variances = [
            x.sigma2(direction) * x.solution.forms(functionals) for x in self.with_neighbours()
        ]
        return np.column_stack(variances)

    def terms_by_name(self) -> dict[str, list[Term]]:
        """Random terms with the same group count as one, which has the group's name unless a
        fixed term has that, as in year + (1 | year)."""
        terms = self.design.terms
        taken = {term.label for term in terms if isinstance(term, Fixed)}
        named: dict[str, list[Term]] = {}
        for term in terms:
            name = term.name
            if isinstance(term, Random) and name in taken:
                name = " + ".join(
                    x.label for x in terms if isinstance(x, Random) and x.group == term.group
                )
            named.setdefault(name, []).append(term)
        return named

    @cached_property
    def term_edf(self) -> dict[str, float]:
        design, named = self.design, self.terms_by_name()
        groups = {x.name: name for name, (x, *_) in named.items() if isinstance(x, Random)}
        sums = dict.fromkeys(["Intercept"] * design.formula.intercept + list(named), 0.0)
        dropped = set(self.dropped_columns)
        for column in design.fixed_columns:
            sums[column.term] += column not in dropped
        for number, part in design.penalised.items():
            sums[groups.get(part.term, part.term)] += float(
                self.solution.edf[design.coordinates.span(number)].sum()
            )
        return sums

    @cached_property
    def dropped_columns(self) -> list[FixedColumn]:
        dropped = set(self.dropped)
        return [c for c in self.design.fixed_columns if dropped and self.design.index(c) in dropped]

    @property
    def aliased(self) -> list[str]:
        """The dropped columns, but for a smooth's level means that other terms already give."""
        return [
            column.name for column in self.dropped_columns if not (column.listed and column.implied)
        ]

    @property
    def separated_names(self) -> list[str]:
        """A derived column stands for the one in its place among the estimated."""
        design, dropped = self.design, set(self.dropped)
        kept = [c.name for c in design.fixed_columns if design.index(c) not in dropped]
        return [x for x, i in zip(kept, self.estimated, strict=True) if i in self.separated]

    def residual_squares(self, direction: Floats) -> float:
        return max(float(direction @ self.solution.residual_squares @ direction), 0.0)

    def aic(self, direction: Floats) -> float:
        if (squares := self.residual_squares(direction)) == 0:
            return -math.inf
        deviance = self.n * (math.log(2 * math.pi * squares / self.n) + 1)
        return deviance - self.moments.log_weights + 2 * (self.edf + 1 + self.variance_parameters)

    @property
    def variance_parameters(self) -> float:
        """The values of the residual variance model that were estimated, here or in a held fit."""
        if self.group_ratios:
            return len(self.group_ratios) - 1
        held = self.held is not None and self.held.variance is self.variance
        return (
            self.variance._parameters if self.variance and (held or self.estimates_a_curve) else 0
        )

    @cached_property
    def moments(self) -> Moments:
        """An estimate without its rows is given them."""
        return Moments.of(self.rows.observed - self.rows.offset[..., None], self.rows.precisions)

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

    def _population_variables(self, slopes: bool = True) -> list[Expression]:
        """With `slopes`, those of random slopes too."""
        terms = [term for term in self.design.terms if slopes or not term.grouping]
        variables = [x for term in terms for x in term.predictors]
        for term, grouping in self.design.smooths.items():
            for x in grouping.variables if grouping and term.random else ():
                variables.remove(x)
        return variables

    @cached_property
    def fixed_groupings(self) -> list[Grouping]:
        """The factors whose level a row must share with some fitted row to be predicted."""
        design, variables = self.design, self._population_variables()
        crossed = [x for term, x in design.smooths.items() if x and not term.random]
        return [grouping for x, grouping in design.factors.items() if x in variables] + crossed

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
        plain = self.design.columns(rows, self.values, parts, owner, self.threads)
        return self.coordinates.with_derived(plain, self.threads)

    def unknown_loadings(self, rows: Rows) -> dict[int, Floats]:
        """By random part, if some of these rows have an effect there that the fit does not know."""
        found = {
            n: self.design.unknown_loadings(n, rows, self.values[n], root)
            for n, root in enumerate(self.new_levels)
            if root is not None
        }
        return {n: loadings for n, loadings in found.items() if loadings.size}

    def residual(self, sigma2: float) -> ResidualVariance:
        """For the combination of the responses that has this σ²."""
        array = self.weighting is not None and not self.weighting.portable
        weights, variance = None if array else self.weighting, self.variance
        if self.family and self.family.counts:
            return ResidualVariance(1.0)
        sigma2 /= self.family.core.unit if self.family else 1.0
        if variance and self.groups:
            sd = {group: math.sqrt(sigma2 * ratio) for group, ratio in self.group_ratios.items()}
            return ResidualVariance(1.0, variance._with_values(0.0, sd), weights, array)
        return ResidualVariance(sigma2, variance, weights, array)


def ranges_in(design: Design, source: Source) -> tuple[Ranges, tuple[Expression, ...]]:
    """An estimate's `extents` and `checked`."""
    variables: list[Expression] = []
    checked: list[Expression] = []
    for term in design.terms:
        numeric = [x for x in term.predictors if x not in design.factors]
        variables += numeric
        if isinstance(term, Smooth):
            periodic = [x for x, period in zip(term.covariates, term.cyclic, strict=True) if period]
            numeric = [x for x in numeric if x not in periodic]
            checked += [x for x in numeric if len(x.columns) > 1 or not numeric_columns(x)]
        checked += [Column(name) for x in numeric for name in numeric_columns(x)]
        checked += [y for x in numeric for y in x.nodes if isinstance(y, Days) and y.columns]
    return ranges_of(dict.fromkeys([*variables, *checked]), source), tuple(dict.fromkeys(checked))
