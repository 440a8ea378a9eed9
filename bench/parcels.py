"""Time `Calibrator.predict` beside the paper's dense formula in NumPy, on simulated deliveries."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import silvafit as sf

FORMULA = "density ~ cos(2*pi*doy/365.25) + sin(2*pi*doy/365.25) + storage*summer + ar1(week)"
PARCELS, SINGLES, REPEATS = 1_000_000, 300, 7


def best(work: Callable[[], Any]) -> tuple[float, Any]:
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def dense_peer(fit: sf.MixedFit, samples: sf.Table) -> Callable[[int], float]:
    """DZ'(ZDZ' + R)⁻¹(y − μ). Off the clock it is given the residuals, sorted by day, and it
    computes neither the parcel's fixed part nor any standard error."""
    order = np.argsort(samples["date"], kind="stable")
    days = samples["date"].astype(np.int64)[order]
    residuals = (samples["density"] - fit.predict(samples, random=False))[order]
    variances = fit.residual_sd(samples)[order] ** 2
    lags = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    d = fit.variances["ar1(week)"] * fit.correlations["ar1(week)"] ** lags

    def week_effect(day: int) -> float:
        used = slice(*np.searchsorted(days, (day - 27, day)))
        z = np.eye(4)[(day - days[used]) // 7]
        v = z @ d @ z.T + np.diag(variances[used])
        return float(d[0] @ z.T @ np.linalg.solve(v, residuals[used]))

    return week_effect


def main() -> None:
    samples = sf.datasets.simulated_deliveries()
    fit = sf.fit(FORMULA, samples, variance=sf.VarGroups("group"))
    rows = np.random.default_rng(1).integers(0, samples.n, PARCELS)
    parcels = {name: values[rows] for name, values in samples.items() if name != "density"}
    singles = [{name: x[i].item() for name, x in parcels.items()} for i in range(SINGLES)]
    days, peer = parcels["date"][:SINGLES].astype(np.int64), dense_peer(fit, samples)
    peer_seconds, expected = best(lambda: [peer(day) for day in days])
    each = peer_seconds / SINGLES

    def report(label: str, seconds: float, effects: Any) -> None:
        if not np.abs(np.subtract(effects, expected)).max() < 1e-9:
            raise RuntimeError(f"The week effects of '{label}' are not the dense formula's.")
        print(
            f"parcels, {label}: silvafit {1e6 * seconds:,.3f} µs a parcel, "
            f"dense NumPy {1e6 * each:,.0f} µs, ratio {each / seconds:,.1f}×"
        )

    with TemporaryDirectory() as folder:
        for where, store in ("memory", None), ("a file", Path(folder, "mill.sqlite")):
            with sf.Calibrator(fit, store=store) as mill:
                mill.add({**samples, "sample": np.arange(samples.n)})
                if store is None:
                    seconds, priced = best(lambda mill=mill: mill.predict(parcels))
                    report("a batch", seconds / PARCELS, priced["week_effect"][:SINGLES])
                seconds, priced = best(lambda mill=mill: [mill.predict(x) for x in singles])
                effects = [table["week_effect"][0] for table in priced]
                report(f"one at a time, store in {where}", seconds / SINGLES, effects)


if __name__ == "__main__":
    main()
