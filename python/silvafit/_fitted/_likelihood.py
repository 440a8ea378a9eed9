"""A likelihood, with what it takes to say whether another can be set beside it."""

from dataclasses import dataclass

from .._arrays import Floats


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`observed` holds the values whose density this is, on the model's scale: one a row, or a
    column for each response of a joint likelihood. `parameters` counts all that were estimated,
    σ and other variances included. `restricted` is None for ML, and names the fixed effects that
    REML took out."""

    value: float
    parameters: float
    observed: Floats
    restricted: frozenset[str] | None = None
