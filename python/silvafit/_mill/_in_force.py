"""One of a store's models with its samples, through the revisions in which it was in force."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._errors import DataWarning, warn
from .._native import core
from .._table import Factor, Source, warn_of_lookalikes
from ._samples import loose_labels
from ._scheme import Labels, Scheme
from ._store import READING, Store

_NEVER = np.iinfo(np.int64).max


class InForce:
    def __init__(self, model: int, scheme: Scheme) -> None:
        self.scheme, self.labels = scheme, Labels(scheme)
        self._ledger = core.SampleLedger()
        self._loaded = model - 1
        self._by_loose_form: dict[str, str] = {}
        self._readings = [np.empty(0, READING)]
        self._regions = [np.empty(0, np.int32)]
        self._endings = [np.empty((0, 2), np.int64)]

    def catch_up(self, store: Store, revision: int) -> None:
        """Read what was committed since the last call. After a failure it is unusable."""
        if revision <= self._loaded:
            return
        readings = store.readings(self._loaded, revision)
        endings, rows = store.endings(self._loaded, revision), readings.rows
        with store.reading("its samples"):
            new = [x for x in readings.labels if x not in self.labels.known]
            self._by_loose_form.update(zip(loose_labels(new), new, strict=True))
            self.labels.learn(new)
            labels = Factor(rows["series"].astype(np.int32), tuple(readings.labels))
            rows["series"], regions = self.labels.places(labels).filled(len(rows))
            columns = rows["day"], rows["residual"], rows["variance"]
            self._ledger.add(rows["revision"], rows["entry"], rows["series"], *columns, regions)
            self._readings.append(rows)
            self._regions.append(regions)
            if len(endings):
                # A sample that this model could not use has no reading.
                entries = np.concatenate([x["entry"] for x in self._readings])
                self._endings.append(endings[np.isin(endings[:, 1], entries)])
                self._ledger.withdraw(*self._endings[-1].T)
        self._loaded = revision

    def readings(self) -> dict[str, Array]:
        """All that are loaded. Each has a `region`, and counts from `revision` to before
        `until`."""
        rows, endings = np.concatenate(self._readings), np.concatenate(self._endings)
        until = np.full(len(rows), _NEVER)
        until[np.searchsorted(rows["entry"], endings[:, 1])] = endings[:, 0]
        columns = {name: rows[name] for name in READING.names or ()}
        return columns | {"region": np.concatenate(self._regions), "until": until}

    def price(self, parcels: Source, as_of: int | Array, level: float) -> dict[str, Array]:
        series = self.scheme.series(parcels)
        places = self.labels.places(series)
        columns = self.scheme.price(parcels, self._ledger, places, as_of, level, inspect=True)
        if series is not None and (alike := self._near_miss(series.levels, False)):
            warn(
                f"no sample has {alike[1]!r} in {self.scheme.label!r}, so its parcels are not "
                f"calibrated{' by their region' * bool(self.scheme.regions)}, but some have "
                f"{alike[0]!r}. If they mean the same, spell them alike.",
                DataWarning,
            )
        return columns

    def _near_miss(self, labels: Sequence[str], among_them: bool) -> tuple[str, str] | None:
        """A label that has samples, and one like it that has none."""
        if not (new := [x for x in labels if x not in self.labels.known]):
            return None
        earlier: dict[str, str] = {}
        for label, form in zip(new, loose_labels(new), strict=True):
            if alike := self._by_loose_form.get(form) or earlier.get(form):
                return alike, label
            if among_them:
                earlier[form] = label
        return None

    def warn_of_new_lookalikes(self, series: Factor | None) -> None:
        """A misspelt label starts a series of its own, and its samples would calibrate nothing."""
        if series is None:
            return
        if alike := self._near_miss(series.levels, True):
            warn(
                f"{self.scheme.label!r} has the labels {alike[0]!r} and {alike[1]!r}, which differ "
                "only in case, spaces, zeros or accents. Their samples are kept apart. If they "
                "mean the same, spell them alike.",
                DataWarning,
            )
        elif new := tuple(x for x in series.levels if x not in self.labels.known):
            warn_of_lookalikes(self.scheme.label, Factor(series.codes, new))
