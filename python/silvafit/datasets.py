"""Simulated and textbook tables for examples, tests and benchmarks. None holds a measurement."""

from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from silvafit._table import Table

__all__ = [
    "simulated_deliveries",
    "simulated_inventory",
    "simulated_logs",
    "simulated_trial",
    "yandle_logs",
]

_CLONES = ("AF2", "Guardi", "I214", "MC", "Monviso", "Pegaso", "Unal", "USA", "verde")
_GRADES = ("FAS", "Sel", "1C", "2C", "3C")
_WEEKS = 418


def simulated_trial(*, rows: int = 2916, seed: int = 1) -> Table:
    """A simulated poplar trial of 9 clones at 3 sites, with 4 blocks a site.

    The columns are `site`, `block`, `clone`, diameter `d` (mm), height `h` (cm), and the masses
    `stem`, `branch` and their sum `total` (kg). The errors are normal, so a small tree's mass
    can be negative.
    """
    rng = _generator(rows, seed)
    index = np.arange(rows)
    clone, block = index % 9, (index // 9) % 12
    site = block // 4
    vigour, slender = rng.normal(0, 0.12, 9), rng.normal(0, 0.08, 9)
    d = np.exp(rng.normal(3.45 + vigour[clone] + 0.1 * (site - 1), 0.38)).clip(5, 95)
    h = 62 * d**0.66 * np.exp(slender[clone] + rng.normal(0, 0.13, rows))
    form, power = np.exp(rng.normal(0, 0.1, 9)), rng.normal(0.93, 0.03, 9)
    size = (d / 32) ** 2 * (h / 610)
    shift = rng.normal(0, 0.09, 3)[site] + rng.normal(0, 0.05, 12)[block]
    stem = 1.25 * form[clone] * size ** power[clone] + 0.8 * shift + rng.normal(0, 0.17, rows)
    branch = 0.2 * form[::-1][clone] * (d / 32) ** 2.5 * (h / 610) ** -0.5
    branch += 0.2 * shift + rng.normal(0, 0.07, rows)
    stem, branch = stem.round(4), branch.round(4)
    return Table(
        {
            "site": np.array(["S1", "S2", "S3"])[site],
            "block": np.array(["B1", "B2", "B3", "B4"])[block % 4],
            "clone": np.array(_CLONES)[clone],
            "d": d.round(1),
            "h": h.round(0),
            "stem": stem,
            "branch": branch,
            "total": (stem + branch).round(4),
        }
    )


def simulated_inventory(*, rows: int = 10_000, seed: int = 1) -> Table:
    """Simulated sample trees in plots of about 50.

    The columns are `plot`, diameter `d` (cm), height `h` (m) and the logarithm of mass, `y`.
    """
    rng = _generator(rows, seed)
    plots = max(rows // 50, 2)
    plot = rng.integers(0, plots, rows)
    d = (5 + rng.gamma(3, 6, rows)).clip(5, 110)
    h = 1.3 + 38 * (1 - np.exp(-0.035 * d)) * np.exp(rng.normal(0, 0.16, rows))
    y = -3 + 0.95 * np.log(d * d * h) + 0.15 * np.sin(d / 14) * np.cos(h / 9)
    y += rng.normal(0, 0.15, plots)[plot] + rng.normal(0, 0.25, rows)
    return Table({"plot": plot, "d": d.round(1), "h": h.round(2), "y": y.round(5)})


def simulated_deliveries(*, rows: int = 20_000, seed: int = 1) -> Table:
    """Simulated pulpwood samples weighed over 8 years; none arrive in three weeks of each July.

    The columns are `date`, its running `week` and day of the year `doy`, days of `storage`,
    `summer` (0 or 1), the residual variance's `group`, and green `density` (kg/m³). The weeks'
    effects are AR(1), with standard deviation 12 and correlation 0.7.
    """
    rng = _generator(rows, seed)
    weeks = np.arange(_WEEKS)
    week = np.sort(rng.choice(weeks[~np.isin(weeks % 52, (27, 28, 29))], rows))
    date = np.datetime64("2012-01-02") + 7 * week + rng.integers(0, 6, rows)
    doy = (date - date.astype("datetime64[Y]")).astype(int) + 1
    storage = rng.gamma(1.6, 22, rows).round(0)
    summer = (doy > 120) & (doy < 275)
    group = 2 * summer + (storage > 30)
    effect = _week_effects(rng, sd=12, rho=0.7)
    angle = 2 * np.pi * doy / 365.25
    density = 905 + 28 * np.cos(angle) + 9 * np.sin(angle) - (0.12 + 0.75 * summer) * storage
    density += effect[week] + rng.normal(0, np.array([32, 38, 45, 58])[group])
    return Table(
        {
            "date": date,
            "week": week,
            "doy": doy,
            "storage": storage,
            "summer": summer.astype(int),
            "group": np.array(["g1", "g2", "g3", "g4"])[group],
            "density": density.round(1),
        }
    )


def simulated_logs(*, rows: int = 400, seed: int = 1) -> Table:
    """A simulated yield study of hardwood logs from 12 stands.

    The columns are `stand`, diameter inside bark `dib` (inches), `position` in the stem, and the
    board feet of lumber in the grades `FAS`, `Sel`, `1C`, `2C` and `3C`, with their sum `volume`.
    """
    rng = _generator(rows, seed)
    stand, butt = rng.integers(0, 12, rows), rng.random(rows) < 0.4
    dib = rng.uniform(10, 26, rows).round(1)
    quality = np.tanh((dib - 17) / 3) + 0.4 * butt + rng.normal(0, 0.3, 12)[stand]
    odds = np.exp(np.add([0, -0.1, 0.7, 0.5, 0.1], np.outer(quality, [0.6, 0.3, 0, -0.25, -0.5])))
    pieces = rng.gamma(30 * odds / odds.sum(axis=1, keepdims=True))
    tallies = np.rint(pieces / pieces.sum(axis=1, keepdims=True) * (dib[:, None] - 3) ** 2)
    return Table(
        {
            "stand": stand + 1,
            "dib": dib,
            "position": np.where(butt, "butt", "upper"),
            **dict(zip(_GRADES, tallies.T, strict=True)),
            "volume": tallies.sum(axis=1),
        }
    )


def yandle_logs() -> Table:
    """The eight hypothetical logs in table 1 of D. O. Yandle (1960), "Method of indirect
    calculation for use in log grade analyses", Forest Products Laboratory report 2194, US
    Department of Agriculture. As a work of the US government it is in the public domain.

    The columns are the board feet of lumber in the grades `FAS`, `Sel`, `1C`, `2C` and `3C`, and
    the diameter inside bark, `dib`.
    """
    logs = [
        (10, 12, 30, 20, 8, 13),
        (5, 10, 42, 30, 13, 14),
        (0, 17, 30, 28, 10, 13),
        (7, 0, 10, 13, 20, 10),
        (30, 35, 55, 30, 10, 17),
        (0, 0, 20, 10, 10, 9),
        (0, 5, 20, 20, 15, 11),
        (20, 15, 45, 30, 10, 15),
    ]
    return Table(dict(zip((*_GRADES, "dib"), np.array(logs).T.copy(), strict=True)))


def _week_effects(rng: np.random.Generator, sd: float, rho: float) -> NDArray[np.float64]:
    effect = np.empty(_WEEKS)
    effect[0] = rng.normal(0, sd)
    for week in range(1, _WEEKS):
        effect[week] = rho * effect[week - 1] + rng.normal(0, sd * np.sqrt(1 - rho**2))
    return effect


def _generator(rows: int, seed: int) -> np.random.Generator:
    _require_whole("rows", rows, least=1)
    _require_whole("seed", seed, least=0)
    return np.random.default_rng(seed)


def _require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
