"""An expression in input columns and parameters, compiled once."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ._arrays import Floats
from ._errors import FormulaError
from ._formula import (
    DATE_FUNCTIONS,
    Binary,
    Call,
    Column,
    Expression,
    Unary,
    explained,
    refuse_factors,
)
from ._native import core, thread_count
from ._table import Source


class Evaluated(NamedTuple):
    """Derivatives are parameters × rows and inputs × rows, and empty unless asked for."""

    values: Floats
    by_parameters: Floats
    by_inputs: Floats


class Input(NamedTuple):
    name: str
    dated: bool


class Compiled:
    """Any name that is not among `parameters` is a column. `columns` are their names."""

    def __init__(self, expression: Expression, parameters: Sequence[str] = ()) -> None:
        refuse_factors(expression)
        for node in expression.nodes:
            dated = isinstance(node, Call) and node.function in DATE_FUNCTIONS
            if dated and node.columns[0] in parameters:
                raise FormulaError(f"{node.label} needs a column of dates, not a parameter.")
        self.expression = expression
        self.parameters = tuple(parameters)
        self.columns = tuple(x for x in expression.columns if x not in self.parameters)
        self._core = core.Expression(expression, self.parameters)
        self.program = self._core.program
        self.inputs = [Input(*x) for x in self._core.inputs]

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self.expression, self.parameters)

    def read(self, source: Source) -> list[Floats]:
        """The inputs of `program`."""
        return [(source.days if x.dated else source.numbers)(x.name) for x in self.inputs]

    def evaluate(
        self,
        source: Source,
        values: ArrayLike = (),
        *,
        by_parameters: bool = False,
        by_inputs: bool = False,
    ) -> Evaluated:
        """NaN where an input is missing; any other value that is not finite is a `DataError`."""
        try:
            return Evaluated(
                *self._core.evaluate(source, values, by_parameters, by_inputs, thread_count())
            )
        except core.Fault as fault:
            raise explained(fault, source) from None

    def unchecked(
        self, source: Source, theta: Floats, by_parameters: bool = False, by_inputs: bool = False
    ) -> Evaluated:
        columns, threads = self.read(source), thread_count()
        return Evaluated(
            *self.program.evaluate(columns, source.n, theta, by_parameters, by_inputs, threads)
        )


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
