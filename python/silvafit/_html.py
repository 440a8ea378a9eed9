"""Results as HTML for a notebook. Every piece of text is escaped where it is written."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from ._mixed._summary import Summary, _number
from ._table import Table

if TYPE_CHECKING:
    from ._judging import CrossValidation
    from ._stand import StandTotal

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
    return _report(
        [repr(fit).removeprefix("<").removesuffix(">")],
        _table(["Coefficients", "estimate", *([] if se is None else ["se"])], rows),
        _table(["Variances", "variance", "sd"], variances),
        _lines(notes),
    )


def summary_html(summary: Summary) -> str:
    sections = [_section(title, table) for title, table in summary._sections().items()]
    return _report(summary.heading, *sections, _lines(summary.notes))


def total_html(total: "StandTotal") -> str:
    figure = total._figure
    totals = [("total", total), *((name, total[name]) for name in total.components)]
    estimates = [[x, *map(figure, (t.estimate, t.se, t.lower, t.upper))] for x, t in totals]
    errors = [
        [part, figure(math.sqrt(variance)), f"{variance / total.se**2 if total.se else 0:.1%}"]
        for part, variance in total.variances.items()
    ]
    level = f"{100 * total.level:g}%"
    return _report(
        [total._heading],
        _table(["", "estimate", "se", f"{level} lower", f"{level} upper"], estimates),
        _table(["error", "sd", "of variance"], errors),
        "" if total.groups is None else total.groups._repr_html_(),
    )


def cross_validation_html(result: "CrossValidation") -> str:
    heading = repr(result).removeprefix("<").removesuffix(">")
    return _report([heading], named_html(result.criteria), result.folds._repr_html_())


def named_html(values: Mapping[Any, Any]) -> str:
    """A result by name, such as `coef` or the criteria of `validate`."""
    rows = [[_cell(name), _cell(value)] for name, value in values.items()]
    return _table(["name", "value"], rows) or _lines(["none"])


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_cell, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _section(title: str, table: Table) -> str:
    first, *others = table
    columns = [[_number(x, name) for x in table[name].tolist()] for name in others]
    return _table([title, *others], list(zip(table[first].tolist(), *columns, strict=True)))


def _report(heading: Sequence[str], *sections: str) -> str:
    title = f"<p><strong>{_text(heading[0])}</strong></p>"
    # The classes keep a notebook from reading the text between two dollar signs as mathematics.
    start = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{start}{title}{_lines(heading[1:])}{''.join(sections)}</div>"


def _lines(lines: Iterable[str]) -> str:
    text = "<br>".join(map(_text, lines))
    return f"<p>{text}</p>" if text else ""


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    body = "".join(_row("td", row) for row in rows)
    return f"<table><thead>{_row('th', head)}</thead><tbody>{body}</tbody></table>"


def _row(tag: str, cells: Sequence[str]) -> str:
    own = (f"<{tag}{_RIGHT if i else _LEFT}>{_text(x)}</{tag}>" for i, x in enumerate(cells))
    return f"<tr>{''.join(own)}</tr>"


def _text(text: str) -> str:
    return escape("".join(x if x.isprintable() else ascii(x)[1:-1] for x in text))
