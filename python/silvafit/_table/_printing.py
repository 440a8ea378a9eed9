"""Lay out columns for a terminal or a notebook."""

import html
import math
from collections.abc import Mapping

import numpy as np

from .._arrays import Array

_MOST_ROWS = 30
_END_ROWS = 5
_MOST_WIDTH = 40
_DIGITS = 6


def as_text(columns: Mapping[str, Array], n: int) -> str:
    padded = []
    for name, values in columns.items():
        cells = [_printable(name), *_cells(values)]
        width = max(map(len, cells))
        pad = str.rjust if values.dtype.kind in "fiu" else str.ljust
        padded.append([pad(cell, width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return "\n".join(lines if 0 < n <= _MOST_ROWS else [*lines, f"[{n:,} rows]"])


def as_html(columns: Mapping[str, Array], n: int) -> str:
    head = "".join(f"<th>{html.escape(_printable(name))}</th>" for name in columns)
    body = "".join(
        "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>"
        for row in zip(*map(_cells, columns.values()), strict=True)
    )
    count = "" if 0 < n <= _MOST_ROWS else f"<p>{n:,} rows</p>"
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{count}"


def _cells(values: Array) -> list[str]:
    if len(values) > _MOST_ROWS:
        ends = _cells(np.concatenate([values[:_END_ROWS], values[-_END_ROWS:]]))
        return [*ends[:_END_ROWS], "...", *ends[_END_ROWS:]]
    if values.dtype.kind == "f":
        return _floats(values.tolist())
    return [_printable(value) for value in values]


def _floats(values: list[float]) -> list[str]:
    """Equal decimals down the column, unless its sizes differ too much for that."""
    sizes = [abs(x) for x in values if math.isfinite(x) and x != 0] or [1.0]
    high, low = math.floor(math.log10(max(sizes))), math.floor(math.log10(min(sizes)))
    if high >= 12 or low < -5:
        return [f"{x:.{_DIGITS}g}" for x in values]
    decimals = max(_DIGITS - 1 - high, 2 - low, 0)
    while decimals and all(round(x, decimals) == round(x, decimals - 1) for x in sizes):
        decimals -= 1
    return [f"{x:.{decimals}f}" for x in values]


def _printable(value: object) -> str:
    """Text with its control characters spelled out, so that a label cannot steer a terminal."""
    text = str(value)
    text = text if len(text) <= _MOST_WIDTH else text[: _MOST_WIDTH - 3] + "..."
    return "".join(x if x.isprintable() else ascii(x)[1:-1] for x in text)
