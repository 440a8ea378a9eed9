"""Tell a formula's parameters from its columns, and read their values."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from .._errors import DataError, FormulaError
from .._formula import DATE_FUNCTIONS, Call, Relation, shadowed
from .._table import Source, nearest, unknown_column


def number(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def values_by_name(given: Any, option: str, names: Sequence[str]) -> dict[str, float]:
    """A dict of numbers, whose keys must be among the formula's `names`."""
    if not hasattr(given, "items"):
        raise TypeError(
            f"{option} must be a dict by parameter, such as {{'a': 0.05, 'b': 2.4}}, not "
            f"{type(given).__name__}."
        )
    values = {}
    for name, value in given.items():
        if name not in names:
            meant = nearest(str(name), names)
            raise FormulaError(
                f"{option} has {name!r}, which is not a parameter of the formula. "
                + (f"Did you mean {meant!r}?" if meant else f"Its names are {listed(names)}.")
            )
        values[str(name)] = number(value, f"{option}[{name!r}]")
    return values


def listed(names: Sequence[str]) -> str:
    *most, last = [*map(repr, names)] or ["none"]
    return f"{', '.join(most)} and {last}" if most else last


def refuse_columns(parameters: Iterable[str], source: Source, option: str) -> None:
    if both := [name for name in parameters if name in source]:
        raise shadowed(both[0], option)


def misspelling_hint(parameters: Iterable[str], source: Source) -> str:
    """A fit takes any name that the table lacks for a parameter, a mistyped column too."""
    for name in parameters:
        if len(name) > 1 and (meant := nearest(name, source.names)):
            return (
                f" The table has no column {name!r}, so it is a parameter. Did you mean {meant!r}?"
            )
    return " Every name that is not a column of the table is a parameter."


def start_values(start: Any, names: Sequence[str], source: Source) -> dict[str, float]:
    given = values_by_name({} if start is None else start, "start", names)
    refuse_columns(given, source, "start")
    return given


def parameters_of(relation: Relation, source: Source) -> tuple[str, ...]:
    """The names on the right that the table lacks."""
    dates = [
        x for x in relation.right.nodes if isinstance(x, Call) and x.function in DATE_FUNCTIONS
    ]
    for expression in (relation.left, *dates):
        if absent := [name for name in expression.columns if name not in source]:
            raise unknown_column(absent[0], source.names)
    parameters = tuple(name for name in relation.right.columns if name not in source)
    if not parameters:
        raise FormulaError(
            f"{relation.text!r} has no parameter to fit: every name in it is a column of the "
            "table. Write the parameters out, as in mass ~ a*dbh^b, with names that no column has."
        )
    return parameters
