"""Threads change no bit, and the two kernels agree. As a script, this saves one kernel's fits."""

import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import silvafit as sf
from silvafit.datasets import simulated_inventory, simulated_trial

# Many rows for the cross-products; many leaves, large blocks and a wide band for the factor.
MODELS = {
    "plots": ("y ~ te(d, h, k=8) + (1 | plot)", simulated_inventory, 120_000),
    "slopes": ("y ~ log(d) + log(h) + (1 + log(d) | plot)", simulated_inventory, 120_000),
    "surface": ("y ~ te(d, h, k=22)", simulated_inventory, 30_000),
    "clones": (
        "stem + branch ~ clone + psanova(d, h, by=clone) + (1 | site/block)",
        simulated_trial,
        2916,
    ),
}


@cache
def results(model, threads=None):
    formula, simulate, rows = MODELS[model]
    table = simulate(rows=rows)
    fit = sf.fit(formula, table, threads=threads)
    interval = fit.interval({name: column[:2000] for name, column in table.items()})
    return {
        "fitted": fit.fitted,
        "estimate": interval["estimate"],
        "se": interval["se"],
        "coef_cov": fit.coef_cov,
        "variances": np.array(list(fit.variances.values())),
        **{name: getattr(fit, name) for name in ("sigma", "edf", "loglik", "iterations")},
    }


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_no_bit(model, threads):
    for name, value in results(model, 1).items():
        assert np.array(results(model, threads)[name]).tobytes() == np.array(value).tobytes(), name


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    if sf.build_info()["kernel"] == "baseline":
        pytest.skip("only the baseline kernel is in use")
    path = tmp_path_factory.mktemp("kernel") / "fits.npz"
    environment = os.environ | {"SILVAFIT_KERNEL": "baseline"}
    subprocess.run([sys.executable, __file__, path], env=environment, check=True)
    with np.load(path) as saved:
        return dict(saved)


def test_the_kernel_is_named():
    assert sf.build_info()["kernel"] in ("baseline", "x86-64-v3")


def test_the_environment_chooses_the_baseline(baseline):
    assert baseline["kernel"] == "baseline"


@pytest.mark.parametrize("model", MODELS)
def test_the_kernels_agree(model, baseline):
    ours = results(model, 1)
    assert np.abs(baseline[f"{model} fitted"] - ours["fitted"]).max() < 1e-4 * ours["sigma"]
    np.testing.assert_allclose(baseline[f"{model} se"], ours["se"], rtol=1e-4)
    assert baseline[f"{model} edf"] == pytest.approx(ours["edf"], abs=1e-3)
    assert baseline[f"{model} loglik"] == pytest.approx(ours["loglik"], abs=1e-5)


if __name__ == "__main__":
    fits = {f"{model} {name}": value for model in MODELS for name, value in results(model).items()}
    np.savez(sys.argv[1], kernel=sf.build_info()["kernel"], **fits)
