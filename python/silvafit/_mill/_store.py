"""What a store holds, checked as it is read. Rows are only ever appended, so a read up to a
revision needs no lock.

Each revision has three running CRCs, of the readings, the endings and the entries so far. So the
rows of any span of revisions are checked in one pass, against the revisions at its two ends.
"""

import datetime
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from time import time_ns
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from .._arrays import Array
from ._database import Database, StoreError

Description = dict[str, Any]
READING = np.dtype(
    [
        *(("revision", "<i8"), ("entry", "<i8"), ("series", "<i8"), ("day", "<i8")),
        *(("residual", "<f8"), ("variance", "<f8")),
    ]
)
_TIME = "%Y-%m-%dT%H:%M:%S.%fZ"


class Revision(NamedTuple):
    """A row of `revisions`, and then one of `checksums`, which format 1 lacks."""

    number: int
    time: str
    action: str
    model: int
    size: int = 0
    batch: str | None = None
    model_crc: int = 0
    readings_crc: int = 0
    endings_crc: int = 0
    entries_crc: int = 0
    digest: str = ""
    checksum: str = ""

    @property
    def stamp(self) -> str:
        return f"r{self.number}-{self.checksum[:16]}"

    def chained(self, previous: "Revision") -> str:
        return hashlib.sha256(json.dumps([previous.checksum, *self[:-1]]).encode()).hexdigest()


_BEFORE_ALL = Revision(-1, "", "", 0)


class Entry(NamedTuple):
    """A sample, or with no cells its withdrawal."""

    entry: int
    revision: int
    id: str
    replaces: int | None
    cells: str | None


class Readings:
    """What one model makes of some samples. In `rows`, a series is its place among `labels`."""

    def __init__(self, rows: Sequence[tuple[Any, ...]]) -> None:
        columns: list[Sequence[Any]] = [*zip(*rows, strict=True)] or [()] * 6
        places = {label: place for place, label in enumerate(dict.fromkeys(columns[2]))}
        self.labels: list[str] = list(places)
        columns[2] = [*map(places.__getitem__, columns[2])]
        self.rows = np.empty(len(rows), READING)
        for name, values in zip(READING.names or (), columns, strict=True):
            self.rows[name] = np.fromiter(values, READING[name], len(rows))

    def __bytes__(self) -> bytes:
        rows = self.rows.copy()
        rows["series"] = np.array([crc32(x.encode()) for x in self.labels])[rows["series"]]
        rows["residual"] += 0.0  # SQLite does not keep the sign of a zero.
        return rows.tobytes()


def _entry_bytes(entries: Sequence[Entry]) -> bytes:
    return "".join(
        [f"{a}\t{b}\t{len(c)}\t{c}\t{d or ''}\t{e or ''}\n" for a, b, c, d, e in entries]
    ).encode()


def _endings_of(pairs: Sequence[tuple[int, int]]) -> Array:
    return np.array(pairs, "<i8").reshape(-1, 2)


def _model_bytes(text: str, files: Mapping[str, bytes]) -> bytes:
    """The files that a model of format 1 gets later are no part of its history."""
    own = [key for key, x in json.loads(text)["members"].items() if "equation" not in x]
    return b"".join([text.encode(), *(files[key] for key in own)])


def _sealed(
    previous: Revision, row: Revision, model: bytes, entries: Sequence[Entry], readings: Readings
) -> Revision:
    endings = _endings_of([(x.revision, x.replaces) for x in entries if x.replaces is not None])
    of_entries, of_readings = _entry_bytes(entries), bytes(readings)
    row = row._replace(
        size=len(entries),
        model_crc=crc32(model),
        readings_crc=crc32(of_readings, previous.readings_crc),
        endings_crc=crc32(endings.tobytes(), previous.endings_crc),
        entries_crc=crc32(of_entries, previous.entries_crc),
        digest=hashlib.sha256(model + of_entries + of_readings).hexdigest(),
    )
    return row._replace(checksum=row.chained(previous))


