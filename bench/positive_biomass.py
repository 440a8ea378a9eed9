"""Cross-validate the biomass guide's positive model beside its Gaussian one.

    python bench/positive_biomass.py FOLDER_OF_DATA

It needs enfor_canada.csv. Each of ten folds is predicted from a fit to the others.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import silvafit as sf

PARTS = ["OM_stem_wood", "OM_stem_bark", "OM_branches", "OM_foliage_twigs"]
LEFT, CUTS = " + ".join(PARTS), [5, 10, 20, 30, 40]
MODELS = {
    "Gaussian": (
        "te(Dbh, Height, k=8) + (0 + I(Dbh^2*Height) | Species_E)",
        {"weights": "1/Dbh^4"},
    ),
    "Tweedie": (
        "te(log(Dbh), log(Height), k=6) + (1 + log(Dbh) + log(Height) | Species_E)",
        {"family": "tweedie", "variance": sf.VarSmooth("log(Dbh)")},
    ),
}


def forecasts(trees: pd.DataFrame, right: str, options: dict) -> np.ndarray:
    """Estimate, lower and upper × the total and then each component × trees."""
    out = np.empty((3, 1 + len(PARTS), len(trees)))
    fold = np.random.default_rng(0).permutation(len(trees)) % 10
    for k in range(10):
        fit = sf.fit(f"{LEFT} ~ {right}", trees[fold != k], **options)
        for place, model in enumerate([fit, *(fit[x] for x in PARTS)]):
            found = model.interval(trees[fold == k], kind="prediction", scale="original")
            out[:, place, fold == k] = [found[x] for x in ("estimate", "lower", "upper")]
    return out


def main() -> None:
    warnings.simplefilter("ignore", sf.ExtrapolationWarning)
    trees = pd.read_csv(Path(sys.argv[1], "enfor_canada.csv")).dropna(
        subset=[*PARTS, "Dbh", "Height"]
    )
    observed = np.vstack([trees[PARTS].sum(axis=1), trees[PARTS].T])
    classes = np.digitize(trees["Dbh"], CUTS)
    for name, model in MODELS.items():
        estimate, lower, upper = forecasts(trees, *model)
        gap = np.abs(estimate[1:].sum(axis=0) / estimate[0] - 1).max()
        print(
            f"{name}: {(estimate < 0).sum()} negative predictions, {(lower < 0).sum()} negative "
            f"bounds; components miss their total by {gap:.0e}"
        )
        print(f"{'':18}{'RMSE':>7}{'covers':>8}  and by diameter, cut at {CUTS}")
        inside, rmse = (
            (lower <= observed) & (observed <= upper),
            np.sqrt(np.mean((estimate - observed) ** 2, axis=1)),
        )
        for part, error, covered in zip(["total", *PARTS], rmse, inside, strict=True):
            by_class = np.bincount(classes, covered) / np.bincount(classes)
            print(f"{part:18}{error:7.2f}{covered.mean():8.1%} ", *(f"{x:6.1%}" for x in by_class))


if __name__ == "__main__":
    main()
