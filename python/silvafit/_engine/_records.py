"""Records of a solved model: its equations, its estimates, and which columns it could tell apart.

The factor is left out. The core makes it again from the equations, with the same bits.
"""

import math
from operator import itemgetter
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._native import core
from .._records import (
    ANY_NUMBER,
    FLAG,
    INDICES,
    MATRIX,
    NUMBER,
    VECTOR,
    Array,
    Field,
    Many,
    Maybe,
    Record,
    Ref,
    Row,
    Whole,
    all_below,
    require,
)
from ._solve import Coordinates, Solved

_SHAPES = Many(Row(Whole(1), Whole(1)), 1)
STATE: dict[str, Field] = {
    "cross_products": Row(_SHAPES, Array("i4", 2), VECTOR),
    "group_weights": VECTOR,
    "rotations": Many(MATRIX),
    "root": MATRIX,
    "precision_diagonal": Array("f8", 1),
    "precision_pairs": Array("i4", 1),
    "precision_couplings": VECTOR,
    "omitted": Array("u1", 1),
    "prior_values": Many(VECTOR),
    "group_ratios": VECTOR,
    "coefficients": MATRIX,
    "penalised_squares": MATRIX,
    "residual_squares": MATRIX,
    "edf": VECTOR,
    "prior_edf": Many(Array("f8", 1)),
    "residual_df": NUMBER,
    "log_determinants": ANY_NUMBER,
    "converged": FLAG,
    "iterations": Whole(0, 2**31 - 1),
}


def _solution(**state: Any) -> core.Solution:
    shapes, tiles, _ = state["cross_products"]
    size, responses = state["coefficients"].shape
    lengths = [len(state[name]) for name in ("precision_diagonal", "omitted", "edf")]
    require({sum(map(math.prod, shapes)), *lengths} == {size}, f"it has {size} coefficients")
    require(tiles.shape[1] == 5 and len(state["precision_pairs"]) % 2 == 0, "a list is cut short")
    require(len(state["prior_values"]) == len(state["prior_edf"]) == len(shapes), "unequal parts")
    for name in "penalised_squares", "residual_squares":
        require(state[name].shape == (responses, responses), f"it has {responses} responses")
    ratios = state["group_ratios"]
    require(len(ratios) == len(state["group_weights"]) > 0, "unequal residual groups")
    require(ratios.min() > 0 and state["residual_df"] > 0, "it has no residual")
    return core.Solution(state)


def solved_of(
    coordinates: Coordinates,
    solution: core.Solution,
    coefficients: Floats,
    derived: Floats | None,
    estimated: Positions,
    dropped: Positions,
    probe: Floats | None,
    gram: Floats,
    gram_columns: Positions,
) -> Solved:
    """From the fields of `SOLVED`. `coordinates` are the design's own."""
    size, columns = coordinates.own_size, gram_columns.tolist()
    require(derived is None or len(derived) == size, "a derived column has the wrong size")
    coordinates = Coordinates(coordinates.shapes, derived)
    extra = [(1, coordinates.derived_count)] * (coordinates.derived_count > 0)
    require(solution.shapes == [*coordinates.shapes, *extra], "it solves another design")
    require(coefficients.shape == solution.coefficients.shape, "unequal sizes")
    require(
        all_below(gram_columns, coordinates.size) and all_below(dropped, size), "no such column"
    )
    require(gram.shape == (len(columns),) * 2, "the Gram matrix has the wrong size")
    require(columns[: len(estimated)] == estimated.tolist(), "the Gram matrix lacks a column")
    require((np.diag(gram)[: len(estimated)] > 0).all(), "an estimated column is zero")
    require(probe is None or len(probe) == size, "the probe has the wrong size")
    aliasing = estimated.tolist(), dropped.tolist(), probe, gram, columns
    return Solved(coordinates, solution, coefficients, *aliasing)


SOLVED: dict[str, Any] = {
    "solution": Ref("solution"),
    "coefficients": MATRIX,
    "derived": (Maybe(MATRIX), "coordinates.derived"),
    "estimated": INDICES,
    "dropped": INDICES,
    "probe": Maybe(VECTOR),
    "gram": MATRIX,
    "gram_columns": INDICES,
}

Record(
    "solution",
    core.Solution,
    _solution,
    core.Solution.state,
    **{name: (field, itemgetter(name)) for name, field in STATE.items()},
)
