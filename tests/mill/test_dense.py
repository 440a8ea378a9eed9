"""Regions, calendar weeks and totals against one dense covariance of all parcels and samples."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

import silvafit as sf
from mill.yard import DAY, calibrator, equation, regional_deliveries, rows, samples

NATIONAL, REGIONAL = "ar1(week(date))", "ar1(week(date), by=region)"


def week(table):
    return (table["date"].astype(int) + 3) // 7


def same(table, columns):
    return np.prod([np.equal.outer(table[x], table[x]) for x in columns], axis=0)


def joined(*tables):
    return {name: np.concatenate([x[name] for x in tables]) for name in tables[0]}


def weeks_covariance(table, times, effects):
    """`effects` has a variance, a rho and the columns that keep its series apart."""
    lags = np.abs(np.subtract.outer(times, times))
    return sum(variance * rho**lags * same(table, by) for variance, rho, by in effects)


def dense_weights(parcels, known, variances, effects, by, scheme, weeks=4):
    """Parcels × samples, and the variance of each week effect's error under its own scheme."""
    weights, errors = np.zeros((len(parcels["date"]), len(variances))), []
    for i in range(len(weights)):
        table = joined(rows(parcels, [i]), known)
        ago = (table["date"][0] - table["date"]).astype(int)
        used = (ago >= 1) & (ago < 7 * weeks) & np.all([table[x] == table[x][0] for x in by], 0)
        d = weeks_covariance(table, week(table) if scheme == "calendar" else ago // 7, effects)
        v = d[np.ix_(used, used)] + np.diag(variances[used[1:]])
        weights[i, used[1:]] = np.linalg.solve(v, d[0, used])
        errors.append(d[0, 0] - weights[i] @ d[0, 1:])
    return weights, np.array(errors)


@cache
def fitted(terms):
    table = regional_deliveries(900, seed=1, days=280)
    return table, sf.fit(f"density ~ storage + (1 | supplier) + {' + '.join(terms)}", table)


def dense_fixed_part(terms, table):
    """Its values, and the covariance of their errors, from Henderson's equations."""
    history, fit = fitted(terms)
    suppliers = np.unique(np.r_[history["supplier"], table["supplier"]])

    def columns(x):
        return np.c_[
            np.ones(len(x["date"])), x["storage"], np.equal.outer(x["supplier"], suppliers)
        ]

    v = weeks_covariance(history, week(history), effects_of(fit, terms)) + fit.sigma**2 * np.eye(
        900
    )
    m, prior = columns(history), np.eye(len(suppliers)) / fit.variances["supplier"]
    inverse = np.linalg.inv(m.T @ np.linalg.solve(v, m) + block_diag(np.zeros((2, 2)), prior))
    theta = inverse @ m.T @ np.linalg.solve(v, history["density"])
    return columns(table) @ theta, columns(table) @ inverse @ columns(table).T


def effects_of(fit, terms):
    assert all(fit.variances[x] > 10 for x in terms)
    return [(fit.variances[x], fit.correlations[x], ["region"] * (x == REGIONAL)) for x in terms]


def check_totals(got, groups, masses, prices, errors, df):
    """`errors` is the covariance of the prices' errors."""
    members = np.equal.outer(np.unique(groups), groups)
    slopes = members * masses / prices**2
    se, volume = np.sqrt(np.diag(slopes @ errors @ slopes.T)), members @ (masses / prices)
    half = stats.t.ppf(0.95, df) * se
    expected = {"parcels": members.sum(1), "mass": members @ masses, "volume": volume, "se": se}
    for name, values in (expected | {"lower": volume - half, "upper": volume + half}).items():
        assert_allclose(got[name], values, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("scheme", ["running", "calendar"])
@pytest.mark.parametrize(
    ("terms", "by"),
    [
        ((NATIONAL,), []),
        ((NATIONAL,), ["kind"]),
        ((REGIONAL,), ["region", "kind"]),
        ((NATIONAL, REGIONAL), []),
        ((NATIONAL, REGIONAL), ["kind"]),
    ],
)
@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
def test_prices_and_totals_of_a_fit(terms, by, scheme):
    fit = fitted(terms)[1]
    # Two of the suppliers were not fitted, and one region has no samples.
    known = regional_deliveries(150, seed=2, days=60, suppliers=10)
    parcels = regional_deliveries(40, seed=3, days=70, suppliers=10)
    parcels["region"] = np.where(np.arange(40) % 9, parcels["region"], "far")
    mill = sf.Calibrator(fit, by=by, scheme=scheme)
    mill.add(known)

    table, effects = joined(parcels, known), effects_of(fit, terms)
    fixed, of_fixed = dense_fixed_part(terms, table)
    weights, errors = dense_weights(parcels, known, np.full(150, fit.sigma**2), effects, by, scheme)
    effect, got = weights @ (known["density"] - fixed[40:]), mill.predict(parcels)
    assert_allclose(got["week_effect"], effect, rtol=0, atol=1e-9)
    assert_allclose(got["week_effect_se"] ** 2, errors, rtol=1e-10)
    assert list(got["samples"]) == list(np.count_nonzero(weights, axis=1))

    covariance = of_fixed + weeks_covariance(table, week(table), effects)
    contrast = np.c_[-np.eye(40), weights]
    errors = contrast @ (covariance + fit.sigma**2 * np.eye(190)) @ contrast.T
    expected = parcels["kg"], fixed[:40] + effect, errors, fit.n - fit.edf
    check_totals(mill.total(parcels, level=0.9), np.zeros(40), *expected)
    got = mill.total(pd.DataFrame(parcels), by="supplier", level=0.9)
    check_totals(got, parcels["supplier"], *expected)
    assert list(got["supplier"]) == list(np.unique(parcels["supplier"]))


@pytest.mark.parametrize("scheme", ["running", "calendar"])
def test_a_total_of_equations_with_each_parcel_at_its_own_revision(scheme):
    cov = np.array([[25, -0.2], [-0.2, 0.01]])
    models = {"pine": equation(cov=cov), "birch": equation(930.0, cov=2 * cov)}
    rho, options = {"pine": 0.7, "birch": -0.4}, {"weeks": 3, "scheme": scheme}
    mill = calibrator(model=models, by=["kind", "mill"], rho=rho, **options)
    first = samples(90)
    second = rows(first, slice(20)) | {"density": first["density"][:20] + 9}
    mill.add(first), mill.add(second), mill.remove(range(30, 50))
    known, parcels = joined(first, second), samples(30, seed=4, days=20)
    place = np.arange(110)
    counted = [place < 0, place < 90, place >= 20, (place >= 20) & ((place < 30) | (place >= 50))]
    revisions, masses = np.arange(30) % 4, np.linspace(2e4, 5e4, 30)

    table = joined(parcels, known)
    pine, x = table["kind"] == "pine", np.c_[np.ones(140), table["storage"]]
    fixed = np.where(pine, 900, 930) - 0.5 * table["storage"]
    own = np.array([{"g1": 32, "g2": 38, "g3": 45, "g4": 58}[g] for g in table["group"]]) ** 2.0
    weights, covariance = np.zeros((30, 110)), np.diag(own)
    for kind, scale in ("pine", 1), ("birch", 2):
        effects, its = [(144, rho[kind], ["mill"])], table["kind"] == kind
        shared = scale * x @ cov @ x.T + weeks_covariance(table, week(table), effects)
        covariance += np.outer(its, its) * shared
        for i in np.flatnonzero(its[:30]):
            used = counted[revisions[i]]
            given = rows(parcels, [i]), rows(known, used), own[30:][used], effects
            weights[i, used] = dense_weights(*given, ["kind", "mill"], **options)[0]
    prices = fixed[:30] + weights @ (known["density"] - fixed[30:])
    contrast = np.c_[-np.eye(30), weights]
    parcels |= {"kg": masses, "at": revisions}
    assert_allclose(mill.predict(parcels, as_of="at")["estimate"], prices, rtol=1e-13)
    got = mill.total(parcels, by="group", as_of="at", level=0.9)
    check_totals(got, parcels["group"], masses, prices, contrast @ covariance @ contrast.T, np.inf)


def test_a_lone_parcel_without_samples_has_its_own_error_under_any_kind_of_fit():
    table = regional_deliveries(400, seed=1, days=140)
    table |= {"far": 1e6 + table["storage"], "w": 1 + table["sample"] % 3}
    formula = f"density ~ s(kg, k=6) + far + I(far^2) + (1 + storage | supplier) + {NATIONAL}"
    fit = sf.fit(formula, table, weights="w", variance=sf.VarGroups("kind"))
    parcels = rows(table, slice(6)) | {"supplier": np.array([0, 1, 50, 50, 51, 52])}
    for model in fit, fit.calibrate(rows(parcels, [2, 4])):
        mill = sf.Calibrator(model)
        prices = mill.predict(parcels, mass="kg")
        expected = prices["volume"] * prices["se"] / prices["estimate"]
        assert_allclose(mill.total(parcels, by="sample")["se"], expected, rtol=1e-9)


def test_a_total_over_an_adoption_takes_the_two_models_shared_errors_as_one():
    mill, parcels = calibrator(), samples(8, days=7) | {"kg": 3e4, "at": np.arange(8) % 2}
    mill.adopt(equation(900.000001), variance=144, rho=0.7)
    parcels["date"][:] = DAY
    both, one = (mill.total(parcels, as_of=x) for x in ("at", 0))
    assert_allclose([both["volume"], both["se"]], [one["volume"], one["se"]], rtol=1e-8)


def test_totals_of_no_parcels_and_of_incomplete_ones():
    mill, parcels = calibrator(), samples(4) | {"kg": np.full(4, 3e4), "mass": ["b", "a"] * 2}
    mill.add(samples())
    assert mill.total(samples(0) | {"kg": 1.0}, by="kind").n == 0
    assert [x[0] for x in mill.total(samples(0) | {"kg": 1.0}).values()] == [0] * 6
    got = mill.total(parcels, by="mass")
    assert (list(got["mass_"]), list(got["mass"])) == (["a", "b"], [6e4, 6e4])
    for name in "kg", "date", "storage", "group", "kind":
        gap = parcels | {name: [*parcels[name][:3], None]}
        with pytest.raises(sf.DataError, match=f"'{name}' is missing in row 3"):
            mill.total(gap, by="kind")


def test_regions_are_not_kept_apart_by_by():
    fit = fitted((NATIONAL, REGIONAL))[1]
    with pytest.raises(sf.DataError, match="Leave the regions' column out of by="):
        sf.Calibrator(fit, by="region")


def test_a_backtest_of_regions_prices_as_the_calibrator_does():
    history, fit = fitted((NATIONAL, REGIONAL))
    mill = sf.Calibrator(fit, by="kind", scheme="calendar")
    mill.add(history)
    errors = mill.predict(history)["estimate"] - history["density"]
    got = mill.backtest(history, by=["region", "kind"])
    assert got.n == 12
    for region, kind, name, n, bias in zip(*list(got.values())[:5], strict=True):
        own = errors[(history["region"] == region) & (history["kind"] == kind)]
        assert n == len(own)
        assert (bias == pytest.approx(own.mean(), abs=1e-10)) == (name == "calibrated")
