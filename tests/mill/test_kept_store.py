"""Stores of formats 1 and 2, which every version must open."""

import itertools
import json
import os
import shutil
import signal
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
NEW = samples(5, seed=9, first=500, days=9)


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
    assert mill.add(NEW) == 8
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


def version(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_its_figures_stamps_and_rows_stand_when_its_first_write_moves_it(path):
    def rows():
        with closing(sqlite3.connect(path)) as connection:
            tables = "revisions", "models", "entries", "readings"
            return {row for x in tables for row in connection.execute(f"SELECT * FROM {x}")}

    before, mill, reader = rows(), sf.Calibrator.open(path), sf.Calibrator.open(path)
    stamps, prices = list(mill.revisions()["stamp"]), reader.predict(PARCELS, as_of=3)
    check(mill, [0, 1, 2, 3, 6, 7], 1e-12)
    mill.verify()
    with pytest.raises(sf.DataError, match="no sample"):
        mill.remove("none")
    assert Path(path).read_bytes() == (HERE / "format-1.sqlite").read_bytes()
    assert (mill.add(NEW), version(path)) == (8, 2)
    assert before < rows()
    for one in mill, reader, sf.Calibrator.open(path):
        one.verify()
        check(one, [0, 1, 2, 3, 6, 7], 1e-12)
        assert one.predict(PARCELS, as_of=stamps[3]) == prices
        assert list(one.revisions()["stamp"][:8]) == stamps


def test_a_fit_that_format_1_could_not_hold_is_needed_once(path):
    mill = sf.Calibrator.open(path)
    mill.add(NEW)
    with pytest.raises(sf.StoreError, match=r"with that fit.*write once") as caught:
        mill.predict(PARCELS, as_of=4)
    assert caught.value.reason == "model"
    with pytest.warns(sf.DataWarning, match="moved on"):
        other = sf.Calibrator(smooth_fit(mill.samples(as_of=1)), by=BY, store=path)
    prices = other.predict(PARCELS, as_of=5)
    assert other.adopt(**typed()) == 8
    assert mill.predict(PARCELS, as_of=5) == prices
    check(sf.Calibrator.open(path), range(8), 1e-6)
    mill.verify()


def test_a_fit_in_force_goes_into_the_store_with_its_first_samples(tmp_path):
    path = shutil.copy(HERE / "missed-optimum.sqlite", tmp_path)
    table, parcels = missed_optimum.samples(), missed_optimum.PARCELS
    with pytest.warns(sf.DataWarning, match="better optimum"):
        mill = sf.Calibrator(missed_optimum.fit(table), store=path)
    prices = mill.predict(parcels)
    mill.add({name: values[40:45] for name, values in table.items()})
    assert sf.Calibrator.open(path).predict(parcels, as_of=1) == prices


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_is_killed_at_any_statement_of_the_move_changes_no_figure(tmp_path):
    def write(path, fatal):
        mill, count = sf.Calibrator.open(path), itertools.count()
        mill.stamp()
        mill._store.query("PRAGMA cache_size = 1")  # So that pages reach the file before COMMIT.
        mill._store.connection().set_trace_callback(
            lambda text: (
                text.startswith(("CREATE", "INSERT", "PRAGMA user", "COMMIT"))
                and next(count) == fatal
                and os.kill(os.getpid(), signal.SIGKILL)
            )
        )
        mill.add(NEW)

    touched = 0
    for fatal in itertools.count(0, int(os.environ.get("SILVAFIT_KILL_STEP", 4))):
        path = shutil.copy(HERE / "format-1.sqlite", tmp_path / f"{fatal}.sqlite")
        if (child := os.fork()) == 0:
            try:
                write(path, fatal)
            finally:
                os._exit(0)
        killed = os.waitpid(child, 0)[1] == signal.SIGKILL
        touched += killed and path.read_bytes() != (HERE / "format-1.sqlite").read_bytes()
        with sf.Calibrator.open(path) as mill:
            check(mill, [3, 7], 1e-12)
            assert (mill.revision, version(path)) == ((7, 1) if killed else (8, 2))
            mill.add(NEW)
            mill.verify()
        if not killed:
            break
    assert touched > 2


def test_the_kept_store_of_format_2(tmp_path):
    mill = sf.Calibrator.open(shutil.copy(HERE / "format-2.sqlite", tmp_path))
    mill.verify()
    figures = json.loads((HERE / "format-2.json").read_text())
    assert list(figures) == list(mill.revisions()["stamp"])
    for stamp, columns in figures.items():
        got = mill.predict(PARCELS, as_of=stamp)
        for name, expected in columns.items():
            assert got[name] == pytest.approx(expected, rel=1e-12, abs=1e-12), (stamp, name)
    assert mill.add(NEW) == len(figures)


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
