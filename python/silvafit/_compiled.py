"""An expression in input columns and parameters, compiled once."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats
from ._errors import FormulaError
from ._formula import (
    DATE_FUNCTIONS,
    Call,
    Column,
    Expression,
    explained,
    refuse_factors,
    warn_of_pi,
)
from ._native import core, thread_count
from ._table import Source


class Evaluated(NamedTuple):
    """Derivatives are parameters × rows and inputs × rows, and empty unless asked for."""

    values: Floats
    by_parameters: Floats
    by_inputs: Floats


class Input(NamedTuple):
    """As in cpp/include/silvafit/table.hpp."""

    name: str
    dated: bool
    decimal: bool
    label: str | None

    def read(self, source: Source) -> Floats:
        if self.label is not None:
            codes = source.factor(self.name).recode((self.label,))
            return np.where(codes == -1, np.nan, codes == 0)
        values = (source.days if self.dated else source.numbers)(self.name)
        return source.unchecked_decimals(self.name) if self.decimal else values


class Compiled:
    """Any name that is not among `parameters` is a column. `columns` are their names."""

    def __init__(self, expression: Expression, parameters: Sequence[str] = ()) -> None:
        refuse_factors(expression)
        for node in expression.nodes:
            dated = isinstance(node, Call) and node.function in DATE_FUNCTIONS
            if dated and set(node.columns) & set(parameters):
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
        warn_of_pi(self.expression, source)
        return [x.read(source) for x in self.inputs]

    def evaluate(
        self,
        source: Source,
        values: ArrayLike = (),
        *,
        by_parameters: bool = False,
        by_inputs: bool = False,
    ) -> Evaluated:
        """NaN where an input is missing; any other value that is not finite is a `DataError`."""
        warn_of_pi(self.expression, source)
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
        return (
            replacements.get(node.name, node) if isinstance(node, Column) else node.over(operands)
        )

    return expression.fold(rebuild)
