"""In CPU time, on simulated deliveries: `total` beside `predict` for a million parcels, and the
opening of a store, with its first price, beside that of the same store without its checksums."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

import silvafit as sf
from silvafit._mill._store import Readings, Store

FORMULA = "density ~ cos(2*pi*doy/365.25) + sin(2*pi*doy/365.25) + storage*summer + ar1(week)"


def best(work: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def main() -> None:
    samples, rng = dict(sf.datasets.simulated_deliveries()), np.random.default_rng(1)
    fit = sf.fit(FORMULA, samples, variance=sf.VarGroups("group"))
    samples["sample"], rows = np.arange(20_000), rng.integers(0, 20_000, 1_000_000)
    parcels = {name: values[rows] for name, values in samples.items()}
    parcels |= {"kg": rng.uniform(2e4, 5e4, len(rows)), "supplier": rng.integers(0, 200, len(rows))}
    parcels["month"] = parcels["date"].astype("datetime64[M]")
    with TemporaryDirectory() as folder:
        for batches in 1, 2000:
            with sf.Calibrator(fit, store=(path := Path(folder, f"{batches}.sqlite"))) as mill:
                mill._store.query("PRAGMA synchronous = OFF")
                for batch in np.array_split(samples["sample"], batches):
                    mill.add({name: values[batch] for name, values in samples.items()})
            opening(path, {name: x[:1] for name, x in samples.items()}, batches)
        with sf.Calibrator.open(path) as mill:
            priced = best(lambda: mill.predict(parcels, mass="kg"), 3)
            for by in None, "month", ["supplier", "month"]:
                seconds = best(lambda by=by: mill.total(parcels, by=by), 3)
                print(f"total by {by}: {seconds:.2f} s, {seconds / priced:.1f} times predict")


def opening(path: Path, parcel: dict, batches: int) -> None:
    def first_price() -> None:
        with sf.Calibrator.open(path) as mill:
            mill.predict(parcel)

    checked = best(first_price, 15)
    with (
        patch.object(Store, "_check", lambda *_: None),
        patch.object(Readings, "__bytes__", lambda _: b""),
    ):
        unchecked = best(first_price, 15)
    print(
        f"opening 20,000 samples in {batches:,} revisions: {1e3 * checked:.0f} ms, "
        f"{checked / unchecked:.2f} times that without checks"
    )


if __name__ == "__main__":
    main()
