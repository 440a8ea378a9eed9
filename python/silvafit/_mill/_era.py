"""The revisions for which one model was in force, mirrored in the core's ledger."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._errors import DataWarning, warn
from .._native import core
from .._table import Factor, Source, loose_forms, warn_of_lookalikes
from ._scheme import Scheme
from ._store import Store


class Era:
    def __init__(self, model: int, scheme: Scheme) -> None:
        self.scheme = scheme
        self._ledger = core.SampleLedger()
        self._loaded = model - 1
        # With by= no sample has the empty label, so code 0 also serves a series without samples.
        self._codes = {"": 0}
        self._by_loose_form: dict[str, str] = {}

    def catch_up(self, store: Store, revision: int) -> None:
        """Read what was committed since the last call. After a failure the era is unusable."""
        if revision <= self._loaded:
            return
        readings = store.readings(self._loaded, revision)
        endings = store.endings(self._loaded, revision)
        try:
            if readings:
                revisions, entries, labels, days, residuals, variances = zip(*readings, strict=True)
                if new := [x for x in dict.fromkeys(labels) if x not in self._codes]:
                    self._by_loose_form.update(zip(loose_forms(new), new, strict=True))
                codes = [self._codes.setdefault(label, len(self._codes)) for label in labels]
                self._ledger.add(revisions, entries, codes, days, residuals, variances)
            if endings:
                self._ledger.withdraw(*zip(*endings, strict=True))
        except (TypeError, ValueError) as error:
            raise store.damaged("its samples do not agree with each other") from error
        self._loaded = revision

    def price(self, parcels: Source, revision: int, level: float) -> dict[str, Array]:
        codes = None
        if (series := self.scheme.series(parcels)) is not None:
            known = [self._codes.get(label, 0) for label in series.levels]
            codes = np.array([*known, -1], np.int32).take(series.codes)
        columns = self.scheme.price(parcels, self._ledger, codes, revision, level, inspect=True)
        if series is not None and (alike := self._near_miss(series.levels)):
            warn(
                f"no sample has {alike[0]!r} in {':'.join(self.scheme.by)!r}, so its parcels are "
                f"not calibrated, but some have {alike[1]!r}. If they mean the same, spell them "
                "alike.",
                DataWarning,
            )
        return columns

    def _near_miss(self, labels: Sequence[str]) -> tuple[str, str] | None:
        """A label without samples, and one with some that differs in case, spaces or zeros."""
        if not (new := [x for x in labels if x not in self._codes]):
            return None
        pairs = zip(new, map(self._by_loose_form.get, loose_forms(new)), strict=True)
        return next(((label, known) for label, known in pairs if known is not None), None)

    def warn_of_new_lookalikes(self, series: Factor | None) -> None:
        """A misspelt label starts a series of its own, and its samples would calibrate nothing."""
        if series is not None and (new := [x for x in series.levels if x not in self._codes]):
            labels = Factor(series.codes, (*filter(None, self._codes), *new))
            warn_of_lookalikes(":".join(self.scheme.by), labels)
