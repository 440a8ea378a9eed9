"""A real dated series against glmmTMB 1.1.5; catalonia.R makes the values."""

import numpy as np
import pandas as pd
import pytest

import silvafit as sf

FIXED = "lfmc_pct ~ species + cos(2*pi*yday(date)/365.25) + sin(2*pi*yday(date)/365.25) + (1|site)"

# The week variance, rho, the site variance, the intercept and the residual variances; then REML.
REAL_GAPS = [22.51830, 0.8699185, 15.23892, 122.96283, 267.514, 1438.73, 60.0037, 115.312, 609.552]
CLOSED_GAPS = [22.3405, 0.737743, 15.2391, 122.6411, 268.22, 1439.10, 59.620, 115.90, 609.97]


@pytest.mark.parametrize(
    ("term", "estimates", "loglik"),
    [("ar1(week(date))", REAL_GAPS, -39267.8038), ("ar1(visit)", CLOSED_GAPS, -39269.7665)],
)
def test_estimates_are_glmmtmbs(real_data, term, estimates, loglik):
    table = pd.read_csv(real_data("catalonia_live_fuel_moisture.csv")).query("manual_outlier == 0")
    weeks = pd.to_datetime(table["date"]).dt.to_period("W")
    table = table.assign(visit=pd.factorize(weeks, sort=True)[0])
    fit = sf.fit(f"{FIXED} + {term}", table, variance=sf.VarGroups("species"))
    got = [fit.variances[term], fit.correlations[term], fit.variances["site"]]
    got += [fit.coef["Intercept"], *np.square(list(fit.variance.sd.values()))]
    assert fit.n == 9382
    assert got == pytest.approx(estimates, rel=1e-3)
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
