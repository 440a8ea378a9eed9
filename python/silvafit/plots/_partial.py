"""One term's partial effect on its grid, beside the rows that were fitted."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, Flags, Floats
from .._formula import Expression, Fixed, Smooth, factor, is_factor, numbers, parse
from .._mixed import MixedFit
from .._table import Factor, Table, cross
from ._choices import known


def drawable_terms(fit: MixedFit) -> dict[str, Fixed | Smooth]:
    return {x.label: x for x in parse(fit.formula).terms if isinstance(x, Fixed | Smooth)}


def find_term(fit: MixedFit, name: Any) -> Fixed | Smooth:
    """By its label; or a smooth by its covariates, as "d" or "s(d)", if only one has them."""
    terms = drawable_terms(fit)
    aliases: dict[str, list[Fixed | Smooth]] = {}
    for term in terms.values():
        if isinstance(term, Smooth):
            covariates = ",".join(x.label for x in term.covariates)
            for alias in covariates, f"{term.kind}({covariates})":
                aliases.setdefault("".join(alias.split()), []).append(term)
    meant = aliases.get("".join(str(name).split()), [])
    if name not in terms and len(meant) == 1:
        return meant[0]
    return terms[known("smooth or fixed term", name, terms)]


class Partial:
    """`covariates` are the term's axes, and `factor` names what gives it several `levels`."""

    def __init__(self, fit: MixedFit, term: Fixed | Smooth, level: float) -> None:
        self.fit, self.label, self._source = fit, term.label, fit._kept.source()
        self._table = fit.effect(term.label, level=level)
        variables = term.variables if isinstance(term, Fixed) else term.by
        switches = self._name_switches(variables) if isinstance(term, Fixed) else []
        self._factors = [x for x in variables if x in switches or is_factor(x, self._source)]
        numeric = [x for x in variables if x not in self._factors]
        self.covariates = numeric if isinstance(term, Fixed) else list(term.covariates)
        # A varying coefficient is a slope, which no residual can be added to.
        self.is_slope = isinstance(term, Smooth) and bool(numeric)
        self.factor = ":".join(x.label for x in self._factors)
        self._grid_levels = self._levels_on_grid()
        fitted = set(self._row_levels.levels)
        self.levels = [x for x in dict.fromkeys(self._grid_levels.tolist()) if x in fitted]

    def grid(self, level: str, name: str | Expression) -> Floats:
        """A covariate's values on the grid, or the estimate, lower or upper."""
        if isinstance(name, Expression):
            name = self._column(name.label)
        return np.asarray(self._table[name][self._grid_levels == level])

    def rows(self, level: str) -> Flags:
        return np.asarray(self._row_levels.codes == self._row_levels.levels.index(level))

    def values(self, level: str, covariate: Expression) -> Floats:
        return numbers(covariate, self._source)[self.rows(level)]

    @cached_property
    def residuals(self) -> Floats:
        """The partial residuals: each row's residual plus its share of this term."""
        effect = self.fit.effect(self.label, self._source)["estimate"]
        return np.asarray(effect + self.fit.residuals)

    @cached_property
    def _row_levels(self) -> Factor:
        if not self._factors:
            return Factor(np.zeros(self._source.n, np.int32), ("",))
        return cross([factor(x, self._source) for x in self._factors])

    def _name_switches(self, variables: Sequence[Expression]) -> list[Expression]:
        """A number with two values, such as a 0 or 1 for summer, is drawn as a factor."""
        switches = []
        for variable in (x for x in variables if not is_factor(x, self._source)):
            if len(ends := np.unique(numbers(variable, self._source))) == 2:
                grid = self._table[name := self._column(variable.label)]
                kept = np.isin(grid, ends)
                labels = np.array(factor(variable, self._source).levels)[(grid == ends[1]) * 1]
                self._table = Table({x: v[kept] for x, v in {**self._table, name: labels}.items()})
                switches.append(variable)
        return switches

    def _levels_on_grid(self) -> Array:
        if not self._factors:
            return np.full(self._table.n, "")
        if self._column(self.factor) in self._table:
            return self._table[self._column(self.factor)]
        factors = []
        for variable in self._factors:
            own = factor(variable, self._source).levels
            names, codes = np.unique(self._table[self._column(variable.label)], return_inverse=True)
            places = np.array([own.index(name) for name in names.tolist()], np.int32)
            factors.append(Factor(places[codes], own))
        crossed = cross(factors)
        return np.array(crossed.levels)[crossed.codes]

    @staticmethod
    def _column(label: str) -> str:
        return label + "_" * (label in ("estimate", "se", "lower", "upper"))
