"""Lindstrom and Bates's (1990) estimator: fit the linear mixed model of the curve's tangent, move
towards its coefficients, and again, until they stay.

At that point the coefficients minimise the penalised sum of squares for the variances, and the
variances maximise the likelihood of the linearised model.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, dot
from .._compiled import compiled, substitute
from .._design import Design, Report, Rows
from .._engine import MAX_ITERATIONS, Problem, Ratios, solve
from .._errors import ConvergenceWarning, DataError, silenced
from .._formula import Binary, Call, Column, Formula, Relation, numbers, parse, resolved
from .._mixed import Estimate, Held, Sample, Trials, estimate, problem_of
from .._native import core
from .._table import Source
from .._variance import FITTED_COLUMN, ResidualVariance, VarianceModel
from ._names import listed, misspelling_hint
from ._parameters import ParameterModels, refuse_small_groups

OFFSET_COLUMN = "(offset)"
_MOST_STEPS, _MOST_INNER_STEPS, _MOST_HALVINGS = 300, 20, 30
# Where the equations magnify rounding more than this, some coefficient may be aliased.
_DOUBTFUL_INFLATION = 1e7
# A step's squared length in standard errors. The search ends at 10⁻⁶ to 10⁻⁴ of one for each
# coefficient, the more the more there are; and a variance model is held after a step of 10⁻².
_CONVERGED, _SETTLED = 1e-12, 1e-4


@dataclass(frozen=True)
class Point:
    """Some coefficients, and at each row the parameters' values, the curve and its derivatives."""

    theta: Floats
    values: Any
    fitted: Floats
    slopes: Floats

    def columns(self, names: tuple[str, ...]) -> dict[str, Floats]:
        """Those that the linearised model reads."""
        offset = self.fitted - sum(x * y for x, y in zip(self.values, self.slopes, strict=True))
        own = {OFFSET_COLUMN: offset, FITTED_COLUMN: np.abs(self.fitted)}
        return dict(zip(names, self.slopes, strict=True)) | own


@dataclass(frozen=True)
class _Step:
    """To the coefficients of a `solution`. It would make this `change` in the fitted values, and
    lower the penalised sum of squares by `gain`. Rows are times the `roots` of their weights."""

    solution: core.Solution
    theta: Floats
    roots: Floats | None
    residuals: Floats
    change: Floats
    gain: float
    rounding: float

    @property
    def sigma2(self) -> float:
        return float(self.solution.penalised_squares[0, 0]) / self.solution.residual_df


def linearised_formula(relation: Relation, models: ParameterModels) -> Formula:
    left = relation.left
    text = left.text if isinstance(left, Column | Call) else f"I({left.text})"
    # The left side's other columns stay on the right, which is what tells them from the response.
    others = "".join(f" + 0*{Column(x).text}" for x in left.columns if x in relation.right.columns)
    return parse(f"{text} ~ {models.text} + offset(`{OFFSET_COLUMN}`{others})")


def relaxed(share: float, change: Floats, last: Floats | None) -> float:
    """The share of a step that would end a fixed-point iteration's oscillation, if `share` of the
    `last` led to this `change` (Barzilai and Borwein 1988)."""
    left = 1.0 if last is None else dot(change, last) / max(dot(last, last), 1e-300)
    return min(1.0, share / (1 - left) if left < 1 else 2 * share)


