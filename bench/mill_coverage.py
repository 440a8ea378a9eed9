"""How often the mill's 95% intervals cover, on simulated deliveries whose week effects follow
calendar weeks. Each of 100 mills has the true model or fits its own, and then prices a year of
12,000 parcels from two suppliers. Loads are limited by volume, so volumes are independent of
density. `python bench/mill_coverage.py MILLS CASE...` runs some cases, by their places."""

import sys
import warnings

import numpy as np

import silvafit as sf

START, FITTED, WEEKS, REGIONS = np.datetime64("2016-01-04"), 416, 468, 4
FORMULA = "density ~ cos(2*pi*yday(date)/365.25) + storage + ar1(week(date))"
TRUE_MODEL = sf.Equation(
    "density ~ a + 28*cos(2*pi*yday(date)/365.25) - storage/2",
    {"a": 905},
    variance=sf.VarGroups("group", sd={0: 32, 1: 45}),
)
# Years fitted, samples a week, and the standard deviation of the regions' own week effects.
CASES = [(0, 15, 0), (0, 50, 0), (8, 15, 0), (8, 50, 0), (8, 50, 8), (3, 15, 0), (3, 50, 0)]


def series(rng: np.random.Generator, sd: float, rho: float, count: int) -> np.ndarray:
    effects = rng.normal(0, sd, (WEEKS, count))
    for week in range(1, WEEKS):
        effects[week] = rho * effects[week - 1] + np.sqrt(1 - rho**2) * effects[week]
    return effects


def deliveries(rng: np.random.Generator, effects: np.ndarray, n: int, first: int, end: int) -> dict:
    week, region = rng.integers(first, end, n), rng.integers(0, REGIONS, n)
    date, storage = START + 7 * week + rng.integers(0, 6, n), rng.uniform(0, 60, n)
    day = (date - date.astype("datetime64[Y]")).astype(int) + 1
    group = (storage > 30).astype(int)
    density = 905 + 28 * np.cos(2 * np.pi * day / 365.25) - 0.5 * storage + effects[week, region]
    density += rng.normal(0, np.array([32, 45])[group])
    volume = rng.uniform(35, 55, n)
    return {
        **{"sample": np.arange(n), "date": date, "month": date.astype("datetime64[M]")},
        **{"supplier": rng.integers(0, 2, n), "region": region, "storage": storage},
        **{"group": group, "density": density, "effect": effects[week, region]},
        **{"volume": volume, "kg": volume * density},
    }


def one_mill(rng: np.random.Generator, years: int, weekly: int, regional: float) -> list[float]:
    effects = series(rng, 12, 0.7, 1) + series(rng, regional, 0.5, REGIONS)
    model, given = TRUE_MODEL, {"variance": 144, "rho": 0.7}
    if years:
        history = deliveries(rng, effects, weekly * 52 * years, FITTED - 52 * years, FITTED)
        formula = FORMULA + " + ar1(week(date), by=region)" * bool(regional)
        model, given = sf.fit(formula, history, variance=sf.VarGroups("group")), {}
    samples = deliveries(rng, effects, weekly * (WEEKS - FITTED + 4), FITTED - 4, WEEKS)
    parcels = deliveries(rng, effects, 12_000, FITTED, WEEKS)
    keys = parcels["supplier"] * 10**6 + parcels["month"].astype(int)
    truth, found = np.bincount(np.unique(keys, return_inverse=True)[1], parcels["volume"]), []
    for scheme in "running", "calendar":
        mill = sf.Calibrator(model, scheme=scheme, **given)
        mill.add(
            {x: samples[x] for x in ("sample", "date", "region", "storage", "group", "density")}
        )
        prices, totals = mill.predict(parcels), mill.total(parcels, by=["supplier", "month"])
        errors = abs(prices["week_effect"] - parcels["effect"])
        found.append(np.mean(errors < 1.96 * prices["week_effect_se"]))
        found.append(np.mean((totals["lower"] < truth) & (truth < totals["upper"])))
    return found


def main(mills: int = 100, *chosen: int) -> None:
    warnings.simplefilter("ignore", sf.ExtrapolationWarning)
    warnings.filterwarnings("ignore", ".*standard deviations from their prediction")
    print("years fitted, samples a week, regions' sd: running weeks, volumes; calendar, the same")
    for case in [CASES[k] for k in chosen] or CASES:
        rng = np.random.default_rng(1)
        found = np.array([one_mill(rng, *case) for _ in range(mills)])
        pairs = zip(found.mean(axis=0), found.std(axis=0) / np.sqrt(mills), strict=True)
        print(case, *(f" {mean:.1%} ± {error:.1%}" for mean, error in pairs), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
