"""A transformed response z = g(y). The core has the moments of y = g⁻¹(z)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula import Binary, Call, Column, Expression, constant, lacking


@dataclass(frozen=True)
class Transform:
    """By its `kind`: "identity"; "log", with y = exp(parameter·z); "power", with
    y = max(z, 0)^(1/parameter); or "unknown", for a left side `label` that cannot be undone."""

    kind: str = "identity"
    parameter: float = 1.0
    label: str = ""

    @staticmethod
    def of(left_side: Expression) -> "Transform":
        """The transform that a formula's left side applies to its column."""
        x, unknown = _bare(left_side), Transform("unknown", label=left_side.label)
        if isinstance(x, Call) and x.function in _NAMED:
            return _NAMED[x.function] if _is_column(x.arguments[0]) else unknown
        if isinstance(x, Binary) and x.operator == "^" and _is_column(x.left):
            power = constant(x.right)
            return IDENTITY if power == 1 else Transform("power", power) if power else unknown
        if isinstance(x, Binary) and x.operator == "/" and constant(x.left) == 1:
            return Transform("power", -1.0) if _is_column(x.right) else unknown
        return IDENTITY if isinstance(x, Column) else unknown

    def forward(self, y: Floats) -> Floats:
        if self.kind == "unknown":
            raise lacking("no_inverse", self.label)
        return np.log(y) / self.parameter if self.kind == "log" else np.power(y, self.parameter)

    def drawn_inverse(self, z: Any) -> Any:
        """Of a value in a simulation."""
        if self.kind == "unknown":
            raise lacking("no_inverse", self.label)
        if self.kind == "log":
            return np.exp(z * self.parameter)
        return np.power(np.maximum(z, 0.0), 1 / self.parameter) if self.kind == "power" else z


IDENTITY = Transform()
_NAMED = {
    "log": Transform("log"),
    "log10": Transform("log", math.log(10)),
    "sqrt": Transform("power", 0.5),
}


def _bare(x: Expression) -> Expression:
    while isinstance(x, Call) and x.function == "I":
        x = x.arguments[0]
    return x


def _is_column(x: Expression) -> bool:
    return isinstance(_bare(x), Column)
