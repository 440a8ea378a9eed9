"""Estimate an additive system: each equation alone, and then all together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled, compiled, substitute
from .._design import Indicator, Product, Rows, Variable
from .._errors import ConvergenceWarning, DataError, DataWarning, silenced, warn
from .._formula import Binary, Column, Expression, Number, Relation, parse_grouping
from .._native import thread_count
from .._table import Source
from .._variance import ResidualVariance
from ._curve import with_indicators
from ._least_squares import UNDEFINED, EquationFit, LeastSquares, LeastSquaresSolution
from ._names import listed
from ._parameters import ParameterModels
from ._poles import warn_of_pole
from ._starts import find_start

_MOST_ROUNDS, _TOLERANCE = 500, 1e-6
# A total whose residuals the components' explain but for this share says nothing new.
_REPEATED = 1e-4
_FEW_CLUSTERS = 5


@dataclass(frozen=True)
class System:
    """What was asked for. `residual_variances` has one for each response, the total's last.

    Where the parameters have `models`, `terms` has what the fitted rows make of them: for each
    coefficient its parameter and its column. `rights` are the equations in those coefficients.
    """

    relations: tuple[Relation, ...]
    total: str | None
    parameters: tuple[str, ...]
    residual_variances: tuple[ResidualVariance, ...]
    start: Mapping[str, float]
    joint: bool
    iterate: bool
    first_stage: str
    threads: int | None
    models: tuple[str, ...] = ()
    cluster: str | None = None
    terms: Mapping[str, tuple[str, Product]] = field(default_factory=dict)

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(relation.response for relation in self.relations)

    @property
    def responses(self) -> tuple[str, ...]:
        return self.components + (() if self.total is None else (self.total,))

    @cached_property
    def coefficients(self) -> tuple[str, ...]:
        return tuple(self.terms) or self.parameters

    @cached_property
    def indicators(self) -> dict[str, Indicator]:
        simples = (x for _, product in self.terms.values() for x in product)
        return {_column(x).label: x for x in simples if isinstance(x, Indicator)}

    @cached_property
    def linear_models(self) -> dict[str, Expression]:
        found: dict[str, list[Expression]] = {}
        for name, (parameter, product) in self.terms.items():
            found.setdefault(parameter, []).append(
                joined("*", [Column(name), *map(_column, product)])
            )
        return {parameter: joined("+", terms) for parameter, terms in found.items()}

    @cached_property
    def rights(self) -> list[Expression]:
        return [substitute(x.right, self.linear_models) for x in self.relations]

    @cached_property
    def sum(self) -> Expression:
        return joined("+", self.rights)

    def names_in(self, relation: Relation) -> tuple[str, ...]:
        return tuple(x for x in self.parameters if x in relation.right.columns)

    def own(self, expression: Expression) -> Compiled:
        """Compiled with only the parameters that it has."""
        return compiled(expression, tuple(x for x in self.coefficients if x in expression.columns))

    def places(self, mean: Compiled) -> list[int]:
        return [self.coefficients.index(name) for name in mean.parameters]

    def columns(self, source: Source) -> list[str]:
        weighting = [
            name
            for residual_variance in self.residual_variances
            for name in residual_variance.columns(source)
        ]
        inputs = [x for y in self.relations for x in y.right.columns if x not in self.parameters]
        inputs += ParameterModels(self.parameters, self.models).columns
        return [
            *self.responses,
            *inputs,
            *weighting,
            *(x for y in self.clustering(source) for x in y.columns),
        ]

    def clustering(self, source: Source) -> tuple[Expression, ...]:
        if self.cluster is None:
            return ()
        return (Column(self.cluster),) if self.cluster in source else parse_grouping(self.cluster)


def joined(operator: str, operands: Sequence[Expression]) -> Expression:
    return reduce(lambda x, y: Binary(operator, x, y), operands)


def _column(simple: Any) -> Expression:
    return simple.expression if isinstance(simple, Variable) else Column(f"({simple.label})")


@dataclass(frozen=True)
class SystemEstimate:
    """`errors` is the covariance of the residuals at weight 1, `residual_variances` gives the
    weights, and `counts` has the parameters of each equation. `system_variance` rescales `errors`.
    `counts_total` says whether the total's equation took part in the joint fit. With some
    `clusters`, `covariance` allows for them and `independent` does not."""

    theta: Floats
    covariance: Floats
    errors: Floats
    system_variance: float
    residual_variances: Sequence[ResidualVariance]
    counts: Sequence[int]
    converged: bool
    iterations: int
    counts_total: bool = False
    clusters: int | None = None
    independent: Floats | None = None


def estimate_system(system: System, source: Source) -> SystemEstimate:
    stage = _FirstStage(system, with_indicators(source, system.indicators))
    return _JointStage(stage).run() if system.joint else stage.separate()


def _slopes(
    means: Sequence[Compiled], fits: Sequence[EquationFit], source: Source, theta: Floats
) -> Floats:
    """Equations × coefficients × rows, at weight 1."""
    pairs = zip(means, fits, strict=False)
    return np.array([x.unchecked(source, theta, True)[1] * np.sqrt(y.weights) for x, y in pairs])


def _clustered(
    estimate: SystemEstimate, slopes: Floats, residuals: Floats, system: System, source: Source
) -> SystemEstimate:
    """The jackknife, by one Gauss–Newton step without each cluster. The plain sandwich is too small
    where clusters are few or unequal. `slopes` are equations × coefficients × rows and `residuals`
    rows × equations, both as the fit weighted them."""
    clusters = Rows(source).crossed(system.clustering(source))
    codes, count = clusters.codes, len(clusters.levels)
    informed = np.array([len(np.unique(codes[used])) for used in np.abs(slopes).sum(axis=0) > 0])
    names = np.array(system.coefficients)
    if informed.min() < 2:
        raise DataError(
            f"the rows of {listed(names[informed < 2][:6].tolist())} lie in one level of "
            f"{system.cluster!r}, which says nothing of how clusters differ. Merge such species "
            "with others, or leave out cluster=."
        )
    if informed.min() < _FEW_CLUSTERS:
        warn(
            f"{listed(names[informed < _FEW_CLUSTERS][:6].tolist())} rest on under {_FEW_CLUSTERS} "
            f"levels of {system.cluster!r}, so their standard errors are rough and often too "
            "small.",
            DataWarning,
        )
    lengths = np.sqrt(np.square(slopes).sum(axis=(0, 2)))
    unit = slopes / lengths[:, None]
    whole = sum(x @ x.T for x in unit) + 1e-13 * np.eye(len(lengths))
    moves = np.empty((count, len(lengths)))
    ends = np.cumsum(np.bincount(codes))[:-1]
    for cluster, rows in enumerate(np.split(np.argsort(codes, kind="stable"), ends)):
        own = np.hstack(list(unit[:, :, rows]))
        moves[cluster] = np.linalg.solve(whole - own @ own.T, own @ residuals[rows].T.ravel())
    moves *= np.sqrt((informed - 1) / informed) / lengths
    return replace(
        estimate, covariance=moves.T @ moves, clusters=count, independent=estimate.covariance
    )


def total_count(coefficients: int, counts: Sequence[int], rows: int) -> int:
    """What the total costs in degrees of freedom: all its coefficients, or where separate fits
    have fewer rows than that, those of the largest equation."""
    return coefficients if coefficients < rows else max(counts)


def error_covariance(scaled: Floats, counts: Sequence[int]) -> Floats:
    """σᵢⱼ = eᵢ'eⱼ / √((n − Kᵢ)(n − Kⱼ)), for residuals in columns."""
    roots = np.sqrt(len(scaled) - np.array(counts, float))
    return np.asarray(scaled.T @ scaled / np.outer(roots, roots))


