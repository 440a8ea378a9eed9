"""How many threads a call may use."""

import math
import operator
import os
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_MOST_THREADS = 1024
_ROOT = Path("/")


def thread_count(threads: int | None = None) -> int:
    """The argument, or else SILVAFIT_THREADS, or else OMP_NUM_THREADS, or else the processors that
    this process may use, within its container's quota."""
    if threads is not None:
        if isinstance(threads, bool) or not hasattr(threads, "__index__") or threads < 1:
            raise ValueError(f"threads must be a whole number of at least 1, not {threads!r}.")
        return min(operator.index(threads), _MOST_THREADS)
    if setting := os.environ.get("SILVAFIT_THREADS", "").strip():
        if not (count := _count(setting)):
            raise ValueError(
                f"SILVAFIT_THREADS must be a whole number of at least 1, not {setting!r}."
            )
        return count
    # It is set for other libraries, so junk is no error. A list's first number is the outermost.
    if count := _count(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()):
        return count
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _cpu_quota(_ROOT))


def _count(setting: str) -> int:
    return int(min(float(setting), _MOST_THREADS)) if setting.isdecimal() else 0


@cache
def _cpu_quota(root: Path) -> int:
    """The least of this process's control group and those above it, in whole processors.

    A container sees its own group at the top, whatever path the host gives it.
    """
    groups, least = {"/"}, _MOST_THREADS
    with suppress(OSError, ValueError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups |= {path, *map(str, PurePosixPath(path).parents)}
    version_1 = "cpu.cfs_quota_us", "cpu.cfs_period_us"
    for mount, names in ("", ["cpu.max"]), ("cpu", version_1), ("cpu,cpuacct", version_1):
        for folder in (root / "sys/fs/cgroup" / mount / x.lstrip("/") for x in groups):
            # With no limit the quota is "max", or -1 in version 1.
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / x).read_text() for x in names).split())
                if quota > 0 and period > 0:
                    least = min(least, math.ceil(quota / period))
    return least
