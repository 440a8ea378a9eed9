"""CPU time and peak memory of `read_table` beside `pandas.read_csv`, on simulated tree lists."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import silvafit as sf

REPEATS = 3


def tree_list(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    d = rng.gamma(6, 4, rows)
    return pd.DataFrame(
        {
            "plot": np.arange(rows) // 50,
            "species": rng.choice(["pine", "spruce", "birch", "aspen"], rows),
            "d": d,
            "h": 1.3 + d**0.8 * rng.lognormal(0, 0.1, rows),
            "mass": 0.1 * d**2.4 * rng.lognormal(0, 0.2, rows),
        }
    )


def cpu_seconds(read: Callable[[], Any]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def compare(label: str, table: pd.DataFrame, path: Path, **dialect: Any) -> None:
    table.to_csv(path, index=False, **dialect)
    dialect.pop("na_rep", None)
    readers = partial(sf.read_table, path), partial(pd.read_csv, path, **dialect)
    tracemalloc.start()
    readers[0]()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    ours, theirs = np.min([[cpu_seconds(x) for x in readers] for _ in range(REPEATS)], axis=0)
    print(f"{label:28}{len(table):>10,}{ours:8.2f}{theirs:8.2f}{ours / theirs:7.1f}{peak:7.0f}")


def main() -> None:
    exact = tree_list(1_000_000)
    trees = exact.round(1)
    gaps = trees.assign(h=trees.h.where(trees.index % 3 == 0))
    days = pd.date_range("2020-01-01", periods=1000).strftime("%d.%m.%Y").repeat(1000)
    print(f"{'':28}{'rows':>10}{'s':>8}{'pandas':>8}{'ratio':>7}{'MB':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trees.csv")
        compare("one decimal", trees[:100_000], path)
        compare("one decimal", trees, path)
        compare("17 digits", exact, path)
        compare("decimal commas and NA", gaps, path, sep=";", decimal=",", na_rep="NA")
        compare("dates, left as text by pandas", trees.assign(mass=days), path)
        compare("quoted ids", trees.assign(plot="T" + trees.index.astype(str)), path, quoting=2)


if __name__ == "__main__":
    main()
