"""What a model's other inputs do while one or two of them vary."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._errors import DataError
from .._formula import Call, Column, Random, Smooth
from .._mixed import MixedFit
from .._model import Model
from .._table import Column as Cells
from .._table import Source, Table, cross, level_name
from ._choices import groups, known, rows_of, weights_in

_NEW_LEVEL = "(a new level)"
# A column of whole numbers with no more values than this may well be a code for groups.
_MOST_CODES = 20
_LEAST_FOR_A_BEND = 30


class Setting:
    """Rows at which to predict, along the `free` columns and for each of `groups`.

    Another numeric input follows its trend in the free ones, since a tree of median height and the
    largest diameter does not exist. Labels are those of the group's commonest kind of row. A random
    effect is that of a new level, unless `by` or `at` names its column.
    """

    def __init__(
        self,
        model: Model,
        data: Any,
        free: Sequence[str | None],
        by: str | None,
        levels: Any,
        at: Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(at, Mapping | None):
            raise TypeError(f"at must be a dict of values by column, not {at!r}.")
        self._at, self._by, self._own_rows = dict(at or {}), by, data is None
        self._numeric = list(dict.fromkeys(model._measured_inputs(True)))
        self.free = self._free(free)
        self.source = self._rows(model, data)
        named = {by, *self._at, *self.free}
        optional = set(model._inputs(True)) - set(model._inputs(False))
        self._random = bool(named & optional)
        self._new = (_grouping_columns(model) & optional) - named
        self._labels = [
            name
            for name in dict.fromkeys(model._inputs(self._random))
            if name in self.source and name not in {*self._numeric, *self._new}
        ]
        self.groups = self._groups(model, levels)
        self._held: dict[str, dict[str, None]] = {}

    def along(self, rows: Positions, name: str, count: int, log: bool = False) -> Floats:
        """Equal steps over the range of these rows."""
        values = self.source.numbers(name)[rows]
        if log and not (values := values[values > 0]).size:
            raise DataError(f"{name!r} is never above zero, so it cannot have a log axis.")
        steps = (np.geomspace if log else np.linspace)(values.min(), values.max(), count)
        return np.asarray(steps).clip(values.min(), values.max())

    def predict(
        self, model: Model, rows: Positions, values: Sequence[Floats], **options: Any
    ) -> Mapping[str, Floats]:
        """The estimate at these values of the free columns, with bounds if given a `kind`."""
        grid = self._grid(rows, values)
        inside = self._inside(model, grid)
        grid = grid.take(np.flatnonzero(inside))
        options |= {"random": self._random, "weights": weights_in(grid)}
        if "kind" in options:
            table = model.interval(grid, **options)
        else:
            table = Table({"estimate": model.predict(grid, **options)})
        columns = {name: np.full(len(inside), np.nan) for name in table}
        for name, column in columns.items():
            column[inside] = table[name]
        return columns

    @property
    def note(self) -> str:
        """What the predictions so far did with the other columns."""
        notes = [
            next(iter(value)) if len(value) == 1 else f"{name} as usual in each {self._by}"
            for name, value in self._held.items()
        ]
        return textwrap.fill(", ".join(notes), 60)

    def _free(self, given: Sequence[str | None]) -> list[str]:
        named = [x if x is None else known("numeric input", x, self._numeric) for x in given]
        spare = [x for x in self._numeric if x not in {*named, *self._at, self._by}]
        if named.count(None) > len(spare):
            raise ValueError(
                f"this picture needs {len(given)} numeric input{'s' * (len(given) > 1)} to vary, "
                f"and the model has: {', '.join(map(repr, self._numeric)) or 'none'}."
            )
        free = [x or spare.pop(0) for x in named]
        uses = [*free, *self._at, self._by]
        if twice := [x for x in uses if uses.count(x) > 1]:
            raise ValueError(f"{twice[0]!r} is named twice among the axes, by= and at=.")
        return free

    def _rows(self, model: Model, data: Any) -> Source:
        valid = getattr(model, "valid", {})
        if data is None and all(name in valid for name in self.free):
            return self._valid_rows(model, valid)
        source = rows_of(model, data, self._by)
        for name, value in self._at.items():
            known("column", name, [*model._inputs(True), *source.names])
            if np.ndim(value):
                raise ValueError(f"at takes one value for {name!r}. For several use by=, levels=.")
        return source.with_columns({x: value for x, value in self._at.items() if x not in source})

    def _valid_rows(self, model: Model, valid: Mapping[str, tuple[float, float]]) -> Source:
        """A published equation's range stands in for the trees that it does not have."""
        lacking = [x for x in model._inputs(True) if x not in {*self.free, *self._at}]
        if lacking or not np.isfinite([valid[x] for x in self.free]).all():
            need = f"a value of {lacking[0]!r} in at=" if lacking else "a valid range with two ends"
            raise ValueError(f"this equation keeps no rows to draw. Pass data=, or give it {need}.")
        steps = np.meshgrid(*(np.linspace(*valid[x], 30) for x in self.free))
        return Source(
            {x: step.ravel() for x, step in zip(self.free, steps, strict=True)} | self._at
        )

    def _groups(self, model: Model, levels: Any) -> dict[str, Positions]:
        source = self.source
        usable = ~model._complete_rows(source, False).lacking
        for name in (*self.free, *self._labels):
            if (gaps := source.missing(name)) is not None:
                usable &= ~gaps
        for name, value in self._at.items():
            if self._chooses_rows(name, value):
                usable &= self._matching(name, value)
        found = {x: rows[usable[rows]] for x, rows in groups(source, self._by, levels).items()}
        empty = [name for name, rows in found.items() if not len(rows)]
        if len(empty) == len(found) or (empty and levels is not None):
            where = f" with {self._by} {empty[0]!r}" if empty and empty[0] else ""
            where += f" at {self._at!r}" if self._at else ""
            raise DataError(f"there is no complete row{where} to draw.")
        return {name: rows for name, rows in found.items() if len(rows)}

    def _chooses_rows(self, name: str, value: Any) -> bool:
        if name not in self._numeric and (name in self._labels or self.source.is_factor(name)):
            return True
        return self._is_coded(name) and level_name(value) in self.source.factor(name).levels

    def _matching(self, name: str, value: Any) -> Flags:
        factor = self.source.factor(name)
        code = factor.levels.index(known(f"{name} level", value, factor.levels))
        return np.asarray(factor.codes == code)

    def _grid(self, rows: Positions, values: Sequence[Floats]) -> Source:
        """Each column is made when it is read, as a variance or a weight may read any."""
        n, source = len(values[0]), self.source
        usual = source.take(np.full(n, self._usual_row(rows)))
        free = dict(zip(self.free, values, strict=True))

        def read(name: str) -> Cells:
            column, note = self._column(name, rows, free, usual)
            if note:
                self._held.setdefault(name, {})[note] = None
            return (usual if column is None else usual.with_columns({name: column})).column(name)

        names = tuple(dict.fromkeys([*source.names, *self._new]))
        return Source.of_columns(names, n, read, None)

    def _column(
        self, name: str, rows: Positions, free: Mapping[str, Floats], usual: Source
    ) -> tuple[Any, str]:
        """Its values, or None for those of the `usual` row; and a note of them."""
        if name in free or name == self._by:
            return free.get(name), ""
        if name in self._at:
            return self._at[name], f"{name} = {level_name(self._at[name])}"
        if name in self._new:
            return _NEW_LEVEL, ""
        if name in self._labels or self.source.is_factor(name) or self._is_coded(name):
            factor = usual.factor(name)
            return None, f"{name} = {factor.levels[0]}" if factor.levels else ""
        values = self.source.numbers(name)[rows]
        present = ~np.isnan(values)
        if not present.any():
            return np.nan, ""
        given = [self.source.numbers(x)[rows][present] for x in free]
        trend = _trend(values[present], given, list(free.values()))
        return trend, f"{name} follows {' and '.join(free)}"

    def _is_coded(self, name: str) -> bool:
        values = np.unique(self.source.numbers(name))
        most = 2 if name in self._numeric else _MOST_CODES
        return len(values) <= most and bool((values == np.round(values)).all())

    def _usual_row(self, rows: Positions) -> int:
        coded = [x for x in self._numeric if x in self.source and self._is_coded(x)]
        if not (names := [x for x in (*self._labels, *coded) if x not in (*self._at, *self.free)]):
            return int(rows[0])
        codes = cross([self.source.factor(name) for name in names]).codes[rows]
        return int(rows[np.argmax(codes == np.bincount(codes).argmax())])

    def _inside(self, model: Model, grid: Source) -> Flags:
        """A trend may take an expression such as d²h a little out of its fitted range. That part is
        left out; but where the user chose the values, the model warns as it always does."""
        ranged = (name for x in model._ranges for name in x.columns)
        inputs = set(model._inputs(self._random))
        if not self._own_rows or set(self._at) & set(self._numeric) or set(ranged) - inputs:
            return np.ones(grid.n, bool)
        return model.in_range(grid)


