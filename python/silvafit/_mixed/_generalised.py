"""A fitted model with a family and a link."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._arrays import Floats, first_true, read_only
from .._design import Rows
from .._engine import Family
from .._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ExtrapolationWarning,
    silenced,
    warn,
)
from .._formula import Expression, Formula, numbers, parse_expression
from .._model import IDENTITY, Likelihood, Model, Request
from .._named import Named
from .._native import core
from .._simulation import Simulator
from .._table import Source
from ._calibration import Calibration, Trees, calibration_of
from ._estimate import Estimate
from ._goodness import Goodness, criteria
from ._mixed_fit import MixedFit, direction_of
from ._positive import PositiveComponents

# Sums what a task gives for some of the fitted rows, over all of them.
OverRows = Callable[[Callable[[Source], Floats]], Floats]


class GeneralisedFit(MixedFit):
    """The result of `fit` with a family or a link.

    Its coefficients, effects, variances and tests are on the link's scale. `predict` gives the
    mean, with unknown random effects at zero; `scale="original"` averages over them, and
    `scale="link"` gives the linear predictor.
    """

    # Of a total: its components' own fits, and how the scores and the random effects of all
    # correlate.
    _parts: Sequence["GeneralisedFit"] = ()
    _correlations: Sequence[Floats] = ()

    def __init__(self, estimate: Estimate, direction: Floats | None = None, name: str = "") -> None:
        super().__init__(estimate, None, name or estimate.design.formula.responses[0].label)
        assert estimate.family
        self._family, self._transform = estimate.family, IDENTITY
        self._df = self._df if self._family.has_dispersion else math.inf

    @property
    def sigma(self) -> float:
        """Of the Gaussian family: the residual standard deviation at weight 1."""
        self._require("sigma", self.family == "gaussian")
        return math.sqrt(self.dispersion)

    @property
    def dispersion(self) -> float:
        """φ at weight 1, of the Gaussian, gamma and Tweedie families; it follows any variance model
        as σ² does."""
        self._require("dispersion", self._family.has_dispersion)
        return self._sigma2 / self._family.core.unit

    @property
    def power(self) -> float:
        """Of the Tweedie family: the variance is φ times the mean to this power."""
        self._require("power", self.family == "tweedie")
        return self._family.shape

    @property
    def theta(self) -> float:
        """Of the negative binomial family: the variance is μ + μ²/θ."""
        self._require("theta", self.family == "negative_binomial")
        return self._family.shape

    def _checked(self) -> Self:
        """With a warning of each limit. A component's shape needs none: it only serves its
        bounds."""
        family, name = self._family, "power" if self.family == "tweedie" else "theta"
        if family.is_at_limit():
            simpler = "gamma" if name == "power" and family.shape > 1.5 else "poisson"
            advice = f" The data look like family={simpler!r}." * (family.shape > 1)
            warn(f"{name} is at its limit, {family.shape:.3g}.{advice}", ConvergenceWarning)
        self._warn_of_extremes()
        for fit in self._parts:
            fit._warn_of_extremes()
        return self

    def _warn_of_extremes(self) -> None:
        estimate, rows = self._estimate, self._estimate.fitted_rows
        parts = estimate.design.penalised_parts
        if rows is None or estimate.separated or not parts:
            return
        if self.family == "binomial":
            trials = self.n if rows.precisions is None else rows.precisions.sum()
            if few := [x.term for x in parts if x.random and trials < 3.5 * x.shape[0]]:
                warn(
                    f"{few[0]!r} has three trials or fewer to a level. Laplace's approximation is "
                    "then poor, and may have another optimum, so distrust that variance.",
                    DataWarning,
                )
        mean, y = self.fitted, rows.observed[:, 0]
        extreme = (y == 0) & (mean < 1e-9 * self._family.typical)
        if (extreme := extreme | (self.link == "logit") & (mean > 1 - 1e-9)).any():
            terms = ", ".join(map(repr, dict.fromkeys(x.term for x in parts)))
            warn(
                f"{self.response!r} is fitted as certain in {extreme.sum():,} rows (the first is "
                f"row {self.rows[extreme.argmax()]}): {terms} can set apart rows with no events, "
                "or nothing else (separation). Errors and draws there mean nothing. Leave those "
                "rows out, or use a plainer term.",
                ConvergenceWarning,
            )

    def _require(self, name: str, has: bool) -> None:
        if not has:
            raise AttributeError(f"the {self.family} family has no {name}.")

    @property
    def loglik(self) -> float:
        """Laplace's approximation to the REML or ML log-likelihood, as in glmmTMB."""
        assert self._estimate.laplace is not None
        return self._estimate.laplace

    @property
    def aic(self) -> float:
        """Conditional on the variances, with `edf` parameters, the family's and the variance
        model's."""
        count = self.edf + self._family.parameters + self._estimate.variance_parameters
        return self._deviance / self._sigma2 + self._goodness.saturated + 2 * count

    @property
    def deviance(self) -> float:
        """The rows' weighted deviances in all, not divided by a dispersion."""
        return self._deviance / self._family.core.unit

    @property
    def deviance_explained(self) -> float:
        """The share of the deviance of a common mean, with any offset, that the model takes
        away."""
        null = self._goodness.null_deviance
        return 1 - self._deviance / null if null > 0 else math.nan

    @property
    def r2_adjusted(self) -> float:
        """The same with each deviance over its degrees of freedom."""
        return 1 - (1 - self.deviance_explained) * (self.n - 1) / (self.n - self.edf)

    @property
    def _deviance(self) -> float:
        return self._estimate.residual_squares(self._direction)

    @property
    def _goodness(self) -> Goodness:
        assert self._estimate.goodness
        return self._estimate.goodness

    def overdispersion(self) -> Mapping[str, float]:
        """Whether counts or shares scatter more than their family allows: Pearson's `chi2`, its
        `df`, their `ratio`, and the one-sided `p`. It uses Farrington's form, which suits small
        counts."""
        found, df = self._goodness, self.n - self.edf
        if math.isnan(found.pearson):
            raise ValueError(
                "overdispersion is tested for counts, and for shares of several trials, that were "
                "fitted in memory. Other families estimate their dispersion, and zeros and ones "
                "cannot show it."
            )
        # A multiple of χ² with the statistic's own mean and variance.
        spread = found.spread**2 * df / self.n
        p = core.f_tail(found.pearson / df, 2 * df**2 / spread, math.inf)
        return Named({"ratio": found.pearson / df, "chi2": found.pearson, "df": df, "p": p})

    @property
    def _spread(self) -> str:
        names = [x for x in ("sigma", "dispersion", "power", "theta") if hasattr(self, x)]
        names = ["sigma"] if "sigma" in names else names
        values = "".join(f", {name} {getattr(self, name):.5g}" for name in names)
        return f"{self.family} with the {self.link} link{values}"

    @property
    def _quality(self) -> list[str]:
        lines = [f"deviance explained {self.deviance_explained:.1%}"]
        if not math.isnan(self._goodness.pearson):
            lines.append(
                "Overdispersion: ratio {ratio:.3g}, p {p:.3g}".format(**self.overdispersion())
            )
        return lines

    # One value a row.

    @cached_property
    def _eta(self) -> Floats:
        return self._estimate.rows.fitted[:, 0] + self._estimate.rows.offset

    @cached_property
    def fitted(self) -> Floats:
        """The means of the rows used, random effects included."""
        return read_only(self._family.core.mean(self._eta))

    @cached_property
    def _dispersions(self) -> Floats:
        precisions = None if self._family.counts else self._estimate.rows.precisions
        own = np.full(self.n, self._sigma2 / self._family.core.unit)
        return own if precisions is None else own / precisions

    def quantile_residuals(self, seed: int = 0) -> Floats:
        """Where each response lies in its fitted distribution, as a normal score (Dunn and Smyth
        1996). They are standard normal if the model is right. A count or a zero has a range of
        places, from which one is drawn."""
        from statistics import NormalDist

        y, phi = self._estimate.rows.observed[:, 0], self._dispersions
        upper = lower = self._family.core.cdf(y, self._eta, phi)
        if not self._family.has_dispersion:
            lower = self._family.core.cdf(
                np.where(y > 0, np.maximum(y - phi, 0), -1), self._eta, phi
            )
        elif self.family == "tweedie":
            lower = upper * (y > 0)
        places = np.random.default_rng(seed).uniform(np.minimum(lower, upper), upper)
        return np.fromiter(map(NormalDist().inv_cdf, np.clip(places, 1e-15, 1 - 1e-15)), float)

    @property
    def _working_residuals(self) -> Floats:
        return self.residuals / self._family.core.slope(self._eta)

    def _scaled_residuals(self) -> tuple[Floats, float]:
        variances = self._dispersions * self._family.core.variance(self.fitted)
        return self.residuals / np.sqrt(variances + 1e-300), self.n - len(self._estimate.estimated)

    def _leverages(self) -> Floats:
        weights = self._family.working(self._estimate.rows.observed[:, 0], self._eta)[2]
        return super()._leverages() * weights

    # Components.

    @property
    def formula(self) -> str:
        own = super().formula
        left = " + ".join(x.formula.partition("~")[0].strip() for x in self._parts)
        return f"{left} ~{own.partition('~')[2]}" if self._parts else own

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(x.response for x in self._parts) or super().components

    def combine(self, weights: Mapping[str, float]) -> Any:
        """A weighted sum of the components, as a model. Those not named get weight 0."""
        direction, name = direction_of(weights, self.components)
        if (direction == 1).all():
            return self
        if not self._parts:
            raise ValueError("this fit has one response. To scale it, use times().")
        if direction.min() == direction.max() > 0:
            return self.times(float(direction[0]), response=name)
        return PositiveComponents(self, direction, False, name)

    def share(self, component: str) -> Model:
        """A model of one component's share of the total, with confidence bounds within 0 and 1."""
        if not self._parts:
            raise ValueError("this fit has one response. Fit components, as 'stem + branch ~ ...'.")
        direction, name = direction_of({component: 1.0}, self.components)
        return PositiveComponents(self, direction, True, f"{name}/({self.response})")

    def _component_models(self) -> Mapping[str, Model]:
        return self._named_components()

    def _with_parts(self, parts: Sequence["GeneralisedFit"], over_rows: OverRows) -> Self:
        grams = over_rows(partial(_grams, [self, *parts]))
        # A column that is only rounding has no correlation.
        sizes = [np.sqrt(np.where(np.diag(x) > 1e-16, np.diag(x), np.inf)) for x in grams]
        self._parts, self._correlations = (
            parts,
            [
                np.where(np.eye(len(s)), 1.0, x / s / s[:, None])
                for x, s in zip(grams, sizes, strict=True)
            ],
        )
        return self

    # Calibrating, simulating and refitting.

    def calibrate(self, trees: Any, *, weights: Any = None) -> "GeneralisedFit":
        """A fit in which the new plots or sites of these trees have the mode of their effects, with
        its error. Nothing is fitted again, and calibrating again adds trees to the earlier ones."""
        own, estimate = self._trees(trees, weights), self._estimate
        y, unit = self._observed(own.source), self._family.core.unit
        self._family.check_response(
            self.response, y, bool(weights is not None or estimate.weighting), own.source.position
        )
        known, effects = y - own.residuals[:, 0], np.zeros(len(y))
        precisions = own.precisions if self._family.counts else own.precisions / unit
        for _ in range(200):
            _, score, weight = self._family.working(y, known + effects)
            weight = np.maximum(np.abs(weight), 1e-30)
            working = Trees(own.source, precisions * weight, (effects + score / weight)[:, None])
            found = calibration_of(estimate, working, self._calibration)
            step = (
                found.z.columns(Rows(own.source)).multiply(found.solution.coefficients, 1)[:, 0]
                - effects
            )
            if (size := np.abs(step).max()) < 1e-9:
                break
            effects += step / max(size, 1.0)
        else:
            raise DataError("the new levels' effects do not converge. Check the trees' units.")
        fit = self._with(found)
        with silenced(DataWarning, ExtrapolationWarning):
            fit._parts = [x.calibrate(trees, weights=weights) for x in self._parts]
        return fit

    def _with(self, calibration: Calibration) -> "GeneralisedFit":
        fit = self._of(self._estimate)
        fit._calibration, fit._sole_levels = calibration, self._sole_levels
        fit._parts, fit._correlations = self._parts, self._correlations
        return fit

    def _of(self, estimate: Estimate) -> "GeneralisedFit":
        return GeneralisedFit(estimate, None, self.response)

    @cached_property
    def _without_error(self) -> "GeneralisedFit":
        """It draws its estimates."""
        still = copy.copy(self)
        still._sigma = 0.0
        return still

    def _draw_on_model_scale(self, simulator: Simulator) -> Any:
        """On the link's, which has no residual."""
        eta = simulator.program.value(self._draw_mean(simulator))
        return eta if simulator.kind == "expectation" else eta + self._draw_effects(simulator)

    def _draw(self, simulator: Simulator) -> Any:
        eta, source, request = (
            self._draw_on_model_scale(simulator),
            simulator.source,
            Request.of(simulator),
        )
        if simulator.kind == "prediction":
            dispersions = self._answer("residual_variance", source, replace(request, scale="link"))
            return self._family.drawn(
                simulator.program, (id(self), "residual"), eta, dispersions[0]
            )
        if simulator.kind == "expectation":
            centre, added, slope = self._answer("correction", source, request)
            eta = eta + added + slope * (eta - centre)
        return self._family.drawn_mean(eta)

    def _observed(self, source: Source) -> Floats:
        return numbers(self._estimate.design.formula.responses[0], source)

    def _refit(self, source: Source) -> Self:
        refit = super()._refit(source)
        if not self._parts:
            return refit
        parts = [x._refit(source) for x in self._parts]
        return refit._with_parts(parts, lambda task: task(refit._kept.source()))

    def _criteria(
        self, source: Source, observed: Floats, predicted: Floats, request: Request
    ) -> dict[str, float]:
        self._family.check_response(self.response, observed, True, source.position)
        trials = np.ones(source.n)
        if self.family == "binomial":
            trials /= self._answer("residual_variance", source, replace(request, scale="link"))[0]
        return criteria(self._family, observed, predicted, trials)

    def _likelihood(self) -> Likelihood:
        plain, observed = super()._likelihood(), self._estimate.rows.observed[:, 0]
        zeros = self.family == "tweedie" and not observed.all()
        return replace(
            plain,
            value=self.loglik,
            parameters=plain.parameters - 1 + self._family.parameters,
            conditional_aic=self.aic,
            atoms="all" if not self._family.has_dispersion else "zero" if zeros else "no",
        )

    @property
    def _has_deletion_formula(self) -> bool:
        return False


