"""The best of several timings of one fit, by silvafit or by a peer, with its estimates."""

import json
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from numpy.typing import ArrayLike

import silvafit as sf

_PACKAGE_MISSING = 3


@dataclass(frozen=True)
class Timing:
    seconds: float
    sigma: float
    edf: float
    fitted: ArrayLike


def time_silvafit(formula: str, frame: pd.DataFrame, repeats: int) -> Timing:
    """The estimates are read on the clock, so that no work can be put off until after it."""
    seconds = []
    for _ in range(repeats):
        fresh = frame.copy()
        start = time.perf_counter()
        fit = sf.fit(formula, fresh)
        estimates = fit.sigma, fit.edf, fit.fitted
        seconds.append(time.perf_counter() - start)
    return Timing(min(seconds), *estimates)


def time_peer(case: str, frame: pd.DataFrame, repeats: int) -> Timing | None:
    """None if R or one of the peer's packages is not installed. Any other failure is an error."""
    if shutil.which("Rscript") is None:
        return None
    with TemporaryDirectory() as folder:
        script, table = Path(__file__).with_name("peers.R"), Path(folder, "table.csv")
        frame.to_csv(table, index=False)
        command = ["Rscript", str(script), case, str(table), str(repeats)]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == _PACKAGE_MISSING:
        return None
    if done.returncode:
        raise RuntimeError(f"The peer of case '{case}' failed:\n{done.stderr}")
    return Timing(**json.loads(done.stdout))
