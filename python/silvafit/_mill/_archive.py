"""A store together with the models that this program has: which may price which revision."""

from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import ConvergenceWarning, DataError, DataWarning, FormulaError, silenced, warn
from .._mixed import MixedFit, refitted_at
from .._native import core
from .._records import decoded as decoded_model
from .._table import Factor, Source, loose_forms, warn_of_lookalikes
from ._cells import decoded
from ._database import StoreError
from ._fixed import FixedModel, Format1Equation
from ._identity import has_figures, is_better_optimum
from ._proposal import Proposal
from ._scheme import Scheme
from ._store import Readings, Store

_NO_READINGS = Readings([], [], [], [])


class ModelRevision:
    def __init__(self, model: int, scheme: Scheme) -> None:
        self.scheme = scheme
        self._ledger = core.SampleLedger()
        self._loaded = model - 1
        # With by= no sample has the empty label, so code 0 also serves a series without samples.
        self._codes = {"": 0}
        self._by_loose_form: dict[str, str] = {}

    def catch_up(self, store: Store, revision: int) -> None:
        """Read what was committed since the last call. After a failure it is unusable."""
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


class Archive:
    def __init__(self, store: Store, proposal: Proposal) -> None:
        self.store = store
        self._proposals = [proposal]
        self._model_revisions: dict[int, ModelRevision] = {}
        self._confirmed: int | None = None
        self._stamp: tuple[int, str, int] | None = None

    def open(self, adopt: bool) -> None:
        store, proposal = self.store, self._proposals[-1]
        if store.is_blank():
            with store.transaction():
                # Another process may have created it while this one waited.
                if store.is_blank():
                    store.write_model(0, proposal.description, proposal.files(), [], _NO_READINGS)
        *earlier, model = store.models() or [0]
        if self._difference(proposal, model) is None:
            return
        if adopt:
            self.adopt(proposal)
        elif self._conflict(proposal, model) is None:
            self._confirmed = model
            warn(
                f"{store.name} has the same formula and rows at a lower likelihood, so this fit is "
                "at a better optimum. The store keeps its own figures. To price with this fit from "
                "now on, call adopt(), or pass adopt=True.",
                DataWarning,
            )
        elif matching := [x for x in earlier if self._conflict(proposal, x) is None]:
            warn(
                f"{store.name} has moved on to a different model. This one came in at revision "
                f"{matching[-1]}, and can only price earlier revisions again, with as_of=.",
                DataWarning,
            )
        else:
            self.confirm(model)

    def confirm(self, model: int) -> None:
        """Refuse to go on unless this is the calibrator's own model."""
        if model != self._confirmed and (found := self._conflict(self._proposals[-1], model)):
            raise StoreError(
                f"{self.store.name} has had a different model since revision {model}: {found}. "
                "Open it with that model, or pass adopt=True to move it to this one, which keeps "
                "its samples and its earlier figures.",
                "model",
            )
        self._confirmed = model

    def adopt(self, proposal: Proposal) -> int:
        store = self.store
        with store.transaction():
            revision, model = store.latest()
            if self._difference(proposal, model):
                samples = store.samples(revision)
                readings = _reassessed(proposal, [sample.cells for sample in samples])
                revision += 1
                entries = [sample.entry for sample in samples]
                store.write_model(
                    revision, proposal.description, proposal.files(), entries, readings
                )
        self._proposals.append(proposal)
        self._confirmed = None
        return revision

    def current(self) -> tuple[int, int]:
        """The last revision and its model, which is the calibrator's own."""
        revision, model = self._latest()
        self.confirm(model)
        return revision, model

    def _latest(self) -> tuple[int, int]:
        """What was loaded is forgotten if the file has since been restored from a backup, which
        gives the same numbers to other revisions."""
        store = self.store
        if (stamp := store.last_stamp()) != self._stamp:
            store.check_format()
            if self._stamp is not None and not store.has_stamp(self._stamp):
                self._model_revisions.clear()
                self._confirmed = None
            self._stamp = stamp
        return stamp[0], stamp[2]

    def earlier(self, as_of: Any) -> tuple[int, int]:
        """A revision that exists, and its model."""
        latest, _ = self._latest()
        if isinstance(as_of, bool) or not isinstance(as_of, Integral):
            raise DataError(f"as_of must be a revision's number, as add() returns, not {as_of!r}.")
        if not 0 <= (revision := int(as_of)) <= latest:
            raise DataError(f"as_of is {revision}, but the store has the revisions 0 to {latest}.")
        return revision, self.store.model_at(revision)

    def model_revision(self, revision: int, model: int) -> ModelRevision:
        """Loaded up to that revision."""
        # One that fails or is interrupted while it loads is not put back.
        in_force = self._model_revisions.pop(model, None) or ModelRevision(
            model, self._scheme(model)
        )
        in_force.catch_up(self.store, revision)
        self._model_revisions[model] = in_force
        return in_force

    def _difference(self, proposal: Proposal, model: int, but: Sequence[str] = ()) -> str | None:
        try:
            return proposal.difference(self.store.description(model), but)
        except (KeyError, TypeError, IndexError) as error:
            raise self.store.damaged(f"model {model} cannot be read") from error

    def _conflict(self, proposal: Proposal, model: int) -> str | None:
        """A difference other than that of a better optimum."""
        if self._difference(proposal, model) is None:
            return None
        try:
            better = [key for key in proposal.models if self._improves(proposal, model, key)]
        except (KeyError, TypeError, IndexError, ValueError) as error:
            raise self.store.damaged(f"model {model} cannot be read") from error
        return self._difference(proposal, model, better)

    def _improves(self, proposal: Proposal, model: int, key: str) -> bool:
        fit, member = proposal.models[key], self.store.description(model)["members"].get(key)
        given = proposal.description["members"][key]["identity"]
        if not (member and isinstance(fit, MixedFit)):
            return False
        if not is_better_optimum(member["identity"], fit, given):
            return False
        if "equation" in member or not fit._keeps_rows:
            return True
        # The same rows give the stored fit again at its variances, and no others do.
        stored = decoded_model(self.store.model_files(model)[key])
        return _as_stored(member, fit, stored) is not None

    def _scheme(self, model: int) -> Scheme:
        description = self.store.description(model)
        members = description["members"]
        # Only format 1 has "equation".
        files = (
            {} if any("equation" in x for x in members.values()) else self.store.model_files(model)
        )
        fixed: dict[str, FixedModel] = {}
        for key, member in members.items():
            if "equation" not in member:
                try:
                    fixed[key] = FixedModel(decoded_model(files[key]), member["without"])
                except (KeyError, TypeError, ValueError) as error:
                    raise self.store.damaged(f"model {model} cannot be read") from error
            elif member["equation"] is not None:
                fixed[key] = Format1Equation(member["equation"])
            else:
                fixed[key] = self._fit_at_hand(model, key, member["identity"]["formula"])
        return Scheme(description, fixed)

    def _fit_at_hand(self, model: int, key: str, formula: str) -> FixedModel:
        """For a fit of which format 1 holds only the identity. It priced without any
        calibration."""
        for proposal in reversed(self._proposals):
            if self._conflict(proposal, model) is not None:
                continue
            fit, member = proposal.models[key], self.store.description(model)["members"][key]
            if not has_figures(member["identity"], fit):
                fit = _as_stored(member, fit, None)
            if fit is not None:
                without = proposal.description["members"][key]["without"]
                return FixedModel(getattr(fit, "_plain", fit), without)
        raise StoreError(
            f"that revision was priced by the model of revision {model}, a fit of {formula!r}, "
            f"which {self.store.name} cannot hold as an equation. Open the store with that fit, "
            "at the optimum that it had then.",
            "model",
        )


def _as_stored(member: dict[str, Any], fit: MixedFit, stored: MixedFit | None) -> MixedFit | None:
    """A fit's rows at the optimum of a store's member, if they give its figures there."""
    with suppress(DataError, FormulaError), silenced(DataWarning, ConvergenceWarning):
        if fit._keeps_rows:
            again = MixedFit(refitted_at(fit._estimate, stored._estimate if stored else None))
            return again if has_figures(member["identity"], again) else None
    return None


def _reassessed(proposal: Proposal, cells: list[str]) -> Readings:
    if not cells:
        return _NO_READINGS
    source = Source(decoded(cells, labels=proposal.description["by"]))
    members = proposal.description["members"]
    fixed = {key: FixedModel(x, members[key]["without"]) for key, x in proposal.models.items()}
    try:
        return Scheme(proposal.description, fixed).assess(source).readings()
    except DataError as error:
        raise DataError(
            f"the new model cannot use the store's samples, as samples() lists them: {error} "
            "Correct them with add() or withdraw them with remove(), and adopt it then."
        ) from error
