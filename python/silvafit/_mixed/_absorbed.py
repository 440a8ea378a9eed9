"""Penalised terms whose columns the fixed ones span, as in f + (1 | f).

REML is flat in such a variance, so the search may leave it anywhere, and a huge one costs the
other results their digits and swamps the fixed effects' standard errors.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .._design import Report, Rows
from ._estimate import Estimate
from ._request import Held
from ._sample import Sample

# Rounding gives an absorbed effect a dimension of up to about 0.01.
_SUSPECT_EDF = 0.1
_LEAST_SHARE = 1e-12
# A smooth has no variance by row. The search leaves an absorbed one near its start, at about this.
_OF_A_SMOOTH = 1e3


def absorbed(estimate: Estimate, sample: Sample) -> list[str]:
    """The variances above zero whose effects have no dimension, beside what they would have with
    no fixed effects."""
    report = estimate.report
    return [
        name
        for name, edf in report.edf.items()
        if report.ratios[name]
        and abs(edf) < _SUSPECT_EDF
        and abs(edf) < _LEAST_SHARE * _information(estimate, sample, name)
    ]


def held_without(estimate: Estimate, names: Collection[str]) -> Held:
    return Held(_zeroed(estimate.report, names), estimate.group_ratios, estimate.variance)


def _information(estimate: Estimate, sample: Sample, name: str) -> float:
    """The sum over the rows of one random effect's variance over the residual's."""
    design, rows = estimate.design, Rows(sample.rows.source, random=False)
    values = design.values(_zeroed(estimate.report, set(estimate.report.ratios) - {name}))
    ratios = np.zeros(rows.n)
    for number, part in design.penalised.items():
        if name in part.variances.names:
            if not part.random:
                return _OF_A_SMOOTH
            root = part.variances.new_level(values[number])
            ratios += np.square(design.unknown_loadings(number, rows, values[number], root)).sum(1)
    return estimate.n * float(
        np.mean(ratios if sample.weights is None else ratios * sample.weights)
    )


def _zeroed(report: Report, names: Collection[str]) -> Report:
    return replace(report, ratios={x: 0.0 if x in names else r for x, r in report.ratios.items()})
