"""The one interface of everything that predicts.

A kind of model supplies hooks, and gets every tool. Hooks see complete rows unless they say not.

Every model:
    `response`, `_df`, `_range`, `_inputs`, `_mean`, `_mean_variance`, `_residual_variance`.
A transformed response:
    `_transform = Transform.of(left_side)`; `_corrected`; `_smearing_residuals`.
An expression with coefficients (an equation, a non-linear fit, a system):
    `_parametric` and `_gradient`, which give it totals and simulation; `_unreported`.
Random effects:
    `_effect_variance`, `_effect_errors` and `_draw_effects`.
Components that add up:
    `_component_models`.
Doubts:
    `_range_reports`, `_doubt` and `_warn_left_out`.
A model made of others (a product, a chain, an average):
    `_estimate_for`, `_interval` for its own quantiles, `_budget` for totals and `_draw` for
    simulation, each in terms of its members' own; `_complete_rows`, `_measured_inputs`.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._drawn import Drawn
from .._simulation import Scene
from .._table import Source, Table, as_source
from ._budget import Budget, Error, Independent, Shared, covariance_root, passed
from ._complete import CompleteRows
from ._correction import Correction
from ._intervals import check_level, interval_columns
from ._measurement import measurement_sds, measurement_variances
from ._monte_carlo import simulated_draws, simulated_interval
from ._parametric import Parametric
from ._ranges import ValidRange, warn_of_ranges
from ._request import Request, check_choice, check_reported
from ._transform import IDENTITY, Log, Transform
from ._weights import Weights


class Model(Drawn, ABC):
    """Whatever predicts a measured column from a table.

    A row with a missing input gives NaN in its own place, and a row outside the model's range
    gives an `ExtrapolationWarning`.
    """

    # Student's degrees of freedom, and the range of the data behind the model.
    _df: float
    _range: ValidRange
    # What the left side does to the response, and whether `_mean` already holds its correction.
    _transform: Transform = IDENTITY
    _corrected: bool = False
    # Which of "coefficients" and "residual" have an error that nobody reported. Intervals, draws
    # and totals then warn of what they leave out, or refuse, before they call any other hook.
    _unreported: Collection[str] = ()

    @property
    @abstractmethod
    def response(self) -> str:
        """The name of the measured column."""

    def predict(
        self,
        data: Any,
        *,
        scale: str = "model",
        correction: str = "normal",
        random: bool = True,
        weights: Any = None,
    ) -> Floats:
        """One value a row, on the scale of the formula's left side.

        `scale="original"` undoes its transform and corrects the bias by `correction`: "normal",
        "smearing", "delta" or "none". The correction uses each row's residual variance, for which
        `weights` may replace the model's own.

        A known level of a random term gets its BLUP, and an unseen one zero. `random=False`
        treats every level as unseen, and needs no column of levels.
        """
        rows, request = self._prepare(data, "confidence", scale, correction, random, weights)
        return rows.spread(self._estimate_for(rows.source, request))

    def interval(
        self,
        data: Any,
        *,
        kind: str = "confidence",
        level: float = 0.95,
        scale: str = "model",
        correction: str = "normal",
        method: str = "analytic",
        errors: Mapping[str, Any] | None = None,
        draws: int = 10_000,
        seed: int | None = None,
        random: bool = True,
        weights: Any = None,
    ) -> Table:
        """A table of estimate, se, lower and upper: for the mean, or with `kind="prediction"`
        for a new observation.

        The variance of any random effect that is unknown for a row joins its interval. On the
        original scale, confidence bounds carry the correction and prediction bounds do not.
        `errors` has the standard deviation of some measured inputs, each a number, a column's name
        or a function of the values. `method="monte_carlo"` simulates the se and the bounds.
        `weights` gives the rows' weights in place of the model's own column or expression.
        """
        check_level(level)
        check_choice("method", method, ("analytic", "monte_carlo"))
        rows, request = self._prepare(data, kind, scale, correction, random, weights, errors)
        check_reported(self._unreported, request)
        self._warn_left_out(rows.source, kind)
        if method == "analytic":
            columns = self._interval(rows.source, request, level)
        else:
            columns = simulated_interval(self, rows.source, request, level, draws, seed)
        return Table({name: rows.spread(values) for name, values in columns.items()})

    def simulate(
        self,
        data: Any,
        *,
        draws: int = 1000,
        kind: str = "prediction",
        errors: Mapping[str, Any] | None = None,
        seed: int | None = None,
        correction: str = "normal",
        random: bool = True,
        weights: Any = None,
    ) -> Floats:
        """Draws × rows on the original scale: new observations, or means if `kind="confidence"`.

        In one draw all rows share the coefficients, and the rows of an unseen level share its
        effect. A seed gives the same draws for any number of threads.
        """
        rows, request = self._prepare(data, kind, "original", correction, random, weights, errors)
        check_reported(self._unreported, request)
        self._warn_left_out(rows.source, kind)
        return rows.spread(simulated_draws(self, rows.source, request, draws, seed))

    def residual_sd(self, data: Any, *, weights: Any = None) -> Floats:
        """Each row's residual standard deviation, on the model's scale."""
        source, own = as_source(data), None
        if weights is not None:
            own, source = Weights.attach(weights, source)
        return np.sqrt(self._residual_variance(source, own))

    def in_range(self, data: Any) -> Flags:
        """Whether each row lies inside the model's range; False where an input is missing."""
        source = as_source(data)
        rows = CompleteRows(source, (name for x in self._range.bounds for name in x.columns))
        return rows.spread(self._range.holds(rows.source).astype(float)) > 0

    def times(
        self,
        factor: float | str,
        *,
        sd: float | str = 0.0,
        by: str | None = None,
        response: str | None = None,
    ) -> "Model":
        """This model's mean on the original scale times an expansion or conversion factor.

        `factor` and its standard deviation `sd` are each a number or a column. A number's error is
        shared by all rows, and a column's is each row's own, unless `by` names a column of groups
        that share one, such as species. `response` names what the product predicts.
        """
        from ._scaled import Factor, Scaled

        return Scaled(self, Factor.checked(factor, sd, by), response)

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write one file that `load` opens, in this and every later version.

        An existing file is replaced whole or not at all. A fit's file holds the rows that it used,
        unless `rows=False`; a mixed model then loses only what has a value for each of them.
        """
        from .._saving._file import save

        save(self, path, rows)

    # What every model supplies.

    @abstractmethod
    def _inputs(self, random: bool) -> Iterable[str]:
        """The columns that the mean needs."""

    @abstractmethod
    def _mean(self, source: Source, random: bool) -> Floats:
        """On the model's scale."""

    @abstractmethod
    def _mean_variance(self, source: Source, random: bool) -> Floats:
        """From the coefficients, and from unknown random effects."""

    @abstractmethod
    def _residual_variance(self, source: Source, weights: Weights | None) -> Floats:
        """For any rows, NaN where one of its inputs is missing; `weights` replace the model's."""

    # What a model supplies if it has it.

    def _inspect(self, source: Source, random: bool) -> None:
        """Warn of rows whose predictions are doubtful."""
        warn_of_ranges(self._range_reports(source, random))
        self._doubt(source, random)

    def _range_reports(self, source: Source, random: bool) -> list[str]:
        """A sentence for each variable that some row takes out of its range."""
        return self._range.reports(source)

    def _doubt(self, source: Source, random: bool) -> None:
        """Warn of anything doubtful but the range."""

    def _warn_left_out(self, source: Source, kind: str) -> None:
        """Warn of errors that these rows' intervals leave out, beyond `_unreported`."""

    def _smearing_residuals(self) -> Floats | None:
        """The fitted rows' residuals, each over its own standard deviation."""
        return None

    def _parametric(self) -> Parametric:
        raise TypeError(f"a {type(self).__name__} cannot be simulated or summed.")

    def _gradient(self, source: Source) -> Floats:
        """Rows × parameters: the derivatives of `_mean`, in the order of `_parametric().coef`."""
        raise TypeError(f"a {type(self).__name__} cannot be summed.")

    def _effect_variance(self, source: Source, random: bool) -> Floats:
        """The share of `_mean_variance` that comes from unknown random effects."""
        return np.zeros(source.n)

    def _effect_errors(self, source: Source, random: bool) -> Sequence[Error]:
        """The same effects, with the groups that share them."""
        return ()

    def _draw_effects(self, scene: Scene) -> Any:
        """Their sum in a simulation."""
        return 0.0

    def _component_models(self) -> Mapping[str, "Model"]:
        """The models whose predictions add up to this one's, by name."""
        return {}

    # What follows from the above. A model that is not one expression overrides some of it.

    def _complete_rows(self, source: Source, random: bool) -> CompleteRows:
        return CompleteRows(source, self._inputs(random))

    def _measured_inputs(self, random: bool) -> Collection[str]:
        """The columns that may have a measurement error."""
        return tuple(self._inputs(random))

    def _signed_inputs(self) -> list[str]:
        """The columns that the model knows to take negative values."""
        return [x.label for x, (lowest, _) in self._range.bounds.items() if -np.inf < lowest < 0]

    def _lacks_variance(self, source: Source, random: bool) -> Flags:
        """Which rows have no residual variance, though the model has one."""
        if "residual" in self._unreported:
            return np.zeros(source.n, bool)
        return ~np.isfinite(self._residual_variance(source, None))

    def _coefficient_errors(self, source: Source, random: bool) -> Sequence[Error]:
        """The error that the coefficients give `_mean`."""
        cov = self._parametric().cov
        return () if cov is None else [Shared(self._gradient(source) @ covariance_root(cov))]

    def _draw_mean(self, scene: Scene) -> Any:
        """`_mean` in a simulation, with drawn coefficients and the scene's drawn inputs."""
        return self._parametric().drawn(scene, id(self), self._gradient)

    def _correction(self, source: Source, request: Request) -> Correction:
        method, zeros = request.correction, np.zeros(source.n)
        if self._transform is IDENTITY or self._corrected or method == "none":
            return Correction(self._transform, "none", zeros, zeros)
        if "residual" in self._unreported:
            raise ValueError(
                "the bias of the back-transform cannot be corrected without sigma. Give sigma, or "
                "corrected=True if the coefficients hold the factor, or pass correction='none'."
            )
        residuals = self._smearing_residuals() if method == "smearing" else None
        if method == "smearing" and residuals is None:
            raise ValueError("smearing needs the residuals of a fit. Use correction='normal'.")
        residual = self._residual_variance(source, request.weights)
        effects = self._effect_variance(source, request.random)
        return Correction(self._transform, method, residual, effects, residuals)

    def _error_centre(self, source: Source, request: Request, mean: Floats) -> Floats:
        """The median of a new observation on the model's scale."""
        if not self._corrected or self._transform is IDENTITY or "residual" in self._unreported:
            return mean
        residual = self._residual_variance(source, request.weights)
        return Correction(self._transform, "normal", residual, np.zeros(source.n)).undone(mean)

    def _estimate_for(self, source: Source, request: Request) -> Floats:
        """What `predict` gives."""
        mean = self._mean(source, request.random)
        if request.scale == "model" or self._transform is IDENTITY:
            return mean
        return self._correction(source, request).mean(mean)

    def _interval(self, source: Source, request: Request, level: float) -> dict[str, Floats]:
        """The analytic columns estimate, se, lower and upper."""
        mean = centre = self._mean(source, request.random)
        variance = self._interval_variance(source, request)
        if request.kind == "prediction":
            centre = self._error_centre(source, request, mean)
        columns = interval_columns(centre, variance, level, self._df) | {"estimate": mean}
        if request.scale == "model" or self._transform is IDENTITY:
            return columns
        transform, correction = self._transform, self._correction(source, request)
        if request.kind == "prediction":
            back, se = transform.inverse, np.sqrt(transform.variance(centre, variance))
        else:
            back, se = correction.mean, np.abs(correction.slope(mean)) * columns["se"]
        lower, upper = (back(columns[x]) for x in ("lower", "upper"))
        lower, upper = (lower, upper) if transform.increasing else (upper, lower)
        return {"estimate": correction.mean(mean), "se": se, "lower": lower, "upper": upper}

    def _interval_variance(self, source: Source, request: Request) -> Floats:
        """On the model's scale."""
        random = request.random
        variance = sum(
            measurement_variances(lambda x: self._mean(x, random), source, request.errors)
        )
        if "coefficients" not in self._unreported:
            variance = variance + self._mean_variance(source, random)
        if request.kind == "prediction":
            variance = variance + self._residual_variance(source, request.weights)
        return np.zeros(source.n) + variance

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        """The means on the original scale, with the errors of all but the measurements."""
        request = Request("prediction", "original", correction, random)
        mean, back = self._mean(source, random), self._correction(source, request)
        model = passed(self._coefficient_errors(source, random), back.slope(mean))
        if "residual" in self._unreported:
            return Budget(back.mean(mean), model)
        transform, centre = self._transform, self._error_centre(source, request, mean)
        effects = self._effect_variance(source, random)
        variance = effects + self._residual_variance(source, None)
        slope = _effect_slope(transform, centre, variance, effects)
        own = transform.variance(centre, variance) - np.square(slope) * effects
        shared = passed(self._effect_errors(source, random), slope)
        return Budget(back.mean(mean), model, [Independent(np.maximum(own, 0)), *shared])

    def _draw(self, scene: Scene) -> Any:
        """One value a row and draw, on the original scale."""
        draw = self._draw_on_model_scale(scene)
        if scene.kind == "prediction" and "residual" not in self._unreported:
            return self._transform.inverse(draw)
        back = self._correction(scene.source, Request.of(scene))
        return back.drawn(draw, self._mean(scene.source, scene.random))

    def _draw_on_model_scale(self, scene: Scene) -> Any:
        draw, source = self._draw_mean(scene), scene.source
        if scene.kind != "expectation":
            draw = draw + self._draw_effects(scene)
        if scene.kind != "prediction" or "residual" in self._unreported:
            return draw
        if self._corrected:
            mean = self._mean(source, scene.random)
            draw = draw + (self._error_centre(source, Request.of(scene), mean) - mean)
        sd = np.sqrt(self._residual_variance(source, scene.weights))
        return draw + scene.noise((id(self), "residual"), sd)

    def _prepare(
        self,
        data: Any,
        kind: str,
        scale: str,
        correction: str,
        random: bool,
        weights: Any,
        errors: Any = None,
    ) -> tuple[CompleteRows, Request]:
        """Check the options, find the complete rows, and warn of doubtful ones."""
        source, own = as_source(data), None
        if weights is not None:
            own, source = Weights.attach(weights, source)
        request = Request(kind, scale, correction, random, own).checked()
        rows = self._complete_rows(source, random)
        if errors is not None:
            sds = measurement_sds(errors, rows.source, self._measured_inputs(random))
            request = replace(request, errors=sds)
        self._inspect(rows.source, random)
        return rows, request


def _effect_slope(
    transform: Transform, centre: Floats, variance: Floats, effects: Floats
) -> Floats:
    """What carries unknown random effects to the original scale. Under a log it gives two rows
    that share an intercept of variance v their exact covariance, f₁f₂(exp(v) − 1)."""
    if not effects.any() or not transform.increasing:
        return transform.derivative(centre)
    slope = transform.mean_slope(centre, variance)
    if not isinstance(transform, Log):
        return slope
    v = np.maximum(transform.rate**2 * effects, 1e-300)
    return slope * np.sqrt(np.expm1(v) / v)
