"""What disks, backups and other programs do to a store."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
import pytest

import silvafit as sf
from mill import damage
from mill.test_processes import writer
from mill.test_store import refusal, sql
from mill.yard import PARCEL, calibrator, samples
from silvafit._mill._database import address_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mill.sqlite"


def test_damage_gives_the_right_answer_or_a_store_error(path):
    """For a longer run: python bench/store_damage.py"""
    content, rng = damage.make(path), np.random.default_rng(0)
    expected, noticed = damage.answers(path, content), 0
    assert not any(isinstance(x, Exception) for x in expected.values())
    for k in range(60):
        damaged = (damage.flipped if k % 4 else damage.zeroed)(content, rng)
        found = damage.answers(
            path, damaged, damage.with_its_model if k % 3 else sf.Calibrator.open
        )
        noticed += "price" in damage.refusals(found, expected)
    assert noticed > 5


@pytest.mark.parametrize(
    ("table", "change", "last_good"),
    [
        ("readings", "UPDATE readings SET residual = residual + 1e-9 WHERE revision = 5", 4),
        ("readings", "UPDATE readings SET series = 'pine' WHERE revision = 6", 5),
        ("readings", "DELETE FROM readings WHERE entry = 70", 3),
        ("entries", "UPDATE entries SET replaces = 1 WHERE replaces = 6", 7),
        ("revisions", "DELETE FROM revisions WHERE revision = 8", 7),
        ("revisions", "UPDATE revisions SET model = 0 WHERE revision = 8", 7),
        ("checksums", "DELETE FROM checksums WHERE revision = 8", 7),
        ("checksums", "UPDATE checksums SET digest = 'a' WHERE revision = 8", 7),
        ("models", "UPDATE models SET description = replace(description, '144', '145')", None),
        ("models", "UPDATE models SET description = '{}' WHERE model = 3", 2),
        ("model_files", "DELETE FROM model_files WHERE model = 3", 2),
    ],
)
def test_a_changed_row_is_damage_with_the_last_good_revision(path, table, change, last_good):
    damage.make(path)
    watcher = sf.Calibrator.open(path)
    watcher.predict(PARCEL)
    sql(path, f"DROP TRIGGER {table}_never_{change.split()[0]}")
    sql(path, change)
    before, backup = path.read_bytes(), path.with_name("backup.sqlite")
    for call in (
        lambda: sf.Calibrator.open(path).predict(PARCEL),
        lambda: damage.with_its_model(path).add(damage.NEW),
        watcher.verify,
        lambda: watcher.backup(backup),
    ):
        with pytest.raises(sf.StoreError) as caught:
            call()
        assert (caught.value.reason, caught.value.last_good) == ("damaged", last_good)
        assert str(caught.value).count(f"last good revision is {last_good}.") == bool(last_good)
    assert path.read_bytes() == before
    assert not backup.exists()


def test_a_mistyped_path_and_an_emptied_file(path):
    assert refusal(lambda: sf.Calibrator.open(path), "does not exist") == "unreachable"
    assert not path.exists()
    mill = calibrator(path)
    path.write_bytes(b"")
    for call in lambda: sf.Calibrator.open(path), lambda: mill.predict(PARCEL):
        assert refusal(call, "is empty") == "damaged"
    with pytest.raises(sf.DataWarning, match="exists but is empty"):
        calibrator(path)
    assert path.read_bytes() == b""
    with pytest.warns(sf.DataWarning, match="exists but is empty"):
        assert calibrator(path).revision == 0
    path.unlink()
    assert refusal(lambda: mill.add(samples()), "does not exist") == "unreachable"


@pytest.mark.parametrize("restore", [shutil.copy, os.replace])
def test_a_stamp_is_refused_once_a_restored_backup_has_lost_its_revision(path, restore):
    mill, backup = calibrator(path), path.with_name("backup.sqlite")
    mill.add(samples(20))
    mill.backup(backup)
    kept, price = mill.stamp(), mill.predict(PARCEL)
    mill.add(samples(20, seed=1, first=20), batch="lost")
    lost = mill.stamp()
    assert mill.predict(PARCEL, as_of=lost) != price
    restore(backup, path)
    other = sf.Calibrator.open(path)
    assert other.add(samples(20, seed=2, first=20)) == 2
    for one in mill, other:
        assert one.predict(PARCEL, as_of=kept) == price
        with pytest.raises(sf.DataError, match="another history"):
            one.predict(PARCEL, as_of=lost)
    assert mill.predict(PARCEL) == other.predict(PARCEL)
    assert mill.add(samples(20, seed=1, first=20), batch="lost") == 3


@pytest.mark.parametrize("mode", ["DELETE", "WAL"])
def test_a_store_that_has_been_still_shows_the_next_write_at_once(path, mode):
    mill = calibrator(path)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.executescript(f"PRAGMA journal_mode = {mode}; PRAGMA synchronous = OFF")
        other.execute("SELECT * FROM revisions").fetchall()
        time.sleep(0.03)
        assert mill.revision == mill.revision == 0
        other.execute("INSERT INTO revisions VALUES (1, 'now', 'add', 0)")
        assert refusal(lambda: mill.revision, "last revision") == "damaged"


def test_a_backup_under_a_busy_writer(path):
    mill, backup, revisions = calibrator(path), path.with_name("backup.sqlite"), set()
    with writer(path, 0, 100_000, 3) as process:
        try:
            process.stdin.write(b"\n")
            while len(revisions) < 4:
                process.stdout.readline()
                mill.backup(backup)
                with sf.Calibrator.open(backup) as copy:
                    assert copy.predict(PARCEL) == mill.predict(PARCEL, as_of=copy.stamp())
                    revisions.add(copy.revision)
        finally:
            process.kill()


def test_a_backup_that_fails_leaves_what_was_there(path):
    mill, backup = calibrator(path, timeout=0.02), path.with_name("backup.sqlite")
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert refusal(lambda: mill.backup(backup), "locked") == "locked"
    assert list(path.parent.iterdir()) == [path]
    for target in path.parent, path.parent / "no folder" / "backup":
        assert refusal(lambda x=target: mill.backup(x), "no backup was written") == "unreachable"
    with pytest.raises(sf.DataError, match="the store itself"):
        mill.backup(path)
    mill.backup(backup)
    mill.add(samples())
    for other in sf.Calibrator.open(backup), calibrator():
        with pytest.raises(sf.DataError, match="is a store with the revision r1-"):
            other.backup(path)
    assert mill.revision == 1


def test_a_backup_replaces_no_file_whose_content_it_lacks(path):
    mill, target = calibrator(path), path.with_name("target")
    sql(target, "CREATE TABLE invoices (amount)")
    others = [target.read_bytes(), b"ticket,density\n1,901.5\n", b"x"]
    mill.add(samples())
    for content in [*others, path.read_bytes()[:6000]]:
        target.write_bytes(content)
        with pytest.raises(sf.DataError, match="no sound store, and was left as it is"):
            mill.backup(target)
        assert target.read_bytes() == content
    target.write_bytes(b"")
    mill.backup(target)
    assert sf.Calibrator.open(target).stamp() == mill.stamp()


FAILING_SYNC = """
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
int fsync(int file) {
  struct stat about;
  fstat(file, &about);
  const char *kind = getenv("FAIL_SYNC");
  return kind && (*kind == 'd') == !!S_ISDIR(about.st_mode) ? (errno = EIO, -1) : 0;
}
int fdatasync(int file) { return fsync(file); }
"""
UNDER_A_FAILING_SYNC = """
import os, sys, warnings
import silvafit as sf
from mill.yard import samples
mill = sf.Calibrator.open(sys.argv[1])
for kind, action in ("directory", "always"), ("directory", "error"), ("file", "error"):
    os.environ["FAIL_SYNC"] = kind
    with warnings.catch_warnings(record=True, action=action) as caught:
        try:
            print(mill.add(samples()), *("did not confirm" in str(x.message) for x in caught))
        except sf.StoreError as error:
            print(error.reason)
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="it needs LD_PRELOAD")
def test_a_failed_sync_is_an_error_only_if_the_batch_is_not_in(path):
    library, mill = path.with_name("sync.so"), calibrator(path)
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library],
        input=FAILING_SYNC.encode(),
        check=True,
    )
    output = subprocess.check_output(
        [sys.executable, "-c", UNDER_A_FAILING_SYNC, path],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"LD_PRELOAD": f"{os.environ.get('LD_PRELOAD', '')} {library}"},
        text=True,
    )
    assert output.splitlines() == ["1 True", "2", "unreachable"]
    assert mill.revision == 2


