"""How much memory one call may take here."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MOST_BYTES = 8e9
# No host is asked about less than this.
FEW_BYTES = 2e8
_SHARE = 0.75
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_size(size: float, what: str, cure: str) -> None:
    """Refuse to allocate more bytes than the allowance."""
    if size > FEW_BYTES and size > (allowed := allowance()):
        raise ValueError(
            f"{what} would take {size / 1e9:,.1f} GB of memory, and the limit here is "
            f"{allowed / 1e9:.1f} GB. {cure}"
        )


def allowance() -> float:
    """The bytes that one call may take here."""
    return min([MOST_BYTES, *(_SHARE * limit for limit in _host_limits() if limit > 0)])


def _host_limits() -> Iterator[int]:
    if sys.platform == "win32":
        import ctypes

        # MEMORYSTATUSEX opens with its own size, and its second word is the physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        yield status[1]
    else:
        import resource

        yield resource.getrlimit(resource.RLIMIT_AS)[0]
        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            yield int(Path(path).read_text())
