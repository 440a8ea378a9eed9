"""Labels and names that were probably meant to be others, or to be gaps."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from .._arrays import Codes
from .._errors import DataError, DataWarning, warn
from ._cells import as_number, shown
from ._factor import UNSEEN, Factor
from ._spellings import GAP_WORDS

_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\xad"
_POINT_ZERO = re.compile(r"\.0*(?![^:\0])")
_LEADING_ZEROS = re.compile(r"(?<![^:\0])0+(?=[0-9])")
_WAYS = "case, spaces or Unicode form, or in a final point"
# What pandas and polars call the columns that a header line does not name.
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|")
_NUMBERED = re.compile(r"(column_|f)?\d+")
_MOST_LISTED = 12


def warn_of_lookalikes(name: str, factor: Factor) -> None:
    """Warn of labels that differ only in case, spaces or Unicode form, or that spell a gap."""
    if gaps := GAP_WORDS.intersection(factor.levels):
        warn(
            f"column {name!r} has the label {min(gaps)!r}, which counts as a level. If it marks "
            "a gap, have it read as missing (na_values= in pandas, null_values= in polars).",
            DataWarning,
        )
    if (joined := "".join(factor.levels)).isascii() and joined.isdigit():
        return
    plain = _plain_forms(factor.levels)
    if len(set(plain)) == len(plain):
        return
    groups: dict[str, list[str]] = {}
    for form, level in zip(plain, factor.levels, strict=True):
        groups.setdefault(form, []).append(level)
    alike = [" and ".join(map(shown, group[:4])) for group in groups.values() if len(group) > 1]
    more = f" (and {len(alike) - 3} more such sets)" if len(alike) > 3 else ""
    warn(
        f"column {name!r} has labels that differ only in {_WAYS}: {'; '.join(alike[:3])}{more}. "
        "They count as different levels. If they mean the same, spell them alike.",
        DataWarning,
    )


def warn_of_near_misses(name: str, factor: Factor, codes: Codes, fitted: tuple[str, ...]) -> None:
    """Warn of a new level that looks like a fitted one. `codes` are `factor.recode(fitted)`."""
    if factor.levels is fitted or not np.count_nonzero(unseen := codes == UNSEEN):
        return
    new = [factor.levels[code] for code in np.bincount(factor.codes[unseen]).nonzero()[0].tolist()]
    known = _by_loose_form(_Identity(fitted))
    for level, form in zip(new, loose_forms(new), strict=True):
        if form in known:
            warn(
                f"{name!r} has the level {shown(level)}, which was not fitted and counts as new, "
                f"but differs from the fitted {shown(known[form])} only in zeros, {_WAYS}. If "
                "they mean the same, spell them alike.",
                DataWarning,
            )
            return


class _Identity:
    """A key for a tuple that costs less than hashing all its levels."""

    def __init__(self, levels: tuple[str, ...]) -> None:
        self.levels = levels

    def __hash__(self) -> int:
        return id(self.levels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.levels is self.levels


@lru_cache(maxsize=32)
def _by_loose_form(fitted: _Identity) -> dict[str, str]:
    return dict(zip(loose_forms(fitted.levels), fitted.levels, strict=True))


def loose_forms(levels: Sequence[str]) -> list[str]:
    """A file's reader turns "07" into 7 unless another label in that file stops it."""
    return _LEADING_ZEROS.sub("", "\0".join(_plain_forms(levels))).split("\0")


def _plain_forms(levels: Sequence[str]) -> list[str]:
    # One pass over all the labels joined is ten times as fast as a pass over each.
    joined = "\0".join(levels)
    if joined.count("\0") >= len(levels):
        joined = "\0".join(level.replace("\0", "") for level in levels)
    return _POINT_ZERO.sub("", plain_form(joined)).split("\0") if levels else []


def plain_form(text: str) -> str:
    """Text without its case, its spaces, its invisible marks or its choice of Unicode form."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    for mark in _INVISIBLE:
        folded = folded.replace(mark, "")
    return "".join(folded.split())


def nearest(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that was most likely meant, if any is close."""
    forms = {plain_form(candidate)[:100]: candidate for candidate in candidates}
    close = difflib.get_close_matches(plain_form(name)[:100], forms, n=1)
    return forms[close[0]] if close else None


def unknown_column(name: str, names: Sequence[str]) -> DataError:
    if not names:
        return DataError(f"the table has no column {name!r}, nor any other.")
    listed = ", ".join(map(shown, names[:_MOST_LISTED]))
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    hint = _wrong_separator(name, names) or _wrong_line_ends(names)
    hint = hint or _suggestion(name, names) or _wrong_header(names)
    return DataError(f"the table has no column {name!r}.{hint} Its columns are {listed}{more}.")


def _wrong_separator(name: str, names: Sequence[str]) -> str:
    for separator in ";\t,| ":
        for header in names:
            parts = [part.strip(" \"'\ufeff") for part in header.split(separator)]
            # Spaces and commas are common in honest names, so they need more evidence.
            alone = len(names) == 1
            found = name in parts and (alone or separator not in ", ")
            if len(parts) > 1 and (found or (alone and separator in ";\t|")) and all(parts[:2]):
                return (
                    f" The name {shown(header)} looks like a whole header line: read the file "
                    f"with sf.read_table, or with the separator {separator!r} (sep= in pandas, "
                    "separator= in polars)."
                )
    return ""


def _wrong_line_ends(names: Sequence[str]) -> str:
    if sum("\r" in name and "\n" not in name for name in names) < 2:
        return ""
    return " The names hold whole rows: use sf.read_table, or eol_char='\\r' in polars."


def _suggestion(name: str, names: Sequence[str]) -> str:
    meant = nearest(name, names)
    if meant is None:
        return ""
    hidden = plain_form(meant) == plain_form(name) and meant.lower() != name.lower()
    note = f" It differs in spaces or Unicode form: {meant!a}." if hidden else ""
    return f" Did you mean {meant!r}?{note}"


def _wrong_header(names: Sequence[str]) -> str:
    unnamed = sum(_UNNAMED.fullmatch(name) is not None for name in names[1:])
    titled = 2 * unnamed >= len(names) if len(names) > 1 else len(names[0].split()) > 2
    if titled:
        return (
            " The names look like a title above the header: read the file with sf.read_table, "
            "whose header= is the line of the names (skiprows= in pandas, skip_rows= in polars)."
        )
    numbered = sum(bool(_NUMBERED.fullmatch(x)) or as_number(x) is not None for x in names)
    if 2 * numbered > len(names):
        return " The names are numbers, as if no header line was read: name the columns."
    return ""
