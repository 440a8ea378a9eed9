"""The analytic change of a million simulated trees in 20,000 plots, beside one total of them, and
how its time and memory grow from a tenth of the trees.

    python bench/stand_change.py

Times are the best CPU time of five, taken in turns. Each peak is that of a fresh process, above
what it held with the tables.
"""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import silvafit as sf
from measuring import with_peak

TREES, TREES_A_PLOT = 1_000_000, 50
MOST_OF_A_TOTAL, MOST_FOR_TENFOLD = 3, 12
FORMULAS = {
    "log-linear": "log(mass) ~ log(d) + log(h)",
    "mixed": "log(mass) ~ s(d) + log(h) + (1 | site) + (1 + log(d) | plot)",
}


def trees_of(n: int, plots: int, rng: np.random.Generator) -> dict[str, Any]:
    d, plot = 10 + 45 * rng.beta(1.3, 2.5, n), np.sort(rng.integers(0, plots, n))
    h = 2.5 * d**0.62 * rng.lognormal(0, 0.15, n)
    effects = rng.normal(0, 0.2, plots)[plot] + rng.normal(0, 0.2, 60)[plot % 60]
    mass = 0.05 * d**2 * h**0.9 * rng.lognormal(effects, 0.3)
    return {"tree": np.arange(n), "plot": plot, "site": plot % 60, "d": d, "h": h, "mass": mass}


def jobs(name: str, n: int) -> dict[str, Callable[[], Any]]:
    """Each date has n trees, of which a tenth are lost or new. The harvest had a tenth of their
    plots."""
    rng = np.random.default_rng(1)
    model = sf.fit(FORMULAS[name], trees_of(20_000, 2000, rng))
    trees = trees_of(n * 11 // 10, n // TREES_A_PLOT, rng)
    trees["plot"] += 2000 - n // TREES_A_PLOT // 10
    trees["site"] = trees["plot"] % 60
    fate, growth = rng.permutation(len(trees["d"])) // (n // 10), rng.uniform(1, 1.1, n)
    before, after = ({x: own[fate != k] for x, own in trees.items()} for k in (0, 1))
    after |= {"d": after["d"] * growth, "h": after["h"] * growth**0.62}
    options: dict[str, Any] = {"plot": "plot", "plot_area": 0.05}
    return {
        "total": lambda: sf.stand_total(model, before, **options),
        "change": lambda: sf.stand_change(model, before, after, tree="tree", **options),
    }


def seconds(*work: Callable[[], Any]) -> list[float]:
    times = np.empty((5, len(work)))
    for turn, k in np.ndindex(times.shape):
        start = time.process_time()
        work[k]()
        times[turn, k] = time.process_time() - start
    return times.min(axis=0).tolist()


def megabytes(name: str, n: int) -> float:
    return float(subprocess.check_output([sys.executable, __file__, name, str(n)]))


def main() -> None:
    missed = False
    for name in FORMULAS:
        large, small = jobs(name, TREES), jobs(name, TREES // 10)
        total, change, tenth = seconds(large["total"], large["change"], small["change"])
        peak, of_tenth = megabytes(name, TREES), megabytes(name, TREES // 10)
        print(f"{name}: total {total:.2f} s, change {change:.2f} s, ratio {change / total:.2f}")
        print(f"  ten times the trees: {change / tenth:.1f} times {tenth:.3f} s")
        print(f"  and {peak / of_tenth:.1f} times {of_tenth:.0f} MB")
        missed |= change > MOST_OF_A_TOTAL * total
        missed |= max(change / tenth, peak / of_tenth) > MOST_FOR_TENFOLD
    sys.exit("a target was missed" if missed else 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.ExtrapolationWarning)
    print(with_peak(jobs(sys.argv[1], int(sys.argv[2]))["change"])[1]) if sys.argv[1:] else main()
