"""The stored fits, and the tables that they were fitted to."""

import json
from pathlib import Path

import numpy as np
import pytest

from oracle.trees import simulated_trees, split_plot_trial, take
from silvafit.datasets import simulated_trial
from stand.forest import remeasured

FOLDER = Path(__file__).parent
FITS, COMPARISONS = (
    {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob(f"{kind}/*.json"))}
    for kind in ("fits", "comparisons")
)


def trial_of(*clones):
    trial = simulated_trial()
    return take(trial, np.isin(trial["clone"], clones))


SIMULATED = {
    "trees": simulated_trees,
    "split_plot": split_plot_trial,
    "thinned_split_plot": lambda: split_plot_trial(share=0.65),
    "AF2_Guardi_I214": lambda: trial_of("AF2", "Guardi", "I214"),
    "AF2_MC_Unal": lambda: trial_of("AF2", "MC", "Unal"),
    "first_census": lambda: remeasured(20, np.random.default_rng(1))[0],
    "second_census": lambda: remeasured(20, np.random.default_rng(1))[1],
    "remeasured_plots": lambda: remeasured(20, np.random.default_rng(1))[2],
}


def table_of(stored, r_data):
    """R's own data sets, written package::name, are exported from R and never kept here."""
    name = stored["table"]
    table = r_data(*name.split("::")) if "::" in name else SIMULATED[name]()
    response = table[stored["formula"].split(" ~ ")[0]]
    assert response.sum() == pytest.approx(stored["response_sum"]), "not the table that R fitted"
    return table
