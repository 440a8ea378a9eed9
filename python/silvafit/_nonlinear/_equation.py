"""A published equation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._errors import DataError
from .._model import Weights
from .._table import Source
from .._variance import VarGroups
from . import _published as published
from ._curve import Curve
from ._relation import parse_relation


class Equation(Curve):
    """An equation from a paper, with whatever the paper says of its errors."""

    def __init__(
        self,
        formula: str,
        coef: Mapping[str, float],
        *,
        sigma: float | None = None,
        cov: Any = None,
        se: Mapping[str, float] | None = None,
        n: int | None = None,
        variance: Any = None,
        valid: Mapping[str, tuple[float | None, float | None]] | None = None,
        corrected: bool = False,
    ) -> None:
        relation = parse_relation(formula)
        values = published.values_by_name(coef, "coef", relation.right.columns)
        names = tuple(values)
        if cov is not None:
            covariance = published.covariance(cov, names)
        elif se is not None:
            covariance = published.covariance_of_errors(se, names)
        else:
            covariance = np.zeros((len(names), len(names)))
        compiled = Compiled(relation.right, names)
        super().__init__(relation, compiled, np.array(list(values.values())), covariance)
        self._sigma = None if sigma is None else published.deviation(sigma, "sigma")
        self._variance = variance
        self._corrected = corrected
        self._df = published.degrees_of_freedom(n, len(names))
        self._range = published.valid_range({} if valid is None else valid, compiled.columns)

    @property
    def sigma(self) -> float | None:
        """The residual standard deviation on the scale of the left side, if it was given."""
        return self._sigma

    @property
    def variance(self) -> Any:
        return self._variance

    def _residual_variance(self, source: Source, weights: Weights | None) -> Floats:
        if isinstance(self._variance, VarGroups):
            variances = self._variance._variances(source)
        elif self._sigma is None:
            raise DataError("the equation has no residual error. Give it as sigma=.")
        else:
            variances = np.full(source.n, self._sigma**2)
        return variances / weights.values(source) if weights else variances
