"""One additive model against a power law for each species, on Canada's harvested trees."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import silvafit as sf

PARTS = ["OM_stem_wood", "OM_stem_bark", "OM_branches", "OM_foliage_twigs"]
RIGHT = "te(Dbh, Height) + (0 + I(Dbh^2*Height) + I(Dbh^2) || Species_E)"


def power_laws(x, y):
    """By logs with their correction, and by least squares weighted as is usual for biomass."""
    logs = np.linalg.lstsq(x, np.log(y))[0]
    corrected = logs + np.array([np.var(np.log(y) - x @ logs, ddof=3) / 2, 0, 0])
    return corrected, least_squares(lambda b: (np.exp(x @ b) - y) / np.exp(2 * x[:, 1]), logs).x


def test_the_additive_model_wins_and_covers(real_data):
    trees = pd.read_csv(real_data("enfor_canada.csv")).dropna(subset=PARTS)
    fit = sf.fit(" + ".join(PARTS) + " ~ " + RIGHT, trees, variance=sf.VarPower("Dbh"))
    found = sf.cross_validate(fit, trees)
    assert found.criteria["n"] == 8977

    x = np.column_stack([np.ones(8977), np.log(trees[["Dbh", "Height"]])])
    y, species = trees[PARTS].sum(axis=1).to_numpy(), trees["Species_E"].to_numpy(str)
    rivals = np.empty((8977, 2))
    for fold in range(10):
        out = found.fold == fold
        pooled = power_laws(x[~out], y[~out])
        for name in np.unique(species[out]):
            own, new = ~out & (species == name), out & (species == name)
            laws = power_laws(x[own], y[own]) if own.sum() >= 10 else pooled
            rivals[new] = np.exp(x[new] @ np.transpose(laws))
    rmse = np.sqrt(np.mean((rivals - y[:, None]) ** 2, axis=0))
    by_logs, weighted = rmse
    assert found.criteria["rmse"] < 0.96 * by_logs
    assert found.criteria["rmse"] < weighted
    assert 0.94 < found.criteria["coverage"] < 0.96


def test_a_smooth_variance_covers_in_every_class(real_data):
    trees = pd.read_csv(real_data("enfor_canada.csv")).dropna(subset=PARTS)
    fit = sf.fit(" + ".join(PARTS) + " ~ " + RIGHT, trees, variance=sf.VarSmooth("log(Dbh)"))
    found = sf.cross_validate(fit, trees)
    covered = (found.lower <= found.observed) & (found.observed <= found.upper)
    classes = np.searchsorted([5, 10, 20, 30, 40], trees["Dbh"])
    shares = np.bincount(classes, covered) / np.bincount(classes)
    assert 0.93 < shares.min() < shares.max() < 0.97
