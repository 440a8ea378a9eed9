"""An invented equation, simulated samples, and the paper's dense formula."""

import numpy as np

import silvafit as sf

DAY = np.datetime64("2024-03-01")
SD = {"g1": 32.0, "g2": 38.0, "g3": 45.0, "g4": 58.0}
VARIANCE, RHO = 144.0, 0.7


def dense_effect(days_ago, residuals, variances, variance=VARIANCE, rho=RHO, weeks=4):
    """The first element of DZ'(ZDZ' + R)⁻¹(y − μ), its error's sd, and the samples used."""
    spans = [range(1, 7)] + [range(7 * j, 7 * j + 7) for j in range(1, weeks)]
    z = np.array([[day in span for span in spans] for day in days_ago], float).reshape(-1, weeks)
    used = z.any(axis=1)
    z, y, r = z[used], np.asarray(residuals)[used], np.asarray(variances)[used]
    d = variance * rho ** np.abs(np.subtract.outer(np.arange(weeks), np.arange(weeks)))
    gain = d @ z.T @ np.linalg.inv(z @ d @ z.T + np.diag(r))
    return (gain @ y)[0], np.sqrt((d - gain @ z @ d)[0, 0]), int(used.sum())


def equation(a=900.0, sd=SD, **options):
    variance = sf.VarGroups("group", sd=sd)
    return sf.Equation("density ~ a + b*storage", {"a": a, "b": -0.5}, variance=variance, **options)


def calibrator(store=None, model=None, **options):
    options = {"variance": VARIANCE, "rho": RHO} | options
    return sf.Calibrator(model or equation(), store=store, **options)


def samples(n=60, seed=0, first=0, days=40):
    rng = np.random.default_rng(seed)
    storage = rng.integers(0, 90, n).astype(float)
    return {
        "sample": np.arange(first, first + n),
        "date": DAY - rng.integers(0, days, n),
        "storage": storage,
        "group": rng.choice(list(SD), n),
        "kind": rng.choice(["pine", "birch"], n),
        "mill": rng.choice([1, 2], n),
        "density": 910 - 0.5 * storage + rng.normal(0, 30, n),
    }


def rows(table, chosen):
    return {name: values[chosen] for name, values in table.items()}


PARCEL = {"date": "2024-03-01", "storage": 20.0, "group": "g2", "kind": "pine", "mill": 1}


def expected_effect(table, day=DAY, a=900.0, **options):
    residuals = table["density"] - (a - 0.5 * table["storage"])
    variances = [SD[group] ** 2 for group in table["group"]]
    return dense_effect((day - table["date"]).astype(int), residuals, variances, **options)


def effect_of(priced, row=0):
    return tuple(priced[name][row] for name in ("week_effect", "week_effect_se", "samples"))


def regional_deliveries(n, seed, days, suppliers=8):
    """With national and regional effects of calendar weeks, and suppliers' effects."""
    rng = np.random.default_rng(seed)
    date, storage = DAY - rng.integers(0, days, n), rng.uniform(0, 90, n)
    region, supplier = rng.integers(0, 3, n), rng.integers(0, suppliers, n)
    effects = rng.normal(0, 12, (days // 7 + 2, 4))
    for week in range(1, len(effects)):
        effects[week] = 0.7 * effects[week - 1] + np.sqrt(1 - 0.7**2) * effects[week]
    week = (date.astype(int) + 3) // 7
    week -= week.min()
    density = 900 - 0.5 * storage + 10 * np.sin(supplier) + rng.normal(0, 25, n)
    return {
        "sample": np.arange(n),
        "date": date,
        "storage": storage,
        "region": np.array(["Etelä", 'a:"b"', "north"])[region],
        "kind": rng.choice(["pine", "x:y"], n),
        "supplier": supplier,
        "kg": rng.uniform(2e4, 5e4, n),
        "density": density + effects[week, 3] + effects[week, region],
    }
