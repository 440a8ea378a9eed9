"""Evaluate an expression in the core, and word its faults. Fault in cpp/include/silvafit/table.hpp
has their causes."""

import math
import re
from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataError, DataWarning, FormulaError, warn
from .._native import core
from .._table import (
    COLUMN_THREADS,
    Factor,
    Source,
    factor_of_numbers,
    nearest,
    unknown_column,
    warn_of_reference,
)
from ._expression import Call, Column, Expression, Number, refuse_factors
from ._functions import AsFactor, numeric_columns
from ._parse import parse_expression

_LEARNT = re.compile(r", learnt=c\([^()]*\)")
_WIDER_BREAKS = "Widen the breaks, as with -Inf, Inf or include.lowest=TRUE"
_OF_ROWS = {
    "broken_time": "{subject} needs whole-number times below 10^14, but row {row} has {0:g}. Count "
    "time in weeks, days or years, as in ar1(week(date)).",
    "negative_weight": "weights{named} must not be negative, but row {row} has {0:g}. Give "
    "weight 0 to leave a row out.",
    "negative_factor": "a factor and its sd cannot be negative, but column {subject!r} has {0:g} "
    "in row {row}.",
    "power_of_nothing": "VarPower({subject!r}) needs a positive covariate, but row {row} has "
    "{0:g}. Correct the value, or use VarSmooth.",
    "power_overflows": "VarPower({subject!r}, exponent={1!r}) overflows in row {row}. Check the "
    "exponent, or divide the covariate by a typical value.",
    "no_degrees_of_freedom": "the fit passes through all its rows, so it has no residual to give "
    "an interval.",
}
_OF_MODELS = {
    "no_residual": "this equation does not have a residual error. Give it sigma.",
    "no_sigma_to_correct": "the bias of the back-transform cannot be corrected without sigma. Give "
    "sigma, or corrected=True if the coefficients hold the factor, or pass correction='none'.",
    "no_residuals_to_smear": "smearing needs the residuals of a fit{rows}. Use "
    "correction='normal'.",
    "no_inverse": "{subject} cannot be taken back to the original scale, which needs the response "
    "once, under arithmetic, logs and powers, and any other column on the right side too. Compute "
    "the response as a column of its own.",
    "no_finite_mean": "under {left} a normal error gives the response no finite mean. "
    "Pass correction='delta', 'smearing' or 'none'.",
}


def explained(fault: core.Fault, source: Source) -> ValueError:
    cause, subject, row, values, texts = fault.args
    if cause == "absent_column":
        cure = f" If {subject!r} is a parameter, it has no value: give it one in coef." * len(texts)
        return DataError(f"{unknown_column(subject, source.names)}{cure}")
    if cause == "shadowed_parameter":
        return shadowed(subject, "coef")
    if cause in ("not_a_number", "not_a_date"):
        if subject not in source or source.column(subject).cell(row) is None:
            return DataError(f"the filled {subject!r} is infinite in row {source.position(row)}.")
        return source.unreadable(subject, row, "days" if cause == "not_a_date" else "numbers")
    if cause in _OF_MODELS:
        return lacking(cause, subject, *values)
    position = source.position(row) if row >= 0 else row
    if cause == "not_finite":
        inputs = dict(zip(texts, values[3:], strict=True))
        return _not_finite(parse_expression(subject), position, values[:3], inputs)
    if cause in _OF_ROWS:
        return refusal(cause, subject, position, *values)
    return unseen(cause, subject, position, *texts)


def refusal(cause: str, subject: str, row: int, *values: float) -> DataError:
    named = "" if "(weights" in subject else f" ({subject})"
    return DataError(_OF_ROWS[cause].format(*values, subject=subject, row=row, named=named))


def lacking(cause: str, subject: str, *values: float) -> ValueError:
    rows = ", and this one does not keep its rows" * bool(subject)
    left = subject or (f"the power {values[0]:g}" if values else "")
    return ValueError(_OF_MODELS[cause].format(subject=subject, rows=rows, left=left))


def shadowed(name: str, option: str) -> FormulaError:
    return FormulaError(
        f"{name!r} is both a column of the table and a parameter, in {option}. Rename the "
        "parameter, or drop the column."
    )


def unseen(cause: str, label: str, row: int, level: str, *fitted: str) -> DataError:
    if cause == "unassigned":
        return DataError(
            f"{label.replace('`', '')!r} is {level!r} in row {row}, which has no model. There are "
            f"models for {', '.join(map(repr, fitted[:60]))}{', ...' * (len(fitted) > 60)}. Add "
            "one, or give by_group a default."
        )
    if cause == "unseen_group":
        return DataError(
            f"row {row} is in the residual group {level!r} of {label!r}, which the model does not "
            f"have. Its groups are {', '.join(map(repr, fitted[:12]))}."
        )
    meant = nearest(level, fitted[:2000])
    listed = ", ".join(map(repr, fitted[:10])) + (", ..." if len(fitted) > 10 else "")
    return DataError(
        f"{_LEARNT.sub('', label).replace('`', '')!r} is {level!r} in row {row}, a level that "
        f"was not fitted.{f' Did you mean {meant!r}?' if meant else ''} The fitted levels are "
        f"{listed}. Only a "
        "random term can predict for new levels."
    )


