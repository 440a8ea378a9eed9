"""How a fit's time and memory grow with its rows, in memory and in chunks. All are simulated.

usage: scaling.py [ROWS IN CHUNKS]
"""

import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

import silvafit as sf
from measuring import best_of, megabytes, with_peak

FORMULA = "y ~ te(d, h, k=12) + (1 | plot)"
PLOTS, CHUNK = 20_000, 1_000_000


def in_memory(rows: int) -> None:
    frame = sf.datasets.simulated_inventory(rows=rows).to_pandas()
    peak = with_peak(lambda: sf.fit(FORMULA, frame).n)[1]
    print(best_of(3, lambda: sf.fit(FORMULA, frame).n)[0], peak)


def chunks(rows: int) -> Iterator[dict[str, np.ndarray]]:
    effects = np.random.default_rng(0).normal(0, 0.15, PLOTS)
    for first in range(0, rows, CHUNK):
        rng, n = np.random.default_rng(first + 1), min(CHUNK, rows - first)
        plot, d = rng.integers(0, PLOTS, n), rng.uniform(5, 80, n)
        h = 3 * np.sqrt(d) * rng.uniform(0.7, 1.3, n)
        y = np.log(d * d * h) + effects[plot] + 0.25 * rng.standard_normal(n)
        yield {"plot": plot, "d": d, "h": h, "y": y}


def in_chunks(rows: int) -> None:
    start = time.perf_counter()
    fit = sf.fit(FORMULA, lambda: chunks(rows))
    print(
        f"{fit.n:,} rows in chunks of {CHUNK:,}, {PLOTS:,} plots: "
        f"{time.perf_counter() - start:.0f} s with their making, "
        f"{megabytes('VmHWM'):.0f} MB for the whole process; "
        f"σ {fit.sigma:.5f} (true 0.25), plot sd {fit.variances['plot'] ** 0.5:.4f} (true 0.15)"
    )


def main() -> None:
    if sys.argv[1:2] == ["--in-memory"]:
        return in_memory(int(sys.argv[2]))
    costs = []
    for rows in 100_000, 1_000_000:
        command = [sys.executable, __file__, "--in-memory", str(rows)]
        costs.append([float(x) for x in subprocess.check_output(command).split()])
        print(
            f"{rows:,} rows in memory: {costs[-1][0]:.2f} s, {costs[-1][1]:.0f} MB above the input"
        )
    times, memory = np.divide(costs[1], costs[0])
    print(
        f"Ten times the rows and plots: {times:.1f} times the time, {memory:.1f} times the memory"
    )
    in_chunks(int(sys.argv[1]) if sys.argv[1:] else 50_000_000)


if __name__ == "__main__":
    main()
