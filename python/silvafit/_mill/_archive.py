"""A store together with the models that this program has: which may price which revision."""

import json
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._arrays import Positions
from .._errors import ConvergenceWarning, DataError, DataWarning, FormulaError, silenced, warn
from .._formula import parse
from .._mixed import MixedFit, refitted_at
from .._records import decoded as decoded_model
from .._records import encoded as encoded_model
from .._table import Source
from ._cells import listed
from ._database import StoreError
from ._fixed import FixedModel, Format1Equation
from ._identity import has_figures, is_better_optimum
from ._in_force import InForce
from ._proposal import Proposal, week_terms
from ._samples import Samples
from ._scheme import Scheme
from ._store import Description, Entry, Store


class Archive:
    """Without a proposal it follows whichever model is in force."""

    def __init__(self, store: Store, proposal: Proposal | None) -> None:
        self.store = store
        self._follows = proposal is None
        self._proposals = [proposal] if proposal else []
        self._forget()

    def _forget(self) -> None:
        self._generation = self.store.generation
        self._models: dict[int, tuple[Description, dict[str, bytes]]] = {}
        self._in_force: dict[int, InForce] = {}
        self._samples = Samples()
        self._confirmed: int | None = None

    def open(self, adopt: bool) -> None:
        store = self.store
        if self._follows:
            with store:
                self.description(self.latest()[1])
            return
        proposal = self._proposals[-1]
        self._create(proposal)
        with store:
            last, model = self.latest()
            if self._difference(proposal, model) is None:
                self._confirmed = model
                return
            conflict = self._conflict(proposal, model)
            earlier = self._earlier_use(proposal, last) if conflict else None
            if not adopt and conflict and earlier is None:
                self.confirm(model)
        if adopt and earlier is not None:
            warn(
                f"adopt=True moves {store.name} back to the model that came in at revision "
                f"{earlier} and has since been replaced. If this program is outdated, open the "
                "store with Calibrator.open(), and adopt the newer model again.",
                DataWarning,
            )
        if adopt:
            self.adopt(proposal)
        elif conflict:
            warn(
                f"{store.name} has moved on to a different model. This one came in at revision "
                f"{earlier}, and can only price earlier revisions again, with as_of=. "
                "Calibrator.open() follows the model in force.",
                DataWarning,
            )
        else:
            self._confirmed = model
            warn(
                f"{store.name} has the same formula and rows at a lower likelihood, so this fit is "
                "at a better optimum. The store keeps its own figures. To price with this fit from "
                "now on, call adopt().",
                DataWarning,
            )

    def _create(self, proposal: Proposal) -> None:
        store = self.store
        with store:
            if not store.is_blank():
                return
        files = proposal.files()
        if store.was_empty:
            # Another process may have just made the file, and be about to fill it.
            time.sleep(0.25)
        with store.transaction():
            if not store.is_blank():
                return
            if store.was_empty:
                warn(
                    f"{store.name} exists but is empty, and becomes a new store with no samples. "
                    "If it had some, restore a backup. Calibrator.open() never makes a store.",
                    DataWarning,
                )
            store.create_tables()
            store.append(-1, "model", model=(proposal.description, files))

    def _earlier_use(self, proposal: Proposal, last: int) -> int | None:
        earlier = self.store.models(last)[1:]
        return next((x for x in earlier if self._conflict(proposal, x) is None), None)

    def confirm(self, model: int) -> None:
        """Refuse to go on unless this is the calibrator's own model."""
        if self._follows or model == self._confirmed:
            return
        if found := self._conflict(self._proposals[-1], model):
            raise StoreError(
                f"{self.store.name} has had a different model since revision {model}: {found}. "
                "Open it with Calibrator.open(), which needs no model and follows the one in force."
                + " To move it to this one, call adopt() on that."
                * (self._earlier_use(self._proposals[-1], model) is None),
                "model",
            )
        self._confirmed = model

    def adopt(self, proposal: Proposal) -> int:
        store, files = self.store, proposal.files()
        with store.transaction():
            revision, model = self.latest()
            changed = self._difference(proposal, model)
            if changed:
                proposal.warn_of_ended_overrides(self.description(model))
                readings = _reassessed(proposal, self.samples(revision).counted(revision))
            self.prepare_to_write(revision, proposal)
            if changed:
                content = proposal.description, files
                revision = store.append(revision, "model", model=content, readings=readings)
        with store:
            self._proposals.append(proposal)
            self._confirmed = None
        return revision

    def prepare_to_write(self, last: int, *proposals: Proposal) -> None:
        """Move a store of format 1, and give it any fit at hand of which it has only the
        identity."""
        files = []
        for model in self.store.models(last) if self._proposals or proposals else ():
            for key, member in self.description(model)["members"].items():
                if member.get("equation", "") is not None or key in self._files(model):
                    continue
                if fit := self._fit_at_hand(model, key, [*self._proposals, *proposals]):
                    files.append((model, key, encoded_model(fit, False, subclasses=True)))
        self.store.move_to_latest_format(last, files)

    def latest(self) -> tuple[int, int]:
        """The last revision and its model. What was loaded is forgotten if the file has since been
        restored from a backup, which gives the same numbers to other revisions."""
        found = self.store.latest()
        if self._generation != self.store.generation:
            self._forget()
        return found

    def current(self) -> tuple[int, int]:
        """The same, if the calibrator may use that model."""
        revision, model = self.latest()
        self.confirm(model)
        return revision, model

    def description(self, model: int) -> Description:
        if model not in self._models:
            self._models[model] = self.store.model(model)
        return self._models[model][0]

    def _files(self, model: int) -> dict[str, bytes]:
        """Read again while one is lacking, since any process may supply it."""
        members = self.description(model)["members"]
        if any(
            not x.get("equation") and key not in self._models[model][1]
            for key, x in members.items()
        ):
            self._models[model] = self.store.model(model)
        return self._models[model][1]

    def samples(self, revision: int) -> Samples:
        """Loaded up to that revision."""
        self._samples.catch_up(self.store, revision)
        return self._samples

    def in_force(self, revision: int, model: int) -> InForce:
        """Loaded up to that revision."""
        # One that fails or is interrupted while it loads is not put back.
        found = self._in_force.pop(model, None) or InForce(model, self.scheme(model))
        found.catch_up(self.store, revision)
        self._in_force[model] = found
        return found

    def _difference(self, proposal: Proposal, model: int, but: Sequence[str] = ()) -> str | None:
        with self.store.reading(f"model {model}"):
            return proposal.difference(self.description(model), but)

    def _conflict(self, proposal: Proposal, model: int) -> str | None:
        """A difference other than that of a better optimum."""
        if self._difference(proposal, model) is None:
            return None
        with self.store.reading(f"model {model}"):
            better = [key for key in proposal.models if self._improves(proposal, model, key)]
        return self._difference(proposal, model, better)

    def _improves(self, proposal: Proposal, model: int, key: str) -> bool:
        fit, member = proposal.models[key], self.description(model)["members"].get(key)
        given = proposal.description["members"][key]["identity"]
        if not (member and isinstance(fit, MixedFit)):
            return False
        if not is_better_optimum(member["identity"], fit, given):
            return False
        if key not in self._files(model) or not fit._keeps_rows:
            return True
        # The same rows give the stored fit again at its variances, and no others do.
        return _as_stored(member, fit, decoded_model(self._files(model)[key])) is not None

    def scheme(self, model: int) -> Scheme:
        fixed: dict[str, FixedModel] = {}
        by_file: dict[bytes, FixedModel] = {}
        with self.store.reading(f"model {model}"):
            description, files = self.description(model), self._files(model)
            for key, member in description["members"].items():
                if "equation" in member:
                    fixed[key] = self._of_format_1(model, key, files.get(key))
                elif (known := by_file.get(files[key])) is not None:
                    fixed[key] = known
                else:
                    found = FixedModel(decoded_model(files[key]), member["without"])
                    fixed[key] = by_file[files[key]] = found
            return Scheme(description, fixed)

    def _of_format_1(self, model: int, key: str, file: bytes | None) -> FixedModel:
        description = self.description(model)
        member = description["members"][key]
        if member["equation"] is not None:
            return Format1Equation(json.dumps(member["equation"]))
        fit = decoded_model(file) if file else self._fit_at_hand(model, key, self._proposals)
        formula = member["identity"]["formula"]
        if fit is None:
            raise StoreError(
                f"{self.store.name} has from format 1 only the identity of the model of revision "
                f"{model}, a fit of {formula!r}. Open the store with that fit, at the optimum that "
                "it had then, and write once: add samples, or adopt() the model that is in force. "
                "The store then keeps the fit.",
                "model",
            )
        if not has_figures(member["identity"], fit):
            raise self.store.damaged(f"model {model} has another's file")
        terms = week_terms(parse(formula).terms, description["by"])
        return FixedModel(fit, [term.label for term in terms])

    def _fit_at_hand(self, model: int, key: str, proposals: list[Proposal]) -> MixedFit | None:
        """For a fit of which format 1 holds only the identity. It priced without any
        calibration."""
        member = self.description(model)["members"][key]
        for proposal in reversed(proposals):
            if self._conflict(proposal, model) is not None:
                continue
            fit = proposal.models[key]
            if not has_figures(member["identity"], fit):
                fit = _as_stored(member, fit, None)
            if fit is not None:
                plain: MixedFit = getattr(fit, "_plain", fit)
                return plain
        return None


