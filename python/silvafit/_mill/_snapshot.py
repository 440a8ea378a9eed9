"""A calibrator at one revision, as a model that needs no store."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._design import GROUPING, Grouping
from .._formula import Column, Expression
from .._model import Budget, Independent, Model, Regression, Request, Shared
from .._native import core
from .._records import (
    ANY_NUMBER,
    MATRIX,
    NOT_NEGATIVE,
    NUMBER,
    TEXT,
    VECTOR,
    Choice,
    Derived,
    Many,
    Maybe,
    Record,
    Ref,
    Row,
    Whole,
)
from .._simulation import Simulator
from .._table import Source, Table, as_source
from ._fixed import FixedModel, Format1Equation
from ._in_force import InForce
from ._times import checked_timezone, clock_changes, localised


class _Member(NamedTuple):
    model: Regression | Format1Equation
    without: tuple[str, ...]
    df: float
    variance: float
    rho: float
    regional_variance: float
    regional_rho: float


class Snapshot(Model):
    """The result of `Calibrator.snapshot`. It prices as the revision `stamp` does.

    In its draws and in a stand's total all rows share the whole error of their means, which is an
    upper bound. `Calibrator.total` gives the exact one.
    """

    def __init__(
        self,
        *,
        stamp: str,
        response: str,
        date: str,
        weeks: int,
        scheme: str,
        timezone: str | None,
        keys: Grouping | None,
        series: Grouping | None,
        regions: Grouping | None,
        members: Iterable[tuple[Any, ...]],
        sums: Floats,
    ) -> None:
        self.stamp, self._response, self._timezone = stamp, response, checked_timezone(timezone)
        self._date, self._weeks, self._scheme = date, weeks, scheme
        self._keys, self._series, self._regions, self._sums = keys, series, regions, sums
        self._priced = tuple(_Member(*x) for x in members)
        self._df = min(x.df for x in self._priced)
        labels = [x for own in (series, regions) if own for x in own.variables]
        fixed = [
            x.model if isinstance(x.model, FixedModel) else FixedModel(x.model, x.without)
            for x in self._priced
        ]
        self._ranges = fixed[0].model._ranges if len(fixed) == 1 else {}
        columns = [*(x.columns for x in labels), *(x.inputs for x in fixed)]
        self._columns = tuple(dict.fromkeys([date, *(name for x in columns for name in x)]))
        measured = (name for x in fixed for name in x.model._measured_inputs(True))
        self._measured = tuple(
            x for x in dict.fromkeys(measured) if x in self._columns and x != date
        )
        _ = self._core  # It refuses a file whose parts do not fit each other.

    @classmethod
    def of(cls, in_force: InForce, revision: int, stamp: str) -> "Snapshot":
        scheme, labels, samples = in_force.scheme, in_force.labels, in_force.readings()
        counted = (samples["revision"] <= revision) & (revision < samples["until"])
        places = np.column_stack([samples[x][counted] for x in ("series", "region", "day")])
        # Codes are given in order, so later revisions' labels come last, and are left out.
        series, regions = (places[:, :2].max(axis=0, initial=0) + 1).tolist()
        places, lots = np.unique(places, axis=0, return_inverse=True)
        weights = 1 / samples["variance"][counted]
        precisions = np.bincount(lots.ravel(), weights)
        means = np.bincount(lots.ravel(), weights * samples["residual"][counted]) / precisions
        by = tuple(map(Column, scheme.by))

        def grouping(variables: tuple[Expression, ...], levels: Iterable[str], count: int) -> Any:
            return Grouping(variables, tuple(levels)[:count]) if variables else None

        return cls(
            stamp=stamp,
            response=next(iter(scheme.members.values())).response,
            **{x: scheme.settings[x] for x in ("date", "weeks", "scheme", "timezone")},
            keys=grouping(
                () if "" in scheme.members else by[:1], scheme.members, len(scheme.members)
            ),
            series=grouping(by, labels.series, series),
            regions=grouping(scheme.regions, labels.regions, regions),
            members=[
                (
                    x.fixed if isinstance(x.fixed, Format1Equation) else x.fixed.model,
                    x.fixed.without,
                    x.df,
                    *x.effects,
                )
                for x in scheme.members.values()
            ],
            sums=np.column_stack([places, means, 1 / precisions]).astype(float),
        )

    def __repr__(self) -> str:
        return f"<Snapshot of {self.response} at {self.stamp}>"

    @property
    def response(self) -> str:
        return self._response

    def predict(self, data: Any, **options: Any) -> Floats:
        return super().predict(self._local(data), **options)

    def interval(self, data: Any, **options: Any) -> Table:
        return super().interval(self._local(data), **options)

    def simulate(self, data: Any, **options: Any) -> Floats:
        return super().simulate(self._local(data), **options)

    def _local(self, data: Any) -> Source:
        columns = self._columns if self._timezone else [self._date]
        return localised(data, as_source(data), columns, self._timezone)

    def _ask(
        self, question: str, source: Source, request: Request, level: float, inspect: bool
    ) -> tuple[Floats, Any, list[core.Caveat]]:
        request = replace(request, guards_parameters=False)
        return super()._ask(question, source, request, level, inspect)

    def _inputs(self, random: bool) -> Iterable[str]:
        return self._columns

    def _measured_inputs(self, random: bool) -> Collection[str]:
        return self._measured

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        mean, se = self._answer("interval", source, Request(random=random))[:2]
        residual = Independent(self._residual_variance(source, None))
        return Budget(mean, [Shared(se[:, None])], [residual])

    def _draw(self, simulator: Simulator) -> Any:
        source, request = simulator.source, Request(random=simulator.random)
        draw, se = self._answer("interval", source, request)[:2]
        draw = draw + simulator.shared_noise((id(self), "mean"), se, np.zeros(source.n, np.intp))
        for name in (x for x in self._measured if x in simulator.inputs):
            (slope,) = self._changes(source, replace(request, errors={name: np.ones(source.n)}))
            draw = draw + slope * (simulator.inputs[name] - source.numbers(name))
        if simulator.kind != "prediction":
            return draw
        sd = np.sqrt(self._residual_variance(source, simulator.weights))
        return draw + simulator.noise((id(self), "residual"), sd)


def _clocks(snapshot: Snapshot, which: int) -> Floats | None:
    return clock_changes(snapshot._timezone)[which] if snapshot._timezone else None


_FIXED = Ref("mixed_fit", "grade_fit", "calibrated_fit", "equation", "stored_equation")
Record(
    "snapshot",
    Snapshot,
    Snapshot,
    stamp=TEXT,
    response=TEXT,
    date=(TEXT, "_date"),
    weeks=(Whole(1, 520), "_weeks"),
    scheme=(Choice("running", "calendar"), "_scheme"),
    timezone=(Maybe(TEXT), "_timezone"),
    keys=(Maybe(GROUPING), "_keys"),
    series=(Maybe(GROUPING), "_series"),
    regions=(Maybe(GROUPING), "_regions"),
    members=(Many(Row(_FIXED, Many(TEXT), ANY_NUMBER, *[NOT_NEGATIVE, NUMBER] * 2), 1), "_priced"),
    sums=(MATRIX, "_sums"),
    zone_changes=(Derived(VECTOR), lambda x: _clocks(x, 0)),
    zone_offsets=(Derived(VECTOR), lambda x: _clocks(x, 1)),
)