def _grouping_columns(model: Model) -> set[str]:
    terms = model._estimate.design.formula.terms if isinstance(model, MixedFit) else ()
    variables = [x for term in terms if isinstance(term, Random) for x in term.group]
    variables += [x for term in terms if isinstance(term, Smooth) and term.random for x in term.by]
    bare = (
        x.arguments[0] if isinstance(x, Call) and x.function.endswith("factor") else x
        for x in variables
    )
    return {x.name for x in bare if isinstance(x, Column)}


def _trend(y: Floats, given: Iterable[Floats], wanted: Iterable[Floats]) -> Floats:
    """A line or parabola in each column, in logarithms if it is positive, within y's range."""
    fitted, new = [np.ones(len(y))], []
    powers = (1, 2) if len(y) >= _LEAST_FOR_A_BEND else (1,)
    for x, grid in zip(given, wanted, strict=True):
        u, v = (np.log(x), np.log(grid)) if min(x.min(), grid.min()) > 0 else (x, grid)
        u, v = ((x - u.mean()) / (u.std() or 1) for x in (u, v))
        fitted += [u**power for power in powers]
        new += [v**power for power in powers]
    positive = y.min() > 0
    coef = np.linalg.lstsq(np.column_stack(fitted), np.log(y) if positive else y, rcond=None)[0]
    trend = coef[0] + np.column_stack(new) @ coef[1:]
    return np.asarray(np.clip(np.exp(trend) if positive else trend, y.min(), y.max()))
