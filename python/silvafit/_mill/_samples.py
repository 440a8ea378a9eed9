"""The samples' rows through all revisions, and the ways in which a new batch may spoil them."""

import json
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress

from .._errors import DataError, DataWarning, warn
from .._table import Source, level_name, loose_forms
from ._cells import listed
from ._store import Entry, Revision, Store

_WITHOUT_STROKES = str.maketrans("øØłŁđĐæÆ", "oOlLdDaA")


def loose_labels(labels: Sequence[str]) -> list[str]:
    """Without their case, spaces, leading zeros and accents, and the garbling of a wrong
    encoding."""
    return loose_forms([x if x.isascii() else _unaccented(x) for x in labels]) if labels else []


def _unaccented(label: str) -> str:
    with suppress(UnicodeError):
        label = label.encode("cp1252").decode()
    letters = unicodedata.normalize("NFKD", label.translate(_WITHOUT_STROKES))
    return "".join(x for x in letters if not unicodedata.combining(x))


def _row(cells: str | None, columns: Collection[str] | None = None) -> dict[str, str]:
    """Alike whatever the columns' order and types."""
    row = json.loads(cells or "{}")
    names = row if columns is None else columns
    return {x: level_name(row[x]) for x in names if row.get(x) is not None}


class Samples:
    def __init__(self) -> None:
        self.entries: list[Entry] = []  # From number 1.
        self._versions: dict[str, list[Entry]] = {}
        self._ids_alike: dict[str, list[str]] = {}
        self._id_of_row: dict[str | None, str] = {}
        self._loaded = -1
        self._indexed = 0

    def catch_up(self, store: Store, revision: int) -> None:
        if revision > self._loaded:
            new, first = store.entries(self._loaded, revision), len(self.entries) + 1
            if [x.entry for x in new] != list(range(first, first + len(new))):
                raise store.damaged("a sample is missing")
            self.entries, self._loaded = self.entries + new, revision

    def counted(self, revision: int) -> list[Entry]:
        """Those that counted at a revision, in the order of adding."""
        last = {x.id: x for x in self.entries if x.revision <= revision}
        return sorted(x for x in last.values() if x.cells is not None)

    def _index(self) -> None:
        """What only a writer needs. To do it twice does no harm."""
        new = self.entries[self._indexed :]
        for entry, form in zip(new, loose_labels([x.id for x in new]), strict=True):
            self._versions.setdefault(entry.id, []).append(entry)
            self._ids_alike.setdefault(form, []).append(entry.id)
            self._id_of_row[entry.cells] = entry.id
        self._indexed = len(self.entries)

    def _current(self, name: str) -> Entry | None:
        versions = self._versions.get(name)
        return versions[-1] if versions and versions[-1].cells is not None else None

    def next_entries(self, ids: list[str], cells: Sequence[str | None]) -> list[Entry]:
        """Of the next revision."""
        self._index()
        first, revision = len(self.entries) + 1, self._loaded + 1
        return [
            Entry(
                first + row, revision, name, old.entry if (old := self._current(name)) else None, x
            )
            for row, (name, x) in enumerate(zip(ids, cells, strict=True))
        ]

    def check_resent(self, earlier: Revision, new: Sequence[Entry], source: Source) -> None:
        """Refuse a batch unless it has the rows that its name had."""
        sent = {x.id: x.cells for x in self.entries if x.revision == earlier.number}
        faults = [
            f"{x.id!r} in row {source.position(row)} {'differs' if x.id in sent else 'is new'}"
            for row, x in enumerate(new)
            if x.id not in sent or (x.cells != sent[x.id] and _row(x.cells) != _row(sent[x.id]))
        ]
        faults += [f"{x!r} is absent" for x in sorted(sent.keys() - {x.id for x in new})]
        if faults:
            raise DataError(
                f"the batch {earlier.batch!r} came at revision {earlier.number} with other rows: "
                f"{listed(faults)}. Send new or corrected samples under a new name."
            )

    def warn_of_slips(
        self, new: Sequence[Entry], source: Source, by: list[str], priced: Collection[str]
    ) -> None:
        """`priced` has the columns on which a price depends."""
        found: dict[str, list[str]] = {}
        in_batch: dict[str, str] = {}
        forms = loose_labels([x.id for x in new])
        for row, (entry, form) in enumerate(zip(new, forms, strict=True)):
            slip, detail = None, ""
            if versions := self._versions.get(entry.id):
                slip = _slip(entry, versions, by, priced)
            else:
                others = [*self._ids_alike.get(form, ()), self._id_of_row.get(entry.cells, "")]
                alike = next(filter(self._versions.get, others), None)
                if (alike := alike or in_batch.setdefault(form, entry.id)) != entry.id:
                    slip, detail = _TWICE, f" like {alike!r}"
            if slip:
                found.setdefault(slip, []).append(
                    f"{entry.id!r} in row {source.position(row)}{detail}"
                )
        for slip, samples in found.items():
            warn(f"{len(samples):,} of these samples {slip.format(listed(samples))}", DataWarning)


_RESENT = ": {}. If this batch was sent before, name it with batch=, and it will change nothing."
_TWICE = (
    "have a new id that looks like another, and so may count twice: {}. If a spreadsheet has "
    "dropped leading zeros, keep the ids as text."
)


def _slip(
    entry: Entry, versions: list[Entry], by: list[str], priced: Collection[str]
) -> str | None:
    if (current := versions[-1].cells) is None:
        return f"undo a withdrawal{_RESENT}"
    if current == entry.cells:
        return None
    if any(x != _row(entry.cells, by).get(name) for name, x in _row(current, by).items()):
        return (
            "replace a sample of another by= group: {}. If the groups number their samples apart, "
            "give id= their column too, as in id=['mill', 'ticket']."
        )
    *earlier, now, given = (_row(x.cells, priced) for x in (*versions, entry))
    return f"undo a correction{_RESENT}" if given != now and given in earlier else None
