"""Fit an additive system: its options and rows, and their checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import DataWarning, FormulaError, warn
from .._formula import Column, Relation
from .._model import select_rows
from .._table import Source, as_source
from .._variance import VarianceModel, requested_residual
from ._names import listed, parameters_of, start_values
from ._parameters import ParameterModels, parameter_formulas, relation_of
from ._system_estimate import System
from ._system_fit import SystemFit, fitted_system

# Rounded masses miss their total by less than this share, summed over the trees.
_ROUNDING = 0.01


def fit_system(
    formulas: Sequence[str],
    data: Any,
    *,
    total: str | None = None,
    start: Mapping[str, float] | None = None,
    parameters: str | Sequence[str] | None = None,
    cluster: str | None = None,
    weights: Mapping[str, Any] | None = None,
    variance: Mapping[str, VarianceModel] | None = None,
    joint: bool = True,
    iterate: bool = False,
    first_stage: str = "sum",
    missing: str = "drop",
    threads: int | None = None,
) -> SystemFit:
    """Fit components that add up, by weighted non-linear seemingly unrelated regression.

    Args:
        formulas: One for each component, as for `fit_nonlinear`. They may share parameters.
        data: A table with every component of each tree. A row is used in all equations or none.
        total: The column of the measured total, which then has an equation too: the sum. That is
            Parresol's method, whose standard errors can be far too small.
        start: Start values by name, as for `fit_nonlinear`.
        parameters: Fixed terms for parameters, such as "a + c ~ 0 + species".
        cluster: The groups of trees that err together, such as those felled at one place. The
            coefficients then have a cluster-robust covariance.
        weights: By response, the total's included: a column, an expression or an array.
        variance: By response, a variance model. The first stage estimates it.
        joint: False fits each equation alone, and sums them.
        iterate: Whether to estimate the error covariance again until it settles.
        first_stage: Where the total's residuals for the error covariance come from: the "sum" of
            the components' separate fits, or the total's "own" regression.
        missing: "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
        threads: The most to use. No bit of the result depends on it.
    """
    relations, source = relations_of(formulas, total), as_source(data)
    check_options(total, joint, iterate, first_stage)
    names = list(dict.fromkeys(name for x in relations for name in x.right.columns))
    given, own = start_values(start, names, source), _parameters(relations, source, joint)
    models = parameter_formulas(parameters, formulas, source)
    if ParameterModels(own, models).random:
        raise FormulaError(
            "a system's parameters take fixed terms only. For trees that err together, give their "
            "groups as cluster=; for random effects, fit each equation with fit_nonlinear."
        )
    if cluster is not None and not isinstance(cluster, str):
        raise TypeError(f"cluster must be the name of a column, not {type(cluster).__name__}.")
    responses = [x.response for x in relations] + ([] if total is None else [total])
    weights = _by_response(weights, "weights", responses)
    variance = _by_response(variance, "variance", responses)
    residual_variances = []
    for name in responses:
        residual_variance, source = requested_residual(
            name, weights.get(name), variance.get(name), source
        )
        residual_variances.append(residual_variance)
    system = System(
        relations,
        total,
        own,
        tuple(residual_variances),
        given,
        joint,
        iterate,
        first_stage,
        threads,
        models,
        cluster,
    )
    source = _complete_rows(system, source, missing)
    _check_sums(system, source)
    return fitted_system(system, source)


def relations_of(formulas: Sequence[str], total: str | None) -> tuple[Relation, ...]:
    if not isinstance(formulas, list | tuple) or len(formulas) < 2:
        raise FormulaError(
            "a system is a list of two or more formulas, such as ['wood ~ a*d^b', 'bark ~ c*d^e']."
            " For one equation, use fit_nonlinear."
        )
    relations = tuple(map(relation_of, formulas))
    responses = [*(relation.response for relation in relations), total]
    for relation in relations:
        if not isinstance(relation.left, Column):
            raise FormulaError(
                f"components must add up, so {relation.left.label} cannot be a response of a "
                "system. Fit the column itself, with weights or a variance model."
            )
        if responses.count(relation.response) > 1:
            raise FormulaError(
                f"the response {relation.response!r} is given twice. Each component has one "
                "equation, and the total's is their sum."
            )
        if used := [name for name in relation.right.columns if name in responses]:
            raise FormulaError(
                f"{used[0]!r} is a response of the system, so it cannot also predict, as it does "
                f"in {relation.text!r}. Write its equation in its place."
            )
    return relations


def check_options(total: Any, joint: Any, iterate: Any, first_stage: Any) -> None:
    if total is not None and not isinstance(total, str):
        raise TypeError(f"total must be the name of a column, not {type(total).__name__}.")
    for option, value in {"joint": joint, "iterate": iterate}.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{option} must be True or False, not {value!r}.")
    if first_stage not in ("sum", "own"):
        raise ValueError(f"first_stage must be 'sum' or 'own', not {first_stage!r}.")
    if iterate and not joint:
        raise ValueError("separate fits have nothing to iterate. Leave out iterate or joint.")
    if first_stage == "own" and (total is None or not joint):
        raise ValueError("first_stage='own' is for a joint fit with the total's column in total=.")


def _parameters(relations: Sequence[Relation], source: Source, joint: bool) -> tuple[str, ...]:
    names = [name for relation in relations for name in parameters_of(relation, source)]
    if not joint and (shared := [x for x in dict.fromkeys(names) if names.count(x) > 1]):
        raise FormulaError(
            f"equations that share {listed(shared)} cannot be fitted separately. Give each its own "
            "names, or leave out joint=False."
        )
    return tuple(dict.fromkeys(names))


def _by_response(given: Any, option: str, responses: Sequence[str]) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"a system's {option} is a dict by response, such as {{{responses[0]!r}: ...}}, not "
            f"{type(given).__name__}."
        )
    if unknown := [name for name in given if name not in responses]:
        raise FormulaError(
            f"{option} has {unknown[0]!r}, but the system's responses are {listed(responses)}. The "
            "total is one only if total= names its column."
        )
    return given


def _complete_rows(system: System, source: Source, missing: str) -> Source:
    columns, weightings = (
        system.columns(source),
        {x.weights: None for x in system.residual_variances},
    )
    # Rows of weight 0 go first, since a gap in one of them is no fault.
    for weights in sorted(weightings, key=lambda x: x is None):
        source = select_rows(source, columns, weights, missing)
    return source


def _check_sums(system: System, source: Source) -> None:
    parts = {name: source.numbers(name) for name in system.components}
    whole = np.sum(list(parts.values()), axis=0)
    for name, part in parts.items():
        if len(parts) > 2 and _misses(part, whole - part) < _ROUNDING:
            raise FormulaError(
                f"{name!r} is the sum of the other responses, so the system would count it twice. "
                f"Leave its equation out, and pass total={name!r}."
            )
    if system.total is not None:
        total = source.numbers(system.total)
        if _misses(total, whole) > _ROUNDING:
            row = int(np.abs(total - whole).argmax())
            warn(
                f"{system.total!r} is not the sum of {listed(system.components)}: in row "
                f"{source.position(row)} it is {total[row]:.6g}, and they give {whole[row]:.6g}. "
                "A component that has no equation biases the others.",
                DataWarning,
            )


def _misses(total: Any, parts: Any) -> float:
    return float(np.abs(total - parts).sum() / max(np.abs(total).sum(), 1e-300))
