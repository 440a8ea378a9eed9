"""Read a table from a file of any of the kinds that foresters have."""

import io
import os
from collections.abc import Callable, Iterable
from typing import IO, Any

import numpy as np

from .._arrays import Array
from ._column import Coded, Column, Plain
from ._conversion import factor_of_any
from ._delimited import LONGEST_LINE, as_utf8, encoding_of, split, too_long
from ._inference import infer_columns
from ._layout import Origin, drop_totals, named_columns
from ._libraries import extra
from ._lookalikes import plain_form, unknown_column
from ._read import open_table, read_column
from ._spellings import MARKS, ORDERS
from ._table import FileTable, Table
from ._workbook import split_sheet

_Text = str | Iterable[str] | Callable[[str], bool]
_WORKBOOKS, _PARQUET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1\x15"
# No encoding takes over four bytes for a character.
_PIECE = 4 * LONGEST_LINE + 4


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    dates: str | None = None,
    sheet: str | int | None = None,
    text: _Text = (),
) -> Table:
    """A table from delimited text, a workbook, or a Parquet file or folder.

    Whatever is not given is found from the file. What is truly ambiguous is a `DataError` that
    names the option that settles it.

    Args:
        path: Or an open file. Its kind is told from its content.
        separator: One character; " " is any run of spaces.
        decimal: "." or ",". The other may separate thousands.
        encoding: Needed for any but UTF-8, UTF-16, UTF-32 and Windows-1252.
        header: The number, from 1, of the line with the columns' names.
        dates: "dmy", "mdy" or "ymd", the order in dates such as 03/04/2024.
        sheet: A name, or a number from 1. By default it is the first that holds a table.
        text: Columns to keep as labels, just as they are written, or a test of a column's name.
    """
    _check_options(separator, decimal, encoding, header, dates)
    if isinstance(path, str | bytes | os.PathLike):
        origin = Origin(repr(os.fsdecode(path)))
        if os.path.isdir(path):
            return _table(_parquet(os.path.abspath(os.fsdecode(path)), text, origin), origin)
        with open(path, "rb") as file:
            content = _content(file, encoding, origin)
    elif hasattr(path, "read"):
        origin = Origin(repr(path.name) if hasattr(path, "name") else "the file")
        content = _content(path, encoding, origin)
        encoding = "utf-8" if isinstance(path.read(0), str) else encoding
    else:
        raise TypeError(f"path must be a path or an open file, not {type(path).__name__}.")
    if content.startswith(_PARQUET):
        return _table(_parquet(content, text, origin), origin)
    if content.startswith(_WORKBOOKS):
        names, cells = split_sheet(content, sheet, header, origin)
    else:
        encoding = encoding_of(content, encoding, origin)
        names, cells, separator = split(
            as_utf8(content, encoding, origin), separator, header, origin
        )
    texts = named_columns(names, cells, origin)
    labels = _label_columns(text, list(texts))
    drop_totals(texts, labels, origin)
    columns = infer_columns(texts, origin, decimal, dates, labels, separator == ",")
    for name, x in columns.items():
        if isinstance(x, Plain) and x.values.dtype.kind == "f" and texts[name].dtype.kind == "S":
            origin.decimals[plain_form(name)] = texts[name], x.values
    return _table(columns, origin)


def _check_options(separator: Any, decimal: Any, encoding: Any, header: Any, dates: Any) -> None:
    one_character = (
        isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n\0'
    )
    for name, value, sound, wanted in (
        ("separator", separator, one_character, "one character, such as ';'"),
        ("decimal", decimal, decimal in MARKS, "'.' or ','"),
        ("header", header, type(header) is int and header > 0, "a line's number, from 1"),
        ("dates", dates, dates in ORDERS, "'dmy', 'mdy' or 'ymd'"),
    ):
        if value is not None and not sound:
            raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must be one such as 'cp1250', not {encoding!r}.") from None


def _label_columns(text: _Text, names: list[str]) -> list[str]:
    labels = (
        [text] if isinstance(text, str) else list(filter(text, names) if callable(text) else text)
    )
    for name in labels:
        if name not in names:
            raise unknown_column(str(name), names)
    return labels


def _content(file: IO[Any], encoding: str | None, origin: Origin) -> bytes:
    """In pieces, so that a binary file or an endless line is refused before it fills the memory."""
    content, is_text = io.BytesIO(), True
    while piece := file.read(_PIECE):
        piece = piece.encode(errors="replace") if isinstance(piece, str) else piece
        if not content.tell() and (is_text := not piece.startswith((*_WORKBOOKS, _PARQUET))):
            encoding_of(piece, encoding, origin)
        if is_text and len(piece) == _PIECE and b"\n" not in piece and b"\r" not in piece:
            raise too_long(origin, content.getvalue().count(b"\n") + 1)
        content.write(piece)
    return content.getvalue()


def _parquet(source: str | bytes, text: _Text, origin: Origin) -> dict[str, Column]:
    arrow, parquet = (
        extra(x, "parquet", f"reading {origin.name}") for x in ("pyarrow", "pyarrow.parquet")
    )
    try:
        table = parquet.read_table(
            arrow.BufferReader(source) if isinstance(source, bytes) else source
        )
    except (arrow.ArrowException, OSError) as error:
        raise origin.refusal(
            f"does not open as Parquet, which a folder's files must all be: "
            f"{str(error).rstrip('.')}"
        ) from None
    names, _, read = open_table(table)
    if not names:
        raise origin.refusal("is empty. Give a file, or a folder of Parquet files")
    columns = {name: read(name) for name in names}
    for name in (x.name for x in table.schema if getattr(x.type, "tz", None)):
        # As in a text file, for NumPy has no type that keeps a zone.
        times = [x and x.isoformat() for x in table[name].to_pylist()]
        columns[name] = read_column(name, times)
    for name in _label_columns(text, list(names)):
        factor = factor_of_any(columns[name])
        columns[name] = Coded(factor.codes, list(factor.levels))
    return columns


def _table(columns: dict[str, Column], origin: Origin) -> Table:
    table = FileTable({name: _array(column) for name, column in columns.items()})
    table._columns, table._origin = columns, origin
    return table


def _array(column: Column) -> Array:
    if isinstance(column, Coded):
        return np.array([*column.cells, None], object).take(column.codes)
    if column.mask is None:
        return column.values
    exact = column.values.dtype.kind != "b" and (np.abs(column.values) < 2**53).all()
    return np.where(column.mask, np.array(np.nan if exact else None), column.values)
