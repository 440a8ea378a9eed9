"""Positive components that add up. cpp/src/predictor/shares.cpp has the method."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._arrays import Flags, Floats, Positions, read_only
from .._design import Grouping
from .._engine import Family
from .._model import Budget, Error, Fit, Independent, Model, Request, covariance_root, passed
from .._simulation import Simulator
from .._table import KeptRows, Source
from .._variance import ResidualVariance

if TYPE_CHECKING:
    from ._generalised import GeneralisedFit


@dataclass(frozen=True)
class _Correlated(Error):
    """Σ slope × error over some fits, whose sums have these correlations."""

    errors: Sequence[Sequence[Error]]
    slopes: Floats
    correlations: Floats

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        sd = np.zeros((len(self.slopes), count))
        for own, errors, slope in zip(sd, self.errors, weights * self.slopes, strict=True):
            variances = sum(x.of_sums(slope, groups, count) for x in errors)
            own[:] = np.copysign(np.sqrt(variances), np.bincount(groups, slope, count))
        variances = np.einsum("jg,jk,kg->g", sd, self.correlations, sd)
        return np.asarray(np.maximum(variances, 0))


def _mixed(errors: Sequence[Any], variances: Floats, correlations: Floats) -> list[Any]:
    """Independent errors, with the same variances and these correlations. The total's, which is the
    first, stays as it is, so that the components' draws add up to its own."""
    first, sd = correlations[:, :1], np.sqrt(np.maximum(variances, 0))
    rest = covariance_root(correlations[1:, 1:] - first[1:] * first[1:].T)
    root = np.hstack([first, np.vstack([np.zeros(len(rest)), rest])])
    units = [x * (1 / np.where(s > 0, s, np.inf)) for x, s in zip(errors, sd, strict=True)]
    return [
        s * sum(r * x for r, x in zip(row, units, strict=True) if r)
        for s, row in zip(sd, root, strict=True)
    ]


