"""Predict each row from a fit that has not seen it."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array, Floats, Positions, first_true, read_only
from .._drawn import Drawn
from .._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ExtrapolationWarning,
    FormulaError,
    silenced,
    warn,
)
from .._formula import Column, explained, factor, parse_grouping
from .._html import named_html, report_html
from .._model import IDENTITY, CompleteRows, Fit, check_level
from .._native import core
from .._progress import Progress
from .._table import Factor, Source, Table, as_source, cross
from ._validation import (
    Forecast,
    all_criteria,
    criteria_by_group,
    forecast,
    request_for,
    same_values,
    without,
)


def deal(
    folds: Any, groups: Any, seed: int, whole: Source, rows: Positions
) -> tuple[Positions, Array]:
    """The fold of each of `rows`, counted from 0, and the folds' names."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be a whole number, zero or more, not {seed!r}.")
    alone = isinstance(folds, str) and folds == "loo"
    if not alone and (isinstance(folds, str) or np.ndim(folds)):
        if groups is not None:
            raise ValueError("labels in folds= already say which rows go together; drop groups=.")
        return _each_a_fold(_labels("folds", folds, whole, rows), "folds")
    if not alone and (isinstance(folds, bool) or not isinstance(folds, Integral) or folds < 2):
        raise ValueError(
            f"folds must be a whole number from 2 up, 'loo', or a label a row, not {folds!r}."
        )
    if groups is None:
        if alone:
            return np.arange(len(rows)), rows
        if folds > len(rows):
            raise DataError(f"{len(rows)} rows cannot fill {folds} folds. Pass folds='loo'.")
        return np.random.default_rng(seed).permutation(len(rows)) % folds, np.arange(folds)
    units, names = _each_a_fold(_labels("groups", groups, whole, rows), "groups")
    if alone or folds >= len(names):
        return units, names
    return (np.random.default_rng(seed).permutation(len(names)) % folds)[units], np.arange(folds)


def _each_a_fold(labels: Factor, option: str) -> tuple[Positions, Array]:
    if len(labels.levels) < 2:
        raise DataError(f"{option} has one label, so leaving it out would leave nothing to fit.")
    return labels.codes.astype(np.intp), np.array(labels.levels)


def _labels(option: str, given: Any, whole: Source, rows: Positions) -> Factor:
    if isinstance(given, str):
        source = whole.take(rows)
        variables = (Column(given),) if given in whole else parse_grouping(given)
        labels = cross([factor(x, source) for x in variables])
    elif np.shape(given) == (whole.n,):
        labels = whole.with_columns({option: given}).take(rows).factor(option)
    else:
        raise DataError(
            f"{option} has shape {np.shape(given)}, but the table has {whole.n} rows. Give a "
            "column's name, or a label for each row."
        )
    if (row := first_true(labels.codes < 0)) is not None:
        raise DataError(f"{option} has no label in row {rows[row]}. Give it one, or drop the row.")
    return labels


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Drawn):
    """The result of `cross_validate`.

    Its arrays have a value for each row of the table, on the original scale, or NaN for none.

    Attributes:
        observed: The measured response.
        predictions: By the fit that left the row out.
        lower: The lower prediction bound.
        upper: The upper prediction bound.
        fold: Each row's place in `folds`, or −1.
        criteria: Those of `validate`, over all predictions.
        folds: A table of the criteria, fold by fold.
    """

    observed: Floats
    predictions: Floats
    lower: Floats
    upper: Floats
    fold: Positions
    criteria: Mapping[str, float]
    folds: Table

    def _repr_html_(self) -> str:
        heading = repr(self).removeprefix("<").removesuffix(">")
        return report_html([heading], named_html(self.criteria), self.folds._repr_html_())

    def __repr__(self) -> str:
        found = self.criteria
        return (
            f"<CrossValidation of {found['n']:,} rows in {self.folds.n:,} folds: rmse "
            f"{found['rmse']:.5g}, bias {found['bias']:.3g}, coverage {found['coverage']:.1%}>"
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
    request = request_for(source, "prediction", correction, True)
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
        criteria=all_criteria(fit, source, observed, predicted, request),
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
        with silenced(DataWarning, ConvergenceWarning, ExtrapolationWarning):
            if len(names) == self.source.n:
                self._closed_form()
            for number in np.unique(fold[np.isnan(self.columns[0])]).tolist():
                bar.update(number / len(names), f"fold {number + 1:,} of {len(names):,}")
                self._refit_without(fold == number, number, names[number].item())

    def _closed_form(self) -> None:
        if self.correction == "smearing" or not self.fit._has_deletion_formula:
            return
        whole = self.fit._refit(self.source)
        left_out = whole._left_out()
        variances = left_out.variance, left_out.residual_variance
        places = np.searchsorted(self.source.positions, whole.rows[left_out.rows])
        try:
            columns = core.back_transformed(
                whole._transform,
                self.correction,
                True,
                left_out.mean,
                *variances,
                np.full(len(left_out.mean), core.t_critical(self.level, left_out.df)),
                self.source.take(places),
            )
        except core.Fault as fault:
            raise explained(fault, self.source) from None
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
            predicted = forecast(refit, source, request, self.level)
            self.columns[:, places[bounded]] = predicted.estimate, predicted.lower, predicted.upper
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
