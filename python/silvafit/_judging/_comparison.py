"""Rank rival models, and test the nested ones whose likelihoods can be compared."""

import math
from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError, DataWarning, warn
from .._model import Fit, Likelihood, Model, check_choice, check_level
from .._native import core
from .._table import Source, Table, as_source
from ._validation import (
    criteria,
    forecast,
    named_models,
    parameter_count,
    request_for,
    require_finite,
    same_values,
    shared_response,
    usable_rows,
)

_SHOWN = ("n", "bias", "rmse", "r2", "fit_index", "coverage", "aic")


class Likelihoods:
    def __init__(self, models: Mapping[str, Model]) -> None:
        self._names = list(models)
        self._fits = {name: x for name, x in models.items() if isinstance(x, Fit) and x._keeps_rows}
        found = {name: fit._likelihood() for name, fit in self._fits.items()}
        self.of = {name: x for name, x in found.items() if x is not None}

    def why_no_aic(self) -> str | None:
        """Why the fits' AICs cannot be ranked, if they cannot."""
        if lacking := [name for name in self._names if name not in self.of]:
            return f"{lacking[0]!r} has no likelihood of its response alone"
        first, *others = self._names
        for name in others:
            if not same_values(self.of[first].observed, self.of[name].observed):
                return f"{first!r} and {name!r} are likelihoods of the response on different scales"
            if self.of[first].atoms != self.of[name].atoms:
                return (
                    f"one of {first!r} and {name!r} has probabilities where the other has densities"
                )
        return None

    def why_no_loglik(self) -> str | None:
        """The same for the log-likelihoods, given that the AICs can be."""
        first, *others = self._names
        for name in others:
            fixed, other = self.of[first].restricted, self.of[name].restricted
            if (fixed is None) != (other is None):
                return f"one of {first!r} and {name!r} is fitted by REML and one by ML"
            if fixed != other:
                return f"{first!r} and {name!r} are fitted by REML with different fixed effects"
        return None

    def tests(self) -> dict[str, dict[str, Any]]:
        """Each fit against the smallest one that contains it: nested_in, chi2, df and p."""
        tests = {
            x: {"nested_in": "", "chi2": math.nan, "df": math.nan, "p": math.nan}
            for x in self._names
        }
        pairs = sorted(permutations(self.of, 2), key=lambda pair: self.of[pair[1]].parameters)
        for name, larger in pairs:
            smaller, other = self.of[name], self.of[larger]
            if (
                not tests[name]["nested_in"]
                and other.parameters > smaller.parameters
                and _comparable(smaller, other)
                and self._fits[name]._nested_in(self._fits[larger])
            ):
                tests[name] = {"nested_in": larger, **_ratio_test(smaller, other)}
        return tests


def _comparable(one: Likelihood, other: Likelihood) -> bool:
    return one.restricted == other.restricted and same_values(one.observed, other.observed)


def _ratio_test(smaller: Likelihood, larger: Likelihood) -> dict[str, float]:
    chi2, df = max(2 * (larger.value - smaller.value), 0.0), larger.parameters - smaller.parameters
    whole = max(round(df), 1)
    return {"chi2": chi2, "df": df, "p": core.f_tail(chi2 / whole, whole, math.inf)}


