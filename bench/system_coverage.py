"""How often a system's 95% intervals cover, on trees simulated from the slash pines' own fit.

Usage: python bench/system_coverage.py [samples]. SILVAFIT_DATA names the folder of the data.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import silvafit as sf

FORMULAS = ["wood_kg ~ b1*(D^2*H)^b2", "bark_kg ~ b3*D^b4", "crown_kg ~ b5*D^b6*H^b7"]
WEIGHTS = {
    "wood_kg": "(D^2*H)^-2.114",
    "bark_kg": "D^-3.715",
    "crown_kg": "D^-7.322*exp(0.006185*H^2)",
}
METHODS = {
    "joint=False": {"weights": WEIGHTS, "joint": False},
    "joint": {"weights": WEIGHTS},
    "joint, total=": {"weights": WEIGHTS | {"tree_kg": "(D*H)^-3.45"}, "total": "tree_kg"},
}
TREE = {"D": 20, "H": 17}


def covered(fit: sf.SystemFit, truth: sf.SystemFit) -> list[bool]:
    """The mean of TREE, and then each coefficient."""
    bounds = fit.interval(TREE)
    critical = (bounds["upper"][0] - bounds["estimate"][0]) / bounds["se"][0]
    return [
        bounds["lower"][0] < truth.predict(TREE)[0] < bounds["upper"][0],
        *(abs(fit.coef[x] - truth.coef[x]) < critical * fit.coef_se[x] for x in truth.coef),
    ]


def main(samples: int = 2000) -> None:
    folder = Path(__file__).resolve().parents[1] / os.environ.get("SILVAFIT_DATA", "../shared/data")
    if not (path := folder / "parresol2001_slash_pine.csv").is_file():
        print(f"{path.name} is absent; set SILVAFIT_DATA to its folder")
        return
    pine = pd.read_csv(path).rename(columns={"dbh_cm": "D", "height_m": "H"})
    truth, rng = sf.fit_system(FORMULAS, pine, weights=WEIGHTS), np.random.default_rng(0)
    parts = [truth[name] for name in truth.components]
    means, spreads = np.array([(x.fitted, x.residual_sd(pine)) for x in parts]).swapaxes(0, 1)
    sd = np.sqrt(np.diag(truth.error_cov))
    root = np.linalg.cholesky(truth.error_cov / np.outer(sd, sd))
    sizes = {name: pine[name].to_numpy() for name in TREE}
    hits: dict[str, list[list[bool]]] = {name: [] for name in METHODS}
    for _ in range(samples):
        masses = means + spreads * (root @ rng.normal(size=means.shape))
        table = sizes | dict(zip(truth.components, masses, strict=True), tree_kg=masses.sum(0))
        for name, options in METHODS.items():
            hits[name].append(covered(sf.fit_system(FORMULAS, table, **options), truth))
    for name, own in hits.items():
        mean, *coefficients = np.mean(own, axis=0)
        span = f"{min(coefficients):.1%} to {max(coefficients):.1%}"
        print(f"{name:14} mean of the total {mean:.1%}, coefficients {span}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