class Linearisation:
    """One search, from a constant value of each parameter."""

    def __init__(
        self,
        relation: Relation,
        models: ParameterModels,
        source: Source,
        asked: ResidualVariance,
        start: Floats,
        ml: bool,
        threads: int,
    ) -> None:
        self.models, self.source, self.asked = models, source, asked
        self.ml, self.threads, names = ml, threads, models.names
        stand_in = source.with_columns(dict.fromkeys((*names, OFFSET_COLUMN), 1.0))
        self.formula = resolved(linearised_formula(relation, models), stand_in)
        self.observed, rows = numbers(relation.left, source), Rows(source)
        refuse_small_groups(self.formula, rows, names)
        for term in (x for x in self.formula.terms if x.grouping):
            rows.crossed(term.grouping)
        # A parameter that varies is 0 plus a column, so that the program still has its derivative.
        self._varying = {f"({x})": x for x in names if not models.is_constant(x)}
        sums = {x: Binary("+", Column(x), Column(column)) for column, x in self._varying.items()}
        self._curve = compiled(substitute(relation.right, sums), names)
        found = compiled(relation.right, names).evaluate(source, start, by_parameters=True)
        first = Point(start, start, found.values, found.by_parameters)
        self.sample = self._sample(
            first, None if asked.model and not asked.model._holds_sigma else asked.model
        )
        self.design = Design.learn(self.formula, self.sample.rows)
        self.problem = problem_of(self.design, self.sample, ml, threads)
        ones, zeros = np.ones(source.n), np.zeros(source.n)
        self._units = {
            name: self._columns([ones if x == name else zeros for x in names])
            for name in self._varying.values()
        }
        self._places = {x.name: self.design.index(x) for x in self.design.fixed_columns}
        starts = self.design.coordinates.starts
        self._omitted = np.arange(starts[-1]) < starts[len(self.design.fixed_parts)]
        self._omitted[self.problem.fixed] = False
        theta = models.start(self.design, dict(zip(names, start, strict=True)), self.sample.rows)[
            :, None
        ]
        if (point := self._at(theta)) is None:
            raise DataError(
                f"the equation cannot be computed where the search starts. Give each of "
                f"{listed(list(self._varying.values()))} an intercept or a factor in its model."
            )
        self.point, self.steps, self.converged = point, 0, False
        self.variance, self._typical = asked.model, 1.0

    def _sample(self, point: Point, variance: VarianceModel | None) -> Sample:
        source = self.source.with_columns(point.columns(self.models.names))
        # The levels are found once, for every point.
        source.cache.update(self.source.cache)
        return Sample.of(self.formula, source, self.asked.weights, variance)

    def _columns(self, slopes: Floats | list[Floats]) -> core.Design:
        rows, (_, values, codes) = Rows(self.source), self.sample.rows.known
        own = {Column(x).text: slope for x, slope in zip(self.models.names, slopes, strict=True)}
        rows.known[1].update(values | own)
        rows.known[2].update(codes)
        return self.design.columns(rows, threads=self.threads)

    def _at(self, theta: Floats) -> Point | None:
        """None where the curve or a derivative cannot be computed."""
        names, units = self.models.names, self._units
        varying = {x: units[x].multiply(theta, self.threads)[:, 0] for x in units}
        constants = {x: float(theta[self._places[x], 0]) for x in names if x not in units}
        columns = [
            varying[self._varying[x.name]] if x.name in self._varying else x.read(self.source)
            for x in self._curve.inputs
        ]
        own = np.array([constants.get(x, 0.0) for x in names])
        fitted, slopes, _ = self._curve.program.evaluate(
            columns, self.source.n, own, True, False, self.threads
        )
        if not math.isfinite(dot(fitted, fitted) + dot(slopes, slopes)):
            return None
        return Point(
            theta, [varying[x] if x in units else constants[x] for x in names], fitted, slopes
        )

    def run(self) -> "Linearisation":
        """Each step estimates the variances again, for as long as the curve is near its tangent.
        Once it is not, the coefficients settle between estimates, and the variances are damped."""
        held: Ratios | None = None
        share, careful, estimating, last = 1.0, False, True, None
        try:
            while self.steps < _MOST_STEPS:
                step = self._step(held, True, estimating)
                self.solution, found = step.solution, step.solution.ratios
                size = len(step.theta)
                if step.gain <= _CONVERGED * size * min(size, 1e4) * step.sigma2 + step.rounding:
                    settled = self.variance is None or self.variance._settled
                    self.converged = self.solution.converged and settled
                    break
                estimating = estimating and step.gain > _SETTLED * step.sigma2
                careful = careful or (self.steps > 2 and bool(last and step.gain > last.gain))
                share = (
                    relaxed(share, step.change, last.change if last else None)
                    if self.steps > 3
                    else 1.0
                )
                if not careful and self._move(step, share, 1):
                    held = found
                else:
                    # Far from its modes the tangent can mimic the effects, and hide their variance.
                    careful, share = True, min(share, 1.0 if step.gain < step.sigma2 / 100 else 0.5)
                    old = held or found
                    priors = [x + share * (y - x) for x, y in zip(old[0], found[0], strict=True)]
                    held = priors, old[1] + share * (found[1] - old[1])
                if careful and not self._settle(held, min(step.gain / 100, step.sigma2 / 100)):
                    break
                last = step
        except (core.FitError, DataError) as error:
            if held is None and isinstance(error, DataError):
                raise
            if held is None:
                raise DataError(f"the linearised model cannot be fitted: {error}.") from None
        return self

    def _settle(self, held: Ratios, enough: float) -> bool:
        """Penalised non-linear least squares at these variances. False if no step helps."""
        share, last = 1.0, None
        for _ in range(_MOST_INNER_STEPS):
            step = self._step(held, False, False)
            if not (share := self._move(step, relaxed(share, step.change, last))):
                return False
            if step.gain < enough:
                break
            last = step.change
        return True

    def _step(self, ratios: Ratios | None, optimise: bool, estimating: bool) -> _Step:
        """To the fit of the tangent's model, from these variances or at them."""
        point, groups, self.steps = self.point, self.sample.groups, self.steps + 1
        residuals = self.observed - point.fitted
        problem = replace(self.problem, design=self._columns(point.slopes), responses=[residuals])
        anchor = point.theta.copy()
        anchor[problem.fixed] = 0
        model = core.MixedModel(problem.priors, self._omitted, self.ml, None, anchor, ())
        inflation = math.inf
        try:
            weights = self._weights(problem, estimating)
            products = problem.design.cross_products(
                [residuals], weights, problem.groups, problem.group_count, self.threads
            )
            solution = model.fit(products, ratios, optimise, MAX_ITERATIONS, self.threads)
            inflation = solution.inflation
        finally:
            if ratios is None and not inflation < _DOUBTFUL_INFLATION:
                self._refuse_aliasing(problem)
        if groups:
            weights = (1.0 if weights is None else weights) / solution.ratios[1][groups.codes]
        roots, theta = None if weights is None else np.sqrt(weights), solution.coefficients - anchor
        change = _times(problem.design.multiply(theta, self.threads)[:, 0], roots)
        gain = dot(change, change) + self._penalty(theta, solution.ratios)
        observed = _times(self.observed, roots)
        rounding = 1e-26 * dot(observed, observed)
        return _Step(solution, theta, roots, _times(residuals, roots), change, gain, rounding)

    def _weights(self, problem: Problem, estimating: bool) -> Floats | None:
        """With the variance model's share of them, which is estimated again if asked."""
        asked, given = self.asked.model, self.sample.weights
        if asked is None or asked._holds_sigma:
            return given
        source = self.source.with_columns({FITTED_COLUMN: np.abs(self.point.fitted)})
        if estimating and asked._needs_refits:
            working = problem.responses[0] + problem.design.multiply(self.point.theta, 1)[:, 0]
            with silenced(ConvergenceWarning):
                trials = Trials(replace(problem, responses=[working]))
                self.variance = trials.optimum(asked, source).variance
        variances = ResidualVariance(1.0, self.variance).variances(source)
        self._typical = math.exp(np.log(variances).mean())
        return np.asarray(self._typical / variances * (1.0 if given is None else given))

    def _refuse_aliasing(self, problem: Problem) -> None:
        design = self.design
        zeros = Report({x: 0.0 for part in design.penalised_parts for x in part.variances.names})
        solved = solve(problem, (design.values(zeros), np.ones(problem.group_count)))
        if names := [x.name for x in design.fixed_columns if design.index(x) in solved.dropped]:
            raise DataError(
                f"the rows cannot tell {listed([self.models.renamed(x) for x in names[:8]])} from "
                "the other coefficients. Remove a term, or give a factor whose levels have few "
                "rows, or rows of one size, a random effect instead."
                + misspelling_hint(names, self.source)
            )

    def _penalty(self, step: Floats, ratios: Ratios) -> float:
        """step'Q step, in the directions that have a variance."""
        total = 0.0
        for number, part in self.design.penalised.items():
            root = part.variances.new_level(ratios[0][number])
            lengths = np.linalg.norm(root, axis=1, keepdims=True)
            lengths[lengths == 0] = 1
            effects = step[self.design.coordinates.span(number)].reshape(part.shape)
            total += float(
                np.square(effects @ (np.linalg.pinv(root / lengths, 1e-6).T / lengths)).sum()
            )
        return total

    def _move(self, step: _Step, share: float, tries: int = _MOST_HALVINGS) -> float:
        """Takes as much of a step as lowers the penalised sum of squares, and gives that share.

        The tangent promises gain·(2t − t²) for the share t, and the curve misses that by about a
        multiple of t², which places the minimum.
        """
        for _ in range(tries):
            if (trial := self._at(self.point.theta + share * step.theta)) is None:
                share /= 2
                continue
            found = _times(self.observed - trial.fitted, step.roots)
            squares, change = dot(found, found), step.change
            miss = squares - dot(step.residuals, step.residuals)
            miss += share * (2 * dot(step.residuals, change) - share * dot(change, change))
            if miss <= step.gain * share * (1 - share / 2) + 1e-13 * squares:
                self.point = trial
                return share
            share *= min(max(step.gain * share / (step.gain * share**2 + miss), 0.1), 0.7)
        return 0.0

    @property
    def loglik(self) -> float:
        solution = self.solution
        if (squares := float(solution.penalised_squares[0, 0])) <= 0:
            return math.inf
        per_row = 1 + math.log(2 * math.pi * squares / solution.residual_df)
        return -(solution.log_determinants + solution.residual_df * per_row) / 2

    def estimate(self) -> Estimate:
        """The linear model at the last point. With no random effect its σ² has the divisor n − p,
        as in any least squares."""
        values, ratios = self.solution.ratios
        report = self.design.report(values, self.solution.prior_edf).relative_to(1 / self._typical)
        sample = self._sample(self.point, self.variance)
        groups = (
            dict(zip(sample.groups.levels, ratios.tolist(), strict=True)) if sample.groups else {}
        )
        ml, held = self.ml and bool(self.models.random), Held(report, groups, self.variance)
        result = estimate(self.formula, sample, ml=ml, hold=held, threads=self.threads)
        # The variances are at their optimum, so their errors count as in any other fit.
        result.held, result.asked_variance = None, self.asked.model
        result.converged, result.iterations = self.converged, self.steps
        if not self.converged:
            self._keep_point(result, sample)
        return result

    def _keep_point(self, result: Estimate, sample: Sample) -> None:
        """Away from an optimum, the whole step that the linear model takes may be a wild one."""
        own, theta = result.design, np.zeros_like(result.coefficients)
        theta[: len(self.point.theta)] = self.point.theta
        for number, part in own.penalised.items():
            new, old = (
                np.array([*x.effects().values()]) for x in (part, self.design.penalised[number])
            )
            effects = theta[own.coordinates.span(number)].reshape(part.shape)
            effects[:] = effects @ np.linalg.solve(new, old).T
        result.coefficients = theta
        fitted = result.values_at(own.columns(sample.rows), self.threads)
        result.fitted_rows = replace(result.rows, fitted=fitted)


def _times(values: Floats, roots: Floats | None) -> Floats:
    return values if roots is None else values * roots
