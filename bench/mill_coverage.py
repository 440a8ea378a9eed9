"""How often the mill's 95% intervals cover, on simulated deliveries whose week effects follow
calendar weeks. Each of 200 mills fits three years of samples, and then prices a year of parcels
from five suppliers. Loads are limited by volume, so volumes are independent of density."""

import sys
import warnings

import numpy as np

import silvafit as sf

START, FITTED, WEEKS, REGIONS = np.datetime64("2020-01-06"), 156, 208, 4
FORMULA = "density ~ cos(2*pi*yday(date)/365.25) + storage + ar1(week(date))"
# Samples a week, and the standard deviation of the regions' own week effects.
CASES = {"15 samples a week": (15, 0), "50": (50, 0), "150": (150, 0), "50, regions": (50, 8)}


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
        **{"supplier": rng.integers(0, 5, n), "region": region, "storage": storage},
        **{"group": group, "density": density, "effect": effects[week, region]},
        **{"volume": volume, "kg": volume * density},
    }


def one_mill(rng: np.random.Generator, weekly: int, regional: float) -> list[list[float]]:
    effects = series(rng, 12, 0.7, 1) + series(rng, regional, 0.5, REGIONS)
    history = deliveries(rng, effects, weekly * FITTED, 0, FITTED)
    formula = FORMULA + " + ar1(week(date), by=region)" * bool(regional)
    fit = sf.fit(formula, history, variance=sf.VarGroups("group"))
    samples = deliveries(rng, effects, weekly * (WEEKS - FITTED + 4), FITTED - 4, WEEKS)
    parcels = deliveries(rng, effects, 12_000, FITTED, WEEKS)
    _, groups = np.unique(
        parcels["supplier"] * 10**6 + parcels["month"].astype(int), return_inverse=True
    )
    truth, found = np.bincount(groups, parcels["volume"]), []
    for scheme in "running", "calendar":
        mill = sf.Calibrator(fit, scheme=scheme)
        mill.add(samples)
        prices, totals = (
            mill.predict(parcels, mass="kg"),
            mill.total(parcels, by=["supplier", "month"]),
        )
        errors = prices["volume"] * prices["se"] / prices["estimate"]
        found.append(
            [
                np.mean(
                    abs(prices["week_effect"] - parcels["effect"]) < 1.96 * prices["week_effect_se"]
                ),
                np.mean((totals["lower"] < truth) & (truth < totals["upper"])),
                np.mean(np.sqrt(np.bincount(groups, errors**2)) / totals["se"]),
            ]
        )
    return found


def main(mills: int = 200) -> None:
    warnings.simplefilter("ignore", sf.ExtrapolationWarning)
    for name, case in CASES.items():
        rng = np.random.default_rng(1)
        found = np.array([one_mill(rng, *case) for _ in range(mills)])
        means, errors = found.mean(axis=0), found.std(axis=0) / np.sqrt(mills)
        for scheme, mean, error in zip(("running", "calendar"), means, errors, strict=True):
            print(
                f"{name}, {scheme}: week effects {mean[0]:.1%} ± {error[0]:.1%}, monthly volumes "
                f"{mean[1]:.1%} ± {error[1]:.1%}; the root of the summed squares is "
                f"{mean[2]:.2f} se",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