def compare(
    models: Mapping[str, Model],
    data: Any = None,
    *,
    by: str | None = None,
    response: str | None = None,
    level: float = 0.95,
    correction: str = "normal",
    random: bool = True,
) -> Table:
    """A table of models, the best first.

    With `data`, all are validated on the rows that all can predict. Without, they must be fits to
    the same rows, and `aic` is each fit's own wherever those can be compared. `by` is "aic" or
    "rmse"; the default is "aic" on rows that a model was fitted to, and "rmse" on others.

    `inside_best` is the share of a model's predictions inside the best one's confidence interval.
    A fit that is a special case of another is tested against the smallest such, `nested_in`, by
    the likelihood ratio: `chi2`, `df` and `p`. `loglik` is NaN unless all can be compared. The
    other options are those of `validate`.
    """
    named = named_models(models, 1)
    check_level(level)
    if by is not None:
        check_choice("by", by, ("aic", "rmse"))
    if data is None:
        sources, observed, seen = *_own_rows(named, response), True
    else:
        sources, observed, seen = _given_rows(named, as_source(data), response, random)

    rows: dict[str, dict[str, Any]] = {}
    estimates = {}
    for name, model in named.items():
        source, count = sources[name], parameter_count(model)
        model._inspect(source, random)
        predicted = forecast(
            model, source, request_for(source, "prediction", correction, random), level
        )
        require_finite(repr(name), predicted.estimate, source)
        found, estimates[name] = criteria(observed, predicted, count), predicted.estimate
        rows[name] = {"model": name, "parameters": count, **{x: found[x] for x in _SHOWN}}
    likelihoods = Likelihoods(named)
    _add_likelihoods(rows, likelihoods, ranked=data is None)

    key = by or ("aic" if seen else "rmse")
    order = sorted(rows, key=lambda name: np.nan_to_num(rows[name][key], nan=math.inf))
    source = sources[order[0]]
    request = request_for(source, "confidence", correction, random)
    best, tests = forecast(named[order[0]], source, request, level), likelihoods.tests()
    for name, row in rows.items():
        row |= {"inside_best": _share_inside(estimates[name], best.lower, best.upper)} | tests[name]
    return Table({x: [rows[name][x] for name in order] for x in rows[order[0]]})


def _own_rows(
    models: Mapping[str, Model], response: str | None
) -> tuple[dict[str, Source], Floats]:
    if response is not None:
        raise ValueError("response= names a column of data, so pass data too.")
    sources, observed = {}, {}
    for name, model in models.items():
        if not isinstance(model, Fit):
            raise DataError(f"{name!r} was not fitted to rows, so pass data to compare it on.")
        if not model._keeps_rows:
            raise DataError(f"{name!r} does not keep its rows, so pass data to compare it on.")
        sources[name] = model._kept.source()
        observed[name] = model._observed(sources[name])
    first, *others = models
    for name in others:
        if not same_values(observed[first], observed[name]):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different rows or responses "
                f"({sources[first].n:,} of {models[first].response!r}, and {sources[name].n:,} of "
                f"{models[name].response!r}), so their likelihoods cannot be compared. Fit both "
                "to the same rows, or pass data to compare their predictions."
            )
    return sources, observed[first]


def _given_rows(
    models: Mapping[str, Model], whole: Source, response: str | None, random: bool
) -> tuple[dict[str, Source], Floats, bool]:
    """Also whether some model was fitted to these rows."""
    observed = shared_response(models, whole, response)
    seen = any(
        isinstance(model, Fit)
        and model._keeps_rows
        and model.rows.max() < whole.n
        and same_values(observed[model.rows], model._observed(model._kept.source()))
        for model in models.values()
    )
    source, observed = usable_rows(models, whole, observed, random)
    return dict.fromkeys(models, source), observed, seen


def _add_likelihoods(
    rows: Mapping[str, dict[str, Any]], likelihoods: Likelihoods, ranked: bool
) -> None:
    no_aic = likelihoods.why_no_aic()
    no_loglik = no_aic or likelihoods.why_no_loglik()
    for name, row in rows.items():
        row["loglik"] = math.nan if no_loglik else likelihoods.of[name].value
        if ranked and not no_aic:
            row["aic"] = likelihoods.of[name].aic
    if ranked and no_aic:
        warn(
            f"the likelihoods cannot be compared: {no_aic}. They are left out, and aic is that of "
            "validate, from the errors on the original scale. Pass data to ask for just that.",
            DataWarning,
        )
    elif ranked and no_loglik:
        warn(
            f"the likelihoods cannot be compared: {no_loglik}. They are left out; aic does not "
            "rest on them. For likelihoods and tests, fit with method='ML'.",
            DataWarning,
        )


def _share_inside(estimates: Floats, lower: Floats, upper: Floats) -> float:
    bounded = lower <= upper
    inside = (lower <= estimates) & (estimates <= upper)
    return float(inside[bounded].mean()) if bounded.any() else math.nan
