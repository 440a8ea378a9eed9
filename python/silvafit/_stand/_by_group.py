"""A model for each species, or for each label of any other column."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._design import GROUPING, Grouping, Rows
from .._errors import DataError
from .._formula import Column
from .._model import IDENTITY, Budget, Composite, Model, passed
from .._records import FLAG, MODEL, WHOLE, Derived, Many, Maybe, Record, require
from .._simulation import Simulator
from .._table import Source, level_name

_STRETCH = 0.01


def by_group(column: str, models: Mapping[Any, Model], *, default: Model | None = None) -> Model:
    """A model that predicts each row by the model of its label in `column`.

    Labels with the same model share its error, and different models' errors are independent. A
    label with no model is an error, unless there is a `default`. If the models' left sides differ,
    its own scale is the original one.
    """
    given: list[Any] = (
        [*models.values(), *[default] * (default is not None)]
        if isinstance(models, Mapping)
        else []
    )
    if not (
        isinstance(column, str) and given and models and all(isinstance(x, Model) for x in given)
    ):
        raise TypeError(
            "by_group takes a column's name and a dict of models by label, as in "
            "by_group('species', {'oak': oak, 'ash': ash})."
        )
    labels = tuple(map(level_name, models))
    if len(set(labels)) < len(labels):
        raise DataError("the models name one label twice, as 7 and '7' do.")
    places = {model: place for place, model in enumerate(dict.fromkeys(given))}
    return ByGroup(
        Grouping((Column(column),), labels),
        tuple(places),
        tuple(places[x] for x in models.values()),
        None if default is None else places[default],
    )


class ByGroup(Composite):
    """`choices` has the place among `models` of each level's own, and `default` of any other's."""

    _stretched: tuple[Model | None, float] = None, 1.0

    def __init__(
        self,
        grouping: Grouping,
        models: Sequence[Model],
        choices: Sequence[int],
        default: int | None,
    ) -> None:
        complete = len(choices) == grouping.size and len(grouping.variables) == 1
        require(complete and max(*choices, default or 0) < len(models), "a label has no model")
        if len(responses := dict.fromkeys(x.response for x in models)) > 1:
            raise DataError(
                f"the models predict different things: {', '.join(map(repr, responses))}. Give "
                "them one response, in their formulas or as in model.times(1, response='mass')."
            )
        self._grouping, self._models = grouping, models
        self._choices, self._default = choices, default
        self._original = len({x._transform for x in models}) > 1
        self._transform = IDENTITY if self._original else models[0]._transform
        self._df = min(x._df for x in models)
        self._unreported = tuple(dict.fromkeys(part for x in models for part in x._unreported))
        self._ranges = {
            x: (min(low for low, _ in bounds), max(high for _, high in bounds))
            for x in dict.fromkeys(x for model in models for x in model._ranges)
            if (bounds := [model._ranges[x] for model in models if x in model._ranges])
        }

    def __repr__(self) -> str:
        labels = ", ".join(self._grouping.levels[:8]) + ", ..." * (self._grouping.size > 8)
        default = "" if self._default is None else ", and a default"
        return f"<by_group of {self.response} by {self._grouping.label!r}: {labels}{default}>"

    @property
    def response(self) -> str:
        return self._models[0].response

    @property
    def _members(self) -> Sequence[Model]:
        return self._models

    def _inputs(self, random: bool) -> Iterable[str]:
        return [self._grouping.label, *(x for model in self._models for x in model._inputs(random))]

    def _random_groupings(self) -> Iterable[Grouping]:
        """A misspelt label would get the default model in silence."""
        return [self._grouping, *super()._random_groupings()]

    def _with(self, models: Sequence[Model]) -> "ByGroup":
        return ByGroup(self._grouping, models, self._choices, self._default)

    def _component_models(self) -> Mapping[str, Model]:
        parts = [model._component_models() for model in self._models]
        if any(x.keys() != parts[0].keys() for x in parts):
            return {}
        return {name: self._with([x[name] for x in parts]) for name in parts[0]}

    def _neighbours(self) -> Iterator[Model]:
        """For each member that was estimated, two in which all its errors are a little smaller and
        larger, which tell its share of a variance; and then its own."""
        for place, model in self._estimated():
            for factor in 1 - _STRETCH, 1 + _STRETCH:
                stretched = copy.copy(self)
                stretched._stretched = model, factor
                yield stretched
            for moved in model._neighbours():
                yield self._with([*self._models[:place], moved, *self._models[place + 1 :]])

    def _estimated(self) -> list[tuple[int, Model]]:
        return [(place, x) for place, x in enumerate(self._models) if np.isfinite(x._df)]

    def _satterthwaite(self, variances: Floats) -> Floats:
        """Welch's, for a sum of the members' independent variances."""
        whole, inverse, first = variances[:, :1], np.full(len(variances), 1e-300), 1
        for _, model in self._estimated():
            count = 2 + sum(1 for _ in model._neighbours())
            changes = variances[:, first : (first := first + count)] - whole
            own = (changes[:, 1:2] - changes[:, :1]) / (2 * _STRETCH)
            if (used := own[:, 0] > 1e-9 * whole[:, 0]).any():
                df = model._satterthwaite(np.hstack([own, own + changes[:, 2:]])[used])
                inverse[used] += np.square(own[used, 0] / whole[used, 0]) / df
        return np.asarray(1 / inverse)

    def _shares(self, source: Source) -> Iterator[tuple[Model, Positions]]:
        """Each model that has rows, with their places."""
        codes = self._grouping.codes(Rows(source))
        chosen = np.array([*self._choices, self._default or 0])[np.maximum(codes, -1)]
        for place, model in enumerate(self._models):
            if len(places := np.flatnonzero(chosen == place)):
                yield model, places

    def _refuse_overlap(self) -> None:
        uses = Counter(x for model in self._models for x in set(_leaves(model)))
        if shared := [x for x, count in uses.items() if count > 1]:
            raise DataError(
                f"several of by_group's models are built on {shared[0]!r}, so their errors are not "
                "independent, as totals and draws need. Put that model outside, as in "
                "chain(heights, by_group(...)) or by_group(...).times('factor')."
            )

    def _lacks_variance(self, source: Source, random: bool) -> Flags:
        lacking = np.zeros(source.n, bool)
        for model, places in self._shares(source):
            lacking[places] = model._lacks_variance(source.take(places), random)
        return lacking

    def _warn_left_out(self, source: Source, kind: str) -> None:
        for model, places in self._shares(source):
            model._warn_left_out(source.take(places), kind)

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        self._refuse_overlap()
        mean, parts = np.zeros(source.n), []
        for model, places in self._shares(source):
            # Neighbours ask again for the members that they do not change.
            if (
                key := ("budget", self._grouping, model, repr(random), correction)
            ) not in source.cache:
                source.cache[key] = model._budget(source.take(places), random, correction)
            own, (chosen, factor) = source.cache[key], self._stretched
            mean[places], slope = own.mean, factor**0.5 if model is chosen else 1.0
            parts.append(
                [passed(x, slope, places) for x in (own.model, own.residual, own.measurement)]
            )
        return Budget(
            mean, *([x for errors in part for x in errors] for part in zip(*parts, strict=True))
        )

    def _draw(self, simulator: Simulator) -> Any:
        return self._chosen(simulator, True)

    def _draw_on_model_scale(self, simulator: Simulator) -> Any:
        return self._chosen(simulator, self._original)

    def _chosen(self, simulator: Simulator, original: bool) -> Any:
        self._refuse_overlap()
        source, drawn = simulator.source, simulator.program.value(0.0)
        for model, places in self._shares(source):
            # A program runs on every row, so another model's row borrows one of this model's.
            rows, wanted = np.full(source.n, places[0]), np.zeros(source.n)
            rows[places], wanted[places] = places, 1
            own = replace(simulator, source=source.take(rows))
            value = model._draw(own) if original else model._draw_on_model_scale(own)
            drawn = simulator.program.where(wanted, value, drawn)
        return drawn


def _leaves(model: Model) -> list[Model]:
    return [x for member in model._members for x in _leaves(member)] or [model]


Record(
    "by_group",
    ByGroup,
    ByGroup,
    grouping=(GROUPING, "_grouping"),
    models=(Many(MODEL, 1), "_models"),
    choices=(Many(WHOLE, 1), "_choices"),
    default=(Maybe(WHOLE), "_default"),
    original=(Derived(FLAG), "_original"),
)
