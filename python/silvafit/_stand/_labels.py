"""The columns that name plots, strata, groups and trees, and the rows that an error names."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, Flags
from .._errors import DataError
from .._formula import Call, Column, Expression, factor, parse_grouping
from .._table import Factor, Plain, Source, cross

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


def crossed(text: str, what: str, *tables: Source | None) -> tuple[Expression, ...]:
    """The variables of the option `what`: one column, or several as in "zone:plot"."""
    if not isinstance(text, str):
        cure = " Give their areas as stand_area." * (what == "strata")
        if isinstance(text, list | tuple) and text and all(isinstance(x, str) for x in text):
            cure = f" To cross columns write {what}={':'.join(text)!r}."
        raise TypeError(f"{what} must be a column's name, not {text!r}.{cure}")
    if any(x and text in x for x in tables) or (what != "by" and ":" not in text):
        return (Column(text),)
    return parse_grouping(text)


def holds(source: Source, variables: tuple[Expression, ...]) -> bool:
    return all(name in source for x in variables for name in x.columns)


def factor_of(variables: tuple[Expression, ...], source: Source) -> Factor:
    return cross([_in_words(x, factor(x, source)) for x in variables])


def _in_words(variable: Expression, found: Factor) -> Factor:
    """A condition's levels as what is true of their rows, in place of 0 and 1."""
    while (
        isinstance(variable, Call) and variable.function in ("I", "factor") and not variable.levels
    ):
        variable = variable.arguments[0]
    condition: Any = variable
    if (operator := getattr(condition, "operator", "")) in _OPPOSITE:
        words = {"0": replace(condition, operator=_OPPOSITE[operator]).label, "1": variable.label}
    elif operator in ("&", "|", "!", "%in%"):
        words = {"0": f"not ({variable.label})", "1": variable.label}
    else:
        return found
    return Factor(found.codes, tuple(words[x] for x in found.levels))


def labels_of(variables: tuple[Expression, ...], source: Source, names: tuple[str, ...]) -> Array:
    """The names of levels, as numbers where one column holds numbers, so that tables join."""
    if len(variables) == 1 and isinstance(variables[0], Column):
        given = source.column(variables[0].name)
        if isinstance(given, Plain) and given.values.dtype.kind in "iuf":
            return np.array(names).astype(given.values.dtype)
    return np.array(names)


def listed_rows(faults: Flags, source: Source) -> str:
    rows = np.flatnonzero(faults)
    rows = rows[np.argsort(source.positions[rows], kind="stable")]
    listed = ", ".join(f"{source.position(row)}" for row in rows[:8].tolist())
    return f"row{'s' * (len(rows) > 1)} {listed}{', ...' * (len(rows) > 8)}"


def refuse_rows(
    faults: Flags,
    source: Source,
    fault: str,
    what: str = "trees",
    cure: str = "A total leaves nothing out, so correct these rows.",
) -> None:
    """An error that counts and names the rows."""
    if faults.any():
        raise DataError(
            f"{int(faults.sum()):,} of {source.n:,} {what} have {fault} "
            f"({listed_rows(faults, source)}). {cure}"
        )
