"""The stored fits, and the tables that they were fitted to."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from oracle.laplace import FAMILIES, plots
from oracle.trees import simulated_trees, split_plot_trial, take
from silvafit.datasets import simulated_trial
from stand.forest import remeasured

FOLDER = Path(__file__).parent
FITS, COMPARISONS, OF_FAMILIES = (
    {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob(f"{kind}/*.json"))}
    for kind in ("fits", "comparisons", "families")
)


def trial_of(*clones):
    trial = simulated_trial()
    return take(trial, np.isin(trial["clone"], clones))


def dated_trees():
    """Simulated, with a column of each type."""
    rng = np.random.default_rng(15)
    d, x, plot = rng.uniform(6, 50, 72).round(1), rng.normal(0, 1, 72).round(2), np.arange(72) // 9
    slopes = rng.normal(0, 1.5, (3, 8))[:, plot]
    h = 7 * np.log(d) + x + slopes[0] + slopes[1] * x + slopes[2] * np.sin(d / 9)
    return {
        "h": (h + rng.normal(0, 1, 72)).round(2),
        "d": d,
        "x": x,
        "sp": rng.choice(["ash", "elm", "oak"], 72),
        "block": rng.integers(1, 5, 72),
        "dead": rng.random(72) < 0.4,
        "date": np.datetime64("2020-01-01") + rng.integers(0, 900, 72),
        "site": np.array(list("ABCD"))[plot // 2],
        "plot": np.array(list("pqrstuvw"))[plot],
    }


SIMULATED = {
    "dated_trees": dated_trees,
    "trees": simulated_trees,
    "split_plot": split_plot_trial,
    "thinned_split_plot": lambda: split_plot_trial(share=0.65),
    "AF2_Guardi_I214": lambda: trial_of("AF2", "Guardi", "I214"),
    "AF2_MC_Unal": lambda: trial_of("AF2", "MC", "Unal"),
    "first_census": lambda: remeasured(20, np.random.default_rng(1))[0],
    "second_census": lambda: remeasured(20, np.random.default_rng(1))[1],
    "remeasured_plots": lambda: remeasured(20, np.random.default_rng(1))[2],
} | {"_".join(pair): partial(plots, *pair) for pair in FAMILIES}


def table_of(stored, r_data):
    """R's own data sets, written package::name, are exported from R and never kept here."""
    name = stored["table"]
    table = r_data(*name.split("::")) if "::" in name else SIMULATED[name]()
    response = table[stored["formula"].split(" ~ ")[0]]
    assert response.sum() == pytest.approx(stored["response_sum"]), "not the table that R fitted"
    return table
