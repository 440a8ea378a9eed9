"""A mixed fit in which some new levels have effects."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._design import Rows
from .._errors import DataError
from .._fitted import KeptRows
from .._formula import numbers
from .._model import Error, Named, Weights, select_rows
from .._simulation import Scene
from .._table import Source, Table, as_source
from ._calibration import Calibration, Trees, check_informative
from ._fit import MixedFit
from ._sums import Gradients, SolvedError
from ._terms import column_sums, drawn_sum
from ._unknown import unknown_effects


def calibrated(fit: Any, data: Any, weights: Any) -> "CalibratedFit":
    samples = (*fit._samples, _trees(fit, data, weights))
    return CalibratedFit(fit, samples, Calibration(fit._estimate, samples))


def _trees(fit: MixedFit, data: Any, given: Any) -> Trees:
    estimate, source, weights = fit._estimate, as_source(data), None
    if given is not None:
        weights, source = Weights.attach(given, source)
    responses = estimate.design.formula.responses
    columns = [*fit._inputs(True), *(name for x in responses for name in x.columns)]
    source = select_rows(source, columns, weights, "drop")
    ratios = estimate.residual_ratios(source, weights)
    if (gaps := np.isnan(ratios)).any():
        raise DataError(
            f"row {source.position(int(gaps.argmax()))} lacks a value that its weight or its "
            "residual variance needs. Fill it, or leave the row out."
        )
    check_informative(estimate, source)
    fit._inspect(source, True)
    rows = Rows(source)
    fitted = estimate.columns(rows).multiply(estimate.solved.coefficients, estimate.threads)
    residuals = np.column_stack([numbers(x, source) for x in responses]) - fitted
    residuals[:, 0] -= estimate.design.offset(rows)
    return Trees(KeptRows(source, fit._inputs(True)).source(), 1 / ratios, residuals)


class CalibratedFit(MixedFit):
    """The result of `calibrate`. What it reports of the fit is as before, but for `ranef`, which
    lists the new levels after the fitted ones."""

    def __init__(self, fit: MixedFit, samples: Sequence[Trees], calibration: Calibration) -> None:
        vars(self).update(vars(fit))
        self._plain: MixedFit = fit._plain if isinstance(fit, CalibratedFit) else fit
        self._samples = samples
        self._calibration = calibration
        self._effects = calibration.effects @ self._direction[:, None]

    def __repr__(self) -> str:
        trees = sum(own.source.n for own in self._samples)
        return f"{super().__repr__()[:-1]}, calibrated with {trees:,} rows>"

    def combine(self, weights: Mapping[str, float]) -> "CalibratedFit":
        return CalibratedFit(self._plain.combine(weights), self._samples, self._calibration)

    def ranef(self, term: str) -> Table:
        table, calibration = super().ranef(term), self._calibration
        name = Named((own, own) for own in self.variances)[term]
        for levels, functionals in calibration.effect(name):
            through = np.zeros((self._estimate.coordinates.size, len(levels)))
            through[calibration.touched] = calibration.leverage @ functionals
            variances = (functionals * calibration.solution.solve(functionals)).sum(axis=0)
            variances += (through * self._estimate.solved.solution.solve(through)).sum(axis=0)
            new = {
                "level": levels,
                "estimate": self._effects[:, 0] @ functionals,
                "se": np.sqrt(self._sigma2 * variances),
            }
            table = Table({x: np.concatenate([table[x], new[x]]) for x in table})
        return table

    @property
    def _calibrated_levels(self) -> Mapping[int, Sequence[str]]:
        return self._calibration.levels

    def _mean(self, source: Source, random: bool) -> Floats:
        mean = super()._mean(source, random)
        if not random:
            return mean
        design = self._calibration.design(Rows(source))
        return mean + design.multiply(self._effects, self._estimate.threads)[:, 0]

    def _mean_variance(self, source: Source, random: bool) -> Floats:
        if not random:
            return super()._mean_variance(source, random)
        (error,) = self._coefficient_errors(source, random)
        own = error.of_sums(np.ones(source.n), np.arange(source.n), source.n)
        return own + self._effect_variance(source, random)

    def _effect_variance(self, source: Source, random: bool) -> Floats:
        if not random:
            return super()._effect_variance(source, random)
        rows, calibration = Rows(source), self._calibration
        ratios = calibration.solution.row_variances(
            calibration.design(rows), self._estimate.threads
        )
        for unknown in unknown_effects(self._estimate, rows, calibration.levels):
            ratios += np.square(unknown.term.loadings(rows)).sum(axis=1)
        return self._sigma2 * ratios

    def _effect_errors(self, source: Source, random: bool) -> Sequence[Error]:
        errors = list(super()._effect_errors(source, random))
        if random:
            own, gradients = self._calibration, self._new_gradients(Rows(source))
            errors.append(SolvedError(own.solution, self._sigma2, gradients, own.size))
        return errors

    def _new_gradients(self, rows: Rows) -> Gradients:
        terms, size = self._calibration.terms(rows), self._calibration.size
        return lambda *sums: column_sums(terms, size, rows, *sums)

    def _gradients(self, rows: Rows) -> tuple[Gradients, int]:
        fitted, size = super()._gradients(rows)
        if not rows.random:
            return fitted, size
        calibration, new = self._calibration, self._new_gradients(rows)

        def gradients(chosen: Positions, weights: Floats, groups: Positions, count: int) -> Floats:
            g = fitted(chosen, weights, groups, count)
            g[calibration.touched] -= calibration.leverage @ new(chosen, weights, groups, count)
            return g

        return gradients, size + calibration.size

    def _draw_mean(self, scene: Scene) -> Any:
        mean, calibration = super()._draw_mean(scene), self._calibration
        if not scene.random:
            return mean

        def effects(normals: Any) -> Floats:
            deviations = self._deviations(normals)[calibration.touched]
            return self._effects - calibration.leverage.T @ deviations

        terms, stream = calibration.terms(Rows(scene.source)), (id(self), "coefficients")
        return mean + drawn_sum(scene, (id(self), "calibrated"), terms, effects, stream)

    def _draw_effects(self, scene: Scene) -> Any:
        effects, calibration = super()._draw_effects(scene), self._calibration
        if not scene.random:
            return effects

        def errors(normals: Any) -> Floats:
            return math.sqrt(self._sigma2) * calibration.solution.draw(normals(calibration.size))

        terms = calibration.terms(Rows(scene.source))
        return effects + drawn_sum(scene, (id(self), "uncalibrated"), terms, errors)
