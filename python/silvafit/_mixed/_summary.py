"""A fit's report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._table import Table

_DIGITS = {"p": ".3g", "t": ".2f", "F": ".2f", "edf": ".2f", "correlation": ".3f"}


@dataclass(frozen=True, repr=False)
class Summary:
    """A report that prints. Its tables are `coefficients` (name, estimate, se, t, p), `terms`
    (term, edf, df, F, p), `variances` (name, variance, sd, edf), `correlations` (name,
    correlation) and `groups` (group, sd). The tests take the variances as known."""

    heading: Sequence[str]
    coefficients: Table
    terms: Table
    variances: Table
    correlations: Table
    groups: Table
    notes: Sequence[str]

    def _sections(self) -> dict[str, Table]:
        tables = {
            "Fixed effects": self.coefficients,
            "Terms (approximate tests)": self.terms,
            "Variances": self.variances,
            "Correlations": self.correlations,
            "Residual groups": self.groups,
        }
        return {title: table for title, table in tables.items() if table.n}

    def _repr_html_(self) -> str:
        from .._html import summary_html

        return summary_html(self)

    def __repr__(self) -> str:
        sections = [_section(title, table) for title, table in self._sections().items()]
        return "\n\n".join(
            "\n".join(lines) for lines in (self.heading, *sections, self.notes) if lines
        )


def _section(title: str, table: Mapping[str, np.ndarray]) -> list[str]:
    (_, names), *numeric = table.items()
    columns = [[title, *(f"  {_printable(name)}" for name in names.tolist())]]
    columns += [[name, *(_number(x, name) for x in values.tolist())] for name, values in numeric]
    widths = [max(map(len, column)) for column in columns]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in zip(*columns, strict=True)
    ]


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _number(value: float, column: str) -> str:
    if column == "p" and value < 1e-16:
        return "<1e-16"
    return "" if np.isnan(value) else format(value, _DIGITS.get(column, ".5g"))
