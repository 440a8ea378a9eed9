"""Resident memory over 10,000 fits and 100,000 calibrator predictions (Linux).

Every call has new data, and every fit a new formula, so that a cache without a bound shows too.
"""

import gc
import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

import silvafit as sf

# The first two parts of a run fill the caches. A leak of 100 bytes a fit exceeds the slack.
PARTS, SLACK = 5, 0.5e6
TERMS = ("s({0}, k=8) + (1 | plot)", "{0} + (1 + {0} | plot)", "{0} + ar1(week(date))")
START = np.datetime64("2024-01-01")


def resident() -> int:
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def simulated(seed: int, name: str = "x") -> dict[str, np.ndarray]:
    rng, row = np.random.default_rng(seed), np.arange(120)
    x, plot = np.linspace(0, 3, 120), rng.permutation(row) % 20
    y = np.sin(x) + rng.normal(size=20)[plot] + rng.normal(size=120)
    return {name: x, "y": y, "plot": plot + seed, "date": START + 7 * plot, "sample": row}


def fit_once(number: int) -> None:
    table = simulated(number, name := f"x{number}")
    sf.fit(f"y ~ {TERMS[number % len(TERMS)].format(name)}", table).interval(table)


def predictions() -> Callable[[int], object]:
    samples = simulated(0)
    mill = sf.Calibrator(sf.fit("y ~ x + ar1(week(date))", samples))
    mill.add(samples, id="sample")
    return lambda number: mill.predict({"x": number * 1e-5, "date": START + number % 140})


def is_flat(name: str, step: Callable[[int], object], count: int) -> bool:
    sizes = []
    for part in range(PARTS):
        for number in range(part * count // PARTS, (part + 1) * count // PARTS):
            step(number)
        sizes.append(resident())
    shown = ", ".join(f"{size / 1e6:.2f}" for size in sizes)
    print(f"{count:,} {name}: {shown} MB after each fifth", flush=True)
    return sizes[-1] - sizes[1] < SLACK


def main() -> bool:
    return is_flat("fits", fit_once, 10_000) & is_flat("predictions", predictions(), 100_000)


if __name__ == "__main__":
    sys.exit(not main())
