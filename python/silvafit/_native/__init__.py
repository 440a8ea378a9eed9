"""Load the build of the C++ core that suits this processor."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

from ._threads import thread_count

_MODULES = {"x86-64-v3": "_x86_64_v3", "baseline": "_baseline"}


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


def build_info() -> dict[str, Any]:
    """What runs the numerics: `kernel`, `threads`, `instructions` and `eigen` (its version).

    `kernel` is "x86-64-v3" where the processor has AVX2 and FMA, and "baseline" elsewhere.
    SILVAFIT_KERNEL, read at import, overrides it. `threads` is SILVAFIT_THREADS, or else
    OMP_NUM_THREADS, or else the processors that the process may use within its CPU quota.
    """
    return {
        "kernel": _KERNEL,
        "threads": thread_count(),
        "instructions": core.instructions,
        "eigen": core.eigen_version,
    }
