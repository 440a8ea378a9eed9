"""A fitted mixed model."""

import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Floats, Positions, read_only
from .._errors import DataError
from .._model import Named, interval_columns
from .._table import Table
from .._variance import VarGroups, VarianceModel
from ._coefficients import Coefficients
from ._effects import effect, random_effects
from ._judged import JudgedPredictor
from ._report import summarise
from ._summary import Summary


class MixedFit(JudgedPredictor):
    """The result of `fit`. With several components it is their total; `fit["stem"]` is one of
    them and `combine` any weighted sum, each a fit with its own σ and intervals."""

    def _repr_html_(self) -> str:
        from .._html import fit_html

        return fit_html(self)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.response} in {self.formula!r}: n {self.n:,}, "
            f"edf {self.edf:.2f}, sigma {self.sigma:.5g}>"
        )

    @property
    def formula(self) -> str:
        return self._estimate.design.formula.text

    @property
    def method(self) -> str:
        """Either "REML" or "ML"."""
        return self._estimate.method

    @property
    def components(self) -> tuple[str, ...]:
        """The responses of the formula's left side."""
        return tuple(x.label for x in self._estimate.design.formula.responses)

    def __getitem__(self, component: str) -> "MixedFit":
        """One component, as a fit."""
        return self.combine({component: 1.0})

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None

    def combine(self, weights: Mapping[str, float]) -> "MixedFit":
        """A weighted sum of the components, as a fit. Those not named get weight 0."""
        if not isinstance(weights, Mapping) or not weights:
            raise ValueError(f"combine takes a dict of weights by component: {self.components}.")
        places = Named((name, place) for place, name in enumerate(self.components))
        direction = np.zeros(len(places))
        for name, weight in weights.items():
            if not isinstance(weight, Real) or not math.isfinite(weight):
                raise DataError(f"the weight of {name!r} must be a finite number, not {weight!r}.")
            direction[places[name]] += float(weight)
        pieces = [
            name if weight == 1 else f"{weight:g}*{name}"
            for name, weight in zip(places, direction, strict=True)
            if weight
        ]
        whole = bool((direction == 1).all())
        return type(self)(self._estimate, direction, "" if whole else " + ".join(pieces) or "0")

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self._estimate)

    @property
    def coef(self) -> Mapping[str, float]:
        """Fixed effects by name, in formula order. Aliased ones are left out, as are a smooth's
        linear columns, which belong to its curve."""
        values = self._theta[:, 0] @ self._coefficients.functionals
        return Named(zip(self._coefficients.names, values.tolist(), strict=True))

    @property
    def coef_cov(self) -> Floats:
        """The covariance matrix of `coef`, in its order."""
        return self._sigma2 * self._estimate.covariance(self._coefficients.functionals)

    @property
    def coef_se(self) -> Mapping[str, float]:
        se = np.sqrt(np.diag(self.coef_cov))
        return Named(zip(self._coefficients.names, se.tolist(), strict=True))

    @property
    def sigma(self) -> float:
        """The residual standard deviation at weight 1; with `VarGroups` the first group's, with
        `VarPower` where the covariate is 1, and with `VarSmooth` a typical fitted row's."""
        return math.sqrt(self._sigma2)

    @cached_property
    def variance(self) -> VarianceModel | None:
        """The residual variance model with its fitted values, if there is one."""
        if not isinstance(variance := self._estimate.variance, VarGroups):
            return variance
        sd = {g: math.sqrt(self._sigma2 * r) for g, r in self._estimate.group_ratios.items()}
        return variance._with_sd(sd)

    @property
    def variances(self) -> Mapping[str, float]:
        """The variance of each random effect, and σ²/λ for each penalty of a smooth."""
        return Named((name, self._sigma2 * r) for name, r in self._estimate.report.ratios.items())

    @property
    def correlations(self) -> Mapping[Any, float]:
        """By pair of random effects, NaN if either has no variance; and each ar1 term's ρ."""
        return Named(self._estimate.report.correlations)

    @property
    def boundary(self) -> list[str]:
        """The variances that are zero."""
        return [name for name, ratio in self._estimate.report.ratios.items() if ratio == 0]

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def iterations(self) -> int:
        return self._estimate.iterations

    @property
    def edf(self) -> float:
        """The effective dimension, fixed effects included."""
        return self._estimate.edf

    @property
    def term_edf(self) -> Mapping[str, float]:
        """The effective dimension by term. It sums to `edf`."""
        return Named(self._estimate.term_edf)

    @property
    def part_edf(self) -> Mapping[str, float]:
        """The effective dimension that goes with each of `variances`, such as psanova's five."""
        ratios = self._estimate.report.ratios
        return Named((x, edf if ratios[x] else 0.0) for x, edf in self._estimate.report.edf.items())

    @property
    def loglik(self) -> float:
        """The REML or ML log-likelihood, as lme4 defines it."""
        return self._estimate.solved.loglik(self._direction)

    @property
    def aic(self) -> float:
        """Conditional on the variances, with `edf` + 1 parameters and the variance model's."""
        return self._estimate.aic(self._direction)

    @property
    def r2_adjusted(self) -> float:
        """With n − `edf` residual degrees of freedom; about zero if there is no intercept."""
        return self._estimate.r2_adjusted(self._direction)

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._estimate.n

    @property
    def rows(self) -> Positions:
        """The positions in the table of the rows used."""
        return read_only(self._estimate.positions)

    @cached_property
    def fitted(self) -> Floats:
        """The fitted values of the rows used, random effects included."""
        offset = self._estimate.offset * self._direction[0]
        return read_only(self._estimate.solved.fitted @ self._direction + offset)

    @cached_property
    def residuals(self) -> Floats:
        """Observed less fitted, not weighted."""
        return read_only(self._estimate.observed @ self._direction - self.fitted)

    def ranef(self, term: str) -> Table:
        """A table of level, estimate and se for one random effect, named as in `variances`."""
        levels, values, variances = random_effects(self._estimate, self._direction, term)
        return Table({**levels, "estimate": values, "se": np.sqrt(self._sigma2 * variances)})

    def effect(self, term: str, data: Any = None, *, level: float = 0.95) -> Table:
        """A term's partial effect with se, lower and upper, at the rows of `data`.

        Without data it is shown on a grid over its fitted range, whose columns lead the table. A
        smooth's curves sum to zero over their fitted rows.
        """
        grid, values, variances = effect(
            self._estimate, self._coefficients, self._direction, term, data
        )
        columns = interval_columns(values, self._sigma2 * variances, level, self._df)
        return Table({name + "_" * (name in columns): x for name, x in grid.items()} | columns)

    def summary(self) -> Summary:
        """A printable report, with approximate tests of the terms."""
        return summarise(self)
