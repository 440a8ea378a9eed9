"""An expression in input columns and parameters, compiled once."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, first_true
from .._errors import DataError
from .._formula import Binary, Call, Column, Expression, Number, Unary, numbers
from .._native import thread_count
from .._table import Source
from ._assembler import Assembler


class Evaluated(NamedTuple):
    """Derivatives are parameters × rows and inputs × rows, and empty unless asked for."""

    values: Floats
    by_parameters: Floats
    by_inputs: Floats


class Compiled:
    """Any name that is not among `parameters` is a column.

    `program` is the core's `Program`. Its `inputs` are, in order, bare `Column`s and calls of date
    functions, which `read` gives as ready columns. `columns` are the names that they need.
    """

    def __init__(self, expression: Expression, parameters: Sequence[str] = ()) -> None:
        assembler = Assembler(expression, parameters)
        self.expression = expression
        self.parameters = tuple(parameters)
        self.inputs = tuple(assembler.inputs)
        self.columns = tuple(x for x in expression.columns if x not in self.parameters)
        self.program = assembler.program()

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self.expression, self.parameters)

    def read(self, source: Source) -> list[Floats]:
        return [numbers(x, source) for x in self.inputs]

    def evaluate(
        self,
        source: Source,
        values: ArrayLike = (),
        *,
        by_parameters: bool = False,
        by_inputs: bool = False,
    ) -> Evaluated:
        """NaN where an input is missing; any other value that is not finite is a `DataError`."""
        theta = np.asarray(values, float)
        result = self.unchecked(source, theta, by_parameters, by_inputs)
        if np.count_nonzero(finite := np.isfinite(result.values)) < source.n:
            self._allow_only_gaps(source, theta, ~finite)
        return result

    def unchecked(
        self, source: Source, theta: Floats, by_parameters: bool = False, by_inputs: bool = False
    ) -> Evaluated:
        columns, threads = self.read(source), thread_count()
        return Evaluated(
            *self.program.evaluate(columns, source.n, theta, by_parameters, by_inputs, threads)
        )

    def _allow_only_gaps(self, source: Source, theta: Floats, faults: Any) -> None:
        for column in self.read(source):
            faults &= ~np.isnan(column)
        if (row := first_true(faults)) is None:
            return
        known = zip(self.parameters, map(Number, theta.tolist()), strict=True)
        filled = substitute(self.expression, dict(known))
        try:
            # The interpreter checks every step, and so can name the one at fault.
            numbers(filled, source.take([row]))
        except DataError as fault:
            raise DataError(str(fault).replace(filled.label, self.expression.label, 1)) from None
        raise DataError(f"{self.expression.label} overflows in row {source.position(row)}.")


@lru_cache(maxsize=256)
def compiled(expression: Expression, parameters: tuple[str, ...]) -> Compiled:
    """The same, remembered: a cross-validation asks for one program many times."""
    return Compiled(expression, parameters)


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """The expression with others in place of some of its names."""
    if not replacements:
        return expression

    def rebuild(node: Expression, operands: list[Expression]) -> Expression:
        if isinstance(node, Column):
            return replacements.get(node.name, node)
        if isinstance(node, Call):
            return Call(node.function, tuple(operands))
        if isinstance(node, Unary):
            return Unary(node.operator, *operands)
        return Binary(node.operator, *operands) if isinstance(node, Binary) else node

    return expression.fold(rebuild)
