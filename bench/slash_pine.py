"""Table 3 of Sánchez-González and others: Parresol's (2001) system of power laws beside one
additive P-spline, on his 40 slash pines, in sample and leaving one tree out.

The trees are not distributed with silvafit. SILVAFIT_DATA names the folder that holds
parresol2001_slash_pine.csv.
"""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import silvafit as sf

FOLDER = Path(__file__).resolve().parents[1] / os.environ.get("SILVAFIT_DATA", "../shared/data")
FILE = FOLDER / "parresol2001_slash_pine.csv"
COLUMNS = {"dbh_cm": "d", "height_m": "h"} | {
    f"{x}_kg": x for x in ("wood", "bark", "crown", "tree")
}
EQUATIONS = ["wood ~ b1*(d^2*h)^b2", "bark ~ b3*d^b4", "crown ~ b5*d^b6*h^b7"]
WEIGHTS = {
    "wood": "1/(d^2*h)^2.114",
    "bark": "1/d^3.715",
    "crown": "1/(d^7.322*exp(-0.006185*h^2))",
    "tree": "1/(d*h)^3.450",
}
SPLINE = "wood + bark + crown ~ s(d, k=10) + s(h, k=10) + ti(d, h, k=5)"
# Fit index and RMSE, as the paper prints them.
PAPER = {
    "NSUR": {
        "wood": (0.984, 27.1),
        "bark": (0.961, 5),
        "crown": (0.909, 13),
        "tree": (0.988, 31.2),
    },
    "P-spline": {
        "wood": (0.989, 21.8),
        "bark": (0.966, 4.6),
        "crown": (0.899, 13.29),
        "tree": (0.993, 25.22),
    },
}
PEER = """
if (!requireNamespace("mgcv", quietly = TRUE)) quit(status = 3)
trees <- read.csv(file("stdin"))
model <- tree ~ s(d, bs = "ps", k = 10) + s(h, bs = "ps", k = 10) +
  ti(d, h, bs = "ps", k = 5, np = FALSE)
once <- function() {
  trees$squares <- residuals(mgcv::gam(model, data = trees, method = "REML"))^2
  spread <- mgcv::gam(squares ~ s(d, bs = "ps"), Gamma("log"), trees, method = "REML")
  trees$w <- 1 / fitted(spread)
  mgcv::gam(model, data = trees, weights = w, method = "REML")
}
cat(min(replicate(3, system.time(once())[["elapsed"]])), fitted(once()))
"""
ROW = "{:<9} {:<6} {:>15} {:>16} {:>9} {:>17} {:>9}"


def main() -> None:
    if not FILE.is_file():
        print(f"{FILE.name} is absent; set SILVAFIT_DATA to its folder.")
        return
    trees = pd.read_csv(FILE).rename(columns=COLUMNS)

    def fit_spline() -> sf.MixedFit:
        return sf.fit(SPLINE, trees, variance=sf.VarSmooth("d"))

    system, spline = sf.fit_system(EQUATIONS, trees, total="tree", weights=WEIGHTS), fit_spline()
    print("Fit index and RMSE (kg). In sample the RMSE is over n - p, and then over n.\n")
    print(ROW.format("", "", "paper", "in sample", "over n", "leaving one out", "coverage"))
    for name, fit in {"NSUR": system, "P-spline": spline}.items():
        for part, printed in PAPER[name].items():
            print(
                ROW.format(name, part, *cells(fit if part == "tree" else fit[part], trees, printed))
            )
    print(f"\nThe P-spline has edf {spline.edf:.2f}, and {spline.variance!r}.")
    beside_mgcv(fit_spline, trees)


def cells(fit: sf.Model, trees: pd.DataFrame, printed: tuple[float, float]) -> list[str]:
    inside, out = sf.validate(fit, trees), sf.cross_validate(fit, trees, folds="loo").criteria
    return [
        f"{printed[0]:.3f} {printed[1]:6.2f}",
        f"{inside['fit_index']:.3f} {inside['residual_variance'] ** 0.5:6.2f}",
        f"{inside['rmse']:.2f}",
        f"{out['fit_index']:.3f} {out['rmse']:6.2f}",
        f"{out['coverage']:.1%}",
    ]


def beside_mgcv(fit_spline: Callable[[], sf.MixedFit], trees: pd.DataFrame) -> None:
    """mgcv reweights once and silvafit until the weights settle, so they agree only roughly."""
    seconds = []
    for _ in range(10):
        start = time.perf_counter()
        fit = fit_spline()
        seconds.append(time.perf_counter() - start)
    ours, peer = f"silvafit fits it in {1000 * min(seconds):.1f} ms", run_peer(trees)
    if peer is None:
        print(f"{ours}; mgcv is absent.")
        return
    gap = np.sqrt(np.mean(np.square((fit.fitted - peer[1:]) / fit.residual_sd(trees))))
    print(
        f"{ours}, and mgcv the total alone in {1000 * peer[0]:.1f} ms "
        f"({peer[0] / min(seconds):.1f}×)."
    )
    print(f"Their fitted totals differ by {gap:.1%} of the residual standard deviation.")
    assert gap < 0.5, "the two fits disagree"


def run_peer(trees: pd.DataFrame) -> np.ndarray | None:
    """The seconds, and then the fitted totals."""
    if shutil.which("Rscript") is None:
        return None
    table = trees.to_csv(index=False)
    done = subprocess.run(["Rscript", "-e", PEER], input=table, capture_output=True, text=True)
    if done.returncode == 3:
        return None
    if done.returncode:
        raise RuntimeError(f"mgcv failed:\n{done.stderr}")
    return np.array(done.stdout.split(), float)


if __name__ == "__main__":
    main()
