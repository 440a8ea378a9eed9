"""The one interface of everything that predicts.

Estimates, intervals, ranges and caveats come from the core's predictor, which is built of the
model's record. A kind of model supplies that record, its names, and for totals and simulations
`_budget` and `_draw`. Private methods see complete rows unless they say not.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._design import Grouping, Rows
from .._drawn import Drawn
from .._formula import Expression, RandomTerms, chosen_terms, explained
from .._named import Named
from .._native import WithCore, core, thread_count
from .._records import save
from .._simulation import Simulator
from .._table import Source, Table, as_source, table_of
from .._variance import Weights
from ._budget import Budget
from ._caveats import range_reports, warn_of_caveat, warn_of_ranges
from ._draws import simulated_draws, simulated_interval
from ._request import Request, check_choice, check_level, check_reported
from ._rows import CompleteRows
from ._shared_error import with_errors
from ._transform import IDENTITY, Transform

Ranges = Mapping[Expression, tuple[float, float]]
_MISSING, _NEW_LEVEL, ALIASED = 1, 4, 1 << 16
_INTERVAL = "estimate", "se", "lower", "upper"


class Model(Drawn, WithCore, ABC):
    """Whatever predicts a measured column from a table.

    A row with a missing input gives NaN in its own place, and a row outside the model's range
    gives an `ExtrapolationWarning`.
    """

    # Student's degrees of freedom, and the range of the data behind the model.
    _df: float
    _ranges: Ranges
    # What the left side does to the response.
    _transform: Transform = IDENTITY
    # Which of "coefficients" and "residual" have an error that nobody reported. Intervals, draws
    # and totals then warn of what they leave out, or refuse, before they call any other hook.
    _unreported: Collection[str] = ()

    @property
    @abstractmethod
    def response(self) -> str:
        """The name of the measured column."""

    def predict(
        self,
        data: Any,
        *,
        scale: str = "model",
        correction: str = "normal",
        random: RandomTerms = True,
        weights: Any = None,
    ) -> Floats:
        """One value a row, on the scale of the formula's left side.

        `scale="original"` undoes its transform and corrects the bias by `correction`: "normal",
        "smearing", "delta" or "none". The correction uses each row's residual variance, for which
        `weights` may replace the model's own.

        A known level of a random term gets its BLUP, and an unseen one zero. `random=False`
        treats every level as unseen, and needs no column of levels. `random=["site"]` does so
        for all terms but those named.
        """
        source, request = _asked(data, "confidence", scale, correction, random, weights)
        estimates: Floats = self._answer("estimate", source, request, inspect=True)[0]
        return estimates

    def interval(
        self,
        data: Any,
        *,
        kind: str = "confidence",
        level: float = 0.95,
        scale: str = "model",
        correction: str = "normal",
        method: str = "analytic",
        errors: Mapping[str, Any] | None = None,
        draws: int = 10_000,
        seed: int | None = None,
        random: RandomTerms = True,
        weights: Any = None,
    ) -> Table:
        """A table of estimate, se, lower and upper: for the mean, or with `kind="prediction"`
        for a new observation.

        The variance of any random effect that is unknown for a row joins its interval. On the
        original scale, confidence bounds carry the correction and prediction bounds do not.
        `errors` has the standard deviation of some measured inputs, each a number, a column's name
        or a function of the values, or a `SharedError` of one. `method="monte_carlo"` simulates the
        se and the bounds. `weights` gives the rows' weights in place of the model's own column or
        expression.
        """
        check_level(level)
        check_choice("method", method, ("analytic", "monte_carlo"))
        source, request = _asked(data, kind, scale, correction, random, weights)
        if method == "analytic" and errors is None and not self._leaves_errors_out:
            columns = self._answer("interval", source, request, level, inspect=True)
            return table_of(_INTERVAL, columns[:4])
        rows, request = self._prepared(source, request, errors)
        if method == "analytic":
            found = self._interval(rows.source, request, level)
        else:
            found = simulated_interval(self, rows.source, request, level, draws, seed)
        return Table({name: rows.spread(values) for name, values in found.items()})

    def simulate(
        self,
        data: Any,
        *,
        draws: int = 1000,
        kind: str = "prediction",
        errors: Mapping[str, Any] | None = None,
        seed: int | None = None,
        correction: str = "normal",
        random: RandomTerms = True,
        weights: Any = None,
    ) -> Floats:
        """Draws × rows on the original scale: new observations, or means if `kind="confidence"`.

        In one draw all rows share the coefficients, and the rows of an unseen level share its
        effect. A seed gives the same draws for any number of threads.
        """
        source, request = _asked(data, kind, "original", correction, random, weights)
        rows, request = self._prepared(source, request, errors)
        return rows.spread(simulated_draws(self, rows.source, request, draws, seed))

    def residual_sd(self, data: Any, *, weights: Any = None) -> Floats:
        """Each row's residual standard deviation, on the model's scale."""
        source, request = _asked(data, "prediction", "model", "normal", True, weights)
        return np.sqrt(self._residual_variance(source, request.weights))

    def in_range(self, data: Any) -> Flags:
        """Whether each row lies inside the model's range; False where an input is missing."""
        inside: Flags = self._answer("outside", as_source(data), Request())[0] == 0
        return inside

    def times(
        self,
        factor: float | str,
        *,
        sd: float | str = 0.0,
        by: str | None = None,
        response: str | None = None,
    ) -> "Model":
        """This model's mean on the original scale times an expansion or conversion factor.

        `factor` and its standard deviation `sd` are each a number or a column. A number's error is
        shared by all rows, and a column's is each row's own, unless `by` names a column of groups
        that share one, such as species. `response` names what the product predicts.
        """
        from ._product import Multiplier, Product

        return Product(self, Multiplier.checked(factor, sd, by), response)

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write one file that `load` and silvafit.h open, in this and every later version.

        An existing file is replaced whole or not at all. A fit's file holds the rows that it used,
        unless `rows=False`; it then loses only what has a value for each of them.
        """
        save(self, path, rows, self._named_components())

    # What a kind of model supplies.

    @abstractmethod
    def _inputs(self, random: bool) -> Iterable[str]:
        """The columns that the mean needs."""

    @abstractmethod
    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        """The means on the original scale, with the errors of all but the measurements."""

    @abstractmethod
    def _draw(self, simulator: Simulator) -> Any:
        """One value a row and draw, on the original scale."""

    def _draw_on_model_scale(self, simulator: Simulator) -> Any:
        return self._draw(simulator)

    @property
    def _members(self) -> Sequence["Model"]:
        """The models that it is made of."""
        return ()

    def _component_models(self) -> Mapping[str, "Model"]:
        """The models whose predictions add up to this one's, by name."""
        return {}

    def _named_components(self) -> Mapping[str, "Model"]:
        """What `self[name]` gives."""
        return self._component_models()

    def _measured_inputs(self, random: bool) -> Collection[str]:
        """The columns that may have a measurement error."""
        return [name for model in self._members for name in model._measured_inputs(random)]

    def _signed_inputs(self) -> list[str]:
        """The columns that the model knows to take negative values."""
        return [name for model in self._members for name in model._signed_inputs()]

    def _random_groupings(self) -> Iterable[Grouping]:
        return [grouping for model in self._members for grouping in model._random_groupings()]

    def _random_terms(self) -> list[str]:
        """The names that `random` can choose among."""
        return [name for model in self._members for name in model._random_terms()]

    def _neighbours(self) -> Iterator["Model"]:
        """The model with each estimated variance parameter moved a little down, and then up."""
        return iter(())

    def _satterthwaite(self, variances: Floats) -> Floats:
        """The degrees of freedom of each row, which has a variance under the model and then under
        each of its neighbours."""
        return np.full(len(variances), self._df)

    @property
    def _leaves_errors_out(self) -> bool:
        return bool(self._unreported) or any(model._leaves_errors_out for model in self._members)

    def _warn_left_out(self, source: Source, kind: str) -> None:
        """Warn of errors that these rows' intervals leave out, beyond `_unreported`."""
        for model in self._members:
            model._warn_left_out(source, kind)

    def _lacks_variance(self, source: Source, random: bool) -> Flags:
        """Which rows have no residual variance, though the model has one."""
        if "residual" in self._unreported:
            return np.zeros(source.n, bool)
        return ~np.isfinite(self._residual_variance(source, None))

    # What the core answers.

    @cached_property
    def _core(self) -> core.Predictor:
        return core.Predictor(self, False)

    @cached_property
    def _interval_core(self) -> core.Predictor:
        """It has the degrees of freedom too, which only an interval is worth the work of."""
        return core.Predictor(self, True)

    def _ask(
        self, question: str, source: Source, request: Request, level: float, inspect: bool
    ) -> tuple[Floats, Any, list[core.Caveat]]:
        """For any rows: the answer's columns, each row's flags, and the caveats."""
        threads = thread_count() if source.n > 1 else 1
        if (random := request.random) is not True and random is not False:
            chosen: Any = chosen_terms(random, self._random_terms(), strict=inspect)
            request = replace(request, random=True if random == 1 else chosen)
        try:
            predictor = self._interval_core if question == "interval" else self._core
            return predictor.answer(question, source, request, level, inspect, threads)
        except core.Fault as fault:
            raise explained(fault, source) from None

    def _answer(
        self,
        question: str,
        source: Source,
        request: Request,
        level: float = 0.95,
        *,
        inspect: bool = False,
    ) -> Floats:
        """The same columns, with a warning of each caveat."""
        columns, flags, caveats = self._ask(question, source, request, level, inspect)
        if caveats:
            warn_of_ranges(range_reports(caveats, source))
            self._warn_of_others(caveats, flags, source)
        return columns

    def _warn_of_others(self, caveats: Sequence[core.Caveat], flags: Any, source: Source) -> None:
        """Of the caveats that are not about ranges."""
        for caveat in caveats:
            warn_of_caveat(caveat, source)
        if new := {caveat.subject for caveat in caveats if caveat.cause == "new_level"}:
            flagged = np.flatnonzero(flags & _NEW_LEVEL)
            rows = Rows(source if len(flagged) == source.n else source.take(flagged))
            for grouping in dict.fromkeys(self._random_groupings()):
                if grouping.text in new:
                    grouping.warn_of_near_misses(rows)

    def _inspect(self, source: Source, random: bool) -> None:
        """Warn of rows whose predictions are doubtful."""
        self._answer("flags", source, Request(random=random), inspect=True)

    def _complete_rows(self, source: Source, random: bool) -> CompleteRows:
        _, flags, _ = self._ask("flags", source, Request(random=random), 0.95, False)
        return CompleteRows(source, (), flags == _MISSING)

    def _estimate_for(self, source: Source, request: Request) -> Floats:
        estimates: Floats = self._answer("estimate", source, request)[0]
        return estimates

    def _interval(self, source: Source, request: Request, level: float) -> dict[str, Floats]:
        return dict(zip(_INTERVAL, self._answer("interval", source, request, level), strict=False))

    def _changes(self, source: Source, request: Request) -> Floats:
        """Errors × rows: how far one standard deviation of each moves the estimate."""
        return self._answer("changes", source, request)

    def _residual_variance(self, source: Source, weights: Weights | None) -> Floats:
        """For any rows, NaN where one of its inputs is missing; `weights` replace the model's."""
        variances: Floats = self._answer("residual_variance", source, Request(weights=weights))[0]
        return variances

    def _prepared(
        self, source: Source, request: Request, errors: Any
    ) -> tuple[CompleteRows, Request]:
        """Find the complete rows and their errors, and warn of whatever is doubtful or left out."""
        rows = self._complete_rows(source, request.random)
        if errors is not None:
            request = with_errors(
                request, errors, rows.source, self._measured_inputs(request.random)
            )
        self._inspect(rows.source, request.random)
        check_reported(self._unreported, request)
        self._warn_left_out(rows.source, request.kind)
        return rows, request


class Composite(Model):
    """A model made of others."""

    def __getitem__(self, component: str) -> Model:
        """One component, if the model inside has them."""
        components: Mapping[str, Model] = Named(self._component_models())
        return components[component]

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None


def _asked(
    data: Any, kind: str, scale: str, correction: str, random: Any, weights: Any
) -> tuple[Source, Request]:
    source, weighting = as_source(data), None
    if weights is not None:
        weighting, source = Weights.attach(weights, source)
    return source, Request(kind, scale, correction, random, weighting).checked()
