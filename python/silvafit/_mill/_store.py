"""What a store holds. Rows are only ever appended, so a read up to a revision needs no lock."""

import datetime
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import DataError
from ._database import Database, StoreError

Description = dict[str, Any]


class Readings(NamedTuple):
    """What one model makes of some samples, as a list a column."""

    series: Sequence[str]
    days: Sequence[int]
    residuals: Sequence[float]
    variances: Sequence[float]


class StoredSample(NamedTuple):
    entry: int
    revision: int
    id: str
    cells: str


class Store(Database):
    """A model is known by the revision that brought it in. Write only within `transaction`."""

    def latest(self) -> tuple[int, int]:
        """The last revision and its model."""
        return self._only("SELECT revision, model FROM revisions ORDER BY revision DESC LIMIT 1")

    def last_stamp(self) -> tuple[int, str, int]:
        """The last revision, its time and its model."""
        return self._only(
            "SELECT revision, time, model FROM revisions ORDER BY revision DESC LIMIT 1"
        )

    def has_stamp(self, stamp: tuple[int, str, int]) -> bool:
        where = "revision = ? AND time = ? AND model = ?"
        return bool(self.query(f"SELECT 1 FROM revisions WHERE {where}", *stamp))

    def model_at(self, revision: int) -> int:
        return int(self._only("SELECT model FROM revisions WHERE revision = ?", revision)[0])

    def models(self) -> list[int]:
        return [model for (model,) in self.query("SELECT model FROM models ORDER BY model")]

    def description(self, model: int) -> Description:
        (text,) = self._only("SELECT description FROM models WHERE model = ?", model)
        try:
            return dict(json.loads(text))
        except (TypeError, ValueError) as error:
            raise self.damaged(f"model {model} cannot be read") from error

    def model_files(self, model: int) -> dict[str, bytes]:
        return dict(self.query("SELECT key, file FROM model_files WHERE model = ?", model))

    def readings(self, after: int, until: int) -> list[tuple[int, int, str, int, float, float]]:
        return self.query(
            "SELECT revision, entry, series, day, residual, variance FROM readings "
            "WHERE revision > ? AND revision <= ? ORDER BY revision, entry",
            after,
            until,
        )

    def endings(self, after: int, until: int) -> list[tuple[int, int]]:
        """Each revision that replaced or withdrew an entry, with that entry."""
        return self.query(
            "SELECT revision, replaces FROM entries "
            "WHERE revision > ? AND revision <= ? AND replaces IS NOT NULL",
            after,
            until,
        )

    def samples(self, revision: int) -> list[StoredSample]:
        """Those that counted at a revision, in the order of adding."""
        rows = self.query(
            "SELECT entry, revision, id, cells FROM entries WHERE cells IS NOT NULL AND entry IN "
            "(SELECT max(entry) FROM entries WHERE revision <= ? GROUP BY id) ORDER BY entry",
            revision,
        )
        return [StoredSample(*row) for row in rows]

    def revisions(self) -> list[tuple[int, str, str, int, int]]:
        return self.query(
            "SELECT revision, time, action, model, "
            "(SELECT count(*) FROM entries WHERE entries.revision = revisions.revision) "
            "FROM revisions ORDER BY revision"
        )

    def write_model(
        self,
        revision: int,
        description: Description,
        files: Mapping[str, bytes],
        entries: Sequence[int],
        readings: Readings,
    ) -> None:
        self.create_tables()
        self.insert(
            "INSERT INTO model_files VALUES (?, ?, ?)", [(revision, *x) for x in files.items()]
        )
        self._write_revision(revision, "model", revision)
        text = json.dumps(description, allow_nan=False)
        self.query("INSERT INTO models VALUES (?, ?)", revision, text)
        self._write_readings(revision, entries, readings)

    def write_samples(
        self, revision: int, model: int, ids: list[str], cells: list[str], readings: Readings
    ) -> None:
        self._write_revision(revision, "add", model)
        entries = self._write_entries(revision, ids, self._current_entries(ids), cells)
        self._write_readings(revision, entries, readings)

    def write_removal(self, revision: int, model: int, ids: list[str]) -> None:
        current = self._current_entries(ids)
        if None in current:
            row = current.index(None)
            raise DataError(
                f"the store has no sample {ids[row]!r} (row {row} of ids), so none was removed. "
                "It was never added, or is already removed; samples() lists the others."
            )
        self._write_revision(revision, "remove", model)
        self._write_entries(revision, ids, current, [None] * len(ids))

    def damaged(self, what: str) -> StoreError:
        return StoreError(f"{self.name} is damaged: {what}. Restore a copy of it.", "damaged")

    def _only(self, statement: str, *values: Any) -> tuple[Any, ...]:
        if not (rows := self.query(statement, *values)):
            raise self.damaged("a revision or a model is missing")
        return tuple(rows[0])

    def _current_entries(self, ids: list[str]) -> list[int | None]:
        last = "SELECT entry, cells IS NOT NULL FROM entries WHERE id = ? ORDER BY entry DESC"
        found = (self.query(last + " LIMIT 1", name) for name in ids)
        return [rows[0][0] if rows and rows[0][1] else None for rows in found]

    def _write_revision(self, revision: int, action: str, model: int) -> None:
        time = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self.query("INSERT INTO revisions VALUES (?, ?, ?, ?)", revision, time, action, model)

    def _write_entries(
        self, revision: int, ids: list[str], replaced: list[int | None], cells: Sequence[str | None]
    ) -> range:
        (first,) = self._only("SELECT coalesce(max(entry), 0) + 1 FROM entries")
        entries = range(first, first + len(ids))
        rows = zip(entries, [revision] * len(ids), ids, replaced, cells, strict=True)
        self.insert("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", rows)
        return entries

    def _write_readings(self, revision: int, entries: Sequence[int], readings: Readings) -> None:
        rows = zip([revision] * len(entries), entries, *readings, strict=True)
        self.insert("INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?)", rows)
