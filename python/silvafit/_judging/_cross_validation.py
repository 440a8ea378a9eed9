"""Predict each row from a fit that has not seen it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, Floats, Positions, read_only
from .._drawn import Drawn
from .._errors import ConvergenceWarning, DataError, DataWarning, FormulaError, silenced, warn
from .._formula import explained
from .._model import IDENTITY, CompleteRows, Fit, check_level
from .._native import core
from .._progress import Progress
from .._table import Source, Table, as_source
from ._criteria import Forecast, criteria, criteria_by_group
from ._folds import deal
from ._reference import forecast, request_for, same_values, without


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Drawn):
    """The result of `cross_validate`.

    `observed`, `predictions` and their prediction bounds `lower` and `upper` are on the original
    scale, with a value for each row of the table and NaN where there is none. `criteria` are those
    of `validate` over all predictions, and `folds` has them fold by fold. `fold` is each row's
    place in `folds`, or −1.
    """

    observed: Floats
    predictions: Floats
    lower: Floats
    upper: Floats
    fold: Positions
    criteria: Mapping[str, float]
    folds: Table

    def _repr_html_(self) -> str:
        from .._html import cross_validation_html

        return cross_validation_html(self)

    def __repr__(self) -> str:
        own = self.criteria
        return (
            f"<CrossValidation of {own['n']:,} rows in {self.folds.n:,} folds: rmse "
            f"{own['rmse']:.5g}, bias {own['bias']:.3g}, coverage {own['coverage']:.1%}>"
        )


def cross_validate(
    fit: Fit,
    data: Any,
    *,
    folds: Any = 10,
    groups: Any = None,
    seed: int = 0,
    level: float = 0.95,
    correction: str = "normal",
    progress: bool | None = None,
) -> CrossValidation:
    """Fit again without each fold, and predict the rows that were left out.

    Args:
        fit: Any fitted model. Whatever it estimated, variances included, is estimated again.
        data: The table to fit and predict, usually the fit's own.
        folds: How many; "loo" to leave out one row or group at a time; or a label for each row, as
            a column's name or an array.
        groups: A column or an array whose equal labels stay in one fold, such as the plots.
        seed: For dealing rows or groups into a number of folds.
        level: Of the prediction intervals.
        correction: For the back-transform, as in `predict`.
        progress: Whether to show a bar, as in `fit`.
    """
    if not isinstance(fit, Fit):
        raise TypeError(
            f"cross_validate refits, so it needs a fitted model, not {type(fit).__name__}. Judge "
            "any other model with validate."
        )
    if not fit._keeps_rows:
        raise ValueError(
            "this fit does not keep its rows, so it cannot be cross-validated. Fit the model to a "
            "table in memory, or validate this fit on rows that it has not seen."
        )
    check_level(level)
    whole = as_source(data)
    source, observed = _rows(fit, whole)
    request_for(source, "prediction", correction, True)
    rows = source.positions
    fold, names = deal(folds, groups, seed, whole, rows)
    run = _Run(fit, source, level, correction, len(names))
    with Progress("cross_validate", progress) as bar:
        run.predict(fold, names, bar)
    run.report()

    def spread(values: Array, gap: float = np.nan) -> Any:
        full = np.full(whole.n, gap)
        full[rows] = values
        return read_only(full)

    predicted = Forecast(*run.columns)
    return CrossValidation(
        observed=spread(observed),
        predictions=spread(predicted.estimate),
        lower=spread(predicted.lower),
        upper=spread(predicted.upper),
        fold=spread(fold, -1),
        criteria=criteria(observed, predicted, fit.edf),
        folds=Table({"fold": names, **criteria_by_group(observed, predicted, run.edf, fold)}),
    )


def _rows(fit: Fit, whole: Source) -> tuple[Source, Floats]:
    """The rows that a fit to the whole table would use, and their response."""
    kept = fit._kept.source()
    arrays = [name for name in kept.names if name.startswith("(weights") and name not in whole]
    if arrays:
        if fit.rows.max() >= whole.n or not same_values(
            fit._observed(whole.take(fit.rows)), fit._observed(kept)
        ):
            raise DataError(
                "the fit has an array of weights, which suits only its own table. Pass that table, "
                "or fit with the weights as a column."
            )
        return kept, fit._observed(kept)
    lacking = CompleteRows(whole, kept.names).lacking
    source, _ = without(lacking, whole, np.zeros(whole.n))
    judged = np.flatnonzero(fit._has_variance(source))
    weightless = judged[np.isinf(fit._residual_variance(source.take(judged), None))]
    if len(weightless):
        source = source.take(np.setdiff1d(np.arange(source.n), weightless))
    return source, fit._observed(source)


class _Run:
    """Gathers the folds' forecasts, and what went wrong in them."""

    def __init__(self, fit: Fit, source: Source, level: float, correction: str, folds: int) -> None:
        self.fit, self.source, self.level, self.correction = fit, source, level, correction
        self.columns = np.full((3, source.n), np.nan)
        self.edf = np.full(folds, fit.edf)
        self.failures: list[tuple[Any, Exception]] = []
        self.stalled: list[Any] = []

    def predict(self, fold: Positions, names: Array, bar: Progress) -> None:
        # Every fold would repeat the whole fit's doubts, and has rows outside the others' range.
        with silenced(DataWarning, ConvergenceWarning):
            if len(names) == self.source.n:
                self._closed_form()
            for number in np.unique(fold[np.isnan(self.columns[0])]).tolist():
                bar.update(number / len(names), f"fold {number + 1:,} of {len(names):,}")
                self._refit_without(fold == number, number, names[number].item())

    def _closed_form(self) -> None:
        if self.correction == "smearing" or not self.fit._has_deletion_formula:
            return
        whole = self.fit._refit(self.source)
        own = whole._left_out()
        variances = own.variance, own.residual_variance
        try:
            columns = core.left_out_interval(
                whole._transform, self.correction, own.mean, *variances, self.level, own.df
            )
        except core.Fault as fault:
            raise explained(fault, self.source) from None
        places = np.searchsorted(self.source.positions, whole.rows[own.rows])
        self.columns[:, places] = columns[[0, 2, 3]]

    def _refit_without(self, left_out: Any, number: int, name: Any) -> None:
        try:
            refit = self.fit._refit(self.source.take(np.flatnonzero(~left_out)))
        except (DataError, FormulaError) as error:
            self.failures.append((name, error))
            return
        self.edf[number] = refit.edf
        if not getattr(refit, "converged", True):
            self.stalled.append(name)
        places = np.flatnonzero(left_out)
        places = places[refit._has_mean(self.source.take(places))]
        bounded = refit._has_variance(self.source.take(places))
        if bounded.any():
            source = self.source.take(places[bounded])
            request = request_for(source, "prediction", self.correction, True)
            own = forecast(refit, source, request, self.level)
            self.columns[:, places[bounded]] = own.estimate, own.lower, own.upper
        if not bounded.all() and (refit._transform == IDENTITY or self.correction == "none"):
            source = self.source.take(places[~bounded])
            request = request_for(source, "prediction", self.correction, True)
            self.columns[0, places[~bounded]] = refit._estimate_for(source, request)

    def report(self) -> None:
        lost = np.isnan(self.columns[0])
        cause = "the other folds lack a level of a fixed factor, which a random term would not need"
        if self.failures:
            name, error = self.failures[0]
            cause = f"the fit without fold {name!r} failed: {str(error).rstrip('.')}"
        if lost.all():
            raise DataError(f"no row could be predicted: {cause}.")
        if lost.any():
            warn(
                f"{int(lost.sum()):,} of {len(lost):,} rows could not be predicted (the first is "
                f"row {self.source.position(int(lost.argmax()))}), and are not in the criteria: "
                f"{cause}.",
                DataWarning,
            )
        if unbounded := int((np.isnan(self.columns[1]) & ~lost).sum()):
            warn(
                f"{unbounded:,} rows are in a residual group that the other folds lack, so they "
                "have no bounds and are not in the coverage.",
                DataWarning,
            )
        if self.stalled:
            warn(
                f"{len(self.stalled)} of {len(self.edf)} refits did not converge (the first is "
                f"without fold {self.stalled[0]!r}). Their predictions are in the criteria.",
                ConvergenceWarning,
            )
