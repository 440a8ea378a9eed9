"""A store of format 1, which every version must open."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import pytest

import silvafit as sf
from mill import missed_optimum
from mill.kept_store import BY, PARCELS, linear_fit, smooth_fit, typed
from mill.yard import samples

HERE = Path(__file__).parent
FIGURES = json.loads((HERE / "format-1.json").read_text())


@pytest.fixture
def path(tmp_path):
    return shutil.copy(HERE / "format-1.sqlite", tmp_path)


def check(mill, revisions, within):
    for revision in revisions:
        got = mill.predict(PARCELS, as_of=revision)
        for name, expected in FIGURES[revision].items():
            assert got[name] == pytest.approx(expected, rel=within, abs=within), (revision, name)


def test_its_figures_stand_and_it_takes_samples(path):
    mill = sf.Calibrator(**typed(), by=BY, store=path)
    assert (mill.revision, mill.samples().n) == (7, 123)
    assert mill.add(samples(5, seed=9, days=9)) == 8
    check(mill, [0, 1, 2, 3, 6, 7], 1e-12)


def test_its_fitted_models_are_recognised_when_refitted(path):
    table = sf.Calibrator(**typed(), by=BY, store=path).samples(as_of=1)
    for fit, revision in (linear_fit, 0), (smooth_fit, 4):
        with pytest.warns(sf.DataWarning, match=f"came in at revision {revision}"):
            mill = sf.Calibrator(fit(table), by=BY, store=path)
    # The store has no equation for a smooth, so these are as close as two fits are.
    check(mill, [4, 5], 1e-6)


def test_a_smooth_fit_of_format_1_needs_that_fit(path):
    with pytest.raises(sf.StoreError, match="with that fit"):
        sf.Calibrator(**typed(), by=BY, store=path).predict(PARCELS, as_of=4)


def test_a_smooth_fit_at_a_better_optimum_gives_the_stored_figures(tmp_path):
    path, table = shutil.copy(HERE / "missed-optimum.sqlite", tmp_path), missed_optimum.samples()
    fit, parcels = missed_optimum.fit(table), missed_optimum.PARCELS
    with pytest.warns(sf.DataWarning, match="better optimum.*adopt"):
        mill = sf.Calibrator(fit, store=path)
    assert mill.add({name: values[40:45] for name, values in table.items()}) == 2
    assert mill.adopt(fit) == 3
    for calibrator in mill, sf.Calibrator(fit, store=path):
        got = calibrator.predict(parcels, as_of=1)
        for name, expected in json.loads((HERE / "missed-optimum.json").read_text()).items():
            assert got[name] == pytest.approx(expected, rel=1e-6), name
    assert abs(mill.predict(parcels)["fixed"] - got["fixed"]).max() > 1

    # Format 1 cannot tell these rows from its own when it opens, but prices nothing with them.
    table["storage"][0] += 1
    path = shutil.copy(HERE / "missed-optimum.sqlite", tmp_path / "again.sqlite")
    with pytest.warns(sf.DataWarning, match="better optimum"):
        other = sf.Calibrator(missed_optimum.fit(table), store=path)
    with pytest.raises(sf.StoreError, match="with that fit"):
        other.predict(parcels)


def test_its_figures_stand_when_a_new_model_takes_it_to_format_2(path):
    def version():
        with closing(sqlite3.connect(path)) as connection:
            return connection.execute("PRAGMA user_version").fetchone()[0]

    mill = sf.Calibrator(**typed(), by=BY, store=path)
    assert (mill.add(samples(5, seed=9, days=9)), version()) == (8, 1)
    fit = smooth_fit(mill.samples(as_of=1))
    assert (mill.adopt(fit), version()) == (9, 2)
    check(sf.Calibrator(fit, by=BY, store=path), [0, 1, 2, 3, 6, 7], 1e-12)


@pytest.mark.skipif(not find_spec("silvafit._native._baseline"), reason="it was not built")
def test_the_baseline_kernel_agrees():
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        __file__,
        "-k",
        "its_",
    ]
    environment = os.environ | {"SILVAFIT_KERNEL": "baseline"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
