"""The extension's predictor; predictor.hpp, terms.hpp and expression.hpp document it."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from .._arrays import Array, Codes, Floats
from ._expression import Program
from .core import Design

# A source, with the values of expressions and the codes of groupings that are known, by their text.
_Known: TypeAlias = tuple[Any, Mapping[str, Floats], Mapping[str, Codes]]

class Fault(ValueError):
    args: tuple[str, str, int, list[float], list[str]]

class Caveat:
    cause: str
    subject: str
    texts: list[str]
    members: list[str]
    values: list[float]
    row: int
    count: int

class Expression:
    program: Program
    inputs: list[tuple[str, bool, bool, str | None]]
    def __init__(self, expression: Any, parameters: Sequence[str], /) -> None: ...
    def evaluate(
        self, source: Any, theta: ArrayLike, by_parameters: bool, by_inputs: bool, threads: int, /
    ) -> tuple[Floats, Floats, Floats]: ...

class Terms:
    def __init__(self, design: Any, /) -> None: ...
    def design(
        self,
        known: _Known,
        parts: Sequence[int],
        values: Sequence[Floats] | None,
        owner: str | None,
        threads: int,
        /,
    ) -> Design: ...
    def places(
        self, known: _Known, part: int, values: Floats, /
    ) -> list[tuple[Codes | None, Floats | None]]: ...
    def unknown_loadings(
        self, known: _Known, part: int, values: Floats, root: Floats, random: bool, /
    ) -> Floats: ...

class Predictor:
    def __init__(self, model: Any, with_neighbours_or_without: bool | list[str], /) -> None: ...
    def answer(
        self, question: str, source: Any, request: Any, level: float, inspect: bool, threads: int, /
    ) -> tuple[Floats, Array, list[Caveat]]: ...

def residual_variances(residual: Any, source: Any, threads: int, /) -> Floats: ...
def back_transformed(
    transform: Any,
    correction: str,
    prediction: bool,
    means: Floats,
    variances: Floats,
    residual_variances: Floats,
    criticals: Floats,
    source: Any,
    /,
) -> Floats: ...