def range_words(subject: str, values: Sequence[float]) -> list[str]:
    """A variable's name, from its text, and some of its values."""
    if dated := re.fullmatch(r"as\.Date\(`?([^(]+?)`?\)", subject := _LEARNT.sub("", subject)):
        return [dated[1], *(str(np.datetime64(int(x), "D")) for x in values)]
    return [subject, *(f"{x:.6g}" for x in values)]


def _not_finite(
    whole: Expression, row: int, step: list[float], inputs: dict[str, float]
) -> DataError:
    node = whole.plain.nodes[int(step[0])]
    cause, cure = _cause(node, step[1:])
    part = "it" if node == whole.plain else node.label
    if not node.columns:
        return DataError(f"{whole.label} cannot be computed: {part} {cause}.")
    names = [x for x in numeric_columns(node) if x in inputs][:5]
    where = " and ".join(f"column {x!r} is {inputs[x]:.10g}" for x in names)
    return DataError(
        f"{whole.label} cannot be computed in row {row}, where "
        f"{where or f'it reads {node.columns[0]!r}'}: {part} {cause}. {cure}"
    )


def _cause(node: Expression, operands: list[float]) -> tuple[str, str]:
    name = node.function if isinstance(node, Call) else getattr(node, "operator", "")
    first, last = operands[0], operands[-1]
    cure = "Correct the value, set it to NaN to mark it as missing, or leave the row out."
    if name in ("log", "log10", "log2", "log1p"):
        zero = first == -(name == "log1p")
        return f"takes the log of {'zero' if zero else 'a negative number'}", cure
    if name == "sqrt":
        return "takes the square root of a negative number", cure
    if name in ("asin", "acos", "acosh", "atanh", "qlogis"):
        return f"is not defined at {first:g}", cure
    if (name in ("/", "%%") and last == 0) or (name == "^" and first == 0):
        return "divides by zero", cure
    if name == "^" and first < 0 and not last.is_integer():
        return "takes a fractional power of a negative number", cure
    return "overflows", "Correct the value, or give the column in larger units."


def numbers(expression: Expression, source: Source) -> Floats:
    """One finite number a row, read-only; NaN where an input is missing."""
    if isinstance(expression, Column):
        return source.numbers(expression.name)
    refuse_factors(expression)
    return _evaluated(expression, source)


def warn_of_pi(expression: Expression, source: Source) -> None:
    if "pi" not in source or "warned of pi" in source.cache:
        return
    if any(isinstance(x, Number) and x.value == math.pi for x in expression.nodes):
        source.cache["warned of pi"] = True
        warn(
            f"in {expression.label}, pi is 3.14159..., and not the table's column of that name. "
            "Write `pi`, with the backticks, for the column, or 3.14159265359 for the number.",
            DataWarning,
        )


def _evaluated(expression: Expression, source: Source) -> Floats:
    values: Floats | None = source.cache.get(key := ("expression", expression.text))
    if values is None:
        warn_of_pi(expression, source)
        try:
            values, _, _ = expression._core.evaluate(source, (), False, False, COLUMN_THREADS.get())
        except core.Fault as fault:
            raise explained(fault, source) from None
        values.setflags(write=False)
        source.cache[key] = values
    return values


def is_factor(expression: Expression, source: Source) -> bool:
    """True for factor(), cut() and the like, and for a bare column of text, booleans or
    categories."""
    if isinstance(expression, Column):
        return source.is_factor(expression.name)
    if type(expression) is AsFactor and not expression.listed:
        for name in expression.columns:
            warn_of_reference(name, source.column(name))
    return expression.is_factor


def factor(expression: Expression, source: Source) -> Factor:
    """Any expression as a factor of the values that occur."""
    if isinstance(expression, Column):
        return source.factor(expression.name)
    found: Factor | None = source.cache.get(key := ("expression factor", expression.text))
    if found is None:
        if isinstance(expression, AsFactor) and not expression.labels:
            inner = factor(expression.arguments[0], source)
            found = _reordered(inner, expression.first(inner.levels))
        else:
            found = _computed_factor(expression, source)
        source.cache[key] = found
    return found


def _reordered(given: Factor, first: Sequence[str]) -> Factor:
    if not first:
        return given
    levels = tuple(dict.fromkeys([*(x for x in first if x in given.levels), *given.levels]))
    return Factor(given.recode(levels), levels)


def _computed_factor(expression: Expression, source: Source) -> Factor:
    values, names = _evaluated(expression, source), expression.levels
    found = factor_of_numbers(values)
    if not names:
        return found
    if (row := first_true((values < 0) | (values >= len(names)))) is not None:
        x = factor(expression.operands[0], source)
        cure = "List it in levels=" if isinstance(expression, AsFactor) else _WIDER_BREAKS
        raise DataError(
            f"{expression.label} has no class for row {source.position(row)}, where "
            f"{expression.operands[0].label} is {x.levels[x.codes[row]]}. {cure}, or leave the row "
            "out."
        )
    return Factor(found.codes, tuple(names[int(x)] for x in found.levels))
