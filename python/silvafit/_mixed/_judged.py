"""What a mixed model needs to be refitted and compared."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from .._arrays import Flags, Floats
from .._design import Grouping, Rows
from .._fitted import Fit, KeptRows, LeftOut, Likelihood, measured
from .._formula import Formula
from .._model import select_rows
from .._table import Source
from .._variance import VarGroups
from ._estimate import Estimate
from ._estimation import estimate
from ._nesting import fixed_signature, is_nested
from ._predictor import MixedPredictor
from ._sample import Sample
from ._sole_levels import without_constant_factors

_LEAST_SHARE = 1e-5


class JudgedPredictor(MixedPredictor, Fit):
    # The fixed factors that a refit left out, as its rows have only one of their levels.
    _sole_levels: Sequence[Grouping] = ()

    @property
    def _kept(self) -> KeptRows:
        return self._estimate.kept

    @property
    def _keeps_rows(self) -> bool:
        return self._estimate.keeps_rows

    def _refit(self, source: Source) -> Self:
        if self._samples:
            raise ValueError(
                "a calibrated fit cannot be fitted again. Use the fit that it came from, or "
                "validate it on trees that did not calibrate it."
            )
        request = self._estimate.request
        source = select_rows(source, (), request.weighting, "raise")
        if isinstance(request.variance, VarGroups):
            # A group's only row cannot give it a variance, and without one has no weight.
            codes = request.variance._factor(source).codes
            source = source.take(np.flatnonzero(np.bincount(codes)[codes] > 1))
        formula, sole = without_constant_factors(self._estimate.design.formula, Rows(source))
        sample = Sample.of(formula, source, request.weighting, request.variance)
        refit = type(self)(self._estimate_again(formula, sample), self._direction, self.response)
        refit._sole_levels = sole
        return refit

    def _estimate_again(self, formula: Formula, sample: Sample) -> Estimate:
        own = self._estimate
        ml, held = own.method == "ML", own.request.held
        return estimate(formula, sample, ml=ml, hold=held, threads=own.threads)

    def _leverages(self) -> Floats:
        own = self._estimate
        design = own.columns(Rows(own.kept.source()))
        variances = own.solved.solution.row_variances(design, own.threads)
        return variances if own.precisions is None else variances * own.precisions

    def _scaled_residuals(self) -> tuple[Floats, float]:
        """Over REML's σ whatever the method, so that a regression's equal R's."""
        own, direction = self._estimate, self._direction
        residuals = (own.observed - own.solved.fitted) @ direction - own.offset * direction[0]
        df = own.n - len(own.solved.aliasing.estimated)
        sigma2 = self._sigma2 * own.solved.solution.residual_df / df
        with np.errstate(divide="ignore", invalid="ignore"):
            precisions = np.divide(1.0 if own.precisions is None else own.precisions, sigma2)
            return residuals * np.sqrt(precisions), df

    def _likelihood(self) -> Likelihood:
        own, direction = self._estimate, self._direction
        variances = len(own.report.ratios) + len(own.report.correlations)
        return Likelihood(
            own.solved.loglik(direction),
            len(own.solved.aliasing.estimated) + variances + 1 + own.variance_parameters,
            own.observed @ direction,
            fixed_signature(own) if own.method == "REML" else None,
            own.aic(direction),
        )

    def _nested_in(self, other: Fit) -> bool:
        return (
            isinstance(other, JudgedPredictor)
            and self._is_at_its_optimum
            and other._is_at_its_optimum
            and is_nested(self._estimate, other._estimate)
        )

    @property
    def _is_at_its_optimum(self) -> bool:
        """A component has the variances that are best for the total, and not for itself."""
        return bool((self._direction == 1).all()) or not self._has_free_variances

    @property
    def _has_free_variances(self) -> bool:
        own = self._estimate
        return bool(own.design.penalised or own.group_ratios or own.request.estimates_a_curve)

    @property
    def _has_deletion_formula(self) -> bool:
        return not self._has_free_variances

    def _left_out(self) -> LeftOut:
        """Not for a row that holds nearly all of a coefficient or of the residual: the formulas
        would lose its digits."""
        own, direction = self._estimate, self._direction
        weights = np.ones(own.n) if own.precisions is None else own.precisions
        shares, observed = 1 - self._leverages(), own.observed @ direction
        residuals = observed - own.solved.fitted @ direction - own.offset * direction[0]
        squares = float(weights @ np.square(residuals))
        errors = residuals / np.maximum(shares, _LEAST_SHARE)
        left = squares - weights * residuals * errors
        rows = np.flatnonzero((shares > _LEAST_SHARE) & (left > _LEAST_SHARE * squares))
        variances = left[rows] / (own.solved.solution.residual_df - 1) / weights[rows]
        mean = (observed - errors)[rows]
        return LeftOut(rows, mean, variances / shares[rows], variances, max(self._df - 1, 1))

    def _has_mean(self, source: Source) -> Flags:
        rows, known = Rows(source), np.ones(source.n, bool)
        for grouping in (*self._estimate.fixed_groupings, *self._sole_levels):
            known &= grouping.codes(rows) >= 0
        places = np.flatnonzero(known)
        known[places] = ~self._estimate.unestimable(Rows(source.take(places)))
        return known

    def _observed(self, source: Source) -> Floats:
        responses, rows = self._estimate.design.formula.responses, Rows(source)
        if len(responses) == 1:
            return float(self._direction[0]) * measured(responses[0].columns[0], source)
        pairs = [(w, x) for w, x in zip(self._direction, responses, strict=True) if w]
        return sum((w * rows.numbers(x) for w, x in pairs), np.zeros(source.n))
