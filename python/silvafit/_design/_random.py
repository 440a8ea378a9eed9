"""Random intercepts and slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._formula import Random
from .._native import core
from .._records import (
    MATRIX,
    NAMES,
    VECTOR,
    Record,
    require,
)
from .._simulation import Simulator
from ._fixed import Span, by_degree, products_of, written_out
from ._margins import PRODUCTS, Columns, Product, SplineCurve, label_of
from ._part import Diagonal, Levelled, Report, VarianceStructure
from ._rows import Cells, Rows

_MOST_EFFECTS, _LARGEST_SLOPE = 32, 1e140


@dataclass(frozen=True)
class Standardised(Columns):
    """Slopes centred and scaled row by row, which a full covariance matrix does not notice."""

    centres: Floats
    scales: Floats

    @classmethod
    def learn(cls, products: Sequence[Product], rows: Rows) -> "Standardised":
        centred = products[0] == ()
        # Sums about one of the values keep their digits, however far the values are from zero.
        firsts = [_values_of(product, rows) for product in products]
        origins = np.array([x[0] if centred and x is not None else 0 for x in firsts], float)

        def sums(some: Rows) -> list[Floats]:
            return [
                _two_sums(_values_of(x, some), at, some.n)
                for x, at in zip(products, origins, strict=True)
            ]

        means, squares = np.array(rows.total(sums)).T / rows.count
        means *= [centred and bool(product) for product in products]
        scales = np.sqrt(np.maximum(squares - means**2, 0))
        return cls(products, origins + means, np.where(scales > 0, scales, 1))

    def check(self) -> None:
        require(len(self.products) == len(self.centres) == len(self.scales), "unequal sizes")
        require(self.scales.min() > 0, "a scale is not positive")

    @property
    def to_effects(self) -> Floats:
        """The matrix that turns a level's coefficients into effects of the plain columns."""
        matrix = np.diag(1 / self.scales)
        matrix[0] -= self.centres / self.scales
        return matrix

    def drawn(self, simulator: Simulator) -> list[Any]:
        shifts = zip(super().drawn(simulator), self.centres, self.scales, strict=True)
        return [(x - centre) * (1 / scale) for x, centre, scale in shifts]


def _values_of(product: Product, rows: Rows) -> Floats | None:
    """A slope's column, or None for the ones."""
    columns = [x.values(rows) for x in product if not isinstance(x, SplineCurve)]
    return reduce(np.multiply, columns) if columns else None


def _two_sums(values: Floats | None, origin: float, count: int) -> Floats:
    if values is None:
        return np.full(2, float(count))
    about = values - origin
    return np.array([about.sum(), np.einsum("i,i", about, about)])


@dataclass(frozen=True)
class Correlated(VarianceStructure):
    names: Sequence[str]
    to_effects: Floats

    def prior(self) -> core.Prior:
        return core.covariance_prior()

    def check(self) -> None:
        require(self.to_effects.shape == (len(self.names),) * 2, "unequal sizes")

    def check_values(self, values: Floats) -> None:
        require(len(values) == self.to_effects.size, "a covariance matrix has the wrong size")

    def report(self, values: Floats, edf: Floats, into: Report) -> None:
        centred = self.new_level(values)
        root, sizes = self.to_effects @ centred, np.abs(self.to_effects) @ np.abs(centred)
        # An intercept's variance of zero comes back from centred slopes as rounding.
        root[np.square(root).sum(axis=1) < 1e-14 * np.square(sizes).sum(axis=1)] = 0
        covariance = root @ root.T
        super().report(np.diag(covariance), edf[:: len(self.names) + 1], into)
        sd = np.sqrt(np.diag(covariance))
        for i, j in combinations(range(len(self.names)), 2):
            correlation = covariance[i, j] / sd[i] / sd[j] if sd[i] and sd[j] else np.nan
            into.correlations[self.names[i], self.names[j]] = float(np.clip(correlation, -1, 1))

    def values(self, held: Report) -> Floats:
        sd, correlation = np.sqrt(super().values(held)), np.eye(len(self.names))
        for i, j in combinations(range(len(self.names)), 2):
            a, b = self.names[i], self.names[j]
            given = held.correlations.get((a, b), held.correlations.get((b, a), 0.0))
            correlation[i, j] = correlation[j, i] = np.nan_to_num(given)
        root = np.linalg.solve(self.to_effects, sd[:, None] * _root(correlation))
        covariance: Floats = root @ root.T
        return covariance.ravel()

    def new_level(self, values: Floats) -> Floats:
        return _root(values.reshape(len(self.names), -1))


def _root(covariance: Floats) -> Floats:
    eigenvalues, vectors = core.symmetric_eigen(covariance)
    return vectors * np.sqrt(np.maximum(eigenvalues, 0))


def random_part(term: Random, rows: Rows) -> Levelled:
    grouping, products = rows.learn(term.group), _products(term, rows)
    _check_size(term, grouping.size, len(products), rows.count * rows.have_residuals)
    _check_magnitudes(term, products, rows)
    label = term.name
    names = [f"{label}[{label_of(product)}]" if product else label for product in products]
    margin = Columns(products)
    to_effects = np.eye(len(products))
    variances: VarianceStructure = Diagonal(to_effects, names)
    if term.correlated and len(products) > 1:
        margin = standardised = Standardised.learn(products, rows)
        to_effects = standardised.to_effects
        variances = Correlated(names, to_effects)
    effects = dict(zip(names, to_effects, strict=True))
    return Levelled(label, [margin], len(products), variances, None, grouping, None, True, effects)


def _products(term: Random, rows: Rows) -> list[Product]:
    span, columns = Span(), {}
    if term.intercept:
        span.add((), ())
    for slope in by_degree(term.slopes):
        factors = rows.split(slope.variables)[0]
        cells = Cells(tuple(rows.learn((x,)) for x in factors))
        _check_width(term, cells.size - 1)
        columns[slope] = [product for _, _, product in written_out(slope, cells, span)]
        for numbers in products_of(slope, factors):
            span.add(numbers, factors)
        span.warn_of_switches(slope, rows)
    intercept: list[Product] = [()] * term.intercept
    return intercept + [product for slope in term.slopes for product in columns[slope]]


def _check_width(term: Random, width: int) -> None:
    if width > _MOST_EFFECTS:
        raise DataError(
            f"{term.label} gives each level {width} or more effects, and the limit is "
            f"{_MOST_EFFECTS}. For a factor f with many levels write (1 | {term.name}:f)."
        )


def _check_magnitudes(term: Random, products: Sequence[Product], rows: Rows) -> None:
    for product in products:
        with np.errstate(over="ignore"):
            values = _values_of(product, rows)
        if values is None:
            continue
        infinite, _, lowest, highest = rows.source.survey(values)
        if infinite >= 0 or max(highest, -lowest) > _LARGEST_SLOPE:
            raise DataError(
                f"the squares of {label_of(product)!r} in {term.label} overflow. Rescale it."
            )


def _check_size(term: Random, levels: int, width: int, rows: int) -> None:
    _check_width(term, width)
    if levels < 2:
        raise DataError(
            f"{term.label} needs at least 2 levels of {term.name!r} to estimate a variance, "
            "but the rows used have 1. Remove the term."
        )
    if levels == rows and term.intercept:
        raise DataError(
            f"{term.label} has a level of {term.name!r} for each of the {rows} rows, so it "
            "cannot be told from the residual. Group by a column that rows share."
        )


Record("standardised_columns", Standardised, products=PRODUCTS, centres=VECTOR, scales=VECTOR)
Record("correlated_prior", Correlated, names=NAMES, to_effects=MATRIX)
