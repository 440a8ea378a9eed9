"""Whether one non-linear fit is another with some parameters fixed. In doubt, it is not."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._table import Source
from .._variance import ResidualVariance, VarGroups, VarPower
from ._fitted_curve import FittedCurve
from ._forms import forms_of


def scatter_is_nested(
    small: tuple[ResidualVariance, Source], large: tuple[ResidualVariance, Source]
) -> bool:
    """For scatters as they were asked for: the small one's log variances must be the large one's
    plus something that the large one is free to estimate."""
    (fixed, free), (other_fixed, other_free) = _log_variances(*small), _log_variances(*large)
    if free is None or other_free is None:
        return False
    return _spans(other_free, np.column_stack([free, fixed - other_fixed + 1]))


def _log_variances(scatter: ResidualVariance, source: Source) -> tuple[Floats, Floats | None]:
    """Their known part, and a basis for the estimated part unless that is a penalised curve."""
    model, ones = scatter.model, np.ones((source.n, 1))
    if model is None or model._known:
        return np.log(scatter.variances(source)), ones
    known = np.log(replace(scatter, model=None).variances(source))
    if isinstance(model, VarPower):
        return known, np.column_stack([ones, model._logs(source)])
    if isinstance(model, VarGroups):
        codes = model._factor(source).codes
        return known, np.eye(codes.max() + 1)[codes]
    return known, None


def mean_is_nested(small: FittedCurve, large: FittedCurve) -> bool:
    """The same expression; or both linear, or both products, where the columns decide."""
    fits = small, large
    if small._compiled.expression == large._compiled.expression:
        return small._compiled.parameters == large._compiled.parameters
    forms = [forms_of(x._compiled.expression, x._compiled.parameters) for x in fits]
    slopes = [x._gradient(x._kept.source()) for x in fits]
    if all(form.linear is not None for form in forms):
        return _spans(slopes[1], np.column_stack([slopes[0], small.fitted - large.fitted]))
    if any(form.log_linear is None for form in forms) or (small.fitted * large.fitted <= 0).any():
        return False
    own, other = (slope / x.fitted[:, None] for slope, x in zip(slopes, fits, strict=True))
    return _spans(other, np.column_stack([own, np.log(small.fitted / large.fitted)]))


def _spans(basis: Floats, columns: Floats) -> bool:
    axes = np.linalg.qr(basis)[0]
    left = np.linalg.norm(columns - axes @ (axes.T @ columns), axis=0)
    return bool((left <= 1e-7 * np.linalg.norm(columns, axis=0)).all())
