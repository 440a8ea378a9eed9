"""Warn of labels that were probably meant to be the same, or to be gaps."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._arrays import Codes
from .._errors import DataWarning, warn
from ._cells import shown
from ._factor import UNSEEN, Factor

_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\xad"
_POINT_ZERO = re.compile(r"\.0+(?![^:\0])")
_LEADING_ZEROS = re.compile(r"(?<![^:\0])0+(?=[0-9])")
_GAP_WORDS = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
_WAYS = "case, spaces or Unicode form"


def warn_of_lookalikes(name: str, factor: Factor) -> None:
    """Warn of labels that differ only in case, spaces or Unicode form, or that spell a gap."""
    if gaps := _GAP_WORDS.intersection(factor.levels):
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
    new = [factor.levels[code] for code in dict.fromkeys(factor.codes[unseen].tolist())]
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
