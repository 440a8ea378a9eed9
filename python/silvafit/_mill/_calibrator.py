"""The mill's calibrator."""

import os
import threading
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, Self

import numpy as np

from .._arrays import Floats, first_true
from .._drawn import Drawn
from .._errors import DataError
from .._model import Model, check_level
from .._table import Source, Table, as_source, table_of
from ._archive import Archive
from ._cells import as_array, decoded, encoded, ids_of
from ._proposal import propose
from ._scheme import Scheme, backtest, warn_of_outliers
from ._store import Store

_PerModel = float | Mapping[Any, float] | None


class Calibrator(Drawn):
    """A fixed model, corrected for each parcel by the samples of the weeks before it.

    Threads may share a calibrator, and processes a store.

    Args:
        model: A fit with an ar1 term over weeks, an `Equation`, or a dict of those keyed by the
            first column of `by`. Its response must not be transformed.
        date: The column with a sample's or a parcel's day of delivery.
        by: One or more columns. Samples calibrate only parcels that agree in all of them.
        store: The path of a SQLite file, made if it is not there. None keeps samples in memory.
        weeks: How many running weeks of samples count.
        variance: Of the week effects, in place of the fit's; a number, or a dict like `model`.
        rho: Their correlation from one week to the next, likewise.
        adopt: Move a store that has a different model to this one, as `adopt` does.
        timeout: The seconds to wait for another program's lock on the store.
    """

    def __init__(
        self,
        model: Model | Mapping[Any, Model],
        *,
        date: str = "date",
        by: str | Sequence[str] | None = None,
        store: str | os.PathLike[str] | None = None,
        weeks: int = 4,
        variance: _PerModel = None,
        rho: _PerModel = None,
        adopt: bool = False,
        timeout: float = 30.0,
    ) -> None:
        proposal = propose(model, date, by, weeks, variance, rho)
        self._settings = date, proposal.description["by"], weeks
        self._lock = threading.RLock()
        self._store = Store(store, timeout)
        self._archive = Archive(self._store, proposal)
        try:
            self._archive.open(adopt)
        except BaseException:
            self._store.close()
            raise

    def __repr__(self) -> str:
        where = repr(str(self._store.path)) if self._store.path else "memory"
        _, by, weeks = self._settings
        return f"<Calibrator over {weeks} weeks{f' by {by}' if by else ''}, stored in {where}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the store. Nothing waits to be written, so nothing is lost without this."""
        with self._lock:
            self._store.close()

    @property
    def revision(self) -> int:
        """The store's latest revision; 0 for a new one."""
        with self._lock:
            return self._store.latest()[0]

    def add(self, samples: Any, *, id: str = "sample") -> int:
        """Store a table of samples, all or none, and return the new revision.

        A sample whose `id` the store has replaces that one from this revision on.
        """
        source, archive = as_source(samples), self._archive
        ids, cells = ids_of(source, id), encoded(source)
        with self._lock:
            with self._store.transaction():
                last, model = archive.current()
                in_force = archive.model_revision(last, model)
                assessment = in_force.scheme.assess(source)
                self._store.write_samples(last + 1, model, ids, cells, assessment.readings())
            # Caveats come after the commit, so that a warning turned into an error loses nothing.
            warn_of_outliers(assessment, ids)
            in_force.warn_of_new_lookalikes(assessment.series)
            in_force.scheme.inspect(source)
        return last + 1

    def remove(self, ids: Any) -> int:
        """Withdraw one sample or several, all or none, and return the new revision."""
        several = isinstance(ids, Set) or (
            isinstance(ids, Iterable) and not hasattr(ids, "__len__")
        )
        names = ids_of(Source({"ids": list(ids) if several else ids}), "ids")
        with self._lock, self._store.transaction():
            last, model = self._archive.current()
            self._store.write_removal(last + 1, model, names)
        return last + 1

    def adopt(
        self,
        model: Model | Mapping[Any, Model],
        *,
        variance: _PerModel = None,
        rho: _PerModel = None,
    ) -> int:
        """Move to a refitted model, and return the revision from which it prices.

        The samples stay, and earlier revisions keep their own model. Adopting the model that is
        in force changes nothing.
        """
        proposal = propose(model, *self._settings, variance, rho)
        with self._lock:
            return self._archive.adopt(proposal)

    def predict(
        self,
        parcels: Any,
        *,
        as_of: int | None = None,
        mass: str | None = None,
        level: float = 0.95,
    ) -> Table:
        """A table of estimate, se, lower, upper, fixed, week_effect, week_effect_se and samples.

        `se` and the bounds are for the parcel's own value. `as_of` prices as an earlier revision
        did. `mass` names a column, and adds `volume`, which is that over the estimate.
        """
        check_level(level)
        archive, source = self._archive, as_source(parcels)
        with self._lock:
            revision, model = archive.current() if as_of is None else archive.earlier(as_of)
            columns = archive.model_revision(revision, model).price(source, revision, level)
        if mass is not None:
            columns["volume"] = _volumes(source, mass, columns["estimate"])
        return table_of(columns, columns.values())

    def backtest(
        self, history: Any, *, known: str | None = None, start: Any = None, level: float = 0.95
    ) -> Table:
        """A table of n, bias, rmse and coverage, for the fixed and the calibrated prediction.

        Each row of `history` is priced by its earlier rows alone; the store's samples are neither
        used nor changed. `known` names a column with the day on which each result arrived, if that
        is after its delivery. Rows before the date `start` calibrate, but are not scored.
        """
        check_level(level)
        return backtest(self._in_force()[1], as_source(history), known, start, level)

    def _in_force(self) -> tuple[int, Scheme]:
        """The latest revision, and how it prices."""
        with self._lock:
            revision, model = self._archive.current()
            return revision, self._archive.model_revision(revision, model).scheme

    def samples(self, *, as_of: int | None = None) -> Table:
        """The samples that count, with all their columns, each one's `id`, and the `revision`
        that added it. Dates come back as ISO text."""
        with self._lock:
            revision, _ = self._store.latest() if as_of is None else self._archive.earlier(as_of)
            samples = self._store.samples(revision)
        columns = {x: as_array(values) for x, values in decoded([x.cells for x in samples]).items()}
        added = {
            "id": np.array([x.id for x in samples], object),
            "revision": np.array([x.revision for x in samples], np.int64),
        }
        for name, values in added.items():
            while name in columns:
                name += "_"
            columns[name] = values
        return Table(columns)

    def revisions(self) -> Table:
        """A table of revision, time (UTC), action ("model", "add" or "remove"), the revision that
        brought in its model, and how many samples it added or removed."""
        with self._lock:
            revision, time, action, model, samples = zip(*self._store.revisions(), strict=True)
        times = np.array([text.removesuffix("Z") for text in time], "datetime64[us]")
        columns = {"action": action, "model": model, "samples": samples}
        return Table({"revision": revision, "time": times, **columns})


def _volumes(parcels: Source, column: str, densities: Floats) -> Floats:
    if not isinstance(column, str):
        raise TypeError(f"mass must be the name of a column, not {column!r}.")
    masses = parcels.numbers(column)
    if (row := first_true(masses < 0)) is not None:
        raise DataError(
            f"column {column!r} has the negative mass {masses[row]:g} in row "
            f"{parcels.position(row)}. Correct it, or set it to NaN to mark it as missing."
        )
    if (row := first_true(densities <= 0)) is not None:
        raise DataError(
            f"row {parcels.position(row)} has the predicted density {densities[row]:g}, which "
            "gives no volume. Check its inputs."
        )
    return masses / densities
