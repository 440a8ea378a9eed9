"""Fit an additive system, and the result."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError, DataWarning, FormulaError, warn
from .._formula import Column, Relation, parse_relation
from .._model import select_rows
from .._named import Named
from .._summary import Summary
from .._table import KeptRows, Source, as_source
from .._variance import ResidualVariance, VarianceModel, requested_residual
from ._curve import FittedCurve, Outcome
from ._names import listed, parameters_of, start_values
from ._system_estimate import System, SystemEstimate, estimate_system

# Rounded masses miss their total by less than this share, summed over the trees.
_ROUNDING = 0.01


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
            return self._scaled_variances[self._place].sigma
        if any(
            residual_variance.model or residual_variance.weights
            for residual_variance in self._scaled_variances
        ):
            return math.nan
        return math.sqrt(self.system_variance * self._estimate.errors.sum())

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
        return (
            self._scaled_variances if self._place is None else [self._scaled_variances[self._place]]
        )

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


def fit_system(
    formulas: Sequence[str],
    data: Any,
    *,
    total: str | None = None,
    start: Mapping[str, float] | None = None,
    weights: Mapping[str, Any] | None = None,
    variance: Mapping[str, VarianceModel] | None = None,
    joint: bool = True,
    iterate: bool = False,
    first_stage: str = "sum",
    missing: str = "drop",
    threads: int | None = None,
) -> SystemFit:
    """Fit components that add up, by weighted non-linear seemingly unrelated regression.

    Args:
        formulas: One for each component, as for `fit_nonlinear`. They may share parameters.
        data: A table with every component of each tree. A row is used in all equations or none.
        total: The column of the measured total, which then has an equation too: the sum. That is
            Parresol's method, whose standard errors can be far too small.
        start: Start values by name, as for `fit_nonlinear`.
        weights: By response, the total's included: a column, an expression or an array.
        variance: By response, a variance model. The first stage estimates it.
        joint: False fits each equation alone, and sums them.
        iterate: Whether to estimate the error covariance again until it settles.
        first_stage: Where the total's residuals for the error covariance come from: the "sum" of
            the components' separate fits, or the total's "own" regression.
        missing: "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
        threads: The most to use. No bit of the result depends on it.
    """
    relations, source = _relations(formulas, total), as_source(data)
    _check_options(total, joint, iterate, first_stage)
    names = list(dict.fromkeys(name for x in relations for name in x.right.columns))
    given, parameters = start_values(start, names, source), _parameters(relations, source, joint)
    responses = [x.response for x in relations] + ([] if total is None else [total])
    weights = _by_response(weights, "weights", responses)
    variance = _by_response(variance, "variance", responses)
    residual_variances = []
    for name in responses:
        residual_variance, source = requested_residual(
            name, weights.get(name), variance.get(name), source
        )
        residual_variances.append(residual_variance)
    system = System(
        relations,
        total,
        parameters,
        tuple(residual_variances),
        given,
        joint,
        iterate,
        first_stage,
        threads,
    )
    source = _complete_rows(system, source, missing)
    _check_sums(system, source)
    return fitted_system(system, source)


def _relations(formulas: Sequence[str], total: str | None) -> tuple[Relation, ...]:
    if not isinstance(formulas, list | tuple) or len(formulas) < 2:
        raise FormulaError(
            "a system is a list of two or more formulas, such as ['wood ~ a*d^b', 'bark ~ c*d^e']."
            " For one equation, use fit_nonlinear."
        )
    relations = tuple(map(parse_relation, formulas))
    responses = [*(relation.response for relation in relations), total]
    for relation in relations:
        if not isinstance(relation.left, Column):
            raise FormulaError(
                f"components must add up, so {relation.left.label} cannot be a response of a "
                "system. Fit the column itself, with weights or a variance model."
            )
        if responses.count(relation.response) > 1:
            raise FormulaError(
                f"the response {relation.response!r} is given twice. Each component has one "
                "equation, and the total's is their sum."
            )
        if used := [name for name in relation.right.columns if name in responses]:
            raise FormulaError(
                f"{used[0]!r} is a response of the system, so it cannot also predict, as it does "
                f"in {relation.text!r}. Write its equation in its place."
            )
    return relations


def _check_options(total: Any, joint: Any, iterate: Any, first_stage: Any) -> None:
    if total is not None and not isinstance(total, str):
        raise TypeError(f"total must be the name of a column, not {type(total).__name__}.")
    for option, value in {"joint": joint, "iterate": iterate}.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{option} must be True or False, not {value!r}.")
    if first_stage not in ("sum", "own"):
        raise ValueError(f"first_stage must be 'sum' or 'own', not {first_stage!r}.")
    if iterate and not joint:
        raise ValueError("separate fits have nothing to iterate. Leave out iterate or joint.")
    if first_stage == "own" and (total is None or not joint):
        raise ValueError("first_stage='own' is for a joint fit with the total's column in total=.")


def _parameters(relations: Sequence[Relation], source: Source, joint: bool) -> tuple[str, ...]:
    names = [name for relation in relations for name in parameters_of(relation, source)]
    if not joint and (shared := [x for x in dict.fromkeys(names) if names.count(x) > 1]):
        raise FormulaError(
            f"equations that share {listed(shared)} cannot be fitted separately. Give each its own "
            "names, or leave out joint=False."
        )
    return tuple(dict.fromkeys(names))


def _by_response(given: Any, option: str, responses: Sequence[str]) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"a system's {option} is a dict by response, such as {{{responses[0]!r}: ...}}, not "
            f"{type(given).__name__}."
        )
    if unknown := [name for name in given if name not in responses]:
        raise FormulaError(
            f"{option} has {unknown[0]!r}, but the system's responses are {listed(responses)}. The "
            "total is one only if total= names its column."
        )
    return given


def _complete_rows(system: System, source: Source, missing: str) -> Source:
    columns, weightings = (
        system.columns(source),
        {x.weights: None for x in system.residual_variances},
    )
    # Rows of weight 0 go first, since a gap in one of them is no fault.
    for weights in sorted(weightings, key=lambda x: x is None):
        source = select_rows(source, columns, weights, missing)
    if source.n <= len(system.parameters):
        raise DataError(
            f"the system has {len(system.parameters)} parameters, so it needs more rows than "
            f"{source.n}."
        )
    return source


def _check_sums(system: System, source: Source) -> None:
    parts = {name: source.numbers(name) for name in system.components}
    whole = np.sum(list(parts.values()), axis=0)
    for name, part in parts.items():
        if len(parts) > 2 and _misses(part, whole - part) < _ROUNDING:
            raise FormulaError(
                f"{name!r} is the sum of the other responses, so the system would count it twice. "
                f"Leave its equation out, and pass total={name!r}."
            )
    if system.total is not None:
        total = source.numbers(system.total)
        if _misses(total, whole) > _ROUNDING:
            row = int(np.abs(total - whole).argmax())
            warn(
                f"{system.total!r} is not the sum of {listed(system.components)}: in row "
                f"{source.position(row)} it is {total[row]:.6g}, and they give {whole[row]:.6g}. "
                "A component that has no equation biases the others.",
                DataWarning,
            )


def _misses(total: Any, parts: Any) -> float:
    return float(np.abs(total - parts).sum() / max(np.abs(total).sum(), 1e-300))
