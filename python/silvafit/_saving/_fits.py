"""Records of what users hold of an estimate: fits, calibrated fits and grade yields."""

import math
from functools import partial

from .._arrays import Floats
from .._design import Grouping
from .._fitted import KeptRows
from .._grades import GradeFit, GradeYields
from .._grades._tallies import grades_of
from .._memory import allowance
from .._mixed import MixedFit
from .._mixed._calibrated import CalibratedFit
from .._mixed._calibration import Calibration, Trees, _new_levels
from .._mixed._estimate import Estimate
from ._columns import GROUPING
from ._fields import MATRIX, TEXT, VECTOR, Array, Many, Ref
from ._records import Record, require
from ._rows import KEPT

_ESTIMATE = Ref("estimate")
# A calibration holds about three dense matrices of fitted by new coefficients.
_BYTES_A_PAIR = 24


def _fit(
    cls: type[MixedFit],
    estimate: Estimate,
    direction: Floats,
    response: str,
    sole_levels: tuple[Grouping, ...],
) -> MixedFit:
    formula = estimate.design.formula
    components = grades_of(formula) if cls is GradeFit else formula.responses
    require(len(direction) == len(components), "each component needs a weight")
    squares = estimate.moments.squares(direction, centred=False)
    require(math.isfinite(squares), "its sum of squares overflows")
    fit = cls(estimate, direction, response)
    if sole_levels:
        fit._sole_levels = sole_levels
    return fit


def _trees(rows: KeptRows, precisions: Floats, residuals: Floats) -> Trees:
    require(len(precisions) == len(residuals) == rows.n, "unequal sizes")
    require((precisions >= 0).all(), "a weight is negative")
    return Trees(rows.source(), precisions, residuals)


def _calibrated(fit: MixedFit, samples: tuple[Trees, ...]) -> CalibratedFit:
    estimate = fit._estimate
    require(all(x.residuals.shape[1] == len(fit._direction) for x in samples), "unequal responses")
    new = sum(
        len(levels) * estimate.design.penalised[number].shape[1]
        for number, levels in _new_levels(estimate, samples).items()
    )
    require(new, "its trees have no new level")
    require(_BYTES_A_PAIR * new * estimate.coordinates.size <= allowance(), "too many new levels")
    return CalibratedFit(fit, samples, Calibration(estimate, samples))


def _yields(estimate: Estimate) -> GradeYields:
    return GradeYields(estimate)


RECORDS = [
    *(
        Record(
            kind,
            cls,
            partial(_fit, cls),
            estimate=(_ESTIMATE, "_estimate"),
            direction=(VECTOR, "_direction"),
            response=(TEXT, "response"),
            sole_levels=(Many(GROUPING), "_sole_levels"),
        )
        for kind, cls in (("mixed_fit", MixedFit), ("grade_fit", GradeFit))
    ),
    Record(
        "calibrating_trees",
        Trees,
        _trees,
        rows=(KEPT, lambda trees: KeptRows(trees.source, trees.source.names)),
        precisions=(Array("f8", 1), "precisions"),
        residuals=(MATRIX, "residuals"),
    ),
    Record(
        "calibrated_fit",
        CalibratedFit,
        _calibrated,
        fit=(Ref("mixed_fit", "grade_fit"), "_plain"),
        samples=(Many(Ref("calibrating_trees"), 1), "_samples"),
    ),
    Record("grade_yields", GradeYields, _yields, estimate=(_ESTIMATE, "_study")),
]
