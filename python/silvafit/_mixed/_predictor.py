"""What a mixed model needs to predict."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._arrays import Floats, Positions
from .._design import Rows
from .._formula import Expression, numeric_columns
from .._model import IDENTITY, Error, Model, Transform, Weights
from .._model._transform import Unknown
from .._simulation import Scene
from .._table import Source
from ._estimate import Estimate
from ._sums import Gradients, SolvedError, SparseError
from ._terms import column_sums, drawn_sum, fitted_terms
from ._unknown import unknown_effects

if TYPE_CHECKING:
    from ._calibration import Trees
    from ._fit import MixedFit


class MixedPredictor(Model):
    """One combination, `direction`, of the responses of an estimate."""

    # The trees that have calibrated it.
    _samples: Sequence["Trees"] = ()

    def __init__(self, estimate: Estimate, direction: Floats | None = None, name: str = "") -> None:
        self._estimate = estimate
        responses = estimate.design.formula.responses
        self._direction = np.ones(len(responses)) if direction is None else direction
        self._sigma2 = estimate.solved.sigma2(self._direction)
        self._theta = estimate.solved.coefficients @ self._direction[:, None]
        self._df = estimate.n - estimate.edf
        self._range = estimate.range
        self._transform = _transform(responses, self._direction)
        measured = [x.columns[0] if len(x.columns) == 1 else x.label for x in responses]
        self._response = name or " + ".join(measured)

    @property
    def response(self) -> str:
        return self._response

    def calibrate(self, trees: Any, *, weights: Any = None) -> "MixedFit":
        """A fit in which the new plots or sites of these trees have their EBLUP, with its error.

        Nothing is fitted again: coefficients, variances and the known levels' effects stay. The
        trees need the response. Calibrating again adds trees to the earlier ones.
        """
        from ._calibrated import calibrated

        return calibrated(self, trees, weights)

    def _inputs(self, random: bool) -> Iterable[str]:
        estimate = self._estimate
        return estimate.design.formula.predictor_columns if random else estimate.population_inputs

    def _mean(self, source: Source, random: bool) -> Floats:
        estimate, rows = self._estimate, Rows(source, random=random)
        values = estimate.columns(rows).multiply(self._theta, estimate.threads)[:, 0]
        return values + estimate.design.offset(rows) * float(self._direction[0])

    def _mean_variance(self, source: Source, random: bool) -> Floats:
        return self._sigma2 * self._estimate.variances(Rows(source, random=random))

    def _residual_variance(self, source: Source, weights: Weights | None) -> Floats:
        return self._sigma2 * self._estimate.residual_ratios(source, weights)

    def _doubt(self, source: Source, random: bool) -> None:
        self._estimate.warn_unestimable(Rows(source, random=random))

    def _measured_inputs(self, random: bool) -> Collection[str]:
        variables = (*self._estimate.extents, *self._estimate.design.formula.offsets)
        numeric = {name for x in variables for name in numeric_columns(x)}
        return [name for name in self._inputs(random) if name in numeric]

    def _smearing_residuals(self) -> Floats:
        estimate = self._estimate
        residuals = (estimate.observed - estimate.solved.fitted) @ self._direction
        residuals -= estimate.offset * self._direction[0]
        if estimate.precisions is not None:
            residuals *= np.sqrt(estimate.precisions)
        return residuals / (math.sqrt(self._sigma2) or 1)

    def _component_models(self) -> Mapping[str, Model]:
        responses = self._estimate.design.formula.responses
        weights = {x.label: float(w) for x, w in zip(responses, self._direction, strict=True) if w}
        if len(weights) < 2:
            return {}
        fit = cast("MixedFit", self)
        return {name: fit.combine({name: weight}) for name, weight in weights.items()}

    @property
    def _calibrated_levels(self) -> Mapping[int, Sequence[str]]:
        return {}

    def _effect_variance(self, source: Source, random: bool) -> Floats:
        estimate, rows, ratios = self._estimate, Rows(source, random=random), np.zeros(source.n)
        for number, part in estimate.design.penalised.items():
            ratios += part.unknown_variance(rows, estimate.values[number])
        return self._sigma2 * ratios

    def _effect_errors(self, source: Source, random: bool) -> Sequence[Error]:
        rows, sigma = Rows(source, random=random), math.sqrt(self._sigma2)
        unknown = unknown_effects(self._estimate, rows, self._calibrated_levels)
        return [own.error(rows, sigma) for own in unknown]

    def _coefficient_errors(self, source: Source, random: bool) -> Sequence[Error]:
        estimate, rows = self._estimate, Rows(source, random=random)
        dense = SolvedError(estimate.solved.solution, self._sigma2, *self._gradients(rows))
        if self._calibrated_levels and random:
            return [dense]
        return [SparseError(dense, estimate, list(fitted_terms(estimate, rows)), rows)]

    def _gradients(self, rows: Rows) -> tuple[Gradients, int]:
        """Of sums of rows, in the core's coordinates; and how many numbers each takes."""
        coordinates, terms = self._estimate.coordinates, list(fitted_terms(self._estimate, rows))

        def gradients(chosen: Positions, weights: Floats, groups: Positions, count: int) -> Floats:
            own = column_sums(terms, coordinates.own_size, rows, chosen, weights, groups, count)
            return coordinates.functionals(own)

        return gradients, coordinates.size + max(math.prod(term.raw_shape) for term in terms)

    def _deviations(self, normals: Any) -> Floats:
        """Draws of θ − θ̂, in the core's coordinates."""
        solution = self._estimate.solved.solution
        return math.sqrt(self._sigma2) * solution.draw(normals(len(self._theta)))

    def _draw_mean(self, scene: Scene) -> Any:
        estimate, size = self._estimate, self._estimate.coordinates.own_size

        def coefficients(normals: Any) -> Floats:
            theta, derived = self._theta + self._deviations(normals), estimate.coordinates.derived
            return theta if derived is None else theta[:size] + derived @ theta[size:]

        terms = list(fitted_terms(estimate, Rows(scene.source, random=scene.random)))
        offset = sum(scene.evaluate(x) for x in estimate.design.formula.offsets)
        mean = drawn_sum(scene, (id(self), "coefficients"), terms, coefficients)
        return mean + offset * float(self._direction[0])

    def _draw_effects(self, scene: Scene) -> Any:
        rows, sigma = Rows(scene.source, random=scene.random), math.sqrt(self._sigma2)
        unknown = unknown_effects(self._estimate, rows, self._calibrated_levels)
        return sum(own.drawn(scene, id(self), sigma) for own in unknown)


def _transform(responses: Sequence[Expression], direction: Floats) -> Transform:
    """A sum or a multiple of transformed responses has no original scale."""
    used = [(Transform.of(x), w) for x, w in zip(responses, direction, strict=True) if w]
    if all(transform is IDENTITY for transform, _ in used):
        return IDENTITY
    alone = len(used) == 1 and used[0][1] == 1
    return used[0][0] if alone else Unknown("a combination of transformed responses")
