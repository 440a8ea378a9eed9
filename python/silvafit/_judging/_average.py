"""Bayesian model averaging (Picard, Saint-André and Henry 2012, section 7.5.3)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._errors import ConvergenceWarning, DataError, DataWarning, warn
from .._model import Budget, Error, Independent, Model, Passed, Request, Shared
from .._named import Named
from .._records import (
    ANY_NUMBER,
    FLAG,
    MODEL,
    TEXT,
    VECTOR,
    WHOLE,
    Array,
    Pairs,
    Record,
    require,
)
from .._simulation import Simulator
from .._table import Source, Table, as_source
from .._variance import VARIANCE, ResidualVariance, VarianceModel, Weights
from ._mixture import Mixture, fit_mixture
from ._validation import (
    named_models,
    parameter_count,
    require_finite,
    shared_response,
    usable_rows,
)


def average(
    models: Mapping[str, Model],
    data: Any,
    *,
    response: str | None = None,
    variance: VarianceModel | None = None,
    correction: str = "normal",
    random: bool = True,
) -> "Average":
    """The mixture of some models that best describes the measured response of `data`.

    Each model's predictions on the original scale, back-transformed with `correction`, are taken
    to have normal errors of one size. EM estimates those sizes and the models' weights. `response`
    names the measured column if the models call it otherwise. `variance`, such as
    `VarPower("d", exponent=2.3)`, lets all the errors grow with the tree.
    """
    _check_variance(variance)
    named, source = named_models(models, 2), as_source(data)
    if linked := [
        x for x, model in named.items() if getattr(model, "link", "identity") != "identity"
    ]:
        warn(
            f"an average has normal errors, and not the family of {linked[0]!r}, so its bounds can "
            "leave the response's range. Use its estimates, and a member's bounds.",
            DataWarning,
        )
    request = Request(correction=correction, random=random).checked()
    observed = shared_response(named, source, response)
    if variance is not None:
        observed = np.where(
            np.isnan(ResidualVariance(1.0, variance).variances(source)), np.nan, observed
        )
    source, observed = usable_rows(named, source, observed, random)
    if source.n < 2 * len(named):
        raise DataError(
            f"{len(named)} models have a weight and a sigma each, so they need at least "
            f"{2 * len(named)} rows, and there are {source.n}."
        )
    errors = []
    for name, model in named.items():
        model._inspect(source, random)
        errors.append(model._estimate_for(source, request) - observed)
        require_finite(repr(name), errors[-1], source)
    relative = (
        np.ones(source.n) if variance is None else ResidualVariance(1.0, variance).variances(source)
    )
    mixture = fit_mixture(np.array(errors) / np.sqrt(relative))
    mixture = replace(mixture, loglik=mixture.loglik - float(np.log(relative).sum()) / 2)
    _warn_of(mixture, list(named))
    response = response or next(iter(named.values())).response
    return Average(named, mixture, response, correction, variance)


def _check_variance(variance: Any) -> None:
    if variance is not None and not (isinstance(variance, VarianceModel) and variance._known):
        raise ValueError(
            "variance must come with its values, as VarPower('d', exponent=2.3) or a fit's "
            f".variance does, and {variance!r} does not."
        )


def _warn_of(mixture: Mixture, names: list[str]) -> None:
    if not mixture.converged:
        warn(
            f"the weights had not settled after {mixture.iterations:,} iterations. Some of the "
            "models predict nearly alike, so the data barely choose between them.",
            ConvergenceWarning,
        )
    if mixture.collapsed.any():
        warn(
            f"{names[int(mixture.collapsed.argmax())]!r} predicts some rows exactly, so its sigma "
            "fell to zero and the intervals are too narrow. Average on rows that it was not "
            "fitted to.",
            DataWarning,
        )


class Average(Model):
    """The result of `average`: the response follows member m with probability `weights[m]`, with
    a normal error of size `sigmas[m]`. Its own scale is the original one."""

    def __init__(
        self,
        models: Mapping[str, Model],
        mixture: Mixture,
        response: str,
        correction: str,
        variance: VarianceModel | None,
    ) -> None:
        self._models, self._mixture = dict(models), mixture
        self._response, self._back_correction = response, correction
        self._variance = variance
        self._df, self._ranges = math.inf, {}

    def __repr__(self) -> str:
        shares = ", ".join(f"{name!r} {weight:.3f}" for name, weight in self.weights.items())
        return f"<Average of {self.response}: {shares}>"

    @property
    def response(self) -> str:
        return self._response

    @property
    def models(self) -> Mapping[str, Model]:
        """The members by name."""
        return Named(self._models)

    @property
    def weights(self) -> Mapping[str, float]:
        """Each member's probability. They sum to one."""
        return Named(zip(self._models, self._mixture.weights.tolist(), strict=True))

    @property
    def sigmas(self) -> Mapping[str, float]:
        """Each model's error in the rows where it is the best."""
        return Named(zip(self._models, self._mixture.sigmas.tolist(), strict=True))

    @property
    def loglik(self) -> float:
        """The mixture's log-likelihood on the rows that it was averaged on."""
        return self._mixture.loglik

    @property
    def converged(self) -> bool:
        """Whether EM reached an optimum."""
        return self._mixture.converged

    @property
    def iterations(self) -> int:
        """The number of EM steps."""
        return self._mixture.iterations

    def variances(self, data: Any, *, random: bool = True) -> Table:
        """Each row's variance `between` the models and `within` them, and the `total`."""
        source = as_source(data)
        rows = self._complete_rows(source, random)
        self._inspect(rows.source, random)
        between = rows.spread(self._between(self._means(rows.source, random)))
        within = 0 * between + self._residual_variance(source, None)
        return Table({"between": between, "within": within, "total": between + within})

    @property
    def _members(self) -> list[Model]:
        return list(self._models.values())

    @property
    def _parameter_count(self) -> float:
        """The members' mean number, and the free weights."""
        counts = [parameter_count(model) for model in self._members]
        return float(self._mixture.weights @ counts) + len(counts) - 1

    def _request(self, random: bool) -> Request:
        return Request("confidence", "original", self._back_correction, random)

    def _means(self, source: Source, random: bool) -> Floats:
        request = self._request(random)
        return np.array([model._estimate_for(source, request) for model in self._members])

    def _between(self, means: Floats) -> Floats:
        weights = self._mixture.weights
        between: Floats = weights @ np.square(means - weights @ means)
        return between

    def _inputs(self, random: bool) -> Iterable[str]:
        return [name for model in self._members for name in model._inputs(random)]

    def _warn_left_out(self, source: Source, kind: str) -> None:
        names = [name for name, x in self._models.items() if "coefficients" in x._unreported]
        if names and kind == "confidence":
            warn(
                f"this leaves out the error of the coefficients of {names[0]!r}, which has neither "
                "cov nor se.",
                DataWarning,
            )

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        """All rows follow one member, and share the error of its coefficients."""
        self._warn_left_out(source, "confidence")
        weights, means = self._mixture.weights, self._means(source, random)
        mean, residual = weights @ means, np.zeros(source.n)
        between = Shared((means - mean).T * np.sqrt(weights))
        errors: list[Error] = [Passed(between, 1.0, source="choice of model")]
        for model, weight, sigma in zip(self._members, weights, self._mixture.sigmas, strict=True):
            shared = model._budget(source, random, self._back_correction).model
            errors += [Passed(error, math.sqrt(weight)) for error in shared]
            residual += weight * _unshared(sigma**2 * self._relative(source, None), shared)
        return Budget(mean, errors, [Independent(residual)])

    def _draw(self, simulator: Simulator) -> Any:
        source, values = simulator.source, []
        of_members = replace(simulator, correction=self._back_correction, weights=None)
        for model, sigma in zip(self._members, self._mixture.sigmas, strict=True):
            if simulator.kind != "prediction":
                values.append(model._draw(of_members))
                continue
            shared = model._budget(source, simulator.random, of_members.correction).model
            sd = np.sqrt(_unshared(sigma**2 * self._relative(source, simulator.weights), shared))
            mean = model._draw(replace(of_members, kind="expectation"))
            values.append(mean + simulator.noise((id(self), "residual"), sd))
        return simulator.choose((id(self), "member"), self._mixture.weights.tolist(), values)

    def _relative(self, source: Source, weights: Weights | None) -> Floats:
        """Each row's residual variance over σ²."""
        return ResidualVariance(1.0, self._variance, weights).variances(source)


