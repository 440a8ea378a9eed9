"""Check the models and settings that a user gives, and describe them for the store."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._design import Stationary
from .._errors import DataError, DataWarning, warn
from .._formula import Autoregressive, Call, Column, Expression, Term
from .._mixed import MixedFit
from .._model import check_choice
from .._nonlinear import Equation
from .._records import encoded
from .._table import level_name
from ._identity import ESTIMATED, TYPED, Figure, difference, identity, is_given, unequal
from ._store import Description
from ._times import checked_timezone
from ._week_effect import checked_rho, checked_variance, checked_weeks

_NOT_WEEKS = ("year", "month", "yday", "as.Date")


@dataclass(frozen=True)
class Proposal:
    description: Description
    models: Mapping[str, Any]

    def warn_of_ended_overrides(self, stored: Description) -> None:
        """Of a week variance or rho that was given in place of a fit's, and is not given again."""
        ended = []
        for key, member in self.description["members"].items():
            old = stored["members"].get(key, stored["members"].get(""))
            if old is None or "ar1" not in old["identity"]["formula"]:
                continue
            for option, name in ("variance", "week variance"), ("rho", "rho"):
                if is_given(old["identity"], name) and not is_given(member["identity"], name):
                    whose = f" for {key!r}" * bool(key)
                    ended.append(f"{option}={old[option]:g}{whose} becomes {member[option]:.6g}")
        if ended:
            warn(
                "the new fit's own figures replace those that were given with the store's model: "
                f"{', '.join(ended)}. To keep them, give them again.",
                DataWarning,
            )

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


def settings_of(description: Description) -> dict[str, Any]:
    """Format 1 lacks the last two."""
    given = {"timezone": None, "scheme": "running"} | description
    return {name: given[name] for name in ("date", "by", "weeks", "timezone", "scheme")}


def _settings(description: Description) -> dict[str, Any]:
    settings = {f"setting {name}": x for name, x in settings_of(description).items()}
    return settings | {"list of the models' keys": sorted(description["members"])}


def propose(
    model: Any, variance: Any, rho: Any, date: Any, by: Any, weeks: Any, timezone: Any, scheme: Any
) -> Proposal:
    if not isinstance(date, str):
        raise TypeError(f"date must be the name of a column, not {date!r}.")
    check_choice("scheme", scheme, ("running", "calendar"))
    columns, models = column_names(by, "by"), _by_key(model, "model")
    if "" not in models and not columns:
        raise DataError("a dict of models needs by=, the column whose values are its keys.")
    variances, rhos = _for_each(variance, "variance", models), _for_each(rho, "rho", models)
    members = {}
    regions: set[tuple[str, ...]] = set()
    for key, member in models.items():
        _check_model(member)
        fitted = member._estimate.design.terms if isinstance(member, MixedFit) else ()
        terms = week_terms(fitted, columns)
        members[key] = _member(member, terms, variances[key], rhos[key])
        regions.update(tuple(x.text for x in _outside(term, columns)) for term in terms[1:])
    if len(regions) > 1:
        raise DataError(
            "the models have regional week effects by different columns, "
            f"{' and '.join(sorted(':'.join(x) for x in regions))}. Use the same in all."
        )
    description = {
        "date": date,
        "by": columns,
        "weeks": checked_weeks(weeks),
        "timezone": checked_timezone(timezone),
        "scheme": scheme,
        "regions": list(next(iter(regions), ())),
        "members": members,
    }
    return Proposal(description, models)


def column_names(given: Any, option: str) -> list[str]:
    columns = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(columns, Sequence) or not all(isinstance(x, str) for x in columns):
        raise TypeError(f"{option} must be the name of a column or a list of names, not {given!r}.")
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
    if getattr(model, "link", "identity") != "identity":
        raise ValueError(
            "a week effect is added to a Gaussian model with the identity link, and no other."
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


def week_terms(terms: Iterable[Term], by: list[str]) -> list[Autoregressive]:
    """The term of the week effects, if there is one, and after it any of the regions' own."""
    found = [x for x in terms if isinstance(x, Autoregressive) and not _calls(x, _NOT_WEEKS)]
    # Beside a term over successive weeks, one over the weeks of the year is a season.
    found = [x for x in found if not _calls(x, ["isoweek"])] or found
    found.sort(key=lambda term: bool(_outside(term, by)))
    if found and (absent := [x for y in _outside(found[0], by) for x in y.columns if x not in by]):
        raise DataError(
            f"{found[0].label} has separate week effects by {absent[0]!r}, so their samples must "
            f"be kept apart. Pass by={[*by, *absent]!r}."
        )
    if len(found) > 2 or (len(found) == 2 and found[0].time != found[1].time):
        raise DataError(
            f"both {found[-2].label} and {found[-1].label} could be the week effect. Keep one."
        )
    if len(found) == 2 and not _outside(found[1], by):
        raise DataError(
            f"{found[0].label} and {found[1].label} need the samples of all regions together, but "
            f"by={by!r} keeps them apart. Leave the regions' column out of by=."
        )
    return found


def _calls(term: Autoregressive, functions: Sequence[str]) -> bool:
    return any(isinstance(x, Call) and x.function in functions for x in term.time.nodes)


def _outside(term: Autoregressive, by: list[str]) -> list[Expression]:
    return [x for x in term.by if not set(x.columns) <= set(by)]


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


def _member(model: Any, terms: list[Autoregressive], variance: Any, rho: Any) -> dict[str, Any]:
    week = _week_figures(model, terms[0] if terms else None, variance, rho)
    if terms and _calls(terms[0], ["isoweek"]):
        warn(
            f"{terms[0].label} gives a week the same effect in every year, so its variance and rho "
            "are not those of successive weeks. Fit week() in place of isoweek().",
            DataWarning,
        )
    if terms:
        _warn_of_unknown_level(model, terms[0].label)
    for term in terms[1:]:
        own = _week_figures(model, term, None, None)
        week += [(f"regional {name}", value, within) for name, value, within in own]
    return {
        "response": model.response,
        "variance": week[0][1],
        "rho": week[1][1],
        "regional_variance": week[2][1] if terms[1:] else 0.0,
        "regional_rho": week[3][1] if terms[1:] else 0.0,
        "df": model._df if math.isfinite(model._df) else None,
        "without": [term.label for term in terms],
        "identity": identity(model, week),
    }


def _warn_of_unknown_level(fit: MixedFit, term: str) -> None:
    """The intercept's error holds the mean of the fitted weeks' effects. Samples cancel it, but a
    parcel's se takes the two as independent."""
    (weeks,) = (x.variances for x in fit._estimate.design.penalised_parts if x.term == term)
    assert isinstance(weeks, Stationary)
    count = weeks.effective_times(rho := fit.correlations[term])
    if count < 2 and (variance := fit.variances[term] / count) > fit.sigma**2 / 2:
        warn(
            f"with rho = {rho:.5g}, the fit cannot tell the level of {term} from its intercept, "
            f"which it leaves with an error of {variance**0.5:.4g}. A parcel's se and bounds count "
            "that error although the samples cancel it, so they are far too wide. Prices and "
            "total() are sound. Fit more weeks or a trend, or use method='ML'.",
            DataWarning,
        )
