"""How time and memory grow with the rows and plots, in memory and in chunks. All are simulated.

usage: scaling.py [ROWS IN CHUNKS]
"""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import silvafit as sf
from cases import CASES
from measuring import megabytes, with_peak

SCALED, ROWS, REPEATS = ("inventory", "mortality", "heights"), 200_000, 3
STEPS = ("fit", "interval", "summary", "save", "load")
PLOTS, CHUNK = 20_000, 1_000_000


def in_memory(name: str, rows: int, path: Path) -> None:
    """Print each step's best time and its first peak. Every repeat has a new fit, so that nothing
    which a step works out is left from the last."""
    case = CASES[name]
    frame, made = case.table(rows), []
    steps: list[Callable[[], Any]] = [
        lambda: made.append(case.function(case.formulas[""], frame, **case.options)),
        lambda: made[0].interval(frame),
        lambda: str(made[0].summary()),
        lambda: made[0].save(path),
        lambda: sf.load(path),
    ]
    seconds, peaks = np.empty((REPEATS, len(steps))), [with_peak(x)[1] for x in steps]
    for times in seconds:
        made.clear()
        for k, step in enumerate(steps):
            start = time.perf_counter()
            step()
            times[k] = time.perf_counter() - start
    print(*seconds.min(axis=0), *peaks)


def compare(name: str) -> None:
    costs = []
    for rows in ROWS, 10 * ROWS:
        with TemporaryDirectory() as folder:
            command = [sys.executable, __file__, name, str(rows), f"{folder}/model.silvafit"]
            costs.append(np.array(subprocess.check_output(command).split(), float).reshape(2, -1))
    for step, (times, peaks) in zip(STEPS, np.transpose(costs), strict=True):
        print(
            f"{name:<10}{step:<9}{1e3 * times[0]:8.1f}{1e3 * times[1]:9.1f} ms"
            f"{times[1] / times[0]:6.1f}×{peaks[0]:7.0f}{peaks[1]:6.0f} MB"
            f"{peaks[1] / max(peaks[0], 1):6.1f}×"
        )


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
    fit = sf.fit(CASES["inventory"].formulas[""], lambda: chunks(rows))
    print(
        f"{fit.n:,} rows in chunks of {CHUNK:,}, {PLOTS:,} plots: "
        f"{time.perf_counter() - start:.0f} s with their making, "
        f"{megabytes('VmHWM'):.0f} MB for the whole process; "
        f"σ {fit.sigma:.5f} (true 0.25), plot sd {fit.variances['plot'] ** 0.5:.4f} (true 0.15)"
    )


def main() -> None:
    if len(sys.argv) == 4:
        return in_memory(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
    print(f"{ROWS:,} rows, and ten times the rows and plots. Memory is the peak above the table.")
    for name in SCALED:
        compare(name)
    in_chunks(int(sys.argv[1]) if sys.argv[1:] else 50_000_000)


if __name__ == "__main__":
    main()