class _FirstStage:
    """Each equation fitted alone, with its own copy of any shared parameter."""

    def __init__(self, system: System, source: Source) -> None:
        self.system, self.source = system, source
        self.threads = thread_count(system.threads)
        self.programs = [system.own(right) for right in system.rights]
        self.shared = sum(len(mean.parameters) for mean in self.programs) > len(system.coefficients)
        self.values: dict[str, float] = {}
        self.fits = [self._component(place) for place in range(len(self.programs))]
        self.counts = [fit.solution.rank for fit in self.fits]
        if system.total is not None:
            self._add_total(system.total)
        self.scaled = np.column_stack([fit.scaled for fit in self.fits])

    def _regression(self, place: int, mean: Compiled, observed: Floats) -> LeastSquares:
        label = f"the equation of {self.system.responses[place]!r}"
        residual_variance = self.system.residual_variances[place]
        return LeastSquares(label, mean, self.source, observed, residual_variance, self.threads)

    def _component(self, place: int) -> EquationFit:
        mean, observed = self.programs[place], self.source.numbers(self.system.components[place])
        known = {**self._start(place, observed), **self.values}
        given = {name: known[name] for name in mean.parameters if name in known}
        fit = self._regression(place, mean, observed).estimate(given, redundant=self.shared)
        values = fit.solution.theta
        if settled := {name: self.values[name] for name in given if name in self.values}:
            # The joint fit starts with one value of each parameter, and the rest must suit it.
            suited = find_start(mean.expression, mean.parameters, settled, self.source, observed)
            values = values if suited is None else suited
        self.values = dict(zip(mean.parameters, values.tolist(), strict=True)) | self.values
        return fit

    def _start(self, place: int, observed: Floats) -> Mapping[str, float]:
        """Parameters that have models start as near as they can to one curve for all the rows."""
        system, relation = self.system, self.system.relations[place]
        if not system.terms:
            return system.start
        names = system.names_in(relation)
        start: dict[str, float] = {}
        given = {x: system.start[x] for x in names if x in system.start}
        with silenced(ConvergenceWarning):
            pooled = self._regression(place, compiled(relation.right, names), observed)
            values = pooled.estimate(given, redundant=True).solution.by_name
        for name, value in values.items():
            own = system.own(system.linear_models[name])
            columns = own.unchecked(self.source, np.zeros(len(own.parameters)), True).by_parameters
            best = np.linalg.lstsq(columns.T, np.full(self.source.n, value), rcond=None)[0]
            start |= dict(zip(own.parameters, best.tolist(), strict=True))
        return start

    def _add_total(self, total: str) -> None:
        system, place, observed = self.system, len(self.fits), self.source.numbers(total)
        if system.first_stage == "own":
            regression = self._regression(place, system.own(system.sum), observed)
            self.fits.append(regression.estimate(self.values, redundant=True))
            self.counts.append(self.fits[-1].solution.rank)
            return
        for name, fit in zip(system.components, self.fits, strict=True):
            observed = observed - (self.source.numbers(name) - fit.solution.residuals[:, 0])
        # Residuals are a regression without parameters, which leaves only their variance to fit.
        self.fits.append(self._regression(place, compiled(Number(0.0), ()), observed).estimate({}))
        self.counts.append(total_count(len(system.coefficients), self.counts, self.source.n))

    @property
    def theta(self) -> Floats:
        return np.array([self.values[name] for name in self.system.coefficients])

    @property
    def residual_variances(self) -> list[ResidualVariance]:
        return [fit.residual_variance for fit in self.fits]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    def separate(self) -> SystemEstimate:
        """The fits as they are. Their errors are correlated, and so are their coefficients:
        cov(θᵢ, θⱼ) = σᵢⱼ (Jᵢ'Jᵢ)⁻¹Jᵢ'Jⱼ(Jⱼ'Jⱼ)⁻¹."""
        errors, size = error_covariance(self.scaled, self.counts), len(self.system.coefficients)
        responses, owners = np.zeros((size, self.source.n)), np.zeros(size, np.intp)
        for place, (mean, fit) in enumerate(zip(self.programs, self.fits, strict=False)):
            slopes = mean.evaluate(
                self.source, fit.solution.theta, by_parameters=True
            ).by_parameters
            root, places = fit.solution.inverse_root, self.system.places(mean)
            responses[places] = root @ (root.T @ (slopes * np.sqrt(fit.weights)))
            owners[places] = place
        covariance = responses @ responses.T * errors[np.ix_(owners, owners)]
        steps = sum(fit.solution.steps for fit in self.fits)
        estimate = SystemEstimate(
            self.theta,
            covariance,
            errors,
            1.0,
            self.residual_variances,
            self.counts,
            self.converged,
            steps,
        )
        if self.system.cluster is None:
            return estimate
        count = len(self.programs)
        means = [compiled(x, self.system.coefficients) for x in self.system.rights]
        weighted = _slopes(means, self.fits, self.source, self.theta)
        return _clustered(estimate, weighted, self.scaled[:, :count], self.system, self.source)


