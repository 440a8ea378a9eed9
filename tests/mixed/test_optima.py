"""Real data whose likelihood has several optima. The better ones were found through `hold=`, or
with the groups in another order."""

import warnings

import numpy as np
import pandas as pd
import pytest

import silvafit as sf


def relabelled(values, seed):
    levels, codes = np.unique(values, return_inverse=True)
    order = np.random.default_rng(seed).permutation(len(levels)) if seed else np.arange(len(levels))
    return order[codes]


def dense_loglik(fit, table, labels, response, time, subject):
    """The textbook's REML, since a collapsed group could feign a high likelihood by rounding."""
    y, x = table[response], np.vander(table[time], 2, increasing=True)
    sds, (rho,) = np.sqrt(list(fit.variances.values())[:2]), fit.correlations.values()
    effects = np.outer(sds, sds) * [[1, rho], [rho, 1]]
    v = x @ effects @ x.T * np.equal.outer(table[subject], table[subject])
    root = np.linalg.cholesky(v + np.diag([fit.variance.sd[str(g)] ** 2 for g in labels]))
    x, y = np.linalg.solve(root, x), np.linalg.solve(root, y)
    determinants = 2 * np.log(np.diag(root)).sum() + np.linalg.slogdet(x.T @ x)[1]
    squares = np.linalg.lstsq(x, y, rcond=None)[1][0]
    return -(determinants + squares + (len(y) - 2) * np.log(2 * np.pi)) / 2


@pytest.mark.parametrize(
    ("package", "name", "names", "best"),
    [
        ("nlme", "Soybean", ("weight", "Time", "Plot"), -726.15),
        ("datasets", "Loblolly", ("height", "age", "Seed"), -156.46),
    ],
)
def test_variance_groups_reach_the_better_optimum_whatever_their_labels(
    r_data, package, name, names, best
):
    table, found = r_data(package, name), []
    response, time, subject = names
    formula = f"{response} ~ {time} + ({time} | {subject})"
    for labels in [-table[time], *(relabelled(table[time], seed) for seed in range(2))]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = sf.fit(formula, table | {"f": labels}, variance=sf.VarGroups("f"))
        sds = list(fit.variance.sd.values())
        collapses = ["collapses" in str(x.message) for x in caught]
        assert collapses == [True] * (min(sds) < 1e-3 * max(sds))
        found.append(fit.loglik)
    assert min(found) > max(best, *found) - 0.01
    assert fit.loglik == pytest.approx(dense_loglik(fit, table, labels, *names), abs=0.01)


@pytest.mark.parametrize("in_chunks", [False, True])
@pytest.mark.parametrize("exact", range(3))
def test_a_group_that_the_fit_passes_through_is_named(exact, in_chunks):
    # The other two visits err alike about this one, but for their signs, which asks for a
    # negative variance.
    rng = np.random.default_rng(3)
    plot, visit = np.divmod(np.arange(90), 3)
    effects, errors = rng.normal(size=30), rng.normal(size=(30, 3))
    errors[:, exact] = 0
    errors[:, exact - 1] -= errors[:, exact - 2]
    table = {"y": (effects[:, None] + errors).ravel(), "plot": plot, "visit": visit}
    data = (lambda: [table]) if in_chunks else table
    with pytest.warns(sf.ConvergenceWarning, match=f"group '{exact}' collapses"):
        fit = sf.fit("y ~ (1 | plot)", data, variance=sf.VarGroups("visit"))
    assert not fit.converged


def test_a_group_that_is_merely_precise_is_no_collapse():
    rng = np.random.default_rng(0)
    group = np.arange(60) % 2
    table = {"y": rng.normal(size=60) * np.where(group, 1, 1e-4), "group": group}
    fit = sf.fit("y ~ 1", table, variance=sf.VarGroups("group"))
    assert fit.converged
    assert fit.variance.sd["0"] == pytest.approx(table["y"][::2].std(ddof=1), rel=1e-3)


def test_surfaces_with_their_own_variances(real_data):
    trees = pd.read_csv(real_data("enfor_canada.csv"))
    trees = trees.dropna(subset=["OM_stem_wood", "Dbh", "Height"])
    trees = trees[trees["Species_E"].isin(trees["Species_E"].value_counts().index[:5])]
    fit = sf.fit("OM_stem_wood ~ psanova(Dbh, Height, by=Species_E, shared=False)", trees)
    assert fit.converged
    assert fit.loglik >= -18052.1


def test_a_trend_beats_the_seasons(real_data):
    rows = pd.read_csv(real_data("catalonia_live_fuel_moisture.csv"), parse_dates=["date"])
    rows = rows[rows["species"] == "Pinus halepensis"].dropna(subset="lfmc_pct")
    fit = sf.fit(
        "lfmc_pct ~ s(day, k=100)", rows.assign(day=rows["date"].map(pd.Timestamp.toordinal))
    )
    assert fit.loglik == pytest.approx(-7799.55, abs=0.01)
    assert round(fit.edf) == 7
