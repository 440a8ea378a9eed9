"""A mixed model as the engine takes it."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._arrays import Codes, Floats
from .._native import core
from ._coordinates import Block, Coordinates

# Each part's values (empty for fixed effects), and each residual group's relative variance.
Ratios = tuple[list[Floats], Floats]


@dataclass(frozen=True)
class Problem:
    """Columns, priors and responses.

    `priors` has None for a fixed part. `fixed` lists the fixed coefficients to estimate, in the
    order in which they claim a direction if some are aliased; all others are held at zero.
    `indicators` are further columns whose cross-products are wanted. Column 0 is all ones.
    `targets` (responses × targets) says whose likelihood chooses the variances; None is the sum.
    """

    coordinates: Coordinates
    rows: int
    blocks: Sequence[Block]
    priors: Sequence[core.Prior | None]
    fixed: Sequence[int]
    responses: Sequence[Floats]
    weights: Floats | None
    ml: bool
    threads: int
    indicators: Sequence[int] = ()
    groups: Codes | None = None
    group_count: int = 1
    targets: Floats | None = None

    def cross_products(
        self, design: core.Design, responses: Sequence[Floats] | None = None
    ) -> core.CrossProducts:
        return design.cross_products(
            responses or self.responses, self.weights, self.groups, self.group_count, self.threads
        )


def is_ml(method: str) -> bool:
    if not isinstance(method, str) or method.upper() not in ("REML", "ML"):
        raise ValueError(f"method must be 'REML' or 'ML', not {method!r}.")
    return method.upper() == "ML"
