"""A stand's total, with its error budget."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from .._drawn import Drawn
from .._named import Named
from .._table import Table


@dataclass(frozen=True, eq=False, repr=False)
class StandTotal(Drawn):
    """The result of `stand_total`.

    `variances` has the four parts of se²: sampling, model, residual and measurement. `plots` has
    each plot's value per unit area, and `groups` the totals that `by` asked for. `df` is the
    interval's degrees of freedom, and `seed` repeats a simulation. `total["stem"]` is a
    component's total.
    """

    estimate: float
    se: float
    lower: float
    upper: float
    level: float
    df: float
    variances: Mapping[str, float]
    plots: Table
    groups: Table | None
    seed: int | None
    _heading: str
    _components: Mapping[str, "StandTotal"] = field(default_factory=Named)

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self._components)

    def __getitem__(self, component: str) -> "StandTotal":
        return self._components[component]

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None

    def _repr_html_(self) -> str:
        from .._html import total_html

        return total_html(self)

    def __repr__(self) -> str:
        figure = self._figure
        margin = (
            f" (± {(self.upper - self.lower) / 2 / abs(self.estimate):.1%})"
            if self.estimate
            else ""
        )
        lines = [
            self._heading,
            f"estimate {figure(self.estimate)}, se {figure(self.se)}",
            f"{100 * self.level:g}% interval {figure(self.lower)} to {figure(self.upper)}{margin}",
            "",
            f"{'error':<12}{'sd':>14}{'of variance':>13}",
        ]
        for part, variance in self.variances.items():
            share = variance / self.se**2 if self.se else 0.0
            lines.append(f"{part:<12}{figure(math.sqrt(variance)):>14}{share:>13.1%}")
        if self._components:
            width = max(12, *(len(name) + 1 for name in self._components))
            lines += ["", f"{'component':<{width}}{'estimate':>14}{'se':>13}"]
            for name, own in self._components.items():
                lines.append(f"{name:<{width}}{figure(own.estimate):>14}{figure(own.se):>13}")
        return "\n".join(lines if self.groups is None else [*lines, "", repr(self.groups)])

    def _figure(self, value: float) -> str:
        """To the third digit of the standard error."""
        unit = self.se or abs(self.estimate) / 1000 or 1
        return f"{value:,.{max(0, 2 - math.floor(math.log10(unit)))}f}"
