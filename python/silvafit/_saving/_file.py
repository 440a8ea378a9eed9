"""Save a model, and load one."""

import os
from typing import Any

import numpy as np

from . import (
    _columns,
    _composites,
    _design,
    _equations,
    _estimate,
    _fits,
    _parts,
    _rows,
    _solution,
    _terms,
    _variances,
)
from ._composites import MODELS
from ._container import Refusal, as_index, as_tree, invalid, packed, unpacked
from ._disk import read_whole, replace_whole
from ._records import Reader, Writer

SCHEMA = (
    *_composites.RECORDS,
    *_equations.RECORDS,
    *_fits.RECORDS,
    *_estimate.RECORDS,
    *_solution.RECORDS,
    *_terms.RECORDS,
    *_design.RECORDS,
    *_parts.RECORDS,
    *_columns.RECORDS,
    *_variances.RECORDS,
    *_rows.RECORDS,
)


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


def save(model: object, path: str | os.PathLike[str], rows: bool) -> None:
    name = os.fsdecode(path)
    if not isinstance(rows, bool | np.bool_):
        raise TypeError(f"rows must be True or False, not {rows!r}.")
    try:
        content = encoded(model, bool(rows))
        # A file that would be refused years from now must not replace one that is sound.
        decoded(content)
        replace_whole(name, content)
    except Refusal as refusal:
        raise ValueError(f"nothing was saved: {name!r} {refusal}.") from refusal.__cause__


def encoded(model: object, rows: bool) -> bytes:
    from .. import __version__

    writer = Writer(SCHEMA, rows)
    writer.place_of(model)
    return packed(as_index({"silvafit": __version__, "records": writer.records}), writer.arrays)


def decoded(content: bytes) -> Any:
    index, arrays = unpacked(content)
    tree, reader = as_tree(index), Reader(SCHEMA, MODELS, arrays)
    if not isinstance(tree, dict) or not isinstance(tree.get("records"), list):
        raise invalid("its index has no list of records")
    with np.errstate(all="ignore"):
        for record in tree["records"]:
            reader.add(record)
    return reader.last((*MODELS, "grade_yields"))