def _grams(fits: Sequence[GeneralisedFit], source: Source) -> Floats:
    """The cross-products of the fits' standardised scores, and of their random effects."""
    columns = []
    for fit in fits:
        request = Request(
            scale="model", weights=None if fit._family.counts else fit._estimate.weighting
        )
        mean = fit._estimate_for(source, request)
        sd = np.sqrt(fit._answer("residual_variance", source, request)[0] + 1e-300)
        typical = fit._estimate_for(source, replace(request, random=False))
        columns.append([(fit._observed(source) - mean) / sd, np.log(mean / typical)])
    return np.asarray(np.einsum("jkn,lkn->kjl", columns, columns))


def fit_components(
    formula: Formula,
    family: Family,
    hold: MixedFit | None,
    estimated: Callable[[Formula, Family, MixedFit | None], Estimate],
    over_rows: OverRows,
) -> GeneralisedFit:
    """The sum in the family that was asked for, and each component alone: a count in the same
    family, and any other in Tweedie's, which allows zeros."""
    if family.link != "log":
        raise ValueError("components need a log link, so that their sum has the same family.")
    held = [hold, *getattr(hold, "_parts", ())] if hold else [None] * (len(formula.responses) + 1)
    if len(held) != len(formula.responses) + 1:
        raise ValueError("hold= must be a fit of the same components.")

    def alone(response: Expression, own: Family, hold: MixedFit | None) -> Estimate:
        text = f"{response.text} ~{formula.text.partition('~')[2]}"
        return estimated(replace(formula, text=text, responses=(response,)), own, hold)

    over_rows(partial(_check_components, formula.responses))
    of_parts = family if family.counts else Family("tweedie", "log")
    parts = [
        GeneralisedFit(alone(x, of_parts, y))
        for x, y in zip(formula.responses, held[1:], strict=True)
    ]
    whole = parse_expression(f"I({' + '.join(x.text for x in formula.responses)})")
    total = GeneralisedFit(
        alone(whole, family, held[0]), None, " + ".join(x.response for x in parts)
    )
    return total._with_parts(parts, over_rows)._checked()


def _check_components(responses: Sequence[Expression], source: Source) -> Floats:
    for x in responses:
        if (row := first_true(numbers(x, source) < 0)) is not None:
            raise DataError(
                f"{x.label!r} is negative in row {source.position(row)}, but components with a log "
                "link cannot be. Correct it, or fit without a link."
            )
    return np.zeros(1)
