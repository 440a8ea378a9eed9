"""The ways in which people write numbers, dates and gaps.

A cell's *readings* are its plain spellings, "1234.5" or "2024-04-03", under each decimal mark or
order of day and month that can read it.
"""

import datetime
import re

from ._cells import TYPESET

MARKS, ORDERS = (".", ","), ("dmy", "mdy", "ymd")
# Stands for the point in a workbook's own numbers, which mean the same under either mark.
CERTAIN_POINT = "\u066b"
GAP_WORDS = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
# These may well be labels, so they are gaps only among numbers or dates.
GAP_SIGNS = frozenset(
    {"", *GAP_WORDS, *"-–—.?", "--", "..", "...", "na", "n.a.", "n.d.", "NAN", "NaT", "None", "\\N"}
)

_NUMBERS = {
    mark: re.compile(
        rf"([+-]?)(?=[{mark}]?[0-9])"
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{other}'’ \xa0\u202f\u2009])[0-9]{{3}}"
        rf"(?:(?P=group)[0-9]{{3}})*)(?:[{mark}{CERTAIN_POINT}]([0-9]*))?([eE][+-]?[0-9]+)?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:size]: i + 1 for i, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)
}
_DATE = re.compile(
    r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/. ]) ?([0-9]{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"(?:\2|\.?,? ) ?([0-9]{1,4})\.?"
    r"(?:(?:t|,? +)([0-9]{1,2})[:.]([0-9]{2})(?:[:.]([0-9]{2})(?:[.,]([0-9]+))?)?"
    r"(?: ?([ap])m)? ?(z|[+-][0-9]{2}(?::?[0-9]{2})?)?)?"
)
# A year of two digits below this is in the 2000s, as POSIX has it.
_PIVOT = 69


def number_readings(cell: str, decimal: str | None = None) -> dict[str, str]:
    text, readings = cell if cell.isascii() else cell.translate(TYPESET), {}
    for mark in decimal or MARKS:
        if match := _NUMBERS[mark].fullmatch(text):
            sign, whole, group, fraction, exponent = match.groups("")
            point = "." * (match[4] is not None)
            readings[mark] = f"{sign}{whole.replace(group, '')}{point}{fraction}{exponent}"
    return readings


def date_readings(cell: str, dates: str | None = None) -> dict[str, str]:
    """`dates` is the order of those that do not show their own, by a month's name or a long year
    in front."""
    if (match := _DATE.fullmatch(cell.lower())) is None:
        return {}
    first, separator, second, third, *time = match.groups("")
    own = "ymd" if len(first) == 4 else "dmy" if second.isalpha() else None
    own = "mdy" if first.isalpha() else own
    # 1.2.10, 1-2-10 and 1 2 2010 are more often the numbers of plots.
    if not (own or dates or separator == "/" or (len(third) == 4 and separator != " ")):
        return {}
    readings = {}
    for order in [dates] if dates else ORDERS:
        parts = dict(zip(own or order, (first, second, third), strict=True))
        try:
            readings[order] = _day(parts["y"], parts["m"], parts["d"]) + _time(*time)
        except ValueError:
            continue
    return readings


def _day(year: str, month: str, day: str) -> str:
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < _PIVOT else 1900)
    return datetime.date(number, _MONTH_NUMBERS.get(month) or int(month), int(day)).isoformat()


def _time(hour: str, minute: str, second: str, fraction: str, half: str, zone: str) -> str:
    if not hour:
        return ""
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    time = datetime.time(hours, int(minute), int(second or 0), int(fraction[:6].ljust(6, "0")))
    return f"T{time.isoformat()}{zone.upper()}"


def is_value(cell: str) -> bool:
    """Whether it is a number or a date under any reading."""
    return bool(number_readings(cell) or date_readings(cell))
