"""A fitted additive system."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from .._arrays import Floats
from .._mixed._summary import Summary
from .._named import Named
from .._table import KeptRows, Source
from .._variance import ResidualVariance, VarianceModel
from ._fitted_curve import FittedCurve, Outcome
from ._system_estimate import System, SystemEstimate, estimate_system


def fitted_system(system: System, source: Source) -> "SystemFit":
    """For complete rows."""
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
    ) -> None:
        """`loglik` is needed only where the outcome has no rows."""
        self._saved_loglik = loglik
        self._system, self._estimate, self._outcome = system, estimate, outcome
        self._component = component
        right = system.sum if component is None else system.relations[component].right
        self._compiled = system.own(right)
        places = system.places(self._compiled)
        self._theta = estimate.theta[places]
        self._covariance = estimate.covariance[np.ix_(places, places)]
        self._ranges = outcome.ranges_in(self._compiled)
        # The place of this response's own equation, which a total without a column lacks.
        self._place = len(system.relations) if component is None and system.total else component
        count = len(places) if self._place is None else estimate.counts[self._place]
        self._df = float(self.n - count)

    def __repr__(self) -> str:
        stalled = "" if self.converged else ", not converged"
        return (
            f"<SystemFit of {self.response} in {len(self.components)} equations: n {self.n:,}, "
            f"{len(self._theta)} parameters{stalled}>"
        )

    @property
    def response(self) -> str:
        if self._place is None:
            return " + ".join(self.components)
        return self._system.responses[self._place]

    @property
    def formula(self) -> str:
        """This component's equation, or the total's as the sum of all."""
        if self._component is not None:
            return self._system.relations[self._component].text
        return f"{self.response} ~ {self._system.sum.text}"

    @property
    def components(self) -> tuple[str, ...]:
        """The responses of the equations."""
        return self._system.components

    def __getitem__(self, response: str) -> "SystemFit":
        """One component, or the total by its column's name, as a fit."""
        place = Named((name, i) for i, name in enumerate(self._system.responses))[response]
        component = place if place < len(self.components) else None
        return SystemFit(self._system, self._estimate, self._outcome, component, self._saved_loglik)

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
            return self._scatters[self._place].sigma
        if any(scatter.model or scatter.weights for scatter in self._scatters):
            return math.nan
        return math.sqrt(self.system_variance * self._estimate.errors.sum())

    @property
    def variance(self) -> VarianceModel | None:
        """This response's variance model with its fitted values, if it has one."""
        return None if self._place is None else self._scatters[self._place].model

    @cached_property
    def loglik(self) -> float:
        """The joint normal log-likelihood of all components at the estimates, with the error
        covariance that suits them best. The fit does not maximise it."""
        if self._saved_loglik is not None:
            return self._saved_loglik
        source, count = self._kept.source(), len(self.components)
        sd = np.sqrt([scatter.variances(source) for scatter in self._estimate.scatters[:count]])
        scaled = np.array([self[name].residuals for name in self.components]) / sd
        determinant = np.linalg.slogdet(scaled @ scaled.T / self.n)[1]
        constant = count * (math.log(2 * math.pi) + 1)
        return float(-self.n / 2 * (constant + determinant) - np.log(sd).sum())

    @property
    def aic(self) -> float:
        """From `loglik`, with all parameters, the components' covariance and variance models."""
        count = len(self.components)
        pairs = zip(self._system.scatters[:count], self._estimate.scatters, strict=False)
        variances = sum(
            found.model._parameters
            for asked, found in pairs
            if found.model and asked.model and not asked.model._known
        )
        estimated = len(self._estimate.theta) + count * (count + 1) / 2 + variances
        return 2 * estimated - 2 * self.loglik

    def summary(self) -> Summary:
        """A printable report, with the correlations of the equations' errors."""
        system = self._system
        method = ("Iterated" if system.iterate else "Two-step") + " seemingly unrelated regression"
        heading = [
            f"{method if system.joint else 'Separate fits'}: {self.response}, n {self.n:,}",
            *(f"  {relation.text}" for relation in system.relations),
        ]
        correlations = {
            f"{first}, {second}": float(self._correlations[i, j])
            for (i, first), (j, second) in combinations(enumerate(system.responses), 2)
        }
        caution = (
            "The total's equation counts each tree's errors twice, so these standard errors can "
            "be far too small. Leave out total= for sound ones."
        )
        return self._summary(heading, correlations, [caution] * self._estimate.counts_total)

    @cached_property
    def _scatters(self) -> list[ResidualVariance]:
        variances = self.system_variance * np.diag(self._estimate.errors)
        return list(map(ResidualVariance.times, self._estimate.scatters, variances.tolist()))

    @cached_property
    def _correlations(self) -> Floats:
        sd = np.sqrt(np.diag(errors := self._estimate.errors))
        sd[sd == 0] = 1
        return np.asarray(errors / np.outer(sd, sd))

    def _left_side(self) -> Floats:
        return self._observed(self._kept.source())

    @property
    def _residuals(self) -> Sequence[ResidualVariance]:
        return self._scatters if self._place is None else [self._scatters[self._place]]

    @property
    def _residual_correlations(self) -> Floats | None:
        return self._correlations if self._place is None else None

    @cached_property
    def _parts(self) -> Mapping[str, "SystemFit"]:
        return {name: self[name] for name in self.components}

    def _component_models(self) -> Mapping[str, "SystemFit"]:
        return self._parts if self._component is None else {}

    def _named_components(self) -> Mapping[str, "SystemFit"]:
        return {name: self[name] for name in self._system.responses}

    def _refit(self, source: Source) -> "SystemFit":
        whole = fitted_system(self._system, source)
        return whole if self._component is None else whole[self.response]

    def _observed(self, source: Source) -> Floats:
        names = self.components if self._place is None else (self.response,)
        return np.asarray(np.sum([source.numbers(name) for name in names], axis=0))

    def _likelihood(self) -> None:
        return None
