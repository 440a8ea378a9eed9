"""Text with a separator: its encoding, its separator and its cells."""

import codecs
import csv
import operator
import re
import sys
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import DataError, DataWarning, warn
from ._layout import HEAD_ROWS, WIDEST, Origin, Row, as_cells, check_width, find_header
from ._spellings import is_value

LONGEST_LINE = 1_000_000
_BLOCK = 250_000
# In order of preference, for commas and spaces also occur within cells.
_SEPARATORS = "\t;|, "
_NO_SEPARATOR = "\x1f"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Some rows' lines, and their columns.
_Block = tuple[Array, list[Array]]
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")


def too_long(origin: Origin, line: int) -> DataError:
    return origin.refusal(
        f"the line has over {LONGEST_LINE:,} bytes, which is the limit. Check that the file "
        "is a table, with a line for each row",
        line,
    )


def encoding_of(content: bytes, encoding: str | None, origin: Origin) -> str | None:
    """The one given or shown by a file's first bytes, if any. A binary file is refused."""
    start = content[:4096]
    marked = [name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if 4 * abs(even - odd) > len(start):
        marked.append("utf-16-be" if even > odd else "utf-16-le")
    encoding = encoding or next(iter(marked), None)
    text = (
        start.decode(encoding, "replace")
        if encoding
        else (start + content[-4096:]).decode("latin-1")
    )
    if 100 * len(_CONTROLS.findall(text)) > len(text) or 2 * text.count("\0") > len(text):
        raise origin.refusal(
            "is a binary file, and not text, a workbook or Parquet. Unpack it if it is compressed, "
            "or export the table as CSV"
        )
    return encoding


def as_utf8(content: bytes, encoding: str | None, origin: Origin) -> bytes:
    """With \\n after each line."""
    if encoding or not content.isascii():
        content = _decoded(content, encoding, origin).lstrip("\ufeff").encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Exports of fixed width pad with NUL, and DOS ended a file with Ctrl-Z.
    content = content.rstrip(b"\x1a").replace(b"\0", b" ")
    return content if content.endswith(b"\n") else content + b"\n"


def _decoded(content: bytes, encoding: str | None, origin: Origin) -> str:
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        sound = content.decode("utf-8", "ignore")
        # Damaged UTF-8 has more sound accents than stray bytes, and Windows-1252 has hardly any.
        accents = len(sound) - len(sound.encode("ascii", "ignore"))
        if encoding or accents >= len(content) - len(sound.encode()):
            before = content[: error.start].decode(encoding or "utf-8", "replace")
            raise origin.refusal(
                f"the byte {content[error.start]:#x} is not {encoding or 'utf-8'}. Correct it, or "
                "give the file's encoding=",
                before.count("\n") + 1,
            ) from None
        text = _decoded(content, "windows-1252", origin)
        if foreign := re.search(r"[\xa1-\xff]{4,}", text):
            warn(
                f"{origin.name} was read as Windows-1252, which gives {foreign[0][:20]!r}. If "
                "that is wrong, give its encoding=, such as 'cp1251' or 'shift_jis'.",
                DataWarning,
            )
    return text


def split(
    content: bytes, separator: str | None, header: int | None, origin: Origin
) -> tuple[Row, list[Array], str]:
    """The header, the columns below it and the separator. `origin` gets the rows' lines."""
    file, first = _Lines(content, origin), header or 1
    if declared := re.match(rb'"?sep=([^\n\x80-\xff"])"?\1*\n', content):
        separator, first = separator or declared[1].decode(), max(first, 2)
    file.go_to(first)
    file.separator = separator or _find_separator(file)
    file.go_to(first)
    head = list(islice(file.rows(len(content)), HEAD_ROWS))
    names, above = find_header(head, header, origin)
    if above < len(head):
        file.go_to(head[above][0])
    blocks, widths = [file.any_block(names[1], _BLOCK // 10)], [0] * len(names[1])
    while file.offset < len(content):
        widths = [max(x, cells.itemsize) for x, cells in zip(widths, blocks[-1][1], strict=True)]
        blocks.append(file.regular_block(widths) or file.any_block(names[1], _BLOCK))
    lines, columns = zip(*blocks, strict=True)
    origin.lines = np.concatenate(lines)
    return names, [np.concatenate(x) for x in zip(*columns, strict=True)], file.separator


def _find_separator(file: "_Lines") -> str:
    """The one that cuts the most rows into one number of cells."""
    stop = file.offset + LONGEST_LINE
    sample = list(islice(filter(str.strip, file.until(stop)), HEAD_ROWS))
    best, most = _NO_SEPARATOR, 0
    for separator in _SEPARATORS:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(_reader(sample, separator))
        # With one column, decimal commas would pass for separators.
        if not any(len(x) > 1 and not all(map(is_value, x[:HEAD_ROWS])) for x in rows):
            continue
        widths = Counter(len(x) for x in rows if len(x) > 1 or len(rows[0]) == 1)
        width, count = widths.most_common(1)[0]
        if separator == " " and (
            most or 2 * count <= len(rows) or not any(map(is_value, rows[-1]))
        ):
            continue
        if width > 1 and count > most:
            best, most = separator, count
    return best


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    trimmed = (f"{x.strip()}\n" for x in lines) if separator == " " else lines
    return csv.reader(trimmed, delimiter=separator, skipinitialspace=True)


class _Lines:
    """A file, of which `offset` bytes and `line` lines have been read."""

    def __init__(self, content: bytes, origin: Origin) -> None:
        self.content, self.origin, self.separator = content, origin, _NO_SEPARATOR
        self.offset = self.line = 0

    def until(self, stop: int = sys.maxsize) -> Iterator[str]:
        """The lines that start before this byte."""
        while self.offset < min(stop, len(self.content)):
            start, self.line = self.offset, self.line + 1
            self.offset = self.content.find(b"\n", start, start + LONGEST_LINE + 1) + 1
            if not self.offset:
                raise too_long(self.origin, self.line)
            yield self.content[start : self.offset].decode()

    def go_to(self, line: int) -> None:
        self.offset = self.line = 0
        deque(islice(self.until(), min(line - 1, len(self.content))), 0)

    def rows(self, stop: int) -> Iterator[Row]:
        """Those that start before this byte and are not empty."""
        # A quote that is never closed swallows the mark that is added, and so shows.
        reader = _reader(chain(self.until(), ["\0"]), self.separator)
        while self.offset < min(stop, len(self.content)):
            start, line = self.offset, self.line + 1
            try:
                cells = list(map(str.strip, next(reader)))
            except csv.Error:
                raise self.origin.refusal(
                    f"a cell has over {csv.field_size_limit():,} characters, which is the limit. "
                    "If it starts with a stray quote, remove that",
                    line,
                ) from None
            check_width(len(cells), line, self.origin)
            if (cells and cells[-1].endswith("\0")) or (
                self.line > line and self._are_rows(start, cells)
            ):
                raise self.origin.refusal(
                    'a quote (") opens a cell and is not closed in its row. Close it or remove it',
                    line,
                )
            if any(cells):
                yield line, cells

    def _are_rows(self, start: int, cells: list[str]) -> bool:
        """Two ditto marks would make one cell of the whole rows between them."""
        lines = filter(None, self.content[start : self.offset].decode().split("\n"))
        held = sum(x.count(self.separator) for x in cells if "\n" in x)
        return 0 < len(cells) - 1 <= min(held, *(x.count(self.separator) for x in lines))

    def regular_block(self, widths: list[int]) -> _Block | None:
        """By NumPy's reader, which is the faster, if each line is one whole row whose cells are
        not much longer than those before."""
        end = self.content.rfind(b"\n", self.offset, self.offset + _BLOCK)
        # As Latin-1, each byte comes through the reader as it is.
        text, separator = self.content[self.offset : max(end, 0)].decode("latin-1"), self.separator
        lines = text.split("\n")
        spaced = separator == " " or ('"' in text and f'{separator} "' in text)
        if spaced or not separator.isascii() or not lines[-1]:
            return None
        sizes = [min(width + 4, WIDEST) for width in widths]
        try:
            # The last line twice, so that a quote that it leaves open shows.
            options: Any = {"delimiter": separator, "comments": None, "quotechar": '"'}
            cells = np.loadtxt([*lines, lines[-1]], [("", f"S{x}") for x in sizes], **options)
        except ValueError:
            return None
        if cells.size != len(lines) + 1:
            return None
        columns = [np.ascontiguousarray(cells[name][:-1]) for name in cells.dtype.names or ()]
        longest = [int(np.strings.str_len(x).max()) for x in columns]
        if any(map(operator.ge, longest, sizes)):
            return None
        numbers = np.arange(self.line, self.line + len(lines)) + 1
        self.offset, self.line = end + 1, self.line + len(lines)
        empty = np.flatnonzero(columns[0].view(np.uint8)[:: sizes[0]] <= ord(" "))
        for column in columns:
            empty = empty[np.strings.strip(column[empty]) == b""]
        kept = np.delete(np.arange(len(lines)), empty) if len(empty) else slice(None)
        return numbers[kept], [
            x[kept].astype(f"S{n or 1}") for x, n in zip(columns, longest, strict=True)
        ]

    def any_block(self, names: list[str], size: int) -> _Block:
        width, named = len(names), max(j for j, name in enumerate(names) if name) + 1
        lines, kept = [], []
        for line, cells in self.rows(self.offset + size):
            if len(cells) < named and cells[0].startswith(("# ", "```")):
                continue
            if len(cells) < named or any(cells[width:]):
                cure = "Quote any cell that holds the separator"
                cure = cure if len(cells) > width else "Give it an empty cell for each gap"
                raise self.origin.refusal(
                    f"the rows are ragged: this has {len(cells)} cell{'s' * (len(cells) > 1)}, and "
                    f"the header has {named}. {cure}, or check separator= and header=",
                    line,
                )
            lines.append(line)
            kept += cells if len(cells) == width else (cells + [""] * width)[:width]
        return np.array(lines, np.intp), [as_cells(kept[j::width]) for j in range(width)]
