"""A simulated forest whose true masses are known, and models of it."""

import numpy as np
import pandas as pd

import silvafit as sf

SIGMA = 0.3


def trees_of(n, rng):
    """`mass` has a log-normal error, and `power` and `line` normal ones."""
    d = 10 + 45 * rng.beta(1.3, 2.5, n)
    h = 2.5 * d**0.62 * np.exp(rng.normal(0, 0.15, n))
    z, centre = rng.normal(size=n), 0.05 * d**2 * h**0.9
    return {
        "d": d,
        "h": h,
        "mass": centre * np.exp(SIGMA * z - SIGMA**2 / 2),
        "power": centre + 0.15 * d**2 * z,
        "line": 20 + 0.035 * d**2 * h + 90 * z,
    }


def inventory_of(counts, rng):
    plot = np.repeat(np.arange(len(counts)), counts)
    return trees_of(len(plot), rng) | {"plot": plot, "species": rng.choice(list("abc"), len(plot))}


def chained(harvest):
    """The heights are another sample's: the harvest's second half."""
    half = len(harvest["d"]) // 2
    first, second = ({x: own[s] for x, own in harvest.items()} for s in np.s_[:half, half:])
    return sf.chain(sf.fit("log(h) ~ log(d)", second), MODELS["log-linear"](first))


MODELS = {
    "linear": lambda t: sf.fit("line ~ I(d^2*h)", t),
    "log-linear": lambda t: sf.fit("log(mass) ~ log(d) + log(h)", t),
    "non-linear": lambda t: sf.fit_nonlinear("power ~ a*d^b*h^c", t, weights="1/d^4"),
    "smooth": lambda t: sf.fit("power ~ te(d, h, k=5)", t, weights="1/d^4"),
    "chained": chained,
}


def with_few_heights(trees):
    return trees | {"h": np.where(np.arange(len(trees["h"])) % 5 == 0, trees["h"], np.nan)}


def remeasured(count, rng):
    """Two dates' trees on nested plots, the last of which is empty, and the table of plots."""
    trees = pd.DataFrame(inventory_of(rng.integers(12, 30, count - 1), rng))
    n, growth = len(trees), 1 + rng.gamma(2, 0.08, len(trees))
    trees = trees.assign(tree=rng.permutation(n), number=trees.groupby("plot").cumcount())
    fate = rng.choice(["lives", "dies", "new"], n, p=[0.8, 0.1, 0.1])
    after = trees.assign(d=trees["d"] * growth, h=trees["h"] * growth**0.62)[fate != "dies"]
    dates = trees[fate != "new"], after.sample(frac=1, random_state=rng)
    plot = np.arange(count)
    plots = {
        "plot": plot,
        "zone": np.where(plot % 3, "b", "a"),
        "crew": plot % 2,
        "years": rng.integers(4, 8, count),
        "forest": rng.uniform(0.3, 1, count).round(2),
    }
    nested = (x.assign(per_ha=np.where(x["d"] < 25, 50.0, 20.0)) for x in dates)
    return *(x.reset_index(drop=True) for x in nested), plots
