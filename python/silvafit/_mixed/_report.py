"""Gather a fit's results into its summary."""

from typing import TYPE_CHECKING

import numpy as np

from .._native import core
from .._table import Table
from .._variance import VarGroups, VarPower, VarSmooth
from ._summary import Summary
from ._wald import term_tests

if TYPE_CHECKING:
    from ._fit import MixedFit


def summarise(fit: "MixedFit") -> Summary:
    heading = [f"{' '.join(fit.formula.split())}"]
    if len(fit.components) > 1:
        heading.append(f"Response: {fit.response}")
    heading += [
        f"{fit.method} on {fit.n:,} rows: edf {fit.edf:.2f}, sigma {fit.sigma:.5g}",
        f"log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.1f}, adjusted R2 {fit.r2_adjusted:.4f}",
    ]
    heading += _variance_model(fit)
    tests = term_tests(fit._estimate, fit._coefficients, fit._direction)
    edf = [fit.term_edf[term] for term in tests["term"].tolist()]
    variances = np.array(list(fit.variances.values()))
    pairs = [x if isinstance(x, str) else " with ".join(x) for x in fit.correlations]
    sd = (isinstance(fit.variance, VarGroups) and fit.variance.sd) or {}
    return Summary(
        heading,
        _coefficients(fit),
        Table({"term": tests["term"], "edf": edf, **{x: tests[x] for x in ("df", "F", "p")}}),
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
        _notes(fit),
    )


def _variance_model(fit: "MixedFit") -> list[str]:
    if isinstance(model := fit.variance, VarPower):
        return [f"Residual sd: sigma * ({model.covariate})^{model.exponent:.5g}"]
    if isinstance(model, VarSmooth):
        return [f"Residual sd: smooth in {model.covariate}, with edf {model.edf:.2f}"]
    return []


def _coefficients(fit: "MixedFit") -> Table:
    values, se = np.array(list(fit.coef.values())), np.array(list(fit.coef_se.values()))
    with np.errstate(divide="ignore", invalid="ignore"):
        t = values / se
    p = [core.f_tail(x * x, 1, fit.n - fit.edf) for x in t.tolist()]
    return Table({"name": list(fit.coef), "estimate": values, "se": se, "t": t, "p": p})


def _notes(fit: "MixedFit") -> list[str]:
    notes = []
    if not fit.converged:
        notes.append(f"NOT CONVERGED after {fit.iterations} iterations.")
    if fit.boundary:
        notes.append(f"Estimated as zero: {', '.join(fit.boundary)}.")
    if aliased := fit._estimate.aliased:
        notes.append(f"Aliased and dropped: {', '.join(aliased)}.")
    return notes
