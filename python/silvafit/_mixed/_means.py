"""Marginal means of a fixed factor's levels, and the differences between them."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._design import Rows
from .._errors import DataError, DataWarning, warn
from .._formula import Expression, explained, parse_grouping
from .._memory import check_size
from .._model import Transform, check_choice, check_level, interval_columns
from .._native import core
from .._table import Source, Table, level_name
from ._effects import warn_outside
from ._estimate import Estimate


class Means:
    """In blocks: one for each combination of the values in `at` and the levels of `by`. Arrays are
    blocks × levels, and NaN where the data do not determine a mean."""

    def __init__(
        self, estimate: Estimate, direction: Floats, factor: str, by: Any, at: Any
    ) -> None:
        self._estimate, self._direction = estimate, direction
        self._compared, given = self._factors(factor), self._given(at)
        self._by = [
            x for name in ([by] if isinstance(by, str) else by or ()) for x in self._factors(name)
        ]
        held = {
            self._factors(x)[0]: values for x, values in given.items() if x not in self._numeric
        }
        self._by += [x for x in held if x not in (*self._by, *self._compared)]
        if len({*self._by, *self._compared}) < len(self._by) + len(self._compared):
            raise DataError(f"{factor!r} and by={by!r} name a factor twice.")
        factors = [*self._by, *self._compared]
        known = [estimate.design.factors[x] for x in factors]
        codes = [
            _codes(x.label, x.levels, held.get(y, x.levels))
            for x, y in zip(known, factors, strict=True)
        ]
        cells = np.array(list(itertools.product(*codes))).T
        self.count = math.prod(map(len, codes[len(self._by) :]))
        moving = {name: values for name, values in given.items() if name in self._numeric}
        points = [dict(zip(moving, x, strict=True)) for x in itertools.product(*moving.values())]
        size = len(points) * math.prod(x.size for x in known) * estimate.coordinates.size
        check_size(32.0 * size, "these means", "Ask for fewer levels, or fewer values in at=.")
        self.points = self._source(points)
        warn_outside(estimate, set(self.points.names), Rows(self.points))
        chosen = np.ravel_multi_index(tuple(cells), [x.size for x in known])
        blocks, offsets = zip(*self._at_points(factors), strict=True)
        self._of_model = np.hstack([block[:, chosen] for block in blocks])
        self._offsets = np.concatenate(
            [(x + np.zeros(blocks[0].shape[1]))[chosen] for x in offsets]
        )
        self.labels = {x: np.repeat([point[x] for point in points], len(chosen)) for x in moving}
        self.labels |= {
            x.label: np.tile(np.array(x.levels)[of_x], len(points))
            for x, of_x in zip(known, cells, strict=True)
        }

    @property
    def _numeric(self) -> Sequence[str]:
        return self._estimate.numeric_inputs

    def _factors(self, text: str) -> list[Expression]:
        """By its expression or its column, or several that are crossed."""
        known = [x.variables[0] for x in self._estimate.fixed_groupings if len(x.variables) == 1]
        names = {x.columns[0]: x for x in known if len(x.columns) == 1} | {
            x.label: x for x in known
        }
        if not isinstance(text, str):
            raise TypeError(f"a factor is given by its name, not as {text!r}.")
        wanted = (
            [text] if text in names or ":" not in text else [x.label for x in parse_grouping(text)]
        )
        if absent := [name for name in wanted if name not in names]:
            raise DataError(
                f"the model has no fixed factor {absent[0]!r}. Its fixed factors are "
                f"{_listed([x.label for x in known])}, and its numeric columns "
                f"{_listed(self._numeric)}. For a random term use ranef()."
            )
        return [names[name] for name in wanted]

    def _given(self, at: Any) -> dict[str, list[Any]]:
        if at is not None and not isinstance(at, Mapping):
            raise TypeError(f"at must be a dict by column, such as {{'d': [10, 20]}}, not {at!r}.")
        given = {name: list(np.ravel(np.array(x, object))) for name, x in (at or {}).items()}
        if empty := [name for name, values in given.items() if not values]:
            raise DataError(f"at has no value for {empty[0]!r}.")
        return given

    def _source(self, points: Sequence[Mapping[str, Any]]) -> Source:
        """With every other numeric column at its mean."""
        means = self._estimate.column_means
        if absent := [x for x in self._numeric if x not in means and x not in points[0]]:
            raise DataError(f"the fit has no mean of {absent[0]!r}. Give it a value in at=.")
        source = Source(
            {"": np.zeros(len(points))}
            | {x: [(means | dict(y))[x] for y in points] for x in self._numeric}
        )
        if gaps := [name for name in self._numeric if source.missing(name) is not None]:
            raise DataError(f"at has a missing value for {gaps[0]!r}.")
        return source

    def _at_points(self, factors: Sequence[Expression]) -> Iterator[tuple[Floats, float]]:
        marginals = self._estimate.marginals
        for place in range(self.points.n):
            row = Rows(self.points.take(np.array([place])), random=False)
            offset = float(np.sum(marginals.design.offset(row)) * self._direction[0])
            yield marginals.functionals(factors, marginals.at_point(row)), offset

    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """The means, their aliasing scores, and each block's covariance under the fit and under
        each of its neighbours: blocks × levels × levels × fits."""
        estimate, lacking = self._estimate, np.isnan(self._of_model).any(axis=0)
        of_model = np.nan_to_num(self._of_model)
        scores = np.where(
            lacking, np.nan, 0 if estimate.probe is None else estimate.probe @ of_model
        )
        functionals = estimate.coordinates.functionals(of_model)
        values = estimate.coefficients @ self._direction @ functionals + self._offsets

        def in_blocks(x: Floats) -> Floats:
            return x.T.reshape(-1, self.count, len(x))

        covariances = [
            x.sigma2(self._direction)
            * in_blocks(functionals)
            @ in_blocks(x.solution.solve(functionals)).swapaxes(1, 2)
            for x in estimate.with_neighbours()
        ]
        return (
            values.reshape(-1, self.count),
            scores.reshape(-1, self.count),
            np.stack(covariances, axis=-1),
        )

    def _estimable(
        self, values: Floats, variances: Floats, scores: Floats, what: str
    ) -> tuple[Floats, Floats, Floats]:
        """Flat: the values, their variances and their degrees of freedom."""
        variances, known = variances.reshape(values.size, -1), np.abs(scores.ravel()) <= 1e-4
        if not known.all():
            warn(
                f"{int((~known).sum()):,} of these {what} cannot be estimated, and are NaN: they "
                "need a combination of levels that no row has, or an aliased column.",
                DataWarning,
            )
        found = values.ravel(), variances[:, 0], self._estimate.satterthwaite(variances)
        estimates, variance, df = np.where(known, found, np.nan)
        return estimates, variance, df

    def table(self, level: float, scale: str, transform: Transform) -> Table:
        check_choice("scale", scale, ("model", "original", "link"))
        values, scores, covariances = self._moments()
        means, variances, df = self._estimable(
            values, np.einsum("biif->bif", covariances), scores, "means"
        )
        columns = interval_columns(means, variances, level, df)
        if scale != "link" and (family := self._estimate.family):
            se = family.core.slope(means) * columns["se"]
            columns = {name: family.core.mean(x) for name, x in columns.items()} | {"se": se}
        elif scale == "original" and transform.kind != "identity":
            estimate, each = self._estimate, len(means) // self.points.n
            rows = self.points.take(np.arange(len(means)) // each).with_columns(self.labels)
            residuals = estimate.residual(estimate.sigma2(self._direction)).variances(rows)
            critical = core.t_criticals(level, df)
            try:
                found = core.back_transformed(
                    transform, "normal", False, means, variances, residuals, critical, rows
                )
            except core.Fault as fault:
                raise explained(fault, rows) from None
            columns = dict(zip(columns, found, strict=True))
        return _table(self.labels, _with_df(columns, df))

    def contrasts(self, against: Any, adjust: str | None, level: float) -> Table:
        check_level(level)
        adjust = ("tukey" if against is None else "holm") if adjust is None else adjust
        check_choice("adjust", adjust, ("tukey", "holm", "none"))
        compared = [self.labels[x.label][: self.count] for x in self._compared]
        names = np.array([":".join(x) for x in zip(*compared, strict=True)])
        if self.count < 2:
            raise DataError(f"there is only the level {names.item()!r}, so nothing to compare.")
        first, second = np.triu_indices(self.count, 1)
        if against is not None:
            label = ":".join(x.label for x in self._compared)
            second = np.repeat(_codes(label, names.tolist(), [against]), self.count - 1)
            first = np.delete(np.arange(self.count), second[0])
        values, scores, c = self._moments()
        differences, variances, df = self._estimable(
            values[:, first] - values[:, second],
            c[:, first, first] + c[:, second, second] - 2 * c[:, first, second],
            scores[:, first] - scores[:, second],
            "contrasts",
        )
        se = np.sqrt(np.maximum(variances, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.abs(differences) / se
        p, critical = np.full((2, len(t)), np.nan)
        for block in np.arange(len(t)).reshape(len(values), -1):
            if len(rows := block[~np.isnan(df[block])]):
                pairs = rows % len(first)
                means = len({*first[pairs], *second[pairs]})
                p[rows], critical[rows] = _adjusted(t[rows], df[rows], adjust, means, level)
        others = {
            x: y for x, y in self.labels.items() if x not in [z.label for z in self._compared]
        }
        columns = {
            "first": np.tile(names[first], len(values)),
            "second": np.tile(names[second], len(values)),
            "estimate": differences,
            "se": se,
            "df": df,
            "lower": differences - critical * se,
            "upper": differences + critical * se,
            "p": p,
        }
        return _table(
            {x: np.repeat(y[:: self.count], len(first)) for x, y in others.items()}, columns
        )


def _adjusted(
    t: Floats, df: Floats, adjust: str, means: int, level: float
) -> tuple[Floats, Floats]:
    """The p-values and critical values of one family. Holm's method has no intervals of its own,
    so it gets Bonferroni's."""
    if adjust == "tukey":
        critical = core.studentized_range_criticals(level, means, df) / math.sqrt(2)
        return core.studentized_range_tails(math.sqrt(2) * t, means, df), critical
    p = np.array([core.f_tail(x * x, 1, y) for x, y in zip(t, df, strict=True)])
    if adjust == "none":
        return p, core.t_criticals(level, df)
    order = np.argsort(p)
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return p, core.t_criticals(1 - (1 - level) / len(p), df)


def _codes(factor: str, levels: Sequence[str], wanted: Sequence[Any]) -> list[int]:
    places = {level: place for place, level in enumerate(levels)}
    if absent := [x for x in wanted if level_name(x) not in places]:
        raise DataError(f"{factor!r} has no level {absent[0]!r}. Its levels are {_listed(levels)}.")
    return [places[level_name(x)] for x in wanted]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:30])) + ", ..." * (len(names) > 30) or "none"


def _with_df(columns: Mapping[str, Floats], df: Floats) -> dict[str, Floats]:
    return {x: columns[x] for x in ("estimate", "se")} | {"df": df} | dict(columns)


def _table(labels: Mapping[str, Array], columns: Mapping[str, Array]) -> Table:
    return Table({name + "_" * (name in columns): x for name, x in labels.items()} | dict(columns))
