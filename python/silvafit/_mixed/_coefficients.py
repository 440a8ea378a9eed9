"""The fixed effects as users read them."""

import numpy as np

from .._arrays import Floats
from .._design import FixedColumn
from ._estimate import Estimate


def selectors(estimate: Estimate, indices: list[int]) -> Floats:
    """Columns that pick some of the model's own coefficients from the core's."""
    units = np.zeros((estimate.coordinates.own_size, len(indices)), order="F")
    units[indices, np.arange(len(indices))] = 1
    return estimate.coordinates.functionals(units)


class Coefficients:
    """The listed, estimated columns in formula order, and `functionals` that give their values.

    A smooth is reported less its mean, and the intercept or the level means take that up.
    """

    def __init__(self, estimate: Estimate) -> None:
        design, dropped = estimate.design, set(estimate.dropped)
        order = {term.label: place for place, term in enumerate(design.terms)}
        listed = [c for c in design.fixed_columns if c.listed and design.index(c) not in dropped]
        self.columns: list[FixedColumn] = sorted(
            listed, key=lambda c: -1 if c.name == "Intercept" else order[c.term]
        )
        self.names = [column.name for column in self.columns]
        plain = selectors(estimate, [design.index(column) for column in self.columns])
        self.functionals = plain
        starts = design.coordinates.starts
        # Which compare levels whose curves are centred on different rows.
        self.confounded = np.zeros(len(self.columns), bool)
        centred = {term.label: term for term in design.smooths}
        for label, centring in design.centrings.items():
            means = estimate.coordinates.functionals(centring.functionals(starts))
            indicators = estimate.regress(centring.indicator_columns(starts))
            shares = indicators.T @ plain
            self.functionals = self.functionals + means @ shares
            if centring.cells.size > 1 and not centred[label].contrast:
                self.confounded |= (shares > 1e-6).any(axis=0) & (shares < -1e-6).any(axis=0)
