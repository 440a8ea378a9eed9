"""From an expression's tree to the flat program of cpp/include/silvafit/expression.hpp."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._errors import FormulaError
from .._formula import Binary, Call, Column, Expression, Number, Unary
from .._formula._calendar import DATE_FUNCTIONS
from .._native import core

# In the order of the core's `Operation`.
_OPERATIONS = (
    *("+", "-", "*", "/", "^", "pmin", "pmax", "<", "<=", "==", "!=", "&", "|"),
    *("negate", "log", "exp", "sqrt", "sin", "cos", "abs"),
)
_MIRRORED = {">": "<", ">=": "<="}
_INPUT, _PARAMETER, _CONSTANT, _STEP = range(4)

# A kind of slot and a place among that kind. A column waits as its node until it is used, since
# a date function reads it in its own way.
_Slot = tuple[int, int]
_Operand = _Slot | Column


class Assembler:
    """Equal subexpressions share one step. `inputs` are the columns and date functions read."""

    def __init__(self, expression: Expression, parameters: Sequence[str]) -> None:
        self.inputs: dict[Expression, int] = {}
        self._parameters = {name: place for place, name in enumerate(parameters)}
        self._constants: dict[float, int] = {}
        self._steps: dict[tuple[str, _Slot, _Slot, _Slot], int] = {}
        self._result = self._slot(expression.fold(self._visit))

    def program(self) -> core.Program:
        counts = len(self.inputs), len(self._parameters), len(self._constants)
        starts = 0, counts[0], sum(counts[:2]), sum(counts)
        steps = [
            (_OPERATIONS.index(name), *(starts[kind] + place for kind, place in operands))
            for name, *operands in self._steps
        ]
        result = starts[self._result[0]] + self._result[1]
        table = np.array(steps, np.intp).reshape(-1, 4)
        return core.Program(counts[0], counts[1], list(self._constants), table, result)

    def _visit(self, node: Expression, operands: list[_Operand]) -> _Operand:
        if isinstance(node, Column):
            return node
        if isinstance(node, Number):
            return self._constant(node.value)
        if isinstance(node, Call) and node.function in DATE_FUNCTIONS:
            if node.columns[0] in self._parameters:
                raise FormulaError(f"{node.label} needs a column of dates, not a parameter.")
            return self._input(node)
        slots = [self._slot(operand) for operand in operands]
        if isinstance(node, Unary):
            if isinstance(node.operand, Number):
                return self._constant(-node.operand.value)
            return self._step("negate", *slots)
        if isinstance(node, Binary):
            return self._binary(node.operator, *slots)
        assert isinstance(node, Call)
        return self._call(node, slots)

    def _call(self, call: Call, slots: list[_Slot]) -> _Slot:
        if call.function == "I":
            return slots[0]
        if call.function == "log10":
            return self._step("/", self._step("log", slots[0]), self._constant(math.log(10)))
        if call.function in ("pmin", "pmax"):
            return reduce(lambda left, right: self._step(call.function, left, right), slots)
        if call.function not in _OPERATIONS:
            raise FormulaError(f"{call.label} is a factor, but a number is needed here.")
        return self._step(call.function, slots[0])

    def _binary(self, operator: str, left: _Slot, right: _Slot) -> _Slot:
        if operator in _MIRRORED:
            return self._step(_MIRRORED[operator], right, left)
        if operator != "^":
            return self._step(operator, left, right)
        exponent = list(self._constants)[right[1]] if right[0] == _CONSTANT else math.nan
        if exponent == 0.5:
            return self._step("sqrt", left)
        if abs(exponent) in (1, 2, 3, 4):
            return self._small_power(left, int(exponent))
        return self._step("^", left, right, self._step("log", left))

    def _small_power(self, base: _Slot, exponent: int) -> _Slot:
        size = abs(exponent)
        power = base if size == 1 else self._step("*", base, base)
        if size > 2:
            power = self._step("*", power, base if size == 3 else power)
        return power if exponent > 0 else self._step("/", self._constant(1.0), power)

    def _slot(self, operand: _Operand) -> _Slot:
        if not isinstance(operand, Column):
            return operand
        place = self._parameters.get(operand.name)
        return self._input(operand) if place is None else (_PARAMETER, place)

    def _input(self, node: Expression) -> _Slot:
        return _INPUT, self.inputs.setdefault(node, len(self.inputs))

    def _constant(self, value: float) -> _Slot:
        return _CONSTANT, self._constants.setdefault(float(value), len(self._constants))

    def _step(
        self, name: str, left: _Slot, right: _Slot | None = None, log: _Slot | None = None
    ) -> _Slot:
        key = name, left, right or left, log or left
        return _STEP, self._steps.setdefault(key, len(self._steps))
