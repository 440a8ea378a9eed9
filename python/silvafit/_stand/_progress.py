"""A line that shows how far a long simulation has come."""

import sys
import time
from types import TracebackType

_QUIET_SECONDS = 2.0


class Progress:
    """With `shown` None it appears after two seconds, and only on a terminal or in a notebook."""

    def __init__(self, draws: int, shown: bool | None) -> None:
        self._draws, self._done, self._width = draws, 0, 0
        self._shown = _watched() if shown is None else shown
        self._start = time.monotonic()
        self._next = self._start + (0 if shown else _QUIET_SECONDS)

    def __enter__(self) -> "Progress":
        return self

    def advance(self, draws: int) -> None:
        self._done += draws
        if self._shown and (now := time.monotonic()) >= self._next:
            self._next = now + 0.2
            left = (now - self._start) * (self._draws / self._done - 1)
            self._write(
                f"stand_total: {self._done / self._draws:.0%} of the draws, {left:.0f} s left"
            )

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        if self._width:
            self._write("")

    def _write(self, line: str) -> None:
        self._width = max(self._width, len(line))
        sys.stderr.write(f"\r{line:<{self._width}}" + "\r" * (not line))
        sys.stderr.flush()


def _watched() -> bool:
    notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return notebook or bool(getattr(sys.stderr, "isatty", bool)())