def _as_stored(
    member: Mapping[str, Any], fit: MixedFit, stored: MixedFit | None
) -> MixedFit | None:
    """A fit's rows at the optimum of a store's member, if they give its figures there."""
    with suppress(DataError, FormulaError), silenced(DataWarning, ConvergenceWarning):
        if fit._keeps_rows:
            again = MixedFit(refitted_at(fit._estimate, stored._estimate if stored else None))
            return again if has_figures(member["identity"], again) else None
    return None


def _reassessed(proposal: Proposal, samples: list[Entry]) -> list[tuple[Any, ...]]:
    """The readings of the samples that a new model can use."""
    if not samples:
        return []
    members = proposal.description["members"]
    fixed = {key: FixedModel(x, members[key]["without"]) for key, x in proposal.models.items()}
    scheme = Scheme(proposal.description, fixed)
    source = scheme.reread([x.cells or "" for x in samples])
    faults: list[DataError] = []
    readings = _usable(scheme, source, np.arange(source.n), faults)
    if not readings:
        raise DataError(
            f"the new model cannot use the store's samples, as samples() lists them: {faults[0]} "
            "Correct them with add() or withdraw them with remove(), and adopt it then."
        ) from faults[0]
    if left_out := [x for row, x in enumerate(samples) if row not in readings]:
        warn(
            f"the new model cannot use {len(left_out):,} of the store's {len(samples):,} samples, "
            f"which stay in the store but calibrate nothing under it: "
            f"{listed(repr(x.id) for x in left_out)}. Add any recent ones again with what they "
            f"lack. As samples() lists them, {faults[0]}",
            DataWarning,
        )
    return [(samples[row].entry, *reading) for row, reading in sorted(readings.items())]


def _usable(
    scheme: Scheme, source: Source, rows: Positions, faults: list[DataError]
) -> dict[int, tuple[Any, ...]]:
    """By row. Incomplete rows go at once, and others are found by halving."""
    some = source.take(rows)
    try:
        return dict(zip(rows.tolist(), scheme.assess(some).readings(), strict=True))
    except DataError as error:
        faults += [error] * (not faults)
    parts = np.array_split(rows, 2) if len(rows) > 1 else []
    with suppress(DataError):
        filled = some.with_columns({x: None for x in scheme.inputs if x not in some})
        if (gaps := scheme.gaps(filled)).any():
            parts = [rows[~gaps]]
    found = (_usable(scheme, source, part, faults) for part in parts if len(part))
    return {row: reading for own in found for row, reading in own.items()}