class PositiveComponents(Fit):
    """A component of a fit with a log link, a weighted sum of some, or one's share of the total.

    It predicts, and has no coefficients or tests of its own: for those, fit the component alone.
    """

    def __init__(self, total: "GeneralisedFit", weights: Floats, share: bool, name: str) -> None:
        self._total, self._weights, self._share, self._response = total, weights, share, name
        self._fits, self._correlations = [total, *total._parts], total._correlations
        self._df, self._ranges = total._df, total._ranges
        self._unreported = ("residual",) if share else ()

    def __repr__(self) -> str:
        return f"<{self.response} of {self._total!r}>"

    @property
    def response(self) -> str:
        return self._response

    @property
    def n(self) -> int:
        return self._total.n

    @property
    def rows(self) -> Positions:
        return self._total.rows

    @property
    def edf(self) -> float:
        """The largest among the own fits of the components in it."""
        return max((x.edf for x in self._used), default=0.0)

    @cached_property
    def fitted(self) -> Floats:
        """The means of the rows used, random effects included."""
        own = np.array([x.fitted for x in self._total._parts])
        return read_only(
            self._weights @ own / own.sum(axis=0) * (1 if self._share else self._total.fitted)
        )

    @cached_property
    def residuals(self) -> Floats:
        """Observed less fitted, not weighted."""
        return read_only(self._observed(self._kept.source()) - self.fitted)

    @property
    def _used(self) -> list["GeneralisedFit"]:
        return [x for x, w in zip(self._total._parts, self._weights, strict=True) if w]

    def _inputs(self, random: bool) -> Iterable[str]:
        return self._total._inputs(random)

    def _measured_inputs(self, random: bool) -> Collection[str]:
        return self._total._measured_inputs(random)

    def _random_groupings(self) -> Iterable[Grouping]:
        return self._total._random_groupings()

    @property
    def _residuals(self) -> Sequence[ResidualVariance]:
        return self._total._residuals

    def _neighbours(self) -> Iterator[Model]:
        """Those of the total, whose variances carry most of a component's."""
        for near in self._total._neighbours():
            vars(near).update(_parts=self._total._parts, _correlations=self._correlations)
            yield PositiveComponents(
                cast("GeneralisedFit", near), self._weights, self._share, self.response
            )

    def _satterthwaite(self, variances: Floats) -> Floats:
        return self._total._satterthwaite(variances)

    def _slopes(self, source: Source, request: Request) -> tuple[Floats, Floats]:
        """The means, and their derivatives in each fit's linear predictor."""
        shares = np.array([x._estimate_for(source, request) for x in self._total._parts])
        shares /= shares.sum(axis=0)
        total = 1.0 if self._share else self._total._estimate_for(source, request)
        weighted = self._weights @ shares
        of_parts = total * shares * (self._weights[:, None] - weighted)
        return total * weighted, np.vstack([total * weighted * (not self._share), of_parts])

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        request = Request("prediction", "original", correction, random)
        mean, slopes = self._slopes(source, request)
        model = [x._coefficient_errors(source, random) for x in self._fits]
        effects = [x._effect_errors(source, random) for x in self._fits]
        shared, name = _Correlated(effects, slopes, self._correlations[1]), self.response
        residual = passed([shared] * any(effects), 1.0, source=f"{name} effects")
        if not self._share:
            own = Independent(self._answer("residual_variance", source, request)[0])
            residual += passed([own], 1.0, source=f"{name} residuals")
        of_model = _Correlated(model, slopes, self._correlations[0])
        return Budget(mean, passed([of_model], 1.0, source=f"{name} coefficients"), residual)

    def _coefficient_errors(self, source: Source, random: bool) -> Sequence[Error]:
        return self._budget(source, random, "none").model

    def _draw_mean(self, simulator: Simulator) -> Any:
        """Each fit's errors are drawn alone, and they are then mixed to their correlations."""
        source, fits, request = simulator.source, self._fits, Request.of(simulator)
        linked = Request(scale="link", random=simulator.random)
        whole = np.square([x._interval(source, linked, 0.95)["se"] for x in fits])
        # Under a log link, averaging adds half the unknown effects' variance.
        halves = [
            x._answer("correction", source, replace(request, correction="normal"))[1] for x in fits
        ]
        centres = [simulator.program.value(x._without_error._draw_mean(simulator)) for x in fits]
        errors = [x._draw_mean(simulator) - c for x, c in zip(fits, centres, strict=True)]
        errors = _mixed(errors, whole - 2 * np.array(halves), self._correlations[0])
        if simulator.kind == "expectation":
            effects = [x * (simulator.correction != "none") for x in halves]
        else:
            effects = [x._draw_effects(simulator) for x in fits]
            effects = _mixed(effects, 2 * np.array(halves), self._correlations[1])
        total, *own = (np.exp(c + e + u) for c, e, u in zip(centres, errors, effects, strict=True))
        share = sum(w * x for w, x in zip(self._weights, own, strict=True) if w) / sum(own)
        return share if self._share else total * share

    def _draw_on_model_scale(self, simulator: Simulator) -> Any:
        mean = self._draw_mean(simulator)
        return simulator.program.apply("log", mean / (1 - mean) if self._share else mean)

    def _draw(self, simulator: Simulator) -> Any:
        mean, key = self._draw_mean(simulator), (id(self._total), *self._weights.tolist())
        if simulator.kind != "prediction" or self._share:
            return mean
        request = replace(Request.of(simulator), scale="model")
        variances = self._answer("residual_variance", simulator.source, request)[0]
        if self._weights.min() < 0 or not self._used:
            return mean + simulator.noise(key, np.sqrt(variances))
        family = self._used[0]._family
        if self._weights.max() != 1 or len(self._used) > 1:
            powers = [x.power if x.family == "tweedie" else 1.2 for x in self._used]
            family = Family("tweedie", "log", float(np.mean(powers)))
        dispersions = variances / family.core.variance(
            self._estimate_for(simulator.source, request)
        )
        eta = simulator.program.apply("log", mean)
        return family.drawn(simulator.program, key, eta, dispersions)

    @property
    def _kept(self) -> KeptRows:
        return self._total._kept

    @property
    def _keeps_rows(self) -> bool:
        return self._total._keeps_rows

    def _refit(self, source: Source) -> "PositiveComponents":
        return PositiveComponents(
            self._total._refit(source), self._weights, self._share, self.response
        )

    def _leverages(self) -> Floats:
        return np.asarray(np.mean([x._leverages() for x in self._used], axis=0))

    def _scaled_residuals(self) -> tuple[Floats, float]:
        sd = self.residual_sd(self._kept.source())
        return self.residuals / sd, self.n - self.edf

    def _likelihood(self) -> None:
        return None

    def _has_mean(self, source: Source) -> Flags:
        return self._total._has_mean(source)

    def _observed(self, source: Source) -> Floats:
        own = self._weights @ np.array([x._observed(source) for x in self._total._parts])
        with np.errstate(invalid="ignore"):
            return np.asarray(own / self._total._observed(source) if self._share else own)
