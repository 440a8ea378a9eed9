"""Find the table among a file's rows: its header, and the titles, units and totals around it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, Positions
from .._errors import DataError, DataWarning, warn
from ._cells import shown
from ._factor import code_text
from ._lookalikes import plain_form
from ._spellings import CERTAIN_POINT, GAP_SIGNS, is_value, number_readings

# A column's cells are UTF-8 bytes: in an array of fixed width up to this, and of objects beyond.
WIDEST = 128
MOST_COLUMNS = 16_384
# The rows among which the separator and the header are looked for.
HEAD_ROWS = 100
# A line's number, from 1, and its cells without their padding.
Row = tuple[int, list[str]]

_YEAR = re.compile(r"(19|20)[0-9]{2}")
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|°.?|(?:[mcdk]?m|ha|[mk]?g|t|l|in|ft|lbs?|ac|yrs?|years?|days?|pcs|n|[€$£])"
    r"\^?[23²³]?(?:[/ ].{1,12})?",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"(?:(?:grand )?total[set]?(?: .*)?|sum|summe|summa|suma|somme|gesamt|yhteensä|mean|average):?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"(?:min(?:imum)?|max(?:imum)?|median|count|n|s[de]|cv|st(?:d|andard)?\.? ?dev\w*)[.:]?",
    re.IGNORECASE,
)


@dataclass
class Origin:
    """The file of a table, and the line on which each of its rows starts, if it has lines.
    `decimals` has each column of fractions as it was written and as it was read, by the plain form
    of its name."""

    name: str
    lines: Positions = field(default_factory=lambda: np.empty(0, np.intp))
    decimals: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    def warn_of_merged_labels(self, name: str) -> None:
        """For a column that is used as a factor: plots 1.1 and 1.10 were read as one number."""
        if (found := self.decimals.get(plain_form(name))) is None:
            return
        codes, distinct = code_text(found[0])
        values, first = np.empty(len(distinct)), dict[float, tuple[str, str]]()
        values[codes] = found[1]
        for value, cell in zip(values.tolist(), map(bytes.decode, distinct), strict=True):
            text = cell.strip().replace(CERTAIN_POINT, ".")
            digits = re.sub(r"\.0*$", "", text.replace(",", "."))
            if value == value and (other := first.setdefault(value, (digits, text)))[0] != digits:
                return warn(
                    f"column {name!r} of {self.name} has {other[1]!r} and {text!r}, which were "
                    "read as one number and so count as one level. If they are labels, read the "
                    f"file with text={name!r}.",
                    DataWarning,
                )

    def place(self, row: int) -> str:
        return f"line {self.lines[row]} of {self.name}" if len(self.lines) else ""

    def refusal(self, fault: str, line: int | None = None) -> DataError:
        return DataError(f"{self.name}, line {line}: {fault}." if line else f"{self.name} {fault}.")


def as_cells(texts: Sequence[str]) -> Array:
    cells = list(map(str.encode, texts))
    return np.array(cells, "S" if max(map(len, cells), default=0) <= WIDEST else object)


def check_width(width: int, line: int, origin: Origin) -> None:
    if width > MOST_COLUMNS:
        raise origin.refusal(
            f"there are {width:,} columns, and the limit is {MOST_COLUMNS:,}. Give each record a "
            "line of its own",
            line,
        )


def find_header(head: Sequence[Row], header: int | None, origin: Origin) -> tuple[Row, int]:
    """The row of names, and how many of the `head` rows come before the data."""
    if header is not None and (not head or head[0][0] != header):
        raise origin.refusal(f"has no names in line {header}. header= counts lines from 1")
    if not head:
        raise origin.refusal("is empty. Export it again")
    rows = [cells for _, cells in head]
    lower = rows[len(rows) // 2 :]
    width = Counter(map(len, reversed(lower))).most_common(1)[0][0]
    numeric = [j for j in range(width) if _mostly_values([x[j] for x in lower if j < len(x)])]
    place = 0 if header is not None else _most_names(rows, width, numeric)
    if place is None:
        raise origin.refusal(
            "the rows start with no header above them. Add a line of names, or give "
            f"header={head[0][0]} if this is it",
            head[0][0],
        )
    start = place + 1
    while start < len(rows) and _holds_units(rows[start], numeric, lower):
        start += 1
    return head[place], start


def _mostly_values(cells: list[str]) -> bool:
    filled = [x for x in cells if x not in GAP_SIGNS]
    return 0 < len(filled) <= 2 * sum(map(is_value, filled))


def _is_name(cell: str) -> bool:
    return cell not in GAP_SIGNS and (not is_value(cell) or _YEAR.fullmatch(cell) is not None)


def _most_names(rows: list[list[str]], width: int, numeric: list[int]) -> int | None:
    """The first of the rows above the data that names the most columns."""
    scores = []
    for cells in rows:
        remark = cells[0].startswith(("# ", "```")) or cells[0].endswith(":")
        wide = 2 * sum(map(bool, cells)) > width
        over_values = [cells[j] for j in numeric if j < len(cells) and cells[j] not in GAP_SIGNS]
        words = [x for x in over_values if _is_name(x)]
        if wide and not remark and not words and 2 * len(over_values) > len(numeric):
            break
        names = set(filter(_is_name, cells[:width]))
        scores.append((len(names) - remark / 2, len(cells) == width))
        if wide and not remark and not numeric and len(cells) >= width:
            break
    return scores.index(max(scores)) if scores and max(scores)[0] > 0 else None


def _holds_units(cells: list[str], numeric: list[int], data: list[list[str]]) -> bool:
    filled = {j for j, cell in enumerate(cells) if cell not in GAP_SIGNS}
    # An estimate may be in brackets, as a unit is.
    if any(is_value(cells[j].strip("()[]")) for j in filled):
        return False
    labels = filled.difference(numeric)
    if any(x is not cells and x[j : j + 1] == [cells[j]] for x in data for j in labels):
        return False
    if any(_UNIT.fullmatch(cells[j]) for j in filled.intersection(numeric)):
        return True
    if not filled:
        return GAP_SIGNS.intersection(cells) <= {"", "-"} and bool(numeric)
    # A row of data would have its labels.
    return len(numeric) < len(cells) and len(filled) > 1 and filled.issubset(numeric)


def named_columns(header: Row, columns: list[Array], origin: Origin) -> dict[str, Array]:
    """A column with neither name nor values is none."""
    named: dict[str, Array] = {}
    for number, (name, column) in enumerate(zip(header[1], columns, strict=True), start=1):
        if name or any(map(bytes.strip, column[column != b""].tolist())):
            name = unicodedata.normalize("NFC", name).replace("\n", " ") or f"column_{number}"
            if name in named:
                raise origin.refusal(
                    f"two columns are named {shown(name)}. Rename column {number}, or give "
                    "header= if the names are in another line",
                    header[0],
                )
            named[name] = column
    return named


def drop_totals(columns: dict[str, Array], labels: Sequence[str], origin: Origin) -> None:
    """Of the last rows, those with a word such as "Total" and then only numbers. Notes may follow
    them, which stay, and other statistics, which go too."""
    found: dict[int, tuple[str, str]] = {}
    for row in range(len(origin.lines) - 1, max(len(origin.lines) - HEAD_ROWS, 0), -1):
        cells = [(name, x[row].decode().strip()) for name, x in columns.items()]
        (name, word), *others = [x for x in cells if x[1] not in GAP_SIGNS] or cells
        if name not in labels and (_TOTAL.fullmatch(word) or _STATISTIC.fullmatch(word)):
            recurs = np.count_nonzero(columns[name] == columns[name][row]) > 1
            if not recurs and all(number_readings(cell) for _, cell in others):
                found[row] = name, word
                continue
        if others or len(cells) == 1 or is_value(word):
            break
    if not any(_TOTAL.fullmatch(word) for _, word in found.values()):
        return
    for row, (name, word) in reversed(found.items()):
        warn(
            f"{origin.name}, line {origin.lines[row]}: the row {word!r} was left out as one of "
            f"totals. To keep it, give text={name!r}.",
            DataWarning,
        )
    columns.update({name: np.delete(x, list(found)) for name, x in columns.items()})
    origin.lines = np.delete(origin.lines, list(found))
