"""What a formula takes from its table: which columns are dates, and the constants of scale(),
poly() and cut(). Those become part of its expressions, so that new rows get the same."""

import datetime
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Floats
from .._errors import DataError, DataWarning, FormulaError, warn
from .._table import Plain, Source, nearest
from ._expression import DATE_FUNCTIONS, Call, Column, Expression
from ._faults import factor, is_factor, numbers
from ._functions import Among, AsFactor, Days
from ._learners import Learner, Polynomial, Summary
from ._terms import Autoregressive, Fixed, Formula, Random, Smooth, Term

# Runs a task on the complete rows of each chunk, and combines its results.
Total = Callable[[Callable[[Source], Any], Callable[[Any, Any], Any]], Any]
# Is told whether a bare column there would be a number.
_Change = Callable[[Expression, bool], Expression]


def resolved(formula: Formula, source: Source) -> Formula:
    """For complete rows that are all in memory."""
    return typed(learnt(formula, lambda task, _: task(source)), source)


def typed(formula: Formula, source: Source) -> Formula:
    """With what the types of the columns decide, which any chunk can tell."""
    if dates := _dates(formula.columns, source):
        formula = _changed(formula, lambda x, numeric: _in_days(x, dates, numeric))
    if not any(isinstance(term, Random) and term.mixed for term in formula.terms):
        return formula
    return replace(formula, terms=tuple(_unmixed(term, source) for term in formula.terms))


def learnt(formula: Formula, total: Total) -> Formula:
    """With the constants that need all the rows: a pass, and another for poly(), for each depth at
    which such functions nest."""
    while waiting := [x for x in formula.nodes if isinstance(x, Learner) and x.must_learn]:
        ready = [x for x in dict.fromkeys(waiting) if not set(x.nodes[:-1]) & set(waiting)]
        formula = _replaced(formula, _learn(ready, total))
    check_labels(formula, total)
    return formula


def _dates(names: Collection[str], source: Source) -> set[str]:
    def dated(column: Any) -> bool:
        if isinstance(column, Plain):
            return column.values.dtype.kind == "M"
        plain = column.categorical == "no" and len(column.codes) and column.codes[0] >= 0
        return bool(plain) and isinstance(column.cell(0), datetime.date | np.datetime64)

    return {name for name in names if dated(source.column(name))}


def _in_days(expression: Expression, dates: Collection[str], numeric: bool = True) -> Expression:
    def days(x: Expression) -> Expression:
        return Days("as.Date", (x,), (), ()) if isinstance(x, Column) and x.name in dates else x

    def rebuilt(node: Expression, operands: list[Expression]) -> Expression:
        dated = isinstance(node, Call) and node.function in DATE_FUNCTIONS
        as_it_is = dated or isinstance(node, AsFactor | Among)
        return node.over(operands if as_it_is else [days(x) for x in operands])

    whole = expression.fold(rebuilt)
    return days(whole) if numeric else whole


def _unmixed(term: Term, source: Source) -> Term:
    if not (isinstance(term, Random) and term.mixed):
        return term
    group = tuple(x for x in term.group if is_factor(x, source))
    if not group:
        listed = ", ".join(x.label for x in term.group)
        raise FormulaError(
            f's({listed}, bs="re") has no factor. Put factor() round the column that names the '
            "groups, or write (0 + x | g)."
        )
    slope = tuple(x for x in term.group if x not in group)
    return Random(group, not slope, (Fixed(slope),) if slope else (), True)


def _changed(formula: Formula, change: _Change) -> Formula:
    def each(expressions: Sequence[Expression], numeric: bool = True) -> tuple[Expression, ...]:
        return tuple(change(x, numeric) for x in expressions)

    def of_term(term: Any) -> Any:
        if isinstance(term, Smooth):
            return replace(term, covariates=each(term.covariates), by=each(term.by))
        if isinstance(term, Random):
            slopes = tuple(map(of_term, term.slopes))
            return replace(term, group=each(term.group, False), slopes=slopes)
        if isinstance(term, Autoregressive):
            return replace(term, time=change(term.time, True), by=each(term.by, False))
        return Fixed(each(term.variables))

    terms = tuple(map(of_term, formula.terms))
    responses = each(formula.responses, False)
    return replace(formula, responses=responses, offsets=each(formula.offsets), terms=terms)