class _JointStage:
    """Generalised least squares of the equations that say something of their own."""

    def __init__(self, first: _FirstStage) -> None:
        self.first, self.system, self.source = first, first.system, first.source
        expressions = [*self.system.rights, self.system.sum]
        self.size = self._informative()
        self.equations = [
            (compiled(right, self.system.coefficients), self.source.numbers(name), fit.weights)
            for right, name, fit in zip(
                expressions, self.system.responses, first.fits, strict=False
            )
        ][: self.size]

    def _informative(self) -> int:
        """The number of equations, less the total's if it only repeats the components'."""
        scaled, counts, count = self.first.scaled, self.first.counts, len(self.system.relations)
        self._mixing(error_covariance(scaled[:, :count], counts[:count]))
        if self.system.total is None:
            return count
        parts, total = scaled[:, :count], scaled[:, count]
        parts = parts / np.linalg.norm(parts, axis=0)
        left = total - parts @ np.linalg.lstsq(parts, total, rcond=None)[0]
        if left @ left <= _REPEATED * (total @ total):
            return count
        # Unequal divisors turn a nearly singular Σ away from the residuals that gave it.
        mixed = scaled @ self._mixing(error_covariance(scaled, counts)).T
        if np.square(mixed).sum() < 2 * scaled.size:
            return count + 1
        warn(
            f"the weighted residuals of {self.system.total!r} so nearly repeat those of its "
            "components that its equation would distort the fit, and it was left out.",
            DataWarning,
        )
        return count

    def _mixing(self, errors: Floats) -> Floats:
        """A with A'A = Σ⁻¹."""
        names, sd = self.system.responses[: len(errors)], np.sqrt(np.diag(errors))
        if sd.min() > 0:
            correlations = errors / np.outer(sd, sd)
            values, vectors = np.linalg.eigh(correlations)
            if values[0] > 1e-10:
                return np.asarray(vectors.T / np.sqrt(values)[:, None] / sd)
        shares = np.abs(vectors[:, 0]) if sd.min() > 0 else sd == 0
        tied = [name for name, share in zip(names, shares, strict=True) if share > 1e-4]
        raise DataError(
            f"the residuals of {listed(tied)} are zero or determine each other, so their "
            "covariance has no inverse. Remove an equation that repeats others, or pass "
            "joint=False."
        )

    def _solve(self, start: Floats, errors: Floats) -> LeastSquaresSolution:
        mixing = self._mixing(errors[: self.size, : self.size])
        solution = LeastSquaresSolution(
            self.equations, self.source, start, self.first.threads, mixing=mixing
        )
        if solution.status == UNDEFINED:
            solution.refuse_start(self.system.own(self.system.sum), self.source)
        solution.refuse_confounding(self.source)
        return solution

    def _scaled(self, solution: LeastSquaresSolution) -> Floats:
        """The residuals at weight 1 of every response, a total that was left out included."""
        residuals = solution.residuals
        if self.system.total is not None and self.size == len(self.system.relations):
            fitted = self.system.own(self.system.sum).evaluate(self.source, solution.theta).values
            residuals = np.column_stack(
                [residuals, self.source.numbers(self.system.total) - fitted]
            )
        return np.asarray(residuals * np.sqrt([fit.weights for fit in self.first.fits]).T)

    def run(self) -> SystemEstimate:
        first = self.first
        errors = error_covariance(first.scaled, first.counts)
        solution = self._solve(first.theta, errors)
        steps, settled = solution.steps, True
        if self.system.iterate:
            solution, errors, steps, settled = self._iterate(solution)
        if not solution.converged:
            solution.report_stall("the system", steps > 0)
        joint = slice(self.size)
        mixing = self._mixing(errors[joint, joint])
        mixed = self._scaled(solution)[:, joint] @ mixing.T
        variance = float(np.square(mixed).sum()) / (mixed.size - len(solution.theta))
        converged = solution.converged and settled and first.converged
        for relation, right in zip(self.system.relations, self.system.rights, strict=True):
            warn_of_pole(repr(relation.response), right, solution.by_name, self.source)
        estimate = SystemEstimate(
            solution.theta,
            solution.inverse,
            errors,
            variance,
            first.residual_variances,
            first.counts,
            converged,
            steps,
            self.size > len(self.system.relations),
        )
        if self.system.cluster is None:
            return estimate
        slopes = _slopes([x for x, _, _ in self.equations], first.fits, self.source, solution.theta)
        return _clustered(
            estimate, np.tensordot(mixing, slopes, 1), mixed, self.system, self.source
        )

    def _iterate(
        self, solution: LeastSquaresSolution
    ) -> tuple[LeastSquaresSolution, Floats, int, bool]:
        steps = solution.steps
        for _ in range(_MOST_ROUNDS):
            errors, last = error_covariance(self._scaled(solution), self.first.counts), solution
            solution = self._solve(last.theta, errors)
            steps += solution.steps
            if np.linalg.norm(solution.root @ (solution.theta - last.theta)) < _TOLERANCE:
                return solution, errors, steps, True
        warn(
            f"the error covariance had not settled after {_MOST_ROUNDS} rounds. Use the two-step "
            "estimate, with iterate=False.",
            ConvergenceWarning,
        )
        return solution, errors, steps, False
