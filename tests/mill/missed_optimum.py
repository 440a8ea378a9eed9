"""How missed-optimum.sqlite and .json were made, by the version that wrote format 1. Its search
stopped at the lower of this fit's two optima, so they cannot be made again.

usage, in tests/: python -m mill.missed_optimum FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

import silvafit as sf

PARCELS = {"date": "2024-03-01", "storage": [5.0, 20.0, 47.0, 80.0]}


def samples(seed=1, n=400):
    """Simulated, with a ripple that a smooth may follow or ignore."""
    rng = np.random.default_rng(seed)
    storage, days = rng.uniform(0, 90, n), rng.integers(0, 140, n)
    mean = 900 + 5 * np.sin(storage / 25) + 15 * np.sin(storage / 1.4)
    return {
        "sample": np.arange(n),
        "date": np.datetime64("2024-03-01") - days,
        "storage": storage,
        "density": mean + rng.normal(0, 8, 21)[(days + 2) // 7] + rng.normal(0, 20, n),
    }


def fit(table):
    return sf.fit("density ~ s(storage, k=100) + ar1(week(date))", table)


def main(folder):
    table = samples()
    with sf.Calibrator(fit(table), store=folder / "missed-optimum.sqlite") as mill:
        mill.add({name: values[:40] for name, values in table.items()})
        figures = {name: x.tolist() for name, x in mill.predict(PARCELS).items()}
    (folder / "missed-optimum.json").write_text(json.dumps(figures) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