def _replaced(formula: Formula, known: dict[Expression, Expression]) -> Formula:
    def rebuilt(node: Expression, operands: list[Expression]) -> Expression:
        return known[node] if isinstance(node, Learner) and node in known else node.over(operands)

    return _changed(formula, lambda x, _: x.fold(rebuilt))


def _argument(call: Call, source: Source) -> Floats:
    return numbers(_in_days(call.arguments[0], _dates(call.columns, source)), source)


def _learn(calls: Sequence[Learner], total: Total) -> dict[Expression, Expression]:
    def summaries(source: Source) -> list[Summary]:
        return [_summary(_argument(call, source)) for call in calls]

    found = dict(zip(calls, total(summaries, _pairwise(Summary.merged)), strict=True))
    for call, summary in found.items():
        if not np.isfinite(summary).all():
            raise DataError(f"the squares of the values in {call.label} overflow. Rescale them.")
    constants = {call: call.learn(summary) for call, summary in found.items()}
    if bases := [x for x in calls if isinstance(x, Polynomial) and not x.option("raw")]:
        for call in bases:
            call.check_varies(found[call])

        def triangles(source: Source) -> list[Floats]:
            return [_triangle(_argument(x, source), found[x], x.degree) for x in bases]

        stacked = _pairwise(lambda a, b: np.linalg.qr(np.vstack([a, b]), mode="r"))
        for call, triangle in zip(bases, total(triangles, stacked), strict=True):
            constants[call] = _orthonormal(call, triangle, found[call])
    return {call: replace(call, learnt=values) for call, values in constants.items()}


def _pairwise(combine: Callable[[Any, Any], Any]) -> Callable[[Any, Any], list[Any]]:
    return lambda a, b: list(map(combine, a, b))


def _summary(x: Floats) -> Summary:
    with np.errstate(over="ignore", invalid="ignore"):
        squares = float(x.var()) * len(x)
        return Summary(len(x), float(x.mean()), squares, float(x.min()), float(x.max()))


def _triangle(x: Floats, summary: Summary, degree: int) -> Floats:
    """R of the QR of Chebyshev's polynomials over the range, which keep the digits that powers
    lose."""
    unit = (2 * x - summary.min - summary.max) / (summary.max - summary.min)
    return np.asarray(np.linalg.qr(chebyshev.chebvander(unit, degree), mode="r"))


def _orthonormal(call: Polynomial, triangle: Floats, x: Summary) -> tuple[float, ...]:
    sizes = np.abs(np.diag(triangle))
    if len(sizes) <= call.degree or sizes.min() < 1e-10 * sizes[0]:
        raise DataError(
            f"{call.label} needs at least {call.degree + 1} clearly different values in the rows "
            "used. Lower its degree."
        )
    series, half = np.linalg.inv(triangle), (x.max - x.min) / 2
    constants: list[float] = []
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        factors = (2 / half) ** np.arange(len(sizes)) / 2 / sizes
    if not (np.isfinite(factors).all() and factors.min() > 1e-300):
        raise DataError(f"the powers in {call.label} overflow. Rescale its variable.")
    for k in range(1, len(sizes)):
        roots = x.min + half * (1 + chebyshev.chebroots(series[: k + 1, k]).real)
        constants += [float(factors[k]), *roots.tolist()]
    return tuple(constants)


def check_labels(formula: Formula | Expression, total: Total) -> None:
    """A misspelt label would otherwise pass for one that no row has."""
    tests = [x for x in formula.nodes if isinstance(x, Among) and x.labels]
    orders = [x for x in formula.nodes if isinstance(x, AsFactor) and x.options and not x.labels]
    if not (variables := [x.operands[0] for x in (*tests, *orders)]):
        return

    def levels(source: Source) -> list[set[str]]:
        dates = _dates(formula.columns, source)
        return [set(factor(_in_days(x, dates, False), source).levels) for x in variables]

    found = [sorted(x) for x in total(levels, _pairwise(set.union))]
    for call, present in zip(orders, found[len(tests) :], strict=True):
        call.check_levels(present)
    for test, present in zip(tests, found, strict=False):
        if absent := [x for x in test.labels if x not in present]:
            meant = nearest(absent[0], present[:2000])
            warn(
                f"in {test.label}, no row used has the label {absent[0]!r}."
                + (f" Did you mean {meant!r}?" if meant else ""),
                DataWarning,
            )
