"""Say why a name was not found."""

import difflib
import re
from collections.abc import Iterable, Sequence

from .._errors import DataError
from ._cells import as_number, shown
from ._lookalikes import plain_form

# What pandas and polars call the columns that a header line does not name.
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|")
_NUMBERED = re.compile(r"(column_|f)?\d+")
_MOST_LISTED = 12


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
                    f"with the separator {separator!r} (sep= in pandas, separator= in polars)."
                )
    return ""


def _wrong_line_ends(names: Sequence[str]) -> str:
    if sum("\r" in name and "\n" not in name for name in names) < 2:
        return ""
    return " The names hold whole rows: read the file with eol_char='\\r' in polars."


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
            " The names look like a title above the header: skip that line when reading the file "
            "(skiprows= in pandas, skip_rows= in polars)."
        )
    numbered = sum(bool(_NUMBERED.fullmatch(x)) or as_number(x) is not None for x in names)
    if 2 * numbered > len(names):
        return " The names are numbers, as if no header line was read: name the columns."
    return ""
