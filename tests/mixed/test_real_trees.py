"""Additive biomass models of the ENFOR trees (Canadian Forest Service), against mgcv's fit."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import silvafit as sf
from oracle.design import Design
from oracle.shapes import psanova, te
from oracle.smooths import smooth
from oracle.solution import Solution
from oracle.terms import intercept, random

JACK_PINE = {"Dbh": 20.0, "Height": 17.0, "Species_E": "Jack Pine"}
JACK_PINE_KG = {
    "OM_stem_wood": 103.646,
    "OM_stem_bark": 9.123,
    "OM_branches": 6.230,
    "OM_foliage_twigs": 11.115,
}
COMPONENTS = list(JACK_PINE_KG)
SURFACES = {
    "te(Dbh, Height, k=8)": lambda table: te(table, "Dbh", "Height", k=8),
    "psanova(Dbh, Height)": lambda table: psanova(table, "Dbh", "Height"),
}
TE = next(iter(SURFACES))


def fit_masses(surface, trees):
    formula = f"{' + '.join(COMPONENTS)} ~ {surface} + (0 + I(Dbh^2*Height) | Species_E)"
    return sf.fit(formula, trees, weights="1/Dbh^4")


@pytest.fixture(scope="module")
def all_trees(real_data):
    return pd.read_csv(real_data("enfor_canada.csv"))


@pytest.fixture(scope="module")
def trees(all_trees):
    return all_trees.dropna(subset=[*COMPONENTS, *JACK_PINE])


@pytest.fixture(scope="module")
def fits(trees):
    return {surface: fit_masses(surface, trees) for surface in SURFACES}


def test_the_fit_is_mgcv_s(fits):
    assert fits[TE].n == 8977
    assert fits[TE].edf == pytest.approx(65.30, abs=0.02)
    assert fits[TE].sigma == pytest.approx(0.062384, abs=2e-6)


def test_a_jack_pine(fits):
    total = fits[TE].interval(JACK_PINE)
    assert total["estimate"][0] == pytest.approx(130.114, abs=0.005)
    assert total["se"][0] == pytest.approx(1.407, abs=0.002)
    masses = {name: fits[TE][name].predict(JACK_PINE)[0] for name in COMPONENTS}
    assert masses == pytest.approx(JACK_PINE_KG, abs=0.005)


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_the_components_add_up(surface, fits, trees):
    fit = fits[surface]
    assert fit.converged
    parts = sum(fit[name].predict(trees) for name in COMPONENTS)
    np.testing.assert_allclose(parts, fit.predict(trees), rtol=1e-9)
    np.testing.assert_allclose(sum(fit[name].fitted for name in COMPONENTS), fit.fitted, rtol=1e-9)


@pytest.mark.parametrize("surface", SURFACES)
def test_digits_survive_weights_over_eight_orders_of_magnitude(surface, fits, trees):
    fit, table = fits[surface], {name: trees[name].to_numpy() for name in JACK_PINE}
    table["size"] = table["Dbh"] ** 2 * table["Height"]
    blocks = intercept() + smooth(SURFACES[surface](table)) + random(table, "Species_E", "size")
    ratios = {
        "Species_E[size]" if key.startswith("Species_E") else key: variance / fit.sigma**2
        for key, variance in fit.variances.items()
    }
    design = Design(table, blocks, table["Dbh"] ** -4)
    dense = Solution(design, trees[COMPONENTS].to_numpy().sum(axis=1), ratios)
    assert np.abs((fit.fitted - dense.fitted) * np.sqrt(design.weights)).max() < 1e-6 * dense.sigma
    assert fit.sigma == pytest.approx(dense.sigma, rel=1e-8)
    assert fit.edf == pytest.approx(dense.edf, abs=1e-5)


def test_incomplete_trees_are_dropped_with_a_warning(all_trees, trees, fits):
    with pytest.warns(sf.DataWarning):
        fit = fit_masses(TE, all_trees)
    np.testing.assert_array_equal(fit.rows, trees.index)
    np.testing.assert_allclose(fit.fitted, fits[TE].fitted, rtol=1e-9)


def test_the_tuned_kernel_runs_where_it_can():
    cpu = Path("/proc/cpuinfo")
    flags = set(cpu.read_text().split()) if cpu.exists() else set()
    if "SILVAFIT_KERNEL" in os.environ or not {"avx2", "bmi2", "fma", "movbe"} <= flags:
        pytest.skip("the kernel is overridden, or the processor is not known to be x86-64-v3")
    assert sf.build_info()["kernel"] == "x86-64-v3"
