"""The mill's calibrator."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._arrays import Array, Floats, Positions, first_true
from .._drawn import Drawn
from .._errors import DataError, DataWarning, check_flags, warn
from .._model import Model, check_choice, check_level, interval_columns
from .._table import Source, Table, as_source, level_name, table_of
from ._archive import Archive
from ._as_of import revision_of, revisions_of
from ._backtest import backtest
from ._backup import write_backup
from ._cells import as_array, decoded, encoded, ids_of, listed, require_complete
from ._database import StoreError, checked_path
from ._in_force import InForce
from ._proposal import Proposal, column_names, propose, settings_of
from ._scheme import Scheme, check_outliers
from ._snapshot import Snapshot
from ._store import Store
from ._total import Groups, variances

_PerModel = float | Mapping[Any, float] | None
# The rows that one of the store's models prices, those parcels, and their revisions.
_Priced = tuple[InForce, Positions | slice, Source, int | Array]


class Calibrator(Drawn):
    """A fixed model, corrected for each parcel by the samples of the weeks before it.

    This makes a store; `Calibrator.open` opens one. Threads may share a calibrator, and processes
    a store.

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
        timezone: Such as "Europe/Helsinki". It gives the day of a time that has a zone.
        scheme: "running" weeks count back from the delivery, as in the paper. "calendar" groups
            the same samples by the Monday weeks that the model was fitted to.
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
        timezone: str | None = None,
        scheme: str = "running",
    ) -> None:
        check_flags(adopt=adopt)
        proposal = propose(model, variance, rho, date, by, weeks, timezone, scheme)
        self._open(Store(store, timeout, True), proposal, adopt)

    @classmethod
    def open(cls, path: str | os.PathLike[str], *, timeout: float = 30.0) -> Self:
        """Open a store that exists. It needs no model, and follows the one in force, whichever
        process adopts it."""
        mill = cls.__new__(cls)
        mill._open(Store(checked_path(path, "path"), timeout, False), None, False)
        return mill

    def _open(self, store: Store, proposal: Proposal | None, adopt: bool) -> None:
        self._store, self._archive = store, Archive(store, proposal)
        self._settings = proposal and settings_of(proposal.description)
        try:
            self._archive.open(adopt)
        except BaseException:
            self.close()
            raise

    def __repr__(self) -> str:
        where = repr(str(self._store.path)) if self._store.path else "memory"
        if not self._settings:
            return f"<Calibrator stored in {where}>"
        by, weeks = self._settings["by"], self._settings["weeks"]
        return f"<Calibrator over {weeks} weeks{f' by {by}' if by else ''}, stored in {where}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the store. Nothing waits to be written, so nothing is lost without this."""
        with self._store:
            self._store.close()

    @property
    def revision(self) -> int:
        """The store's latest revision; 0 for a new one."""
        with self._store:
            return self._archive.latest()[0]

    def add(
        self,
        samples: Any,
        *,
        id: str | Sequence[str] = "sample",
        batch: str | None = None,
        replace: bool = True,
        outliers: str = "warn",
    ) -> int:
        """Store a table of samples, all or none, and return the new revision.

        `id` names one column or several. A sample whose id the store has replaces that one from
        this revision on, or with `replace=False` is refused. `batch` names the delivery: the same
        name and rows again change nothing and return its revision, and other rows are refused.
        `outliers="refuse"` refuses a sample over five standard deviations from its prediction.
        Warnings come first, so one that is turned into an error leaves the store as it was.
        """
        check_choice("outliers", outliers, ("warn", "refuse"))
        check_flags(replace=replace)
        store, archive, batch = self._store, self._archive, _batch_name(batch)
        given = as_source(samples)
        ids, cells = ids_of(given, column_names(id, "id")), encoded(given)
        with store.transaction():
            last, model = archive.current()
            in_force, known = archive.in_force(last, model), archive.samples(last)
            scheme = in_force.scheme
            source = scheme.read(samples, given)
            entries = known.next_entries(ids, cells if source is given else encoded(source))
            for earlier in store.history(last) if batch else ():
                if earlier.batch == batch:
                    known.check_resent(earlier, entries, source)
                    return earlier.number
            if not replace and (rows := [row for row, x in enumerate(entries) if x.replaces]):
                named = listed(f"{ids[row]!r} in row {source.position(row)}" for row in rows)
                raise DataError(
                    f"the store already has {len(rows):,} of these ids: {named}. None was added. "
                    "To correct samples pass replace=True; if they are others, give id= a column "
                    "that tells them apart."
                )
            assessment = scheme.assess(source)
            check_outliers(assessment, source, ids, outliers == "refuse")
            in_force.warn_of_new_lookalikes(assessment.series)
            priced = {
                x
                for own, _, share in scheme.shares(source)
                for x in scheme.sample_columns(own, share)
            }
            known.warn_of_slips(entries, source, scheme.label_columns, priced)
            scheme.inspect(source)
            readings = [(x.entry, *y) for x, y in zip(entries, assessment.readings(), strict=True)]
            archive.prepare_to_write(last)
            return store.append(last, "add", entries=entries, readings=readings, batch=batch)

    def remove(self, ids: Any, *, id: str | Sequence[str] | None = None) -> int:
        """Withdraw one sample or several, all or none, and return the new revision.

        An id of several columns is a tuple in a list, or text as `samples` shows it. With `id`,
        `ids` is a table that has those columns.
        """
        names = _ids(ids) if id is None else ids_of(as_source(ids), column_names(id, "id"))
        with self._store.transaction():
            last, _ = self._archive.current()
            entries = self._archive.samples(last).next_entries(names, [None] * len(names))
            if rows := [row for row, x in enumerate(entries) if not x.replaces]:
                raise DataError(
                    f"the store has no sample {names[rows[0]]!r} (row {rows[0]} of ids), so none "
                    "was removed. It was never added, or is already removed; samples() lists the "
                    "others."
                )
            self._archive.prepare_to_write(last)
            return self._store.append(last, "remove", entries=entries)

    def adopt(
        self,
        model: Model | Mapping[Any, Model],
        *,
        variance: _PerModel = None,
        rho: _PerModel = None,
    ) -> int:
        """Move to a refitted model, and return the revision from which it prices.

        The samples stay, and earlier revisions keep their own model. Samples that the new model
        cannot use calibrate nothing under it, with a warning. A `variance` or `rho` that was given
        earlier ends, with a warning. Adopting the model that is in force changes nothing.
        """
        archive = self._archive
        with self._store:
            settings = self._settings or settings_of(archive.description(archive.latest()[1]))
        return archive.adopt(propose(model, variance, rho, **settings))

    def predict(
        self,
        parcels: Any,
        *,
        as_of: Any = None,
        mass: str | None = None,
        level: float = 0.95,
        min_samples: int = 0,
    ) -> Table:
        """A table of estimate, se, lower, upper, fixed, week_effect, week_effect_se and samples.

        `se` and the bounds are for the parcel's own value. `as_of` prices as an earlier revision
        did: it is a revision, a stamp, a time (in UTC unless it has a zone), or the name of a
        column of those. `mass` names a column, and adds `volume`, which is that over the estimate.
        Parcels with fewer than `min_samples` are named in a warning.
        """
        source = as_source(parcels)
        with self._store:
            columns, _ = self._price(parcels, source, as_of, level, min_samples)
        if mass is not None:
            columns["volume"] = _volumes(source, mass, columns["estimate"])
        return table_of(columns, columns.values())

    def total(
        self,
        parcels: Any,
        mass: str = "kg",
        by: str | Sequence[str] | None = None,
        as_of: Any = None,
        level: float = 0.95,
        *,
        min_samples: int = 0,
    ) -> Table:
        """A table of the columns `by`, parcels, mass, volume, se, lower and upper.

        `volume` is the sum of `predict`'s. Its error allows for all that parcels share: the
        coefficients, the calendar weeks' effects and the samples. Every parcel must be complete.
        """
        source = as_source(parcels)
        groups = Groups(source, column_names(by, "by"))
        (own, shared), df = np.zeros((2, groups.count)), np.full(groups.count, np.inf)
        with self._store:
            columns, parts = self._price(parcels, source, as_of, level, min_samples)
            volumes = _volumes(source, mass, columns["estimate"])
            require_complete(source, [mass], "parcel")
            slopes = volumes / columns["estimate"]
            for in_force, rows, some, revisions in parts if source.n else ():
                require_complete(
                    some, in_force.scheme.inputs[:1] + in_force.scheme.label_columns, "parcel"
                )
                for member, places, share in in_force.scheme.shares(some):
                    require_complete(share, member.fixed.columns(share), "parcel")
                    codes = groups.codes[rows][places]
                    df[codes] = np.minimum(df[codes], member.df)
                entries = self._archive.samples(int(np.max(revisions))).entries
                asked = some, revisions, slopes[rows], groups.codes[rows], groups.count
                found = variances(in_force, entries, *asked)
                # How two models' errors go together is not known, so they are taken at their worst.
                own, shared = own + found[0], shared + np.sqrt(np.maximum(found[1], 0))
        bounds = interval_columns(groups.sums(volumes), own + shared**2, level, df)
        counts = np.bincount(groups.codes, minlength=groups.count)
        sums = {"parcels": counts, "mass": groups.sums(source.numbers(mass))}
        return groups.table(sums | {"volume": bounds.pop("estimate")} | bounds)

    def _price(
        self, data: Any, source: Source, as_of: Any, level: float, min_samples: int
    ) -> tuple[dict[str, Array], list[_Priced]]:
        check_level(level)
        if type(min_samples) is not int or min_samples < 0:
            _check_count(min_samples)
        parts = self._by_model(data, source, as_of)
        in_force, _, parcels, revisions = parts[0]
        columns = in_force.price(parcels, revisions, level)
        if len(parts) > 1:
            prices = [columns, *(x.price(some, at, level) for x, _, some, at in parts[1:])]
            order = np.argsort(np.r_[tuple(x[1] for x in parts)])
            columns = {name: np.concatenate([x[name] for x in prices])[order] for name in columns}
        if min_samples and len(rows := np.flatnonzero(columns["samples"] < min_samples)):
            named = (f"row {source.position(x)} has {columns['samples'][x]}" for x in rows.tolist())
            warn(
                f"{len(rows):,} of {source.n:,} parcels have fewer than {min_samples:,} samples in "
                f"the weeks before them: {listed(named)}. Their prices lean on the fixed model.",
                DataWarning,
            )
        return columns, parts

    def _by_model(self, data: Any, source: Source, as_of: Any) -> list[_Priced]:
        store, archive = self._store, self._archive
        revision, model = archive.latest()
        if as_of is None:
            archive.confirm(model)
        elif isinstance(asked := revisions_of(store, revision, as_of, data, source), int):
            revision, model = asked, store.revision(asked).model
        elif source.n:
            distinct, places = np.unique(asked, return_inverse=True)
            models, parts = np.array([store.revision(x).model for x in distinct.tolist()]), []
            for model in np.unique(models).tolist():
                rows: Any = np.flatnonzero(models[places] == model)
                in_force = archive.in_force(int(asked[rows].max()), model)
                some = in_force.scheme.read(data, source).take(rows)
                parts.append((in_force, rows, some, asked[rows]))
            return parts
        in_force = archive.in_force(revision, model)
        return [(in_force, slice(None), in_force.scheme.read(data, source), revision)]

    def _revision(self, as_of: Any) -> int:
        last, _ = self._archive.latest()
        return last if as_of is None else revision_of(self._store, last, as_of)

    def stamp(self, as_of: Any = None) -> str:
        """Text for an invoice: a revision, by default the latest, and a hash of the history up to
        it. As `as_of` it names that revision, and a store with another history refuses it."""
        with self._store:
            return self._store.sealed(self._revision(as_of)).stamp

    def snapshot(self, as_of: Any = None) -> Model:
        """A model that prices as a revision does, by default the latest, and needs no store.

        Its `interval(parcels, kind="prediction")` is `predict`'s, and its file opens in C.
        """
        store = self._store
        with store:
            revision = self._archive.current()[0] if as_of is None else self._revision(as_of)
            in_force = self._archive.in_force(revision, store.revision(revision).model)
            return Snapshot.of(in_force, revision, store.sealed(revision).stamp)

    def verify(self) -> None:
        """Read the whole store, and check every row against its checksum. Damage is a
        `StoreError`, with the last good revision."""
        with self._store:
            self._store.verify()
            archive = Archive(self._store, None)
            for model in self._store.models(archive.latest()[0]):
                try:
                    archive.scheme(model)
                except StoreError as error:
                    if error.reason != "model":
                        raise

    def backup(self, path: str | os.PathLike[str]) -> None:
        """Write a verified copy of the store, whole or not at all, while others go on writing.

        It replaces an earlier backup of this store, and refuses any other file that is not empty.
        """
        write_backup(self._store, checked_path(path, "path"))

    def backtest(
        self,
        history: Any,
        *,
        known: str | None = None,
        start: Any = None,
        level: float = 0.95,
        by: str | Sequence[str] | None = None,
    ) -> Table:
        """A table of n, bias, rmse and coverage, for the fixed and the calibrated prediction.

        Each row of `history` is priced by its earlier rows alone; the store's samples are neither
        used nor changed. `known` names a column with the day on which each result arrived, if that
        is after its delivery. Rows before the date `start` calibrate, but are not scored. `by`
        gives the two rows for each group of these columns.
        """
        check_level(level)
        scheme = self._in_force()[1]
        source = scheme.read(history, as_source(history), *[known] if known else [])
        return backtest(scheme, source, known, start, level, column_names(by, "by"))

    def _in_force(self) -> tuple[int, Scheme]:
        """The latest revision, and how it prices."""
        with self._store:
            revision, model = self._archive.current()
            return revision, self._archive.in_force(revision, model).scheme

    def samples(self, *, as_of: Any = None) -> Table:
        """The samples that count, with all their columns, each one's `id`, and the `revision`
        that added it. Dates come back as ISO text."""
        with self._store:
            revision = self._revision(as_of)
            samples = self._archive.samples(revision).counted(revision)
            with self._store.reading("its samples"):
                table = decoded([x.cells or "" for x in samples])
        columns = {name: as_array(values) for name, values in table.items()}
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
        brought in its model, how many samples it added or removed, its batch and its stamp."""
        with self._store:
            history = self._store.history(self._archive.latest()[0]).copy()
        revision, time, action, model, samples, batch, *_ = zip(*history, strict=True)
        times = np.array([text.removesuffix("Z") for text in time], "datetime64[us]")
        columns = {"action": action, "model": model, "samples": samples}
        names: dict[str, Any] = {
            "batch": np.array(batch, object),
            "stamp": [x.stamp for x in history],
        }
        return Table({"revision": revision, "time": times, **columns, **names})


def _batch_name(batch: Any) -> str | None:
    if batch is None:
        return None
    named = isinstance(batch, str | Integral | datetime.date | np.datetime64)
    if not named or isinstance(batch, bool) or not (name := level_name(batch)).strip():
        raise TypeError(f"batch must be a name, such as a file's or a date, not {batch!r}.")
    return name.encode(errors="backslashreplace").decode()


def _ids(given: Any) -> list[str]:
    several = isinstance(given, Set) or (
        isinstance(given, Iterable) and not hasattr(given, "__len__")
    )
    given = list(given) if several else given
    columns = {"ids": given}
    if isinstance(given, list | tuple) and given and all(isinstance(x, tuple) for x in given):
        if len(set(map(len, given))) > 1:
            raise DataError("the tuples in ids must all have one value for each column of the id.")
        columns = {f"ids[{k}]": x for k, x in enumerate(zip(*given, strict=True))}
    return ids_of(Source(columns), list(columns))


def _check_count(count: Any) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 0:
        raise ValueError(f"min_samples must be a whole number, zero or more, not {count!r}.")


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
