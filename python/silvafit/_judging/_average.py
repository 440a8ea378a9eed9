"""Bayesian model averaging (Picard, Saint-André and Henry 2012, section 7.5.3)."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._errors import ConvergenceWarning, DataError, DataWarning, warn
from .._model import (
    Budget,
    CompleteRows,
    Error,
    Independent,
    Model,
    Named,
    Passed,
    Request,
    Shared,
    ValidRange,
    Weights,
)
from .._model._measurement import measurement_variances
from .._simulation import Scene
from .._table import Source, Table, as_source
from .._variance import VarianceModel
from ._mixture import Mixture, central_interval, fit_mixture
from ._reference import (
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
    request = Request(correction=correction, random=random).checked()
    observed = shared_response(named, source, response)
    if variance is not None:
        observed = np.where(np.isnan(variance._variances(source)), np.nan, observed)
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
    relative = np.ones(source.n) if variance is None else variance._variances(source)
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
        self._df, self._range = math.inf, ValidRange({})

    def __repr__(self) -> str:
        shares = ", ".join(f"{name!r} {weight:.3f}" for name, weight in self.weights.items())
        return f"<Average of {self.response}: {shares}>"

    @property
    def response(self) -> str:
        return self._response

    @property
    def models(self) -> Mapping[str, Model]:
        return Named(self._models)

    @property
    def weights(self) -> Mapping[str, float]:
        """They sum to one."""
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
        return self._mixture.converged

    @property
    def iterations(self) -> int:
        return self._mixture.iterations

    def variances(self, data: Any, *, random: bool = True) -> Table:
        """Each row's variance `between` the models and `within` them, and the `total`."""
        source = as_source(data)
        rows = self._complete_rows(source, random)
        self._inspect(rows.source, random)
        between = rows.spread(self._between(self._means(rows.source, random)))
        within = 0 * between + self._residual_variance(source, None)
        return Table({"between": between, "within": within, "total": between + within})

    def in_range(self, data: Any) -> Flags:
        """Whether each row lies inside every member's range."""
        source = as_source(data)
        inside: Flags = np.all([model.in_range(source) for model in self._members], axis=0)
        return inside

    @property
    def _members(self) -> list[Model]:
        return list(self._models.values())

    @property
    def _within(self) -> float:
        return float(self._mixture.weights @ np.square(self._mixture.sigmas))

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

    def _complete_rows(self, source: Source, random: bool) -> CompleteRows:
        lacking = [model._complete_rows(source, random).lacking for model in self._members]
        return CompleteRows(source, (), np.any(lacking, axis=0))

    def _measured_inputs(self, random: bool) -> Collection[str]:
        return [name for model in self._members for name in model._measured_inputs(random)]

    def _signed_inputs(self) -> list[str]:
        return [name for model in self._members for name in model._signed_inputs()]

    def _range_reports(self, source: Source, random: bool) -> list[str]:
        return [
            f"in {name!r}, {report}"
            for name, model in self._models.items()
            for report in model._range_reports(source, random)
        ]

    def _doubt(self, source: Source, random: bool) -> None:
        for model in self._members:
            model._doubt(source, random)

    def _warn_left_out(self, source: Source, kind: str) -> None:
        names = [name for name, x in self._models.items() if "coefficients" in x._unreported]
        if names and kind == "confidence":
            warn(
                f"this leaves out the error of the coefficients of {names[0]!r}, which has neither "
                "cov nor se.",
                DataWarning,
            )

    def _mean(self, source: Source, random: bool) -> Floats:
        return self._mixture.weights @ self._means(source, random)

    def _mean_variance(self, source: Source, random: bool) -> Floats:
        return np.square(self._interval(source, self._request(random), 0.95)["se"])

    def _residual_variance(self, source: Source, weights: Weights | None) -> Floats:
        return self._within * self._relative(source, weights)

    def _interval(self, source: Source, request: Request, level: float) -> dict[str, Floats]:
        """The mixture's own quantiles. Each member's spread is its σ for a new observation, and
        its own standard error for the mean."""
        weights, means = self._mixture.weights, self._means(source, request.random)
        own = self._request(request.random)
        variances = np.zeros(means.shape)
        for model, sigma, variance in zip(
            self._members, self._mixture.sigmas, variances, strict=True
        ):
            if request.kind == "prediction":
                variance += sigma**2 * self._relative(source, request.weights)
            elif "coefficients" not in model._unreported:
                variance += np.square(model._interval(source, own, level)["se"])
            function = partial(model._estimate_for, request=own)
            variance += sum(measurement_variances(function, source, request.errors))
        se = np.sqrt(self._between(means) + weights @ variances)
        lower, upper = np.where(np.isnan(se), np.nan, [[-np.inf], [np.inf]])
        rows = np.isfinite(se)
        lower[rows], upper[rows] = central_interval(
            weights, means[:, rows], np.sqrt(variances[:, rows]), level
        )
        return {"estimate": weights @ means, "se": se, "lower": lower, "upper": upper}

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        """All rows follow one member, and share the error of its coefficients."""
        self._warn_left_out(source, "confidence")
        weights, means = self._mixture.weights, self._means(source, random)
        mean, residual = weights @ means, np.zeros(source.n)
        errors: list[Error] = [Shared((means - mean).T * np.sqrt(weights))]
        for model, weight, sigma in zip(self._members, weights, self._mixture.sigmas, strict=True):
            shared = model._budget(source, random, self._back_correction).model
            errors += [Passed(error, math.sqrt(weight)) for error in shared]
            residual += weight * _unshared(sigma**2 * self._relative(source, None), shared)
        return Budget(mean, errors, [Independent(residual)])

    def _draw(self, scene: Scene) -> Any:
        source, values = scene.source, []
        own = replace(scene, correction=self._back_correction, weights=None)
        for model, sigma in zip(self._members, self._mixture.sigmas, strict=True):
            if scene.kind != "prediction":
                values.append(model._draw(own))
                continue
            shared = model._budget(source, scene.random, own.correction).model
            sd = np.sqrt(_unshared(sigma**2 * self._relative(source, scene.weights), shared))
            mean = model._draw(replace(own, kind="expectation"))
            values.append(mean + scene.noise((id(self), "residual"), sd))
        return scene.choose((id(self), "member"), self._mixture.weights.tolist(), values)

    def _relative(self, source: Source, weights: Weights | None) -> Floats:
        """Each row's residual variance over σ²."""
        relative = self._variance._variances(source) if self._variance else np.ones(source.n)
        with np.errstate(divide="ignore"):
            return relative / weights.values(source) if weights else relative


def _unshared(variances: Floats, shared: Iterable[Error]) -> Floats:
    """A member's σ was measured on its whole error, so the share of that which its coefficients
    give each row must not be counted twice."""
    count = len(variances)
    own = sum(error.of_sums(np.ones(count), np.arange(count), count) for error in shared)
    return np.maximum(variances - own, 0)
