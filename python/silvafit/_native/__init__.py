"""Load the build of the C++ core that suits this processor, and count its threads."""

import importlib
import importlib.util
import operator
import os
from typing import TYPE_CHECKING, Any

_MODULES = {"x86-64-v3": "_x86_64_v3", "baseline": "_baseline"}
_MOST_THREADS = 1024


def _choose_kernel() -> str:
    tuned = importlib.import_module("._cpu", __name__).x86_64_v3
    usable = [
        kernel
        for kernel, module in _MODULES.items()
        if (tuned or kernel == "baseline") and importlib.util.find_spec(f".{module}", __name__)
    ]
    if not usable:
        raise ImportError("this build of silvafit has no kernel that this processor can run")
    wanted = os.environ.get("SILVAFIT_KERNEL") or usable[0]
    if wanted not in usable:
        raise ImportError(
            f"SILVAFIT_KERNEL is {wanted!r}, but this build and processor offer only "
            f"{' and '.join(map(repr, usable))}"
        )
    return wanted


_KERNEL = _choose_kernel()

if TYPE_CHECKING:
    from . import core
else:
    core = importlib.import_module(f".{_MODULES[_KERNEL]}", __name__)

__all__ = ["WithCore", "build_info", "core", "thread_count"]


class WithCore:
    """It caches in `_core` what the core builds of its record, which a copy builds anew."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.endswith("_core")}


def rebuild(name: str, *arguments: Any) -> Any:
    """Unpickle one of the core's objects in this process's own kernel."""
    return getattr(core, name)(*arguments)


def thread_count(threads: int | None = None) -> int:
    """The argument, or else SILVAFIT_THREADS, or else the processors this process may use."""
    if threads is not None:
        if isinstance(threads, bool) or not hasattr(threads, "__index__") or threads < 1:
            raise ValueError(f"threads must be a whole number of at least 1, not {threads!r}.")
        return min(operator.index(threads), _MOST_THREADS)
    if setting := os.environ.get("SILVAFIT_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(
                f"SILVAFIT_THREADS must be a whole number of at least 1, not {setting!r}."
            )
        return min(int(setting), _MOST_THREADS)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def build_info() -> dict[str, Any]:
    """What runs the numerics: `kernel`, `threads`, `instructions` and `eigen` (its version).

    `kernel` is "x86-64-v3" where the processor has AVX2 and FMA, and "baseline" elsewhere.
    SILVAFIT_KERNEL, read at import, and SILVAFIT_THREADS override the first two.
    """
    return {
        "kernel": _KERNEL,
        "threads": thread_count(),
        "instructions": core.instructions,
        "eigen": core.eigen_version,
    }
