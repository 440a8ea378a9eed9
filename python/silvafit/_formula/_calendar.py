"""The date functions, on days since 1970-01-01, which was a Thursday."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Days = NDArray[np.int64]


def _week(days: Days) -> Days:
    return (days + 3) // 7


def _count(days: Days, unit: str) -> Days:
    return days.view("datetime64[D]").astype(f"datetime64[{unit}]").view(np.int64)


def _year(days: Days) -> Days:
    return _count(days, "Y") + 1970


def _month(days: Days) -> Days:
    return _count(days, "M") % 12 + 1


def _yday(days: Days) -> Days:
    new_year = _count(days, "Y").view("datetime64[Y]").astype("datetime64[D]").view(np.int64)
    return days - new_year + 1


def _isoweek(days: Days) -> Days:
    # A week belongs to the year that holds its Thursday.
    return (_yday(7 * _week(days)) - 1) // 7 + 1


DATE_FUNCTIONS: dict[str, Callable[[Days], Days]] = {
    "week": _week,
    "isoweek": _isoweek,
    "yday": _yday,
    "month": _month,
    "year": _year,
}


def date_part(function: str, days: NDArray[np.float64]) -> NDArray[np.float64]:
    """One of the date functions of whole days, NaN where the day is."""
    gaps = np.isnan(days)
    if np.count_nonzero(gaps):
        values = np.full(len(days), np.nan)
        values[~gaps] = date_part(function, days[~gaps])
        return values
    whole, compute = days.astype(np.int64), DATE_FUNCTIONS[function]
    if len(whole) > 1000 and (last := whole.max()) - (first := whole.min()) < len(whole) // 2:
        # Calendar arithmetic is slow, so it is done once for each day rather than each row.
        whole -= first
        return compute(np.arange(first, last + 1)).astype(np.float64).take(whole)
    return compute(whole).astype(np.float64)
