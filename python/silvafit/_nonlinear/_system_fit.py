"""A fitted additive system."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._formula import Binary, Expression, Number, numbers
from .._named import Named
from .._summary import Summary
from .._table import KeptRows, Source, Table
from .._variance import ResidualVariance, VarianceModel
from ._curve import FittedCurve, Outcome
from ._names import number
from ._parameters import ParameterModels
from ._system_estimate import System, SystemEstimate, estimate_system, joined, total_count


def fitted_system(system: System, source: Source) -> "SystemFit":
    """For complete rows."""
    if system.models:
        models = ParameterModels(system.parameters, system.models)
        terms = models.expanded(source, map(system.names_in, system.relations))
        system = replace(system, terms=terms)
    if system.joint and source.n <= len(system.coefficients):
        raise DataError(
            f"the system has {len(system.coefficients)} parameters, so it needs more rows than "
            f"{source.n}. With joint=False it needs only as many as each equation does."
        )
    estimate = estimate_system(system, source)
    kept = KeptRows(source, system.columns(source))
    outcome = Outcome.of(kept, system.own(system.sum), estimate.converged, estimate.iterations)
    return SystemFit(system, estimate, outcome, None)


class SystemFit(FittedCurve):
    """The result of `fit_system`. It predicts the total, and `system["wood"]` is one component,
    with the parameters of its own equation."""

    def __init__(
        self,
        system: System,
        estimate: SystemEstimate,
        outcome: Outcome,
        component: int | None,
        loglik: float | None = None,
        accuracy: Floats | None = None,
        weights: Sequence[float] | None = None,
    ) -> None:
        """`loglik` and `accuracy` are needed only where the outcome has no rows. With `weights` it
        is that combination of the components."""
        self._saved_loglik, self._saved_accuracy, self._weights = loglik, accuracy, weights
        self._system, self._estimate, self._outcome = system, estimate, outcome
        self._component = component
        self._compiled = system.own(self._combined(system.rights))
        self._indicators = {
            x: y for x, y in system.indicators.items() if x in self._compiled.columns
        }
        places = system.places(self._compiled)
        self._theta = estimate.theta[places]
        self._covariance = estimate.covariance[np.ix_(places, places)]
        self._ranges = outcome.ranges_in(self._compiled)
        # The place of this response's own equation, which a total without a column lacks.
        whole = component is None and weights is None
        self._place = len(system.relations) if whole and system.total else component
        self._count = (
            total_count(len(places), estimate.counts, self.n)
            if self._place is None
            else estimate.counts[self._place]
        )
        self._df = float(estimate.clusters - 1 if estimate.clusters else self.n - self._count)

    @property
    def _shares(self) -> dict[int, float]:
        """The weight of each component that it has, by its place."""
        if self._component is not None:
            return {self._component: 1.0}
        return {k: x for k, x in enumerate(self._weights or [1.0] * len(self.components)) if x}

    def _combined(self, parts: Sequence[Expression]) -> Expression:
        shares = self._shares.items()
        return joined(
            "+", [parts[k] if x == 1 else Binary("*", Number(x), parts[k]) for k, x in shares]
        )

    def _view(self, component: int | None, weights: Sequence[float] | None = None) -> "SystemFit":
        saved = self._saved_loglik, self._saved_accuracy
        return SystemFit(self._system, self._estimate, self._outcome, component, *saved, weights)

    def __repr__(self) -> str:
        stalled = "" if self.converged else ", not converged"
        return (
            f"<SystemFit of {self.response} in {len(self.components)} equations: n {self.n:,}, "
            f"{len(self._theta)} parameters{stalled}>"
        )

    @property
    def response(self) -> str:
        if self._place is None:
            shares = self._shares.items()
            return " + ".join(f"{x:g}*" * (x != 1) + self.components[k] for k, x in shares)
        return self._system.responses[self._place]

    @property
    def formula(self) -> str:
        """This component's equation, or the total's as the sum of all."""
        if self._component is not None:
            return self._system.relations[self._component].text
        return f"{self.response} ~ {self._combined([x.right for x in self._system.relations]).text}"

    @property
    def components(self) -> tuple[str, ...]:
        """The responses of the equations."""
        return self._system.components

    def __getitem__(self, response: str) -> "SystemFit":
        """One component, or the total by its column's name, as a fit."""
        place = Named((name, i) for i, name in enumerate(self._system.responses))[response]
        return self._view(place if place < len(self.components) else None)

    def combine(self, weights: Mapping[str, float]) -> "SystemFit":
        """A weighted sum of the components, as a fit. Those not named get weight 0."""
        if not isinstance(weights, Mapping):
            raise TypeError(f"combine takes a dict of weights by component: {self.components}.")
        places = Named((name, place) for place, name in enumerate(self.components))
        own = [0.0] * len(places)
        for name, weight in weights.items():
            own[places[name]] += number(weight, f"the weight of {name!r}")
        if not any(own):
            raise DataError(f"combine needs a weight that is not 0 for one of {self.components}.")
        return self._view(None, tuple(own))

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None

    @property
    def error_cov(self) -> Floats:
        """The covariance of the equations' errors at weight 1: the components in order, and then
        the total if it has a column."""
        return self._estimate.errors.copy()

    @property
    def system_variance(self) -> float:
        """The joint sum of squares over its degrees of freedom, near 1 if `error_cov` suits the
        fit. It scales the residual variances, and not `coef_cov`."""
        return self._estimate.system_variance

    @property
    def sigma(self) -> float:
        """The residual standard deviation at weight 1. A total without a column has none unless
        its components all have constant variances, and gives NaN: use `residual_sd`."""
        if self._place is not None:
            return self._scaled_variances[self._place].sigma
        if any(x.model or x.weights for x in self._residuals):
            return math.nan
        places, weights = list(self._shares), np.array(list(self._shares.values()))
        errors = self._estimate.errors[np.ix_(places, places)] * np.outer(weights, weights)
        return math.sqrt(self.system_variance * errors.sum())

    @property
    def variance(self) -> VarianceModel | None:
        """This response's variance model with its fitted values, if it has one."""
        return None if self._place is None else self._scaled_variances[self._place].model

    @cached_property
    def loglik(self) -> float:
        """The joint normal log-likelihood of all components at the estimates, with the error
        covariance that suits them best. The fit does not maximise it."""
        if self._saved_loglik is not None:
            return self._saved_loglik
        source, count = self._kept.source(), len(self.components)
        sd = np.sqrt(
            [
                residual_variance.variances(source)
                for residual_variance in self._estimate.residual_variances[:count]
            ]
        )
        scaled = np.array([self[name].residuals for name in self.components]) / sd
        determinant = np.linalg.slogdet(scaled @ scaled.T / self.n)[1]
        constant = count * (math.log(2 * math.pi) + 1)
        return float(-self.n / 2 * (constant + determinant) - np.log(sd).sum())

    @property
    def aic(self) -> float:
        """From `loglik`, with all parameters, the components' covariance and variance models."""
        count = len(self.components)
        pairs = zip(
            self._system.residual_variances[:count], self._estimate.residual_variances, strict=False
        )
        variances = sum(
            found.model._parameters
            for asked, found in pairs
            if found.model and asked.model and not asked.model._known
        )
        estimated = len(self._estimate.theta) + count * (count + 1) / 2 + variances
        return 2 * estimated - 2 * self.loglik

    def summary(self) -> Summary:
        """A printable report, with each equation's σ, variance model, RMSE and R², and the
        correlations of their errors."""
        system = self._system
        method = ("Iterated" if system.iterate else "Two-step") + " seemingly unrelated regression"
        heading = [
            f"{method if system.joint else 'Separate fits'}: {self.response}, n {self.n:,}",
            *(f"  {relation.text}" for relation in system.relations),
            *(f"  {text}" for text in system.models),
        ]
        if clusters := self._estimate.clusters:
            heading.append(f"Standard errors allow for {clusters:,} clusters of {system.cluster}")
        correlations = {
            f"{first}, {second}": float(self._correlations[i, j])
            for (i, first), (j, second) in combinations(enumerate(system.responses), 2)
        }
        caution = (
            "The total's equation counts each tree's errors twice, so these standard errors can "
            "be far too small. Leave out total= for sound ones."
        )
        notes = [caution] * (self._estimate.counts_total and not clusters)
        components = {
            "response": list(system.responses),
            "sigma": [x.sigma for x in self._scaled_variances],
            "variance": list(map(_described, self._scaled_variances)),
            **dict(zip(("rmse", "r2"), self._accuracy.T, strict=True)),
        }
        return replace(self._summary(heading, correlations, notes), components=Table(components))

    @cached_property
    def _accuracy(self) -> Floats:
        """For each response, the root mean square of its plain residuals, and 1 less their share
        of its variance."""
        if self._saved_accuracy is not None:
            return self._saved_accuracy
        fits = self._named_components().values()
        squares, spread = np.array(
            [[np.square(x.residuals).mean(), x._left_side().var()] for x in fits]
        ).T
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.column_stack([np.sqrt(squares), 1 - squares / spread])

    @cached_property
    def _scaled_variances(self) -> list[ResidualVariance]:
        variances = self.system_variance * np.diag(self._estimate.errors)
        return list(
            map(ResidualVariance.times, self._estimate.residual_variances, variances.tolist())
        )

    @cached_property
    def _correlations(self) -> Floats:
        sd = np.sqrt(np.diag(errors := self._estimate.errors))
        sd[sd == 0] = 1
        return np.asarray(errors / np.outer(sd, sd))

    def _left_side(self) -> Floats:
        return self._observed(self._kept.source())

    @property
    def _residuals(self) -> Sequence[ResidualVariance]:
        if self._place is not None:
            return [self._scaled_variances[self._place]]
        return [self._scaled_variances[k].times(x * x) for k, x in self._shares.items()]

    @property
    def _residual_correlations(self) -> Floats | None:
        if self._place is not None:
            return None
        places, signs = list(self._shares), np.sign(list(self._shares.values()))
        return np.asarray(self._correlations[np.ix_(places, places)] * np.outer(signs, signs))

    def _leverages(self) -> Floats:
        if (independent := self._estimate.independent) is None:
            return super()._leverages()
        plain = replace(self._estimate, covariance=independent, independent=None)
        return SystemFit(
            self._system, plain, self._outcome, self._component, weights=self._weights
        )._leverages()

    def _scaled_residuals(self) -> tuple[Floats, float]:
        return super()._scaled_residuals()[0], float(self.n - self._count)

    @cached_property
    def _parts(self) -> Mapping[str, "SystemFit"]:
        names = {self.components[k]: x for k, x in self._shares.items()}
        return {
            name: self[name] if x == 1 else self.combine({name: x}) for name, x in names.items()
        }

    def _component_models(self) -> Mapping[str, "SystemFit"]:
        return self._parts if len(self._shares) > 1 else {}

    def _named_components(self) -> Mapping[str, "SystemFit"]:
        return {name: self[name] for name in self._system.responses}

    def _refit(self, source: Source) -> "SystemFit":
        return fitted_system(self._system, source)._view(self._component, self._weights)

    def _observed(self, source: Source) -> Floats:
        if self._place is not None:
            return source.numbers(self.response)
        return numbers(self._combined([x.left for x in self._system.relations]), source)

    def _likelihood(self) -> None:
        return None


def _described(residual: ResidualVariance) -> str:
    model, weights = residual.model, residual.weights
    parts = (
        [f"weights {'by row' if residual.array else weights.expression.label}"] if weights else []
    )
    parts += model._heading or [type(model).__name__] if model else []
    return ", ".join(x.removeprefix("Residual sd: ") for x in parts) or "constant"
