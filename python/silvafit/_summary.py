"""A fit's report."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ._html import lines_html, report_html, table_html
from ._table import Table

_DIGITS = {
    "p": ".3g",
    "t": ".2f",
    "F": ".2f",
    "edf": ".2f",
    "df": ".4g",
    "den_df": ".4g",
    "correlation": ".3f",
}


@dataclass(frozen=True, repr=False)
class Summary:
    """A report that prints. Its tables are `coefficients` (name, estimate, se, df, t, p), `terms`
    (term, edf, df, den_df, F, p), `variances` (name, variance, sd, edf), `correlations` (name,
    correlation) and `groups` (group, sd); and for a system `components` (response, sigma, variance,
    rmse, r2)."""

    heading: Sequence[str]
    coefficients: Table
    terms: Table
    variances: Table
    correlations: Table
    groups: Table
    notes: Sequence[str]
    components: Table = field(default_factory=lambda: Table({}))

    def _sections(self) -> dict[str, Table]:
        tables = {
            "Fixed effects": self.coefficients,
            "Terms (approximate tests)": self.terms,
            "Equations": self.components,
            "Variances": self.variances,
            "Correlations": self.correlations,
            "Residual groups": self.groups,
        }
        return {title: table for title, table in tables.items() if table.n}

    def _repr_html_(self) -> str:
        sections = [table_html(*_cells(*section)) for section in self._sections().items()]
        return report_html(self.heading, *sections, lines_html(self.notes))

    def __repr__(self) -> str:
        sections = [_section(title, table) for title, table in self._sections().items()]
        return "\n\n".join(
            "\n".join(lines) for lines in (self.heading, *sections, self.notes) if lines
        )


def _cells(title: str, table: Table) -> tuple[list[str], list[tuple[str, ...]]]:
    """The head and the rows."""
    first, *others = table
    columns = [
        [x if isinstance(x, str) else _number(x, name) for x in table[name].tolist()]
        for name in others
    ]
    return [title, *others], list(zip(table[first].tolist(), *columns, strict=True))


def _section(title: str, table: Table) -> list[str]:
    head, rows = _cells(title, table)
    lines = [head, *([f"  {x if x.isprintable() else repr(x)}", *rest] for x, *rest in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    ]


def _number(value: float, column: str) -> str:
    if column == "p" and value < 1e-16:
        return "<1e-16"
    if column.endswith("df") and value >= 1e4:
        return f"{value:.0f}"
    return "" if np.isnan(value) else format(value, _DIGITS.get(column, ".5g"))
