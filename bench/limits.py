"""Time the refusal at each limit, under a cap of 2 GB on the address space (Linux)."""

import re
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from robustness.excesses import EXCESSES

CAP, PATIENCE = 2 * 10**9, 1.0


def outcome(request: Callable[[], object], message: str) -> str:
    try:
        request()
    except ValueError as error:
        return "refused" if re.search(message, str(error)) else f"refused otherwise: {error}"
    except MemoryError:
        return "out of memory"
    return "not refused"


def main() -> bool:
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (CAP, before[1]))
    passed = True
    for name, excess in EXCESSES.items():
        start = time.perf_counter()
        result, seconds = outcome(*excess), time.perf_counter() - start
        passed &= result == "refused" and seconds < PATIENCE
        print(f"{name:<20}{seconds:7.3f} s  {result}", flush=True)
    resource.setrlimit(resource.RLIMIT_AS, before)
    return passed


if __name__ == "__main__":
    sys.exit(not main())
