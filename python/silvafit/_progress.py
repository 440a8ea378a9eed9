"""A bar that shows how far a long call has come."""

import sys
import threading
import time
from collections.abc import Callable
from types import TracebackType

from ._errors import check_flags

_QUIET_SECONDS, _TICK_SECONDS, _CELLS = 2.0, 0.2, 20


class Progress:
    """With `shown` None it appears after two seconds, and only on a terminal or in a notebook.

    A thread draws it, so it moves while the core works. It is wiped when the call ends.
    """

    def __init__(self, title: str, shown: bool | None) -> None:
        check_flags(progress=shown)
        self._title, self._asked, self._width = title, shown, 0
        self._state: tuple[float | None, str] = None, ""
        self._thread: threading.Thread | None = None

    def __enter__(self) -> "Progress":
        if self._asked or (self._asked is None and _watched()):
            self._start, self._ended = time.monotonic(), threading.Event()
            if self._asked:
                self._draw()
            self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
            self._thread.start()
        return self

    def update(self, share: float | None, detail: str = "") -> None:
        """`share` is the part that is done, or None if there is no telling."""
        self._state = share, detail

    def counter(self, total: int, things: str) -> Callable[[int], None]:
        """A function to call with the number of things done since its last call."""
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            self.update(done / total, f"of the {things}")

        return advance

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        if self._thread is not None:
            self._ended.set()
            self._thread.join()
            if self._width:
                self._write("")

    def _keep_drawing(self) -> None:
        pause = _TICK_SECONDS if self._asked else _QUIET_SECONDS
        while not self._ended.wait(pause):
            self._draw()
            pause = _TICK_SECONDS

    def _draw(self) -> None:
        (share, detail), seconds = self._state, time.monotonic() - self._start
        if share is None:
            bar, done = " " * (int(seconds / _TICK_SECONDS) % _CELLS) + "#", ""
        else:
            bar, done = "#" * round(share * _CELLS), f"{share:.0%}"
        words = f"{self._title} [{bar:<{_CELLS}}]", done, detail, f"{seconds:.0f} s"
        self._write("  ".join(filter(None, words)))

    def _write(self, line: str) -> None:
        self._width = max(self._width, len(line))
        sys.stderr.write(f"\r{line:<{self._width}}" + "\r" * (not line))
        sys.stderr.flush()


def _watched() -> bool:
    notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return notebook or bool(getattr(sys.stderr, "isatty", bool)())
