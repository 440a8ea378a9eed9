"""A share, a quality index or a value, as a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula import Formula
from .._mixed import FIT_FIELDS, Estimate, MixedFit, Sample, restored_fit
from .._named import Named
from .._records import (
    TEXT,
    Derived,
    Many,
    Record,
)
from .._table import Source, as_source
from ._shares import estimate_shares, grades_of, shares_of


class GradeFit(MixedFit):
    """The fit of a weighted sum of each log's shares. Its coefficients, errors and sums of squares
    come from the study's matrices, whose size does not depend on the number of logs."""

    _never_negative = False  # Its shares have a warning of their own.

    @property
    def components(self) -> tuple[str, ...]:
        """The grades."""
        return grades_of(self._estimate.design.formula)

    @property
    def sums_of_squares(self) -> Mapping[str, float]:
        """Weighted: total, regression and residual, which are about zero, and corrected_total."""
        moments = self._estimate.moments
        total = moments.squares(self._direction, centred=False)
        residual = self._estimate.residual_squares(self._direction)
        return Named(
            {
                "total": total,
                "regression": total - residual,
                "residual": residual,
                "corrected_total": moments.squares(self._direction, centred=True),
            }
        )

    @property
    def r2(self) -> float:
        """1 − residual / corrected_total; NaN if every log has the same value."""
        squares = self.sums_of_squares
        total = squares["corrected_total"]
        return 1 - squares["residual"] / total if total > 0 else np.nan

    def calibrate(self, trees: Any, *, weights: Any = None) -> MixedFit:
        """A fit in which the new stands or mills of these tallied logs have their EBLUP."""
        source = as_source(trees)
        shares = dict(zip(self.components, shares_of(self.components, source), strict=True))
        return super().calibrate(source.with_columns(shares), weights=weights)

    def _component_models(self) -> Mapping[str, "GradeFit"]:
        """None, as a value is not the plain sum of the shares."""
        return {}

    def _observed(self, source: Source) -> Floats:
        observed: Floats = self._direction @ shares_of(self.components, source)
        return observed

    def _estimate_again(self, formula: Formula, sample: Sample) -> Estimate:
        fitted = self._estimate
        ml, held = fitted.method == "ML", fitted.held
        return estimate_shares(formula, sample, ml=ml, hold=held, threads=fitted.threads)

    @property
    def _is_at_its_optimum(self) -> bool:
        return not self._has_free_variances


def _restored(estimate: Estimate, **fields: Any) -> MixedFit:
    grades_of(estimate.design.formula)
    return restored_fit(GradeFit, estimate, **fields)


Record("grade_fit", GradeFit, _restored, **FIT_FIELDS, grades=(Derived(Many(TEXT)), "components"))
