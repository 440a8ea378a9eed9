"""A file that is not sound is refused by name, and a save that fails harms nothing."""

import errno
import os
import pickle
import stat
import struct
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

import silvafit as sf
from saving.contents import KEPT, MAGIC, opened, sealed
from saving.kinds import made, trees

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.sfm"


def kept(kind):
    return (KEPT / f"{kind}.sfm").read_bytes()


def refused(path, content, words):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"model.sfm' is {words}"):
        sf.load(path)


def test_a_file_cut_anywhere_is_truncated(path):
    content = kept("equation")
    for length in range(len(content)):
        refused(path, content[:length], "truncated")


def test_a_change_to_any_byte_is_noticed(path):
    content = kept("equation")
    for place, byte in enumerate(content):
        words = (
            "foreign" if place < 12 else "(altered|truncated)" if 16 <= place < 32 else "altered"
        )
        refused(path, content[:place] + bytes([byte ^ 4]) + content[place + 1 :], words)
    refused(path, content + b"\n", "altered")


def test_other_files_are_foreign(path):
    for content in pickle.dumps(made("equation")), b"d,h\n12,9\n", b"PK\x03\x04" + bytes(99):
        refused(path, content, "foreign")
    refused(path, kept("equation").replace(b"\r\n", b"\n"), "foreign")


def test_a_later_format_is_newer(path):
    refused(path, sealed(b"not even JSON", b"", version=3), "newer.*format 3.*Upgrade")


def test_an_unknown_field_is_passed_over_unless_the_file_requires_it(path):
    made("equation").save(path)
    index, arrays = opened(path.read_bytes())
    index["records"][-1]["colour"] = "green"
    path.write_bytes(sealed(index, arrays, version=2))
    assert sf.load(path).coef == made("equation").coef
    refused(path, sealed(index | {"requires": ["colour"]}, arrays, version=2), "newer.*colour")


def test_an_absent_file_is_the_usual_error(path):
    with pytest.raises(FileNotFoundError, match=r"model\.sfm"):
        sf.load(path)
    with pytest.raises(FileNotFoundError, match=r"inside\.sfm"):
        made("equation").save(path / "inside.sfm")


@posix
def test_a_pipe_or_a_folder_is_neither_read_nor_replaced(path):
    os.mkfifo(path)
    for other in path, path.parent:
        with pytest.raises(ValueError, match="is foreign"):
            sf.load(other)
        with pytest.raises(ValueError, match=r"nothing was saved.*a folder, a pipe"):
            made("equation").save(other)
    assert stat.S_ISFIFO(path.stat().st_mode)


@pytest.mark.parametrize(
    ("kind", "record", "changes", "words"),
    [
        ("equation", "equation", {"record": "os.system"}, "unknown kind"),
        ("equation", "equation", {"formula": "y ~ __import__('os')"}, "record 0, equation"),
        ("equation", "equation", {"extra": 1}, "its fields must be"),
        ("equation", "equation", {"sigma": -1}, "field sigma"),
        ("product", "product", {"model": 10_000}, "no such earlier record"),
        ("product", "product", {"model": 0}, "it needs equation or"),
        ("slopes", "estimate", {"n": 71}, "fitted to 71 rows"),
        ("slopes", "design", {"size": 10**8}, "more coefficients than the file holds"),
        ("power", "grouping", {"levels": ["a", "b", "c"]}, "parts do not have"),
        ("smooth", "splines", {"k": 10**8}, "field k"),
        ("by_sum", "coding", {"width": 10**9}, "more coefficients than the file holds"),
        ("ar1", "estimate", {"groups": ["True"]}, "each residual group needs a name"),
        ("components", "formula", {"text": "stem ~ d"}, "unequal sizes"),
        ("system", "system_fit", {"component": 2}, "no such component"),
    ],
)
def test_nonsense_behind_a_right_checksum_is_invalid(path, kind, record, changes, words):
    index, arrays = opened(kept(kind))
    next(x for x in index["records"] if x["record"] == record).update(changes)
    refused(path, sealed(index, arrays), f"invalid.*{words}")