def test_a_store_that_another_tool_has_set_to_wal(path):
    def revision_of_a_copy():
        # By another process, since closing a file ends this one's locks on it.
        subprocess.run(["cp", path, copy := path.with_name(f"{mill.revision}.sqlite")], check=True)
        return sf.Calibrator.open(copy).revision

    mill = calibrator(path)
    sql(path, "PRAGMA journal_mode = WAL")
    assert mill.add(samples()) == revision_of_a_copy() == 1
    assert sql(path, "PRAGMA journal_mode") == [("delete",)]
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.executescript("PRAGMA journal_mode = WAL; SELECT * FROM revisions")
        with pytest.warns(sf.DataWarning, match="WAL mode"):
            assert mill.remove(0) == revision_of_a_copy() == 2
        mill.backup(backup := path.with_name("backup.sqlite"))
    assert sql(backup, "PRAGMA journal_mode") == [("delete",)]
    assert sf.Calibrator.open(backup).stamp() == mill.stamp()


def test_a_unc_path_has_no_host_in_its_uri(path):
    assert address_of(PureWindowsPath(r"C:\a b\mill")) == "file:///C:/a%20b/mill"
    assert address_of(PureWindowsPath(r"\\server\share\mill")) == "file:////server/share/mill"
    # Here two slashes are the root, so SQLite reads the same form.
    calibrator(path).add(samples())
    unc = address_of(PureWindowsPath(f"/{PurePosixPath(path)}"))
    with closing(sqlite3.connect(f"{unc}?mode=ro", uri=True)) as connection:
        assert connection.execute("SELECT max(revision) FROM revisions").fetchall() == [(1,)]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("in_memory", [False, True])
