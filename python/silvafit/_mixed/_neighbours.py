"""What Satterthwaite's degrees of freedom need: the fit with each estimated variance parameter
moved a little either way. cpp/include/silvafit/satterthwaite.hpp has the method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Floats
from .._engine import STATE
from .._errors import ConvergenceWarning, warn
from .._native import core
from .._records import Maybe, Record
from .._variance import VARIANCE, VarianceModel

_MOVING = (
    "group_weights",
    "rotations",
    "root",
    "precision_diagonal",
    "precision_couplings",
    "prior_values",
    "group_ratios",
    "penalised_squares",
)


@dataclass(frozen=True, eq=False)
class Neighbour:
    """`state` has what differs from the fitted solution's."""

    state: Mapping[str, Any]
    variance: VarianceModel | None


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Two `neighbours` for each parameter, and the parameters' covariance in units of the distance
    between them. It is empty where every variance counts as known."""

    neighbours: Sequence[Neighbour] = ()
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))


def neighbourhood_of(
    model: core.MixedModel,
    sums: Sequence[tuple[core.CrossProducts, VarianceModel | None]],
    fitted: core.Solution,
    random: Sequence[bool],
    threads: int,
) -> Neighbourhood:
    """`sums` are under the fitted variance model, and then perhaps under two with other
    exponents."""
    states: list[dict[str, Any]] = []

    def keep(state: dict[str, Any]) -> None:
        # Only the last two can have other cross-products, and there may be hundreds.
        if len(states) >= 2:
            states[-2].pop("cross_products")
        states.append({name: state[name] for name in (*_MOVING, "cross_products")})

    try:
        covariance = model.neighbours([x for x, _ in sums], fitted.ratios, random, keep, threads)
    except core.FitError:
        warn(
            "the variances are too extreme for their own errors to be found, so tests and "
            "intervals take them as known.",
            ConvergenceWarning,
        )
        return Neighbourhood()
    for state in states[-2:] if len(sums) == 1 else ():
        del state["cross_products"]
    variances = [sums[0][1]] * (len(states) + 1 - len(sums)) + [x for _, x in sums[1:]]
    return Neighbourhood(list(map(Neighbour, states, variances)), covariance)


Record(
    "neighbour",
    Neighbour,
    lambda variance, **state: Neighbour(
        {x: y for x, y in state.items() if y is not None}, variance
    ),
    variance=VARIANCE,
    cross_products=(Maybe(STATE["cross_products"]), lambda x: x.state.get("cross_products")),
    **{name: (STATE[name], lambda x, name=name: x.state[name]) for name in _MOVING},
)
