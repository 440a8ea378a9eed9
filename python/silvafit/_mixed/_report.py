"""A fit's summary."""

from typing import TYPE_CHECKING

import numpy as np

from .._native import core
from .._summary import Summary
from .._table import Table

if TYPE_CHECKING:
    from ._mixed_fit import MixedFit


def summarise(fit: "MixedFit") -> Summary:
    heading = [f"{' '.join(fit.formula.split())}"]
    if len(fit.components) > 1:
        heading.append(f"Response: {fit.response}")
    heading += [
        f"{fit.method} on {fit.n:,} rows: edf {fit.edf:.2f}, {fit._spread}",
        f"log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.1f}, {fit._quality[0]}",
        *fit._quality[1:],
    ]
    heading += fit.variance._heading if fit.variance else []
    tests = fit.anova()
    edf = [fit.term_edf[term] for term in tests["term"].tolist()]
    variances = np.array(list(fit.variances.values()))
    pairs = [x if isinstance(x, str) else " with ".join(x) for x in fit.correlations]
    sd = fit._residuals[0].sd
    return Summary(
        heading,
        _coefficients(fit),
        Table(
            {"term": tests["term"], "edf": edf, **{x: tests[x] for x in ("df", "den_df", "F", "p")}}
        ),
        Table(
            {
                "name": list(fit.variances),
                "variance": variances,
                "sd": np.sqrt(variances),
                "edf": list(fit.part_edf.values()),
            }
        ),
        Table({"name": pairs, "correlation": list(fit.correlations.values())}),
        Table({"group": list(sd), "sd": list(sd.values())}),
        _notes(fit, tests),
    )


def _coefficients(fit: "MixedFit") -> Table:
    values, se = np.array(list(fit.coef.values())), np.array(list(fit.coef_se.values()))
    coefficients = fit._coefficients
    df = np.full(len(values), fit._estimate.residual_df)
    if fit._estimate.neighbourhood.neighbours:
        variances = fit._estimate.variances_of(coefficients.functionals, fit._direction)
        df = fit._estimate.satterthwaite(variances)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.where(coefficients.confounded, np.nan, values / se)
    p = [core.f_tail(x * x, 1, y) for x, y in zip(t.tolist(), df.tolist(), strict=True)]
    return Table({"name": list(fit.coef), "estimate": values, "se": se, "df": df, "t": t, "p": p})


def _notes(fit: "MixedFit", tests: Table) -> list[str]:
    notes = []
    if not fit.converged:
        notes.append(f"NOT CONVERGED after {fit.iterations} iterations.")
    if fit.boundary:
        notes.append(f"Estimated as zero: {', '.join(fit.boundary)}.")
    for part in fit._estimate.design.penalised_parts:
        zeros = [name for name in part.variances.names if name in fit.boundary]
        if zeros and part.random and part.shape[0] < 5:
            notes.append(
                f"The zero for {zeros[0]} rests on only {part.shape[0]} levels. Tests and "
                "intervals take it as known, and may be too bold."
            )
    if fit._coefficients.confounded.any():
        notes.append(
            "Each level's curve is centred on its own rows, so the levels' coefficients also hold "
            "the differences between those rows, and have no t or p. Use the term's test, or "
            "contrasts()."
        )
    if untested := tests["term"][
        (tests["df"] == 0) & (np.array([fit.term_edf[x] for x in tests["term"].tolist()]) > 0.5)
    ].tolist():
        notes.append(
            f"No test, for an empty cell, an aliased column or its size: {', '.join(untested)}."
        )
    if separated := fit._estimate.separated and fit._estimate.separated_names:
        notes.append(f"No finite estimate, and held by a weak prior: {', '.join(separated)}.")
    if aliased := fit._estimate.aliased:
        notes.append(f"Aliased and dropped: {', '.join(aliased)}.")
    return notes
