"""A stand's total and its change, and how they are printed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

from .._drawn import Drawn
from .._html import report_html, table_html
from .._table import Table

_GROUPS = "Each group's part of the estimate, so that they add up to it:"
_STRATA = "Each stratum's own mean:"

_Rows = list[list[str]]


@dataclass(frozen=True, eq=False, repr=False)
class StandTotal(Drawn):
    """The result of `stand_total`. `total["stem"]` is a component's total.

    Attributes:
        estimate: Per unit area, or for the stand if it has an area; on the original scale.
        se: Its standard error.
        lower: The interval's lower bound.
        upper: The interval's upper bound.
        level: The interval's confidence level.
        df: The interval's degrees of freedom.
        variances: The four parts of se²: sampling, model, residual and measurement.
        budget: A table of source, part, variance and share, which splits those four by source.
        plots: A table of each plot's value per unit area, with all errors but sampling.
        strata: A table of each stratum's own mean or ratio, if there are strata.
        groups: A table of the parts of the estimate that `by` asked for.
        seed: It repeats a simulation.
    """

    estimate: float
    se: float
    lower: float
    upper: float
    level: float
    df: float
    variances: Mapping[str, float]
    budget: Table
    plots: Table
    strata: Table | None
    groups: Table | None
    seed: int | None
    _heading: str
    _components: Mapping[str, Self]

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the model's components, if it has any."""
        return tuple(self._components)

    def __getitem__(self, component: str) -> Self:
        return self._components[component]

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None

    def _repr_html_(self) -> str:
        tables = [
            table_html(head, [[x.replace("  ", "\N{EM SPACE}") for x in row] for row in rows])
            for head, *rows in (self._estimates("", {"total": self}), *self._tables())
        ]
        listed = [report_html([title], table._repr_html_()) for title, table in self._listed()]
        return report_html(self._heading.splitlines(), *tables, *listed)

    def __repr__(self) -> str:
        figure, half = self._figure, (self.upper - self.lower) / 2
        margin = f" (± {half / abs(self.estimate):.1%})" if self.estimate else ""
        head = (
            f"{self._heading}\nestimate {figure(self.estimate)}, se {figure(self.se)}\n"
            f"{100 * self.level:g}% interval {figure(self.lower)} to {figure(self.upper)}{margin}"
        )
        listed = [f"{title}\n{table!r}" for title, table in self._listed()]
        return "\n\n".join([head, *map(_aligned, self._tables()), *listed])

    def _tables(self) -> Iterator[_Rows]:
        def row(name: str, variance: float) -> list[str]:
            share = variance / self.se**2 if self.se else 0.0
            return [name, self._figure(math.sqrt(variance)), f"{share:.1%}"]

        rows = [["error", "sd", "of variance"]]
        for part, variance in self.variances.items():
            rows.append(row(part, variance))
            rows += [row(f"  {x}", own) for x, own in self._sources(part) if part != "sampling"]
        yield rows
        if self._components:
            yield self._estimates("component", self._components)

    def _sources(self, part: str) -> list[tuple[str, float]]:
        own = self.budget["part"] == part
        names, variances = (self.budget[x][own].tolist() for x in ("source", "variance"))
        return list(zip(names, variances, strict=True))

    def _estimates(self, title: str, totals: Mapping[str, "StandTotal"]) -> _Rows:
        level = f"{100 * self.level:g}%"
        rows = [
            [x, *map(self._figure, (t.estimate, t.se, t.lower, t.upper))] for x, t in totals.items()
        ]
        return [[title, "estimate", "se", f"{level} lower", f"{level} upper"], *rows]

    def _listed(self) -> list[tuple[str, Table]]:
        tables = (_GROUPS, self.groups), (_STRATA, self.strata)
        return [(title, table) for title, table in tables if table is not None]

    def _figure(self, value: float) -> str:
        """To the third digit of the standard error."""
        unit = self.se or abs(self.estimate) / 1000 or 1
        return f"{value:,.{max(0, 2 - math.floor(math.log10(unit)))}f}"


@dataclass(frozen=True, eq=False, repr=False)
class StandChange(StandTotal):
    """The result of `stand_change`: a `StandTotal` of after − before, which is `growth` +
    `ingrowth` − `loss`. Each of those is a `StandTotal` too.

    Attributes:
        growth: Of the trees that are there at both dates.
        ingrowth: The new trees, and any change in the number that a survivor stands for.
        loss: The trees that are absent afterwards.
        residual_correlation: That which was assumed between one tree's residuals at the two dates.
    """

    growth: StandTotal
    ingrowth: StandTotal
    loss: StandTotal
    residual_correlation: float

    def _tables(self) -> Iterator[_Rows]:
        parts = {"growth": self.growth, "+ ingrowth": self.ingrowth, "- loss": self.loss}
        yield self._estimates("part", parts)
        yield from super()._tables()


def _aligned(rows: _Rows) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        name.ljust(first) + "".join(x.rjust(n + 4) for x, n in zip(cells, widths, strict=True))
        for name, *cells in rows
    )
