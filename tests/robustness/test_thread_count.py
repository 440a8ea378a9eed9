"""The threads suit the host. Its control groups here are files in a folder."""

import os

import pytest

import silvafit as sf
from silvafit._native import _threads

V1 = "4:memory:/other\n3:cpuset:/other\n2:cpu,cpuacct:/pods/a:b\n0::/\n"


def threads():
    return sf.build_info()["threads"]


@pytest.fixture(autouse=True)
def host(tmp_path, monkeypatch):
    """It has 16 processors, and the files that this is given."""
    monkeypatch.delenv("SILVAFIT_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(_threads, "_ROOT", tmp_path)

    def write(membership, files):
        paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for path, text in ({"proc/self/cgroup": membership} | paths).items():
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / path).write_text(text)

    return write


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "50000\n"}


@pytest.mark.skipif(os.name == "nt", reason="a group's name has a colon")
@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/\n", {"cpu.max": "400000 100000\n"}, 4),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/\n", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "6400000 100000\n"}, 16),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 16),
        ("0::/a/b\n", {"a/cpu.max": "2 1", "a/b/cpu.max": "max 1", "c/cpu.max": "1 1"}, 2),
        ("0::/a/b\n", {"a/cpu.max": "6 1", "a/b/cpu.max": "5 1"}, 5),
        (V1, version_1("cpu,cpuacct/pods/a:b", 150000) | version_1("cpu,cpuacct", -1), 3),
        (V1, version_1("cpu", 100000), 2),
        (V1, version_1("cpu/pods", -1) | version_1("cpu/other", 50000), 16),
        ("junk\n", {"cpu.max": "3 1"}, 3),
        *(("0::/\n", {"cpu.max": junk}, 16) for junk in ("", "1", "1 0", "0 1", "a b", "1 2 3")),
    ],
)
def test_a_quota_limits_the_threads(host, membership, files, expected):
    host(membership, files)
    assert threads() == expected


def test_a_host_without_control_groups_has_all_its_processors():
    assert threads() == 16


def test_the_quota_is_read_once(host):
    host("0::/\n", {"cpu.max": "3 1"})
    assert threads() == 3
    host("0::/\n", {"cpu.max": "5 1"})
    assert threads() == 3


@pytest.mark.parametrize(
    ("setting", "expected"),
    [("1", 1), (" 3 ", 3), ("4,2", 4), ("20", 20), ("9" * 5000, 1024)]
    + [(junk, 6) for junk in ("", "0", "-1", "2.5", "many", ",2", "²")],
    ids=lambda x: str(x)[:8],
)
def test_openmp_s_setting_counts_and_its_junk_does_not(host, monkeypatch, setting, expected):
    host("0::/\n", {"cpu.max": "6 1"})
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert threads() == expected


def test_our_own_setting_comes_first_and_must_be_sound(host, monkeypatch):
    host("0::/\n", {"cpu.max": "2 1"})
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("SILVAFIT_THREADS", "7")
    assert threads() == 7
    monkeypatch.setenv("SILVAFIT_THREADS", "4,2")
    with pytest.raises(ValueError, match="SILVAFIT_THREADS must be"):
        threads()
