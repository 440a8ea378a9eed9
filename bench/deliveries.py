"""Time a fit with week effects and four residual variances beside glmmTMB, on simulated rows."""

import json
import math
import shutil
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import silvafit as sf

FORMULA = "density ~ cos(2*pi*doy/365.25) + sin(2*pi*doy/365.25) + storage*summer + ar1(week)"
REPEATS, PEER_REPEATS = 20, 2
_PACKAGE_MISSING = 3


def time_silvafit(frame: pd.DataFrame) -> dict[str, float]:
    seconds = math.inf
    for _ in range(REPEATS):
        fresh = frame.copy()
        start = time.perf_counter()
        fit = sf.fit(FORMULA, fresh, variance=sf.VarGroups("group"))
        variance, rho = fit.variances["ar1(week)"], fit.correlations["ar1(week)"]
        estimates = {"variance": variance, "rho": rho, "loglik": fit.loglik}
        seconds = min(seconds, time.perf_counter() - start)
    return {"seconds": seconds, **estimates}


def time_peer(frame: pd.DataFrame) -> dict[str, float] | None:
    if shutil.which("Rscript") is None:
        return None
    with TemporaryDirectory() as folder:
        frame.to_csv(table := Path(folder, "table.csv"), index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(table), str(PEER_REPEATS)]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == _PACKAGE_MISSING:
        return None
    if done.returncode:
        raise RuntimeError(f"glmmTMB failed:\n{done.stderr}")
    return dict(json.loads(done.stdout))


def main() -> None:
    frame = sf.datasets.simulated_deliveries().to_pandas()
    peer, ours = time_peer(frame), time_silvafit(frame)
    line = f"deliveries: silvafit {1000 * ours['seconds']:,.1f} ms, glmmTMB"
    if peer is None:
        print(line, "absent")
        return
    print(line, f"{1000 * peer['seconds']:,.0f} ms, ratio {peer['seconds'] / ours['seconds']:.0f}×")
    close = all(math.isclose(ours[x], peer[x], rel_tol=1e-3) for x in ("variance", "rho"))
    if not close or abs(ours["loglik"] - peer["loglik"]) > 0.01:
        raise RuntimeError(f"The estimates differ: {ours} here, and {peer} by glmmTMB.")


if __name__ == "__main__":
    main()
