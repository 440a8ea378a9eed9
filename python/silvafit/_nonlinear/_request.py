"""Fit one non-linear equation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import compiled
from .._engine import is_ml
from .._errors import ConvergenceWarning, DataError, silenced, warn
from .._formula import Column, Relation, numbers, numeric_columns
from .._mixed import MixedFit
from .._model import ranges_of, select_rows
from .._native import thread_count
from .._table import KeptRows, Source, as_source
from .._variance import (
    FITTED_COLUMN,
    ResidualVariance,
    VarianceModel,
    Weights,
    check_requested,
    requested_residual,
)
from ._curve import Outcome
from ._fit import NonlinearFit
from ._least_squares import LeastSquares
from ._linearisation import Linearisation
from ._mixed_fit import NonlinearMixedFit
from ._names import parameters_of, start_values
from ._parameters import ParameterModels, parameter_formulas, relation_of
from ._poles import warn_of_pole
from ._search import guesses

# So many rows give the curve from which the search for the effects starts.
_POOLED_ROWS = 4_000


def fit_nonlinear(
    formula: str,
    data: Any,
    *,
    start: Mapping[str, float] | None = None,
    parameters: str | Sequence[str] | None = None,
    method: str = "ML",
    weights: Any = None,
    variance: VarianceModel | None = None,
    missing: str = "drop",
    threads: int | None = None,
) -> NonlinearFit | NonlinearMixedFit:
    """Fit an equation, with exact derivatives, and with fixed and random effects on any parameter.

    Args:
        formula: Such as "mass ~ a * dbh^b". Any name that is not a column is a parameter, and
            `a[species]` is one with a value for each species.
        data: A file's path, a dict of columns, or a pandas, polars, Arrow or structured table.
        start: Start values by name. Any that are left out are searched for.
        parameters: Linear models of parameters, such as ["a + b ~ (1 | plot)", "a ~ species"].
            Their terms add up, and the parameters of one formula have correlated effects.
        method: "ML", or "REML" for the variances of the linearised model.
        weights: A column, an expression such as "1/d^4", or an array. The residual variance is
            σ²/w, and weight 0 equals dropping the row.
        variance: `VarPower`, of a covariate or of the fitted value, `VarGroups` or `VarSmooth`.
        missing: "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
        threads: The most to use. No bit of the result depends on it.
    """
    relation, source = relation_of(formula), as_source(data)
    given = start_values(start, relation.right.columns, source)
    formulas = parameter_formulas(parameters, [formula], source)
    models = ParameterModels(parameters_of(relation, source), formulas)
    check_requested(variance)
    request = CurveRequest(
        relation,
        models,
        given,
        ResidualVariance(1.0, variance),
        "ML" if is_ml(method) else "REML",
        threads,
    )
    if not request.is_linearised:
        residual, source = requested_residual(relation.response, weights, variance, source)
        request = replace(request, residual_variance=residual)
    elif weights is not None:
        weighting, source = Weights.attach(weights, source)
        request = replace(request, residual_variance=ResidualVariance(1.0, variance, weighting))
    return request.fit(source, missing)


@dataclass(frozen=True)
class CurveRequest:
    relation: Relation
    models: ParameterModels
    start: Mapping[str, float]
    residual_variance: ResidualVariance
    method: str
    threads: int | None

    @property
    def _follows_fit(self) -> bool:
        model = self.residual_variance.model
        return model is not None and model._text == FITTED_COLUMN

    @property
    def is_linearised(self) -> bool:
        """Whether it needs the mixed model's solver, and not least squares alone."""
        reml = self.method == "REML" and self.residual_variance.model is not None
        return bool(self.models.formulas) or self._follows_fit or reml

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that the mean reads."""
        own = (x for x in self.relation.right.columns if x not in self.models.names)
        return (*own, *self.models.columns)

    def is_within(self, source: Source, other: "CurveRequest", its_source: Source) -> bool:
        """Whether it is the other with some effects left out, on the same rows."""
        mine, its = self.residual_variance, other.residual_variance
        if self._follows_fit or other._follows_fit:
            open_exponent = other._follows_fit and its.model and not its.model._known
            if not (open_exponent and (self._follows_fit or mine.model is None)):
                return False
            mine, its = replace(mine, model=None), replace(its, model=None)
        return (
            self.relation.right == other.relation.right
            and self.models.is_within(other.models)
            and mine.is_within(source, its, its_source)
        )

    def fit(self, source: Source, missing: str) -> NonlinearFit | NonlinearMixedFit:
        relation, asked = self.relation, self.residual_variance
        weighting = (replace(asked, model=None) if self._follows_fit else asked).columns(source)
        columns = [*relation.left.columns, *self.inputs, *weighting]
        source = select_rows(source, columns, asked.weights, missing)
        kept = KeptRows(source, columns)
        return self._linearised(source, kept) if self.is_linearised else self._plain(source, kept)

    def _least_squares(self, source: Source, asked: ResidualVariance) -> LeastSquares:
        relation, mean = self.relation, compiled(self.relation.right, self.models.names)
        observed, threads = numbers(relation.left, source), thread_count(self.threads)
        return LeastSquares(repr(relation.text), mean, source, observed, asked, threads)

    def _plain(self, source: Source, kept: KeptRows) -> NonlinearFit:
        regression = self._least_squares(source, self.residual_variance)
        result = regression.estimate(self.start)
        solution = result.solution
        sigma2 = result.squares / (source.n - len(solution.theta))
        # A search that stalls may leave derivatives too small to invert, and has warned of it.
        with np.errstate(over="ignore", invalid="ignore"):
            cov = sigma2 * solution.inverse
        outcome = Outcome.of(kept, regression.compiled, result.converged, solution.steps)
        residual_variance = result.residual_variance.times(sigma2)
        return NonlinearFit(self, solution.theta, cov, residual_variance, result.loglik, outcome)

    def _linearised(self, source: Source, kept: KeptRows) -> NonlinearMixedFit:
        relation, names, found = self.relation, self.models.names, self._best_search(source)
        if not found.converged:
            warn(
                f"the fit of {relation.text!r} stalled after {found.steps} steps, short of an "
                "optimum, so do not trust it. The rows may not support so many effects: give "
                "fewer parameters their own, or write exp(b) for one that must stay positive.",
                ConvergenceWarning,
            )
        values = dict(zip(names, found.point.values, strict=True))
        warn_of_pole(repr(relation.text), relation.right, values, source)
        # The linear model is given the ranges and the means of the table's own columns.
        estimate = found.estimate()
        numeric = dict.fromkeys([*map(Column, numeric_columns(relation.right)), *estimate.checked])
        estimate.checked = tuple(x for x in numeric if x.columns[0] in self.inputs)
        estimate.ranges = dict(ranges_of(estimate.checked, source))
        estimate.extents = {**estimate.extents, **estimate.ranges}
        plain = [x.name for x in estimate.checked if isinstance(x, Column)]
        estimate.column_means = {x: float(source.numbers(x).mean()) for x in plain}
        estimate.negatives = np.ones(1)  # It also gives the parameters, which may be negative.
        outcome = Outcome(kept, kept.n, estimate.ranges, found.converged, found.steps)
        linear = MixedFit(estimate, None, relation.response)
        loglik = linear.loglik if self.models.random else found.loglik
        return NonlinearMixedFit(self, linear, loglik, outcome)

    def _best_search(self, source: Source) -> Linearisation:
        """The first that converges, or else the first that runs."""
        asked, ml, threads = self.residual_variance, self.method == "ML", thread_count(self.threads)
        stalled, errors = [], []
        for start in self._starts(source):
            try:
                found = Linearisation(self.relation, self.models, source, asked, start, ml, threads)
                if found.run().converged:
                    return found
                stalled.append(found)
            except DataError as error:
                errors.append(error)
        if not stalled:
            raise errors[0]
        return stalled[0]

    def _starts(self, source: Source) -> Iterator[Floats]:
        """One curve for all the rows, and then the given values and some rough guesses: that curve
        may run off to infinity where the plots' own do not."""
        if source.n > _POOLED_ROWS:
            source = source.take(np.random.default_rng(0).integers(source.n, size=_POOLED_ROWS))
        regression = self._least_squares(source, replace(self.residual_variance, model=None))
        with silenced(ConvergenceWarning):
            pooled = regression.estimate(self.start, redundant=True).solution
        if pooled.sound:
            yield pooled.theta
        rough = guesses(regression.compiled, self.start, source, regression.observed)
        yield from rough[-8:][: 1 if len(self.start) == len(pooled.names) else 3]
        if not pooled.sound:
            yield pooled.theta
