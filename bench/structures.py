"""What a variance model, ML or `by=` adds to the time of a plain fit. The tables are simulated."""

from functools import partial
from typing import Any

import numpy as np

import silvafit as sf
from measuring import best_of

REPEATS = 4


def compare(table: Any, fits: dict[str, tuple[str, dict[str, Any]]]) -> None:
    """The first is the plain one. They take turns, so that all meet the same machine."""
    runs = [partial(sf.fit, formula, table, **options) for formula, options in fits.values()]
    times = np.min([[best_of(1, run)[0] for run in runs] for _ in range(REPEATS)], axis=0)
    for name, seconds in zip(fits, times, strict=True):
        print(f"{name:<44}{1e3 * seconds:8.1f} ms{seconds / times[0]:6.1f}×", flush=True)


def variance_models() -> None:
    """The scatter grows with the diameter, and differs between groups that cut across the plots."""
    rng, rows = np.random.default_rng(1), 200_000
    plot, d = rng.integers(0, rows // 10, rows), rng.uniform(5, 80, rows)
    h, fifty = 3 * np.sqrt(d) * rng.uniform(0.7, 1.3, rows), rng.integers(0, 50, rows)
    sd = 0.05 * np.sqrt(d) * (1 + fifty % 5 / 10)
    y = np.log(d * d * h) + rng.normal(0, 0.15, rows // 10)[plot] + rng.normal(0, sd)
    table = {"plot": plot, "d": d, "h": h, "y": y, "five": fifty % 5, "fifty": fifty}
    models = sf.VarGroups("five"), sf.VarGroups("fifty"), sf.VarPower("d"), sf.VarSmooth("d")
    for formula in "y ~ log(d) + log(h) + (1 | plot)", "y ~ te(d, h, k=12) + (1 | plot)":
        others = {f"  {x!r}": (formula, {"variance": x}) for x in models}
        compare(table, {formula: (formula, {}), **others})


def surfaces() -> None:
    table = sf.datasets.simulated_inventory(rows=100_000).to_pandas()
    table["half"] = np.where(table["plot"] % 2, "a", "b")
    table["line"] = (
        np.log(table["d"]) + 0.1 * table["h"] + np.random.default_rng(1).normal(size=100_000)
    )
    formula = "y ~ te(d, h, k=43)"
    compare(
        table,
        {
            formula: (formula, {}),
            "  under ML": (formula, {"method": "ML"}),
            "  by two levels": ("y ~ te(d, h, k=43, by=half)", {}),
            "  of a response that is straight in h": ("line ~ te(d, h, k=43)", {}),
        },
    )


if __name__ == "__main__":
    variance_models()
    surfaces()
