"""A model as the bytes of a file, and back."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._version import VERSION
from ._container import Refusal, as_index, as_tree, invalid, packed, unpacked
from ._disk import replace_whole
from ._schema import MODELS, Reader, Writer


def save(
    model: object, path: str | os.PathLike[str], rows: bool, components: Mapping[str, object]
) -> None:
    name = os.fsdecode(path)
    if not isinstance(rows, bool | np.bool_):
        raise TypeError(f"rows must be True or False, not {rows!r}.")
    try:
        content = encoded(model, bool(rows), components)
        # A file that would be refused years from now must not replace one that is sound.
        decoded(content)
        replace_whole(name, content)
    except Refusal as refusal:
        raise ValueError(f"nothing was saved: {name!r} {refusal}.") from refusal.__cause__


def encoded(
    model: object,
    rows: bool,
    components: Mapping[str, object] | None = None,
    *,
    subclasses: bool = False,
) -> bytes:
    """The `components` are for hosts in C. With `subclasses`, a user's class counts as its base."""
    writer = Writer(rows, subclasses)
    named = [[name, writer.place_of(own)] for name, own in (components or {}).items()]
    writer.place_of(model)
    index = {"silvafit": VERSION, "records": writer.records, "components": named}
    return packed(as_index(index), writer.arrays)


def decoded(content: bytes) -> Any:
    version, index, arrays = unpacked(content)
    tree, reader = as_tree(index), Reader(version, arrays)
    if not isinstance(tree, dict) or not isinstance(tree.get("records"), list):
        raise invalid("its index has no list of records")
    if tree.get("requires"):
        raise Refusal(
            f"is newer than this silvafit: it needs {tree['requires']!s:.200}. Upgrade silvafit"
        )
    with np.errstate(all="ignore"):
        for record in tree["records"]:
            reader.add(record)
    return reader.last((*MODELS, "grade_yields"))
