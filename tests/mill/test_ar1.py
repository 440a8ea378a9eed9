"""ar1 terms and residual groups against the marginal model y ~ N(Xβ, V), in dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import silvafit as sf


def simulated(rho, series=1, step=1, seed=0, n=160):
    rng = np.random.default_rng(seed)
    times = step * np.sort(rng.choice(45, 28, replace=False)) - 7
    table = {"t": rng.choice(times, n), "g": rng.choice(list("abc")[:series], n)}
    table |= {"x": rng.normal(size=n), "r": rng.choice(["p", "q", "s"], n)}
    sd = np.array([{"p": 0.6, "q": 1.0, "s": 1.7}[r] for r in table["r"]])
    root = np.linalg.cholesky(kernel(table, table, 2.0, rho) + np.diag(sd**2))
    return table | {"y": 3 + table["x"] + root @ rng.normal(size=n)}


def kernel(a, b, variance, rho):
    lags = np.abs(np.subtract.outer(a["t"], b["t"]))
    return variance * rho**lags * (a["g"][:, None] == b["g"])


def design(table):
    return np.column_stack([np.ones(len(table["x"])), table["x"]])


class Dense:
    def __init__(self, table, variance, rho, sd):
        self.table, self.variance, self.rho = table, variance, rho
        v = kernel(table, table, variance, rho) + np.diag([sd[r] ** 2 for r in table["r"]])
        self.inverse, self.x = np.linalg.inv(v), design(table)
        self.cov = np.linalg.inv(self.x.T @ self.inverse @ self.x)
        self.beta = self.cov @ self.x.T @ self.inverse @ table["y"]
        self.left = table["y"] - self.x @ self.beta
        deviance = np.linalg.slogdet(v)[1] + self.left @ self.inverse @ self.left
        ml = -(deviance + len(v) * np.log(2 * np.pi)) / 2
        self.loglik = {"ML": ml, "REML": ml + np.linalg.slogdet(2 * np.pi * self.cov)[1] / 2}

    def predict(self, new):
        """Universal kriging."""
        k = kernel(new, self.table, self.variance, self.rho)
        gain = k @ self.inverse
        rest = design(new) - gain @ self.x
        variance = self.variance - (gain * k).sum(axis=1) + (rest @ self.cov * rest).sum(axis=1)
        return design(new) @ self.beta + gain @ self.left, np.sqrt(variance)


def fitted(table, groups=True, **options):
    term = "ar1(t, by=g)" if len(set(table["g"])) > 1 else "ar1(t)"
    variance = sf.VarGroups("r") if groups else None
    fit = sf.fit(f"y ~ x + {term}", table, variance=variance, **options)
    sd = dict(fit.variance.sd) if groups else dict.fromkeys("pqs", fit.sigma)
    return fit, Dense(table, fit.variances[term], fit.correlations[term], sd)


CASES = [(0.8, 1, 1), (-0.7, 1, 1), (0.6, 3, 1), (-0.8, 2, 1), (0.9, 1, 2), (-0.9, 2, 3)]


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize(("rho", "series", "step"), CASES)
def test_the_fit_is_the_dense_likelihoods_optimum(rho, series, step, method):
    table = simulated(rho, series, step)
    fit, dense = fitted(table, method=method)
    assert fit.loglik == pytest.approx(dense.loglik[method], abs=1e-8)
    assert list(fit.coef.values()) == pytest.approx(dense.beta, abs=1e-9)
    assert fit.coef_cov == pytest.approx(dense.cov, abs=1e-9)

    def deviance(p):
        sd = dict(zip("pqs", np.exp(p[2:]), strict=True))
        return -2 * Dense(table, np.exp(p[0]), np.tanh(p[1]), sd).loglik[method]

    best = minimize(deviance, [np.log(2), np.arctanh(rho), -0.5, 0, 0.5], method="L-BFGS-B")
    assert fit.loglik >= -best.fun / 2 - 1e-6
    ours = [dense.variance, dense.rho, *fit.variance.sd.values()]
    optimum = [np.exp(best.x[0]), np.tanh(best.x[1]), *np.exp(best.x[2:])]
    assert ours == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("groups", [True, False])
@pytest.mark.parametrize(("rho", "series", "step"), CASES)
def test_predictions_in_gaps_ahead_behind_and_in_new_series_are_kriging(rho, series, step, groups):
    fit, dense = fitted(simulated(rho, series, step), groups)
    names = [*"abc"[:series], *["new"] * (series > 1)]
    times = np.append(np.arange(-15, 45 * step + 5), 10**6)
    new = {"t": np.tile(times, len(names)), "g": np.repeat(names, len(times)), "r": "q"}
    new["x"] = np.linspace(-1, 1, len(new["t"]))
    mean, se = dense.predict(new)
    got = fit.interval(new)
    assert got["estimate"] == pytest.approx(mean, abs=1e-9)
    assert got["se"] == pytest.approx(se, abs=1e-9)
    sd = fit.variance.sd["q"] if groups else fit.sigma
    assert fit.interval(new, kind="prediction")["se"] == pytest.approx(np.hypot(se, sd), abs=1e-9)
    for row in 0, 20, len(mean) - 2:
        one = {name: new[name][row] for name in "tgx"}
        assert fit.predict(one) == pytest.approx(mean[row], abs=1e-9)
    unknown = np.sqrt(dense.variance + (design(new) @ dense.cov * design(new)).sum(axis=1))
    assert fit.interval({"x": new["x"]}, random=False)["se"] == pytest.approx(unknown, abs=1e-9)


def test_ranef_gives_each_fitted_times_blup():
    table = simulated(-0.8, 2)
    fit, dense = fitted(table)
    effects = fit.ranef("ar1(t, by=g)")
    k = kernel({"t": effects["time"], "g": effects["series"]}, table, dense.variance, dense.rho)
    assert effects.n == len(set(zip(table["t"], table["g"], strict=True)))
    assert effects["estimate"] == pytest.approx(k @ dense.inverse @ dense.left, abs=1e-9)


@pytest.mark.parametrize(("rho", "step", "other_step"), [(0.8, 1, 1), (-0.7, 1, 2), (-0.9, 3, 1)])
def test_hold_keeps_the_ratios_and_rho_with_its_sign(rho, step, other_step):
    first, held = fitted(simulated(rho, step=step))
    assert np.sign(held.rho) == np.sign(rho)
    table = simulated(0.3, step=other_step, seed=5)
    fit, dense = fitted(table, hold=first)
    assert dense.rho == pytest.approx(held.rho, abs=1e-12)
    for group, sd in fit.variance.sd.items():
        expected = held.variance / first.variance.sd[group] ** 2
        assert dense.variance / sd**2 == pytest.approx(expected, rel=1e-10)
    assert fit.loglik == pytest.approx(dense.loglik["REML"], abs=1e-8)
    new = {"t": np.arange(-10, 50), "g": np.full(60, "a"), "x": np.zeros(60)}
    assert fit.predict(new) == pytest.approx(dense.predict(new)[0], abs=1e-9)


def test_the_better_sign_of_rho_is_found_where_few_gaps_are_odd():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        times = np.cumsum(rng.choice([1, 2], 50, p=[0.2, 0.8]))
        table = {"t": np.repeat(times, 3), "g": np.full(150, "a"), "r": np.full(150, "p")}
        root = np.linalg.cholesky(kernel(table, table, 2.0, -0.85) + np.eye(150))
        table |= {"x": rng.normal(size=150), "y": root @ rng.normal(size=150)}
        fit, _ = fitted(table, groups=False)
        assert fit.loglik >= Dense(table, 2.0, -0.85, {"p": 1.0}).loglik["REML"], seed


def test_times_that_are_not_whole_or_never_differ_are_refused():
    table = simulated(0.5)
    with pytest.raises(sf.DataError, match=r"whole-number times.*row 0"):
        sf.fit("y ~ ar1(t)", table | {"t": table["t"] + 0.5})
    with pytest.raises(sf.DataError, match="2 distinct times"):
        sf.fit("y ~ ar1(t)", table | {"t": 4})


def test_date_functions_are_the_calendars():
    days = pd.Series(pd.date_range("1967-12-20", "2033-01-10"))
    expected = {
        "isoweek": days.dt.isocalendar().week,
        "yday": days.dt.day_of_year,
        "month": days.dt.month,
        "year": days.dt.year,
    }
    for function, values in expected.items():
        got = sf.Equation(f"y ~ a*{function}(date)", {"a": 1}).predict({"date": days})
        assert np.array_equal(got, values.to_numpy(float))
    weeks = sf.Equation("y ~ a*week(date)", {"a": 1}).predict({"date": days})
    assert np.array_equal(np.diff(weeks), days.dt.day_of_week[1:] == 0)


def drifting(seed):
    """Sixty simulated weeks whose effects are a random walk."""
    rng = np.random.default_rng(seed)
    day, effects = np.sort(rng.integers(0, 420, 1500)), np.cumsum(rng.normal(0, 6, 60))
    density = 900 + effects[day // 7] + rng.normal(0, 44, 1500)
    return {"sample": range(1500), "date": np.datetime64("2020-01-06") + day, "density": density}


def test_a_random_walk_warns_in_the_fit_and_in_the_mill_whose_total_stays_sound():
    table, formula = drifting(1), "density ~ ar1(week(date))"
    with pytest.warns(sf.ConvergenceWarning, match="rho = 0.99999, at its limit"):
        fit = sf.fit(formula, table)
    with pytest.warns(sf.DataWarning, match="far too wide") as caught:
        mill = sf.Calibrator(fit, scheme="calendar")
    stated = float(str(caught[0].message).split("an error of ")[1].split(". ")[0])
    assert stated == pytest.approx(fit.coef_se["Intercept"], rel=1e-3)
    mill.add(table)
    parcel = {"date": table["date"][-1], "kg": 1.0}
    total, kriged = mill.total(parcel, mass="kg"), fit.interval(parcel, kind="prediction")
    assert total["se"] / total["volume"] ** 2 == pytest.approx(kriged["se"], rel=0.01)
    cured = sf.Calibrator(sf.fit(formula, table, method="ML"))
    cured.add(table)
    assert cured.predict(parcel)["se"] < 1.25 * kriged["se"]
