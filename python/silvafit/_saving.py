"""Open a model file. Every package with records is imported, so that any kind of model can be."""

import os
from typing import Any

from . import _grades, _judging, _mill, _mixed, _nonlinear, _stand  # noqa: F401
from ._records import Refusal, decoded, read_whole


def load(path: str | os.PathLike[str]) -> Any:
    """The model, or the grade yields, that `save` wrote with this or any earlier version.

    Nothing in the file is run as code. One that is truncated, altered, foreign, newer, too large,
    too deep or invalid is a `ValueError` that says which.
    """
    name = os.fsdecode(path)
    try:
        return decoded(read_whole(name))
    except Refusal as refusal:
        raise ValueError(f"the file {name!r} {refusal}.") from refusal.__cause__
    except MemoryError:
        raise ValueError(
            f"the file {name!r} is too large for the memory that this process may have. Give it "
            "more, or save the model with rows=False."
        ) from None