class Store(Database):
    """A model is known by the revision that brought it in. Read `latest` before anything else, and
    write only within `transaction`."""

    # It rises when the file turns out to hold another history, as after a backup is restored.
    generation = 0
    _last: tuple[Any, ...] | None = None

    def __init__(self, path: Any, timeout: float, create: bool) -> None:
        self._revisions: dict[tuple[int, int], Revision] = {}  # By format and number.
        self._history: list[Revision] = []
        super().__init__(path, timeout, create)

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Whatever goes wrong within, for want of a type or a key, is damage."""
        try:
            yield
        except StoreError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise self.damaged(f"{what} cannot be read") from error

    def latest(self) -> tuple[int, int]:
        """The last revision and its model."""
        last = self._last
        # Nothing else writes to memory.
        if last and (self.is_untouched() if self.path else self._connection and not self._written):
            return last[0], last[2]
        start = time_ns()
        self.follow_path()
        last = self._last_row()
        if last is None or last != self._last:
            last = self._check_latest()
        if self.path and not self.connection().in_transaction:
            self.read_at(start)
        return last[0], last[2]

    def _last_row(self) -> Any:
        try:
            rows = self.query(
                "SELECT revision, time, model FROM revisions ORDER BY revision DESC LIMIT 1"
            )
        except StoreError as error:
            if error.reason != "damaged":
                raise
            return None  # The slower way tells why.
        return rows[0] if rows else None

    def _check_latest(self) -> tuple[Any, ...]:
        if self.is_blank():
            raise self.damaged("it is empty")
        # Damage that hides the last revision in one table leaves it in the other.
        other = "checksums" if self.format > 1 else "revisions"
        ((number, also),) = self.query(
            f"SELECT (SELECT max(revision) FROM revisions), (SELECT max(revision) FROM {other})"
        )
        if type(number) is not int or number != also or number < 0:
            raise self.damaged("its last revision is missing")
        if self._last and not self._has(self._last):
            self.generation += 1
            self._history.clear()
        self._revisions.clear()
        last = self.revision(number)
        self._last, self._written = (number, last.time, last.model), None
        return self._last

    def revision(self, number: int) -> Revision:
        if (key := (self.format, number)) not in self._revisions:
            self._revisions[key] = self._read_revisions(number, number)[0]
        return self._revisions[key]

    def _read_revisions(self, first: int, last: int) -> list[Revision]:
        joined = "LEFT JOIN checksums USING (revision)" if self.format > 1 else ""
        rows = self.query(
            f"SELECT * FROM revisions {joined} WHERE revision BETWEEN ? AND ? ORDER BY revision",
            first - 1,
            last,
        )
        with self.reading(f"revision {last}"):
            found = [_BEFORE_ALL] * (first == 0) + [Revision(*row) for row in rows]
            if len(found) != last - first + 2 or found[-1].number != last:
                raise self.damaged("a revision is missing")
            for previous, row in pairwise(found if self.format > 1 else ()):
                if row.checksum != row.chained(previous):
                    raise self.damaged(f"revision {row.number} does not match its checksum")
        return found[1:]

    def history(self, last: int) -> list[Revision]:
        """All revisions to this one at least, with their checksums even in format 1."""
        known = self._history
        if len(known) <= last and self.format > 1:
            known += self._read_revisions(len(known), last)
        while len(known) <= last:
            known.append(self._sealed_again(known[-1] if known else _BEFORE_ALL))
        return known

    def sealed(self, number: int) -> Revision:
        return self.revision(number) if self.format > 1 else self.history(number)[number]

    def _sealed_again(self, previous: Revision) -> Revision:
        """The next revision, with the checksums of the rows that it now has."""
        (row,) = self._read_revisions(number := previous.number + 1, number)
        with self.reading(f"revision {number}"):
            model = _model_bytes(*self._model(number)) if row.action == "model" else b""
            span = previous.number, number
            return _sealed(previous, row, model, self._entries(*span), self._readings(*span))

    def _sound_revisions(self, last: int) -> Iterator[int]:
        previous = _BEFORE_ALL
        while previous.number < last:
            previous = self._sealed_again(previous)
            if self.format > 1 and [previous] != self._read_revisions(*[previous.number] * 2):
                raise self.damaged(f"revision {previous.number} does not match its checksum")
            yield previous.number

    def verify(self) -> None:
        self.follow_path()
        self.query("PRAGMA shrink_memory")  # It is the disk's pages that count.
        last = self._check_latest()[0]
        list(self._sound_revisions(last))
        for read in self.readings, self.endings, self.entries:
            read(-1, last)
        if (faults := self.query("PRAGMA integrity_check(1)")) != [("ok",)]:
            raise self.damaged(f"SQLite finds {faults[0][0]!r}")

    def _locate_damage(self, error: StoreError) -> None:
        if error.last_good is not None or self.format < 2:
            return
        with suppress(StoreError):
            # It ends at the first that is damaged or missing.
            for error.last_good in self._sound_revisions(2**62):
                pass
        if error.last_good is not None:
            error.args = (f"{error} The last good revision is {error.last_good}.",)

    def _check(self, part: str, content: bytes, after: int, until: int) -> None:
        if self.format > 1:
            ends = _BEFORE_ALL if after < 0 else self.revision(after), self.revision(until)
            start, end = (getattr(x, f"{part}_crc") for x in ends)
            if crc32(content, start) != end:
                raise self.damaged(f"its {part} do not match their checksum")

    def models(self, last: int) -> list[int]:
        """Those up to this revision, the newest first."""
        found = [self.revision(last).model]
        while found[-1] > 0:
            found.append(self.revision(found[-1] - 1).model)
            if found[-1] >= found[-2]:
                raise self.damaged("its models are out of order")
        return found

    def model(self, number: int) -> tuple[Description, dict[str, bytes]]:
        """Its description, and its members' model files."""
        self.is_blank()
        with self.reading(f"model {number}"):
            text, files = self._model(number)
            checked = self._read_revisions(number, number)[0]
            if self.format > 1 and crc32(_model_bytes(text, files)) != checked.model_crc:
                raise ValueError("it does not match its checksum")
            return json.loads(text), files

    def _model(self, number: int) -> tuple[str, dict[str, bytes]]:
        ((text,),) = self.query("SELECT description FROM models WHERE model = ?", number)
        files = "SELECT key, file FROM model_files WHERE model = ?"
        return text, dict(self.query(files, number) if self.format > 1 else ())

    def readings(self, after: int, until: int) -> Readings:
        with self.reading("its readings"):
            found = self._readings(after, until)
            self._check("readings", bytes(found), after, until)
        return found

    def _readings(self, after: int, until: int) -> Readings:
        columns = "revision, entry, series, day, residual, variance"
        return Readings(self._span(columns, "readings", after, until))

    def endings(self, after: int, until: int) -> Array:
        """A row for each entry that was replaced or withdrawn: the revision, and that entry."""
        with self.reading("its corrections"):
            rows = self._span("revision, replaces", "entries", after, until, "replaces NOT NULL")
            found = _endings_of(rows)
            self._check("endings", found.tobytes(), after, until)
        return found

    def entries(self, after: int, until: int) -> list[Entry]:
        with self.reading("its samples"):
            found = self._entries(after, until)
            self._check("entries", _entry_bytes(found), after, until)
        return found

    def _entries(self, after: int, until: int) -> list[Entry]:
        return [*map(Entry._make, self._span(", ".join(Entry._fields), "entries", after, until))]

    def _span(self, columns: str, table: str, after: int, until: int, also: str = "1") -> list[Any]:
        return self.query(
            f"SELECT {columns} FROM {table} WHERE revision > ? AND revision <= ? AND {also} "
            "ORDER BY revision, entry",
            after,
            until,
        )

    def move_to_latest_format(self, last: int, files: Sequence[tuple[int, str, bytes]]) -> None:
        """With the `files` of fits that format 1 could not hold."""
        if self.format == 1:
            rows = [(x.number, *x[4:]) for x in self.history(last)[: last + 1]]
            self.create_tables()
            self.insert("INSERT INTO checksums VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
        self.insert("INSERT INTO model_files VALUES (?, ?, ?)", files)

    def append(
        self,
        after: int,
        action: str,
        *,
        model: tuple[Description, Mapping[str, bytes]] | None = None,
        entries: Sequence[Entry] = (),
        readings: Sequence[tuple[Any, ...]] = (),
        batch: str | None = None,
    ) -> int:
        """Write the next revision. A reading is an entry, a series, a day, y − μ and a variance."""
        previous, number = _BEFORE_ALL if after < 0 else self.sealed(after), after + 1
        time, content = _time_after(previous.time), b""
        if model:
            text, files = json.dumps(model[0], allow_nan=False), model[1]
            self.query("INSERT INTO models VALUES (?, ?)", number, text)
            self.insert(
                "INSERT INTO model_files VALUES (?, ?, ?)", [(number, *x) for x in files.items()]
            )
            content = _model_bytes(text, files)
        rows = [(number, *reading) for reading in readings]
        row = Revision(number, time, action, number if model else previous.model, batch=batch)
        row = _sealed(previous, row, content, entries, Readings(rows))
        self._written = number, time, row.model
        self.query("INSERT INTO revisions VALUES (?, ?, ?, ?)", *row[:4])
        self.query("INSERT INTO checksums VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", number, *row[4:])
        self.insert("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", entries)
        self.insert("INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?)", rows)
        return number

    def _has_committed(self) -> bool:
        with suppress(StoreError):
            return self._written is not None and self._has(self._written)
        return False

    def _has(self, row: tuple[Any, ...]) -> bool:
        same = "SELECT 1 FROM revisions WHERE revision = ? AND time = ? AND model = ?"
        return bool(self.query(same, *row))


def _time_after(previous: str) -> str:
    """Now, or just after that if the clock has been set back, so that a time names one revision."""
    now = datetime.datetime.now(datetime.UTC)
    with suppress(ValueError):
        now = max(now, datetime.datetime.fromisoformat(previous) + datetime.timedelta.resolution)
    return now.strftime(_TIME)
