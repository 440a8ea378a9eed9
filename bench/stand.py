"""A Monte Carlo stand total beside the same simulation in vectorised NumPy, and its peak memory.

    python bench/stand.py

It draws diameter, height, coefficient and residual errors for the 65,889 stems of
karnataka_plots.csv (Ramesh et al. 2010), in the folder that SILVAFIT_DATA names. Without that file
it uses as many simulated stems. The heights and the harvest behind the model are simulated.
"""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import silvafit as sf

DRAWS = 1000
DIAMETER_SD = 0.4
# NumPy is fastest on a few draws at a time, whose arrays stay in the cache.
PEER_BATCH = 2


def stems() -> tuple[str, pd.DataFrame]:
    folder = Path(__file__).parents[1] / os.environ.get("SILVAFIT_DATA", "../shared/data")
    rng, path = np.random.default_rng(1), folder / "karnataka_plots.csv"
    if path.is_file():
        name, frame = "Karnataka", pd.read_csv(path, usecols=["plotId", "D"])
    else:
        plots, d = np.sort(rng.integers(0, 96, 65_889)), 3.2 + rng.lognormal(1.8, 1, 65_889)
        name, frame = "simulated", pd.DataFrame({"plotId": plots, "D": d.clip(max=330)})
    return name, frame.assign(H=3 * frame["D"] ** 0.55 * rng.lognormal(0, 0.15, len(frame)))


def mass_model() -> sf.MixedFit:
    rng = np.random.default_rng(2)
    d = np.geomspace(1, 500, 400)
    h = 3 * d**0.55 * rng.lognormal(0, 0.15, len(d))
    mass = 0.038 * (d * d * h) ** 0.976 * rng.lognormal(0, 0.357, len(d))
    return sf.fit("log(mass) ~ log(D^2*H)", {"D": d, "H": h, "mass": mass})


def ours(fit: sf.MixedFit, trees: pd.DataFrame, draws: int, threads: int | None = None) -> float:
    return sf.stand_total(
        fit,
        trees,
        plot="plotId",
        plot_area=1.0,
        method="monte_carlo",
        errors={"D": DIAMETER_SD, "H": sf.height_error},
        draws=draws,
        seed=1,
        threads=threads,
        progress=False,
    ).se


def in_numpy(fit: sf.MixedFit, trees: pd.DataFrame, draws: int) -> float:
    """Only the standard error of the total: no budget, and no table of plots."""
    rng, plot = np.random.default_rng(1), pd.factorize(trees["plotId"])[0]
    d, h, plots = trees["D"].to_numpy(), trees["H"].to_numpy(), plot.max() + 1
    a, b = rng.multivariate_normal(list(fit.coef.values()), fit.coef_cov, draws).T[:, :, None]
    height_sd, totals = sf.height_error(h), np.empty(draws)
    for first in range(0, draws, PEER_BATCH):
        own = slice(first, first + PEER_BATCH)
        z = rng.standard_normal((3, len(a[own]), len(d)))
        size = np.square(d + DIAMETER_SD * z[0]) * np.abs(h + height_sd * z[1])
        totals[own] = np.exp(a[own] + b[own] * np.log(size) + fit.sigma * z[2]).sum(axis=1) / plots
    values = np.bincount(plot, fit.predict(trees, scale="original"))
    return float(np.std(totals + rng.choice(values, (draws, plots - 1)).mean(axis=1), ddof=1))


def best_of(repeats: int, run: Callable[[], float]) -> tuple[float, float]:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        se = run()
        seconds.append(time.perf_counter() - start)
    return min(seconds), se


def peak_megabytes(draws: int) -> float:
    """Of a fresh process, with Python, pandas and the table."""
    done = subprocess.run([sys.executable, __file__, str(draws)], capture_output=True, check=True)
    return float(done.stdout)


def report_peak(draws: int) -> None:
    import resource

    ours(mass_model(), stems()[1], draws)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(peak / (2**20 if sys.platform == "darwin" else 2**10))


def main() -> None:
    # A child starts from its parent's peak, so these come before the parent has grown.
    peaks = {} if os.name == "nt" else {x: peak_megabytes(x) for x in (DRAWS, 10 * DRAWS)}
    (name, trees), fit = stems(), mass_model()
    seconds, se = best_of(3, lambda: ours(fit, trees, DRAWS))
    alone, _ = best_of(2, lambda: ours(fit, trees, DRAWS, threads=1))
    peer_seconds, peer_se = best_of(2, lambda: in_numpy(fit, trees, DRAWS))
    print(f"stand: {len(trees):,} {name} stems × {DRAWS:,} draws")
    print(f"  NumPy     {peer_seconds:6.2f} s")
    print(f"  silvafit  {seconds:6.2f} s, ratio {peer_seconds / seconds:.1f}")
    print(f"  1 thread  {alone:6.2f} s, ratio {peer_seconds / alone:.1f}")
    for draws, peak in peaks.items():
        print(f"  peak memory at {draws:,} draws: {peak:.0f} MB")
    # Each standard error has a relative error of 1/√(2·draws).
    if abs(se / peer_se - 1) > 4 / math.sqrt(DRAWS):
        sys.exit(f"the standard errors disagree: {se:.5g} and NumPy's {peer_se:.5g}")


if __name__ == "__main__":
    report_peak(int(sys.argv[1])) if sys.argv[1:] else main()
