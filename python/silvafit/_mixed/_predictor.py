"""What a mixed model needs to predict."""

from collections.abc import Iterable

import numpy as np

from .._arrays import Floats
from .._design import Rows
from .._model import IDENTITY, Model, Transform, Weights
from .._table import Source
from ._estimate import Estimate


class MixedPredictor(Model):
    """One combination, `direction`, of the responses of an estimate."""

    def __init__(self, estimate: Estimate, direction: Floats | None = None, name: str = "") -> None:
        self._estimate = estimate
        responses = estimate.design.formula.responses
        self._direction = np.ones(len(responses)) if direction is None else direction
        self._sigma2 = estimate.solved.sigma2(self._direction)
        self._theta = estimate.solved.coefficients @ self._direction[:, None]
        self._df = estimate.n - estimate.edf
        self._range = estimate.range
        self._transform = Transform.of(responses[0]) if len(responses) == 1 else IDENTITY
        measured = [x.columns[0] if len(x.columns) == 1 else x.label for x in responses]
        self._response = name or " + ".join(measured)

    @property
    def response(self) -> str:
        return self._response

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

    def _inspect(self, source: Source, random: bool) -> None:
        super()._inspect(source, random)
        self._estimate.warn_unestimable(Rows(source, random=random))