def _unshared(variances: Floats, shared: Iterable[Error]) -> Floats:
    """A member's σ was measured on its whole error, so the share of that which its coefficients
    give each row must not be counted twice."""
    count = len(variances)
    of_coefficients = sum(
        error.of_sums(np.ones(count), np.arange(count), count) for error in shared
    )
    return np.maximum(variances - of_coefficients, 0)


def _average(
    models: dict[str, Model],
    weights: Floats,
    sigmas: Floats,
    collapsed: Flags,
    loglik: float,
    iterations: int,
    converged: bool,
    response: str,
    correction: str,
    variance: VarianceModel | None,
) -> Average:
    require(len(models) == len(weights) == len(sigmas) == len(collapsed), "unequal sizes")
    require(weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6, "the weights must sum to one")
    require(sigmas.min() >= 0, "a sigma is negative")
    Request(correction=correction).checked()
    _check_variance(variance)
    mixture = Mixture(weights, sigmas, collapsed, loglik, iterations, converged)
    return Average(models, mixture, response, correction, variance)


Record(
    "average",
    Average,
    _average,
    models=(Pairs(TEXT, MODEL, 2), "_models"),
    weights=(VECTOR, "_mixture.weights"),
    sigmas=(VECTOR, "_mixture.sigmas"),
    collapsed=(Array("b1", 1), "_mixture.collapsed"),
    loglik=ANY_NUMBER,
    iterations=WHOLE,
    converged=FLAG,
    response=TEXT,
    correction=(TEXT, "_back_correction"),
    variance=(VARIANCE, "_variance"),
)
