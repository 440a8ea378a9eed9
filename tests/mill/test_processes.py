import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from mill.writer import batch
from mill.yard import PARCEL, calibrator, effect_of, expected_effect


def writer(path, *numbers):
    process = subprocess.Popen(
        [sys.executable, "-m", "mill.writer", str(path), *map(str, numbers)],
        cwd=Path(__file__).parents[1],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    )
    assert process.stdout.readline() == b"ready\n"
    return process


def acknowledgements(output):
    return dict(map(int, line.split()) for line in output.splitlines())


def whole_batches(path, size):
    """Each stored batch's revision, once the file is found sound and every batch whole."""
    with calibrator(path) as mill:
        stored, revision, price = mill.samples(), mill.revision, mill.predict(PARCEL)
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    numbers = (stored["sample"][::size] // size).tolist()
    batches = [batch(number, size) for number in numbers]
    table = {name: np.concatenate([x[name] for x in batches]) for name in batches[0]}
    assert np.array_equal(stored["density"], table["density"])
    assert np.array_equal(stored["revision"], np.repeat(np.arange(1, revision + 1), size))
    days_ago = (np.datetime64(PARCEL["date"]) - table["date"]).astype(int)
    assert price["samples"] == np.count_nonzero((days_ago >= 1) & (days_ago <= 27))
    return dict(zip(numbers, range(1, revision + 1), strict=True))


def test_a_killed_writer_loses_no_acknowledged_batch_and_leaves_no_half(tmp_path):
    path, rng, acknowledged = tmp_path / "mill.sqlite", np.random.default_rng(0), {}
    journal, interrupted = tmp_path / "mill.sqlite-journal", 0
    for attempt in range(int(os.environ.get("SILVAFIT_KILLS", 12))):
        process = writer(path, 10_000 * attempt, 10_000, 40)
        process.stdin.write(b"\n")
        first = process.stdout.readline()
        time.sleep(rng.uniform(0, 0.03))
        # Half of the kills wait for a transaction to be under way.
        while attempt % 2 and not journal.exists() and process.poll() is None:
            pass
        process.kill()
        acknowledged |= acknowledgements(first + process.communicate()[0])
        assert process.returncode == -signal.SIGKILL
        interrupted += journal.exists()
        assert acknowledged.items() <= whole_batches(path, 40).items()
    assert interrupted


def test_two_processes_create_one_store_and_lose_nothing(tmp_path):
    path = tmp_path / "mill.sqlite"
    processes = [writer(path, first, 40, 5) for first in (0, 1000)]
    for process in processes:
        process.stdin.write(b"\n")
    first, second = (acknowledgements(process.communicate()[0]) for process in processes)
    assert len(first) == len(second) == 40
    assert whole_batches(path, 5) == first | second


def test_a_write_that_the_disk_refuses_leaves_the_store_usable(tmp_path):
    path = tmp_path / "mill.sqlite"
    reader = calibrator(path)
    output, _ = writer(path, 0, 1, 1000, path.stat().st_size + 8192).communicate(b"\n")
    assert output == b"full 0\n0 1\n"
    assert whole_batches(path, 1000) == {0: 1}
    assert effect_of(reader.predict(PARCEL)) == pytest.approx(expected_effect(batch(0, 1000)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_writes_through_its_own_connection(tmp_path):
    mill = calibrator(path := tmp_path / "mill.sqlite")
    mill.add(batch(0, 5))
    if (child := os.fork()) == 0:
        status = 1
        try:
            for number in range(1, 11):
                mill.add(batch(number, 5))
            status = 0
        finally:
            os._exit(status)
    for number in range(11, 21):
        mill.add(batch(number, 5))
    assert os.waitpid(child, 0)[1] == 0
    assert sorted(whole_batches(path, 5)) == list(range(21))
