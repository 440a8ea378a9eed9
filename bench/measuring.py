"""The best time of several calls, and the memory that the first one takes."""

import ctypes
import gc
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_STATUS = Path("/proc/self/status")


def megabytes(entry: str) -> float:
    """VmRSS is what this process holds, and VmHWM its peak; MemAvailable is the machine's.
    NaN where the system does not say."""
    text = "".join(x.read_text() for x in (_STATUS, Path("/proc/meminfo")) if x.exists())
    found = re.search(rf"{entry}:\s*(\d+)", text)
    return int(found[1]) / 1024 if found else float("nan")


def with_peak(work: Callable[[], _Result]) -> tuple[_Result, float]:
    """The result, and the peak memory in MB above what the process held before."""
    gc.collect()
    if _STATUS.exists():
        # Memory that was freed but kept would hide what a small job takes.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        _STATUS.with_name("clear_refs").write_text("5")
    before = megabytes("VmRSS")
    return work(), megabytes("VmHWM") - before


def best_of(repeats: int, work: Callable[[], _Result], span: float = 0) -> tuple[float, _Result]:
    """With more repeats until they fill `span` seconds. Nothing that silvafit has cached, not even
    a parsed formula, outlives one."""
    seconds: list[float] = []
    while len(seconds) < repeats or sum(seconds) < span:
        _forget()
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def _forget() -> None:
    """But for what `_native` knows of the host."""
    modules: list[Any] = [
        x for name, x in sys.modules.items() if re.match(r"silvafit(?!\._native)", name)
    ]
    for value in (value for module in modules for value in vars(module).values()):
        if hasattr(value, "cache_clear"):
            value.cache_clear()
