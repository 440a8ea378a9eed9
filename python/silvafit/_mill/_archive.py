"""A store together with the models that this program has: which may price which revision."""

from numbers import Integral
from typing import Any

from .._errors import DataError, DataWarning, warn
from .._records import decoded as decoded_model
from .._table import Source
from ._cells import decoded
from ._era import Era
from ._failures import StoreError
from ._fixed import FixedModel, Format1Equation
from ._proposal import Proposal
from ._scheme import Scheme
from ._store import Readings, Store

_NO_READINGS = Readings([], [], [], [])


class Archive:
    def __init__(self, store: Store, proposal: Proposal) -> None:
        self.store = store
        self._proposals = [proposal]
        self._eras: dict[int, Era] = {}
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
        elif own := [x for x in earlier if self._difference(proposal, x) is None]:
            warn(
                f"{store.name} has moved on to a different model. This one came in at revision "
                f"{own[-1]}, and can only price earlier revisions again, with as_of=.",
                DataWarning,
            )
        else:
            self.confirm(model)

    def confirm(self, model: int) -> None:
        """Refuse to go on unless this is the calibrator's own model."""
        if model != self._confirmed and (found := self._difference(self._proposals[-1], model)):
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
                self._eras.clear()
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

    def era(self, revision: int, model: int) -> Era:
        """Loaded up to that revision."""
        # An era that fails or is interrupted while it loads is not put back.
        era = self._eras.pop(model, None) or Era(model, self._scheme(model))
        era.catch_up(self.store, revision)
        self._eras[model] = era
        return era

    def _difference(self, proposal: Proposal, model: int) -> str | None:
        try:
            return proposal.difference(self.store.description(model))
        except (KeyError, TypeError, IndexError) as error:
            raise self.store.damaged(f"model {model} cannot be read") from error

    def _scheme(self, model: int) -> Scheme:
        description = self.store.description(model)
        members = description["members"]
        # Only format 1 has "equation".
        files = (
            {} if any("equation" in x for x in members.values()) else self.store.model_files(model)
        )
        fixed: dict[str, FixedModel] = {}
        for key, own in members.items():
            if "equation" not in own:
                try:
                    fixed[key] = FixedModel(decoded_model(files[key]), own["without"])
                except (KeyError, TypeError, ValueError) as error:
                    raise self.store.damaged(f"model {model} cannot be read") from error
            elif own["equation"] is not None:
                fixed[key] = Format1Equation(own["equation"])
            else:
                fixed[key] = self._fit_at_hand(model, key, own["identity"]["formula"])
        return Scheme(description, fixed)

    def _fit_at_hand(self, model: int, key: str, formula: str) -> FixedModel:
        """For a fit of which format 1 holds only the identity. It priced without any
        calibration."""
        for proposal in reversed(self._proposals):
            if self._difference(proposal, model) is None:
                fit, member = proposal.models[key], proposal.description["members"][key]
                return FixedModel(getattr(fit, "_plain", fit), member["without"])
        raise StoreError(
            f"that revision was priced by the model of revision {model}, a fit of {formula!r}, "
            f"which {self.store.name} cannot hold as an equation. Open the store with that fit.",
            "model",
        )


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
