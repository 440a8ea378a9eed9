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

    @classmethod
    def of(
        cls, state: Mapping[str, Any], variance: VarianceModel | None, reweighted: bool
    ) -> "Neighbour":
        names = (*_MOVING, "cross_products") if reweighted else _MOVING
        return cls({name: state[name] for name in names}, variance)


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
    neighbours: list[Neighbour] = []

    def keep(state: dict[str, Any], side: int) -> None:
        neighbours.append(Neighbour.of(state, sums[side][1], side > 0))

    try:
        covariance = model.neighbours([x for x, _ in sums], fitted.ratios, random, keep, threads)
    except core.FitError:
        warn(
            "the variances are too extreme for their own errors to be found, so tests and "
            "intervals take them as known.",
            ConvergenceWarning,
        )
        return Neighbourhood()
    return Neighbourhood(neighbours, covariance)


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
