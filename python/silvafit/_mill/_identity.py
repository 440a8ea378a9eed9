"""Whether two models are the same, whatever kernel or version of the library computed them.

An identity has a formula, facts that must be equal, and figures that must agree within their own
tolerances. It uses only what the public interface defines. A refit to the same rows moves its
estimates by the optimiser's tolerance at most, but its log-likelihood by the square of that, and
the sums of its data by rounding alone: those two catch what the estimates' tolerances let through.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._formula import Random, parse, parse_relation
from .._mixed import MixedFit
from .._nonlinear import Equation

Identity = dict[str, Any]
Figure = tuple[str, float, float]

# Relative to the figure itself, or to its standard error.
TYPED, ESTIMATED = 1e-10, 1e-3
_LOGLIK, _LOGLIK_NAME = 1e-4, "log-likelihood"
# A fit without its rows lacks this figure, and is still the same fit.
_SUM = "sum of the response"


def identity(model: MixedFit | Equation, week_figures: list[Figure]) -> Identity:
    facts: dict[str, Any] = {"kind": "equation", "residual variance": _variance_form(model)}
    if isinstance(model, MixedFit):
        facts |= _facts_of_fit(model)
        figures = [*_figures_of_fit(model), *_residual_figures(model, ESTIMATED)]
    else:
        figures = [*_figures_of_equation(model), *_residual_figures(model, TYPED)]
    figures = [*week_figures, *figures, *_range_figures(model)]
    return {
        "formula": model.formula,
        "facts": facts,
        "figures": {x: [float(v), float(within)] for x, v, within in figures},
    }


def _variance_form(model: MixedFit | Equation) -> list[str]:
    variance = model.variance
    return [] if variance is None else [type(variance).__name__, "".join(variance._text.split())]


def _facts_of_fit(fit: MixedFit) -> dict[str, Any]:
    estimate = fit._estimate
    return {
        "kind": "fit",
        "method": fit.method,
        "number of rows": fit.n,
        "weights": estimate.weighting and "".join(estimate.weighting.expression.text.split()),
        "set of levels": sorted(sorted(x.levels) for x in estimate.design.factors.values()),
    }


def _figures_of_fit(fit: MixedFit) -> Iterator[Figure]:
    errors = fit.coef_se
    for name, value in fit.coef.items():
        yield f"coefficient {name}", value, ESTIMATED * errors[name] + TYPED * abs(value)
    if fit._keeps_rows:
        observed = fit._estimate.rows.observed
        yield _SUM, observed.sum(), 1e-12 * np.abs(observed).sum()
    yield _LOGLIK_NAME, fit.loglik, _LOGLIK + TYPED * abs(fit.loglik)
    groups = {term.name for term in fit._estimate.design.terms if isinstance(term, Random)}
    for name in fit.variances:
        if name in groups:
            effects = fit.ranef(name)
            for level, value in zip(effects["level"], effects["estimate"], strict=True):
                yield f"effect {name}[{level}]", value, ESTIMATED * fit.sigma


def _figures_of_equation(model: Equation) -> Iterator[Figure]:
    names, cov = list(model.coef), model.coef_cov
    for name, value in model.coef.items():
        yield f"coefficient {name}", value, TYPED * abs(value)
    for i, j in np.argwhere(cov) if cov is not None else ():
        if names[i] <= names[j]:
            scale = math.sqrt(cov[i, i] * cov[j, j])
            yield f"covariance {names[i]}, {names[j]}", cov[i, j], TYPED * scale
    if math.isfinite(model._df):
        yield "degrees of freedom", model._df, 0


def _range_figures(model: MixedFit | Equation) -> Iterator[Figure]:
    for x, bounds in model._ranges.items():
        ends = zip(("lowest", "highest"), bounds, strict=True)
        closed = {end: bound for end, bound in ends if math.isfinite(bound)}
        for end, bound in closed.items():
            yield f"{end} {x.label}", bound, TYPED * max(map(abs, closed.values()))


def _residual_figures(model: MixedFit | Equation, within: float) -> Iterator[Figure]:
    variance, sigma = model.variance, model.sigma or 0.0
    if variance and variance._sd:
        yield from ((f"sd of group {group}", sd, within * sd) for group, sd in variance._sd.items())
        return
    yield "sigma", sigma, within * sigma
    if variance and variance._exponent is not None:
        yield "exponent", variance._exponent, within


def is_given(found: Identity, name: str) -> bool:
    """Whether "week variance" or "rho" was typed, and is not a fit's."""
    value, within = found["figures"][name]
    return bool(within <= TYPED * (1 if name == "rho" else value))


def is_better_optimum(stored: Identity, fit: MixedFit, given: Identity) -> bool:
    """Whether the likelihood is higher, and all agrees that does not depend on the optimum."""
    old, new = stored["figures"], given["figures"]
    if _LOGLIK_NAME not in old or not new[_LOGLIK_NAME][0] > sum(old[_LOGLIK_NAME]):
        return False
    asked = fit._estimate.asked_variance

    def is_estimated(name: str) -> bool:
        if name in ("week variance", "rho"):
            return not (is_given(stored, name) or is_given(given, name))
        if name == "exponent":
            return not (asked and asked._known)
        return name != _SUM and not name.startswith(("lowest ", "highest "))

    moved = {name: old[name] for name in new if name in old and is_estimated(name)}
    return difference(stored, given | {"figures": new | moved}) is None


def has_figures(stored: Identity, fit: MixedFit) -> bool:
    """Whether this is the stored fit, whatever week variance and rho were given with that."""
    names = [
        x for x in stored["figures"] if x.removeprefix("regional ") in ("week variance", "rho")
    ]
    week = [(x, stored["figures"][x][0], 0.0) for x in names]
    return difference(stored, identity(fit, week)) is None


def difference(stored: Identity, given: Identity) -> str | None:
    """The first thing that tells them apart."""
    if found := unequal(stored["facts"], given["facts"]):
        return found
    if _form(stored) != _form(given):
        return f"the formula is {stored['formula']!r} there and {given['formula']!r} here"
    old, new = stored["figures"], given["figures"]
    for name in old | new:
        if name == _SUM and not (name in old and name in new):
            continue
        if name not in old or name not in new:
            return f"there is {'a' if name in old else 'no'} {name} there, unlike here"
        if not abs(old[name][0] - new[name][0]) <= max(old[name][1], new[name][1]):
            return f"the {name} is {old[name][0]:.12g} there and {new[name][0]:.12g} here"
    return None


def unequal(stored: Mapping[str, Any], given: Mapping[str, Any]) -> str | None:
    for name, value in stored.items():
        if value != given.get(name):
            return f"the {name} is {value!r} there and {given.get(name)!r} here"
    return None


def _form(stored: Identity) -> object:
    """The formula as today's parser reads it, without its spacing or the order of its terms."""
    if stored["facts"]["kind"] == "equation":
        relation = parse_relation(stored["formula"])
        return relation.left, relation.right
    formula = parse(stored["formula"])
    return formula.responses, formula.intercept, set(formula.offsets), set(formula.terms)