def test_a_fork_during_another_threads_add(path, in_memory):
    mill, inside = calibrator(None if in_memory else path), threading.Event()

    def pause(statement):
        if statement == "COMMIT" and not inside.is_set():
            inside.set()
            time.sleep(0.1)

    mill._store.connection().set_trace_callback(pause)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(mill.add, samples())
        inside.wait()
        if (child := os.fork()) == 0:
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(20)
                os._exit(mill.add(samples(first=60)))
            finally:
                os._exit(99)
        assert (first.result(), os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) == (1, 2)
    mill.verify()


@pytest.mark.parametrize(
    "lock", ["BEGIN IMMEDIATE", "BEGIN EXCLUSIVE", "BEGIN; SELECT * FROM models"]
)
def test_ctrl_c_ends_the_wait_for_a_lock(path, lock):
    mill = calibrator(path, timeout=60)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.executescript(lock)
        timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
        started, handler = (
            time.monotonic(),
            signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            mill.add(samples())
        signal.signal(signal.SIGINT, handler)
        assert time.monotonic() - started < 30
    assert mill.add(samples()) == 1


def test_other_threads_price_while_one_waits_to_write(path):
    mill = calibrator(path)
    with (
        closing(sqlite3.connect(path, isolation_level=None)) as other,
        ThreadPoolExecutor(1) as pool,
    ):
        other.execute("BEGIN IMMEDIATE")
        waiting = pool.submit(mill.add, samples())
        time.sleep(0.1)
        assert mill.predict(PARCEL)["samples"] == 0
        other.rollback()
        assert waiting.result() == 1
