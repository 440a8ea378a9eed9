"""Deal rows into folds."""

from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array, Positions, first_true
from .._errors import DataError
from .._formula import Column, factor, parse_grouping
from .._table import Factor, Source, cross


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
        labels = Source({option: given}).take(rows).factor(option)
    else:
        raise DataError(
            f"{option} has shape {np.shape(given)}, but the table has {whole.n} rows. Give a "
            "column's name, or a label for each row."
        )
    if (row := first_true(labels.codes < 0)) is not None:
        raise DataError(f"{option} has no label in row {rows[row]}. Give it one, or drop the row.")
    return labels
