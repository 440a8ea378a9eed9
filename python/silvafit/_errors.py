"""The errors and warnings that silvafit raises."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
_SILENCED: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


class DataError(ValueError):
    """A table cannot be used as asked. The message names the column, the row and the cure."""


class FormulaError(ValueError):
    """A formula cannot be read, or asks for something impossible."""


class DataWarning(UserWarning):
    """Something in a table was dropped or looks doubtful."""


class ExtrapolationWarning(UserWarning):
    """A prediction lies outside the range that was fitted."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached an optimum."""


def check_flags(**options: object) -> None:
    """Any text or list would pass for True, "no" too."""
    for name, value in options.items():
        scalar = hasattr(value, "__float__") and getattr(value, "ndim", 0) == 0
        if value is not None and not (scalar and value in (0, 1)):
            raise ValueError(f"{name} must be True or False, not {value!r:.60}.")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside silvafit, however deep the doubt arose."""
    if category in _SILENCED.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced(*categories: type[Warning]) -> Iterator[None]:
    """Keep back these warnings of silvafit's, on this thread alone."""
    token = _SILENCED.set((*_SILENCED.get(), *categories))
    try:
        yield
    finally:
        _SILENCED.reset(token)