@pytest.mark.parametrize(("index", "arrays"), [(10, 4 * 10**9), (64 * 10**6 + 1, 0)])
@posix
def test_a_file_past_the_limit_is_not_read(path, index, arrays):
    path.write_bytes(MAGIC + struct.pack("<IQQ", 1, index, arrays))
    os.truncate(path, 64 + index + arrays)
    load = sf.load
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"is too large.*the limit is"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
        path.unlink()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_a_file_within_the_limit_but_not_the_memory_is_too_large(path):
    path.write_bytes(MAGIC + struct.pack("<IQQ", 1, 0, 3 * 10**9))
    os.truncate(path, 64 + 3 * 10**9)
    script = (
        "import resource, sys, silvafit as sf\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))\n"
        "sf.load(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    path.unlink()
    assert done.stderr.splitlines()[-1].startswith(f"ValueError: the file '{path}' is too large")


def test_an_array_cannot_be_larger_than_the_file(path):
    index, arrays = opened(kept("equation"))
    index["records"][0]["cov"]["shape"] = [10**6, 10**6]
    refused(path, sealed(index, arrays), "invalid.*outside the file")


def test_brackets_count_only_outside_text(path):
    refused(path, sealed(b"[" * 10**6, b""), "too deep")
    model = made("equation").times(2.0, response='\\"' + "[{" * 50 + "\\")
    model.save(path)
    assert sf.load(path).response == model.response


def test_models_nest_64_deep(path):
    model = made("equation")
    for _ in range(63):
        model = model.times(1.0)
    model.save(path)
    assert sf.load(path).predict(trees(3)) == pytest.approx(model.predict(trees(3)), rel=0, abs=0)
    with pytest.raises(ValueError, match=r"nothing was saved.*too deep"):
        model.times(1.0).save(path)
    index, arrays = opened(path.read_bytes())
    index["records"].append(index["records"][-1] | {"model": len(index["records"]) - 1})
    refused(path, sealed(index, arrays), "too deep")


def test_shared_records_cannot_multiply_without_end(path):
    index, arrays = opened(kept("average"))
    records = index["records"]
    for _ in range(40):
        records.append(records[-1] | {"models": [[x, len(records) - 1] for x in "ab"]})
    refused(path, sealed(index, arrays + bytes(2000)), "too large.*1,000 models")


def test_a_class_of_the_users_own_is_refused(path):
    class Doubled(sf.Equation):
        pass

    with pytest.raises(TypeError, match="a Doubled cannot be saved"):
        Doubled("y ~ a*x", {"a": 2}).save(path)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_save_that_fails_leaves_the_old_file_whole(path, monkeypatch, step, fault):
    def fail(*arguments):
        raise fault

    path.write_bytes(kept("equation"))
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(fault)):
        made("linear").save(path)
    assert path.read_bytes() == kept("equation")
    assert list(path.parent.iterdir()) == [path]


@posix
@pytest.mark.parametrize(
    "failure",
    [
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))",
        "os.fsync = lambda _: os._exit(9)",
    ],
)
def test_so_does_a_process_that_fills_its_quota_or_dies(path, failure):
    path.write_bytes(kept("equation"))
    script = (
        "import os, resource, sys, silvafit as sf\n"
        f"model = sf.load(sys.argv[1])\n{failure}\nmodel.save(sys.argv[2])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, KEPT / "linear.sfm", path], capture_output=True
    )
    assert done.returncode == 9 or b"File too large" in done.stderr
    assert path.read_bytes() == kept("equation")


@posix
def test_the_file_is_synced_before_it_is_renamed_and_its_folder_after(path, monkeypatch):
    steps = []
    monkeypatch.setattr(
        os, "fsync", lambda fd: steps.append((stat.S_ISDIR(os.fstat(fd).st_mode), path.exists()))
    )
    made("equation").save(path)
    assert steps == [(False, False), (True, True)]


@posix
@pytest.mark.parametrize("supported", [True, False])
def test_on_macos_the_drive_is_told_to_flush_if_it_can(path, monkeypatch, supported):
    def control(descriptor, command):
        steps.append(command)
        if not supported:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    model, steps = made("equation"), []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr("fcntl.F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr("fcntl.fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: steps.append("plain"))
    model.save(path)
    assert steps == (["full"] if supported else ["full", "plain"]) * 2


def test_a_save_waits_for_a_reader_that_has_the_file_open(path):
    """Only on Windows does it have to."""
    model = made("linear")
    path.write_bytes(kept("equation"))
    with path.open("rb") as reader, ThreadPoolExecutor() as pool:
        pool.submit(lambda: (time.sleep(0.3), reader.close()))
        model.save(path)
    assert sf.load(path).coef == model.coef


@posix
def test_a_link_and_the_permissions_survive(path):
    path.write_bytes(b"old")
    path.chmod(0o660)
    (link := path.with_name("current")).symlink_to(path)
    made("equation").save(str(link))
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    assert sf.load(path).coef == made("equation").coef


@posix
def test_a_reader_never_sees_half_a_save(path):
    models = made("equation"), made("linear")
    models[0].save(path)

    def save_and_load(turn):
        models[turn % 2].save(path)
        return repr(sf.load(path))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(save_and_load, range(24))) <= set(map(repr, models))
