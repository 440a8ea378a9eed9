"""Results as HTML for a notebook. Every piece of text is escaped where it is written."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_MOST_COEFFICIENTS = 30
_LEFT = ' style="text-align:left"'
_RIGHT = ' style="text-align:right"'


def fit_html(fit: Any) -> str:
    """A fit's or an equation's repr over its coefficients. It runs none of a summary's tests."""
    names, se = list(fit.coef), fit.coef_se
    rows = [
        [name, f"{fit.coef[name]:.5g}", *([] if se is None else [f"{se[name]:.5g}"])]
        for name in names[:_MOST_COEFFICIENTS]
    ]
    variances = [
        [name, f"{variance:.5g}", f"{math.sqrt(variance):.5g}"]
        for name, variance in getattr(fit, "variances", {}).items()
    ]
    notes = [] if getattr(fit, "converged", True) else ["The fit did not converge."]
    if len(names) > len(rows):
        notes.append(f"{len(names) - len(rows):,} more coefficients are in .coef.")
    return report_html(
        [repr(fit).removeprefix("<").removesuffix(">")],
        table_html(["Coefficients", "estimate", *([] if se is None else ["se"])], rows),
        table_html(["Variances", "variance", "sd"], variances),
        lines_html(notes),
    )


def named_html(values: Mapping[Any, Any]) -> str:
    """A result by name, such as `coef` or the criteria of `validate`."""
    rows = [[_cell(name), _cell(value)] for name, value in values.items()]
    return table_html(["name", "value"], rows) or lines_html(["none"])


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_cell, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def report_html(heading: Sequence[str], *sections: str) -> str:
    title = f"<p><strong>{_text(heading[0])}</strong></p>"
    # The classes keep a notebook from reading the text between two dollar signs as mathematics.
    start = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{start}{title}{lines_html(heading[1:])}{''.join(sections)}</div>"


def lines_html(lines: Iterable[str]) -> str:
    text = "<br>".join(map(_text, lines))
    return f"<p>{text}</p>" if text else ""


def table_html(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    body = "".join(_row("td", row) for row in rows)
    return f"<table><thead>{_row('th', head)}</thead><tbody>{body}</tbody></table>"


def _row(tag: str, cells: Sequence[str]) -> str:
    written = (f"<{tag}{_RIGHT if i else _LEFT}>{_text(x)}</{tag}>" for i, x in enumerate(cells))
    return f"<tr>{''.join(written)}</tr>"


def _text(text: str) -> str:
    return escape("".join(x if x.isprintable() else ascii(x)[1:-1] for x in text))
