"""Price lists, matched to the grades by name."""

import math
from collections.abc import Collection, Iterable, Sequence
from numbers import Number
from typing import Any

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataError
from .._table import Source, as_source, level_name, nearest


def price_list(prices: Any, grades: Sequence[str]) -> Floats:
    """One price a grade, from a dict or a pandas Series."""
    if not hasattr(prices, "items"):
        raise TypeError(
            f"prices must be a dict with a price for each of {list(grades)}, not "
            f"{type(prices).__name__}."
        )
    pairs = [(_name(grade), price) for grade, price in prices.items()]
    named = dict(pairs)
    if len(named) < len(pairs):
        names = [name for name, _ in pairs]
        raise DataError(f"grade {max(names, key=names.count)!r} has two prices. Keep one.")
    _check_names(named, grades, "Leave it out.")
    return np.array([_price(grade, named[grade]) for grade in grades])


def price_lists(table: Any, grades: Sequence[str], ignore: Collection[str]) -> Floats:
    """Price lists × grades. Other columns may hold dates or labels, but no numbers."""
    source = as_source(table)
    others = [x for x in source.names if x not in grades and x not in ignore]
    named = [x for x in source.names if x in grades or (x in others and _holds_numbers(x, source))]
    _check_names(named, grades, "Leave the column out, or name it in ignore=.")
    prices = np.column_stack([source.numbers(grade) for grade in grades])
    if (row := first_true(np.asarray(np.isnan(prices).any(axis=1)))) is not None:
        grade = grades[int(np.isnan(prices[row]).argmax())]
        raise DataError(f"grade {grade!r} has no price in row {row}. Fill it, or drop that row.")
    return prices


def relative_to(base: Any, prices: Floats, grades: Sequence[str]) -> Floats:
    """Each list's prices over its price of the base grade."""
    if (name := _name(base)) not in grades:
        raise DataError(f"the base {name!r} is not a grade. {_hint(name, grades)}")
    bases = prices[..., grades.index(name), None]
    if (row := first_true(bases.ravel() <= 0)) is not None:
        where = f" in row {row}" if prices.ndim > 1 else ""
        price = "zero" if bases.flat[row] == 0 else f"{bases.flat[row]:g}"
        raise DataError(
            f"the price of the base grade {name!r} is {price}{where}, so no price can be relative "
            "to it. Choose a base with a positive price."
        )
    relatives: Floats = prices / bases
    return relatives


def _name(grade: Any) -> str:
    return grade if isinstance(grade, str) else level_name(grade)


def _check_names(named: Iterable[str], grades: Sequence[str], cure: str) -> None:
    unknown, unpriced = [x for x in named if x not in grades], [x for x in grades if x not in named]
    faults = []
    if unpriced:
        faults.append(
            f"grade {unpriced[0]!r} has no price. Give every grade one, and 0 if it is worthless."
        )
    if unknown:
        faults.append(
            f"{unknown[0]!r} has a price, but is not a grade. {_hint(unknown[0], grades)} {cure}"
        )
    if faults:
        raise DataError(" And ".join(faults))


def _hint(name: str, grades: Sequence[str]) -> str:
    meant = nearest(name, grades)
    listed = f"The grades are {', '.join(map(repr, grades))}."
    return f"Did you mean {meant!r}? {listed}" if meant else listed


def _price(grade: str, price: Any) -> float:
    given: Any = price
    if isinstance(price, bool | complex) or not isinstance(price, Number):
        given = math.nan
    if not math.isfinite(given):
        raise DataError(
            f"grade {grade!r} has no usable price: it must be one finite number, not {price!r:.60}."
        )
    return float(given)


def _holds_numbers(name: str, source: Source) -> bool:
    try:
        source.numbers(name)
    except DataError:
        return False
    return True
