"""Check the models and settings that a user gives, and describe them for the store."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._errors import DataError
from .._formula import Autoregressive, Call, Column, Expression
from .._mixed import MixedFit
from .._nonlinear import Equation
from .._records import encoded
from .._table import level_name
from ._identity import ESTIMATED, TYPED, Figure, difference, identity, unequal
from ._store import Description
from ._week_effect import checked_rho, checked_variance, checked_weeks

_NOT_WEEKS = ("year", "month", "yday")


@dataclass(frozen=True)
class Proposal:
    description: Description
    models: Mapping[str, Any]

    def files(self) -> dict[str, bytes]:
        """Each model as a model file, without the rows that it was fitted to."""
        return {key: encoded(model, False, subclasses=True) for key, model in self.models.items()}

    def difference(self, stored: Description, but: Collection[str] = ()) -> str | None:
        """What tells a store's model from this one, if anything does `but` some members."""
        if found := unequal(_settings(stored), _settings(self.description)):
            return found
        for key, member in self.description["members"].items():
            found = difference(stored["members"][key]["identity"], member["identity"])
            if found and key not in but:
                return f"for {key!r} {found}" if key else found
        return None


def _settings(description: Description) -> dict[str, Any]:
    settings = {f"setting {name}": description[name] for name in ("date", "by", "weeks")}
    return settings | {"list of the models' keys": sorted(description["members"])}


def propose(model: Any, date: Any, by: Any, weeks: Any, variance: Any, rho: Any) -> Proposal:
    if not isinstance(date, str):
        raise TypeError(f"date must be the name of a column, not {date!r}.")
    columns, models = _by_columns(by), _by_key(model, "model")
    if "" not in models and not columns:
        raise DataError("a dict of models needs by=, the column whose values are its keys.")
    variances, rhos = _for_each(variance, "variance", models), _for_each(rho, "rho", models)
    members = {}
    for key, member in models.items():
        _check_model(member)
        term = _week_term(member, columns) if isinstance(member, MixedFit) else None
        members[key] = _member(member, term, _week_figures(member, term, variances[key], rhos[key]))
    settings = {"date": date, "by": columns, "weeks": checked_weeks(weeks)}
    return Proposal(settings | {"members": members}, models)


def _by_columns(by: Any) -> list[str]:
    columns = [] if by is None else [by] if isinstance(by, str) else by
    if not isinstance(columns, Sequence) or not all(isinstance(x, str) for x in columns):
        raise TypeError(f"by must be the name of a column or a list of names, not {by!r}.")
    return list(dict.fromkeys(columns))


def _by_key(given: Any, option: str) -> dict[str, Any]:
    """A single value has the key "", which no row can have."""
    if not isinstance(given, Mapping):
        return {"": given}
    keyed = {level_name(key): value for key, value in given.items()}
    if not keyed or len(keyed) < len(given) or not all(map(str.strip, keyed)):
        raise DataError(f"the keys of {option} must be distinct labels, not {list(given)!r}.")
    return keyed


def _for_each(given: Any, option: str, models: Mapping[str, Any]) -> dict[str, Any]:
    keyed = _by_key(given, option)
    if unknown := [key for key in keyed if key and key not in models]:
        raise DataError(f"{option} has the key {unknown[0]!r}, but there is no model for that.")
    return {key: keyed.get(key, keyed.get("")) for key in models}


def _check_model(model: Any) -> None:
    if not isinstance(model, MixedFit | Equation):
        raise TypeError(
            "model must be a result of fit(), an Equation, or a dict of those, not "
            f"{type(model).__name__}."
        )
    if not isinstance(left := _left_side(model), Column):
        raise DataError(
            f"the model's response is {left.label}, but a week effect is added to the measured "
            "column itself. Model that column without a transform."
        )
    if not any(x.sigma for x in model._residuals):
        raise DataError(
            "the model needs a positive residual variance to weigh the samples. Give an Equation "
            "sigma=, or variance=VarGroups(..., sd={...})."
        )
    weights = model._estimate.weighting if isinstance(model, MixedFit) else None
    if weights and not weights.portable:
        raise DataError(
            "the model was fitted with an array of weights, so a new sample has none. Fit it with "
            "weights= naming a column or an expression."
        )


def _left_side(model: MixedFit | Equation) -> Expression:
    if isinstance(model, Equation):
        return model._relation.left
    responses = model._estimate.design.formula.responses
    if len(responses) > 1 or model._direction[0] != 1:
        raise DataError("a fit of components cannot be calibrated. Fit the measured column alone.")
    return responses[0]


def _week_term(fit: MixedFit, by: list[str]) -> Autoregressive | None:
    terms = [
        term
        for term in fit._estimate.design.terms
        if isinstance(term, Autoregressive)
        and not any(isinstance(x, Call) and x.function in _NOT_WEEKS for x in term.time.nodes)
    ]
    if len(terms) > 1:
        raise DataError(
            f"both {terms[0].label} and {terms[1].label} could be the week effect. Keep one."
        )
    for term in terms:
        if absent := [name for x in term.by for name in x.columns if name not in by]:
            raise DataError(
                f"{term.label} has separate week effects by {absent[0]!r}, so their samples must "
                f"be kept apart. Pass by={[*by, *absent]!r}."
            )
    return terms[0] if terms else None


def _week_figures(model: Any, term: Autoregressive | None, variance: Any, rho: Any) -> list[Figure]:
    """The week variance and rho: as given, or else the fit's."""
    if term is None and (variance is None or rho is None):
        raise DataError(
            "the model has no ar1 term over weeks, such as ar1(week(date)). Fit one, or give the "
            "week effects' variance= and rho=."
        )
    if variance is None and term is not None:
        variance = model.variances[term.label]
        variance_within = ESTIMATED * (variance + ESTIMATED * model.sigma**2)
    else:
        variance_within = TYPED * checked_variance(variance)
    rho_within = ESTIMATED if rho is None else TYPED
    if rho is None and term is not None:
        rho = model.correlations[term.label]
    return [
        ("week variance", float(variance), variance_within),
        ("rho", checked_rho(rho), rho_within),
    ]


def _member(model: Any, term: Autoregressive | None, week: list[Figure]) -> dict[str, Any]:
    return {
        "response": model.response,
        "variance": week[0][1],
        "rho": week[1][1],
        "df": model._df if math.isfinite(model._df) else None,
        "without": term and term.label,
        "identity": identity(model, week),
    }
