"""The fixed effects: the formula's own, and the unpenalised columns of its smooths."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from .._errors import DataError, DataWarning, warn
from .._formula import Call, Expression, Fixed
from .._records import require
from ._codings import Coding, summing_to_zero
from ._margins import Columns, Indicator, Margin, Product, Simple, Variable, label_of
from ._part import Part
from ._rows import Cells, Grouping, Rows

_MOST_COLUMNS = 5_000
_MOST_CELLS = 50_000


class Span:
    """The terms so far, each as its numeric variables and its factors.

    A term spans every other with the same numbers and some of its factors. A factor is coded by
    contrasts with its first level if the term without it is spanned, and by indicators if not.
    """

    def __init__(self) -> None:
        self._factors: dict[tuple[str, ...], list[frozenset[Expression]]] = {}

    def add(self, numbers: Sequence[Simple], factors: Iterable[Expression]) -> None:
        self._factors.setdefault(_key(numbers), []).append(frozenset(factors))

    def holds(self, numbers: Sequence[Simple], factors: Iterable[Expression]) -> bool:
        wanted = frozenset(factors)
        return any(wanted <= earlier for earlier in self._factors.get(_key(numbers), ()))

    def free_cells(self, numbers: Sequence[Simple], cells: Cells) -> list[int]:
        """The cells that get a coefficient."""
        factors = {x for grouping in cells.groupings for x in grouping.variables}
        firsts = [self.holds(numbers, factors - set(g.variables)) for g in cells.groupings]
        return [
            cell
            for cell, levels in enumerate(cells.combinations())
            if all(level >= first for level, first in zip(levels, firsts, strict=True))
        ]

    def warn_of_switches(self, term: Fixed, rows: Rows) -> None:
        """I(d > 20) is a number here and a factor in R, which is the same model only if the term
        without it is spanned."""
        for x in term.variables:
            if not (isinstance(x, Call) and x.function == "I" and x.arguments[0].is_logical):
                continue
            rest = Fixed(tuple(y for y in term.variables if y != x))
            factors = rows.split(rest.variables)[0]
            if not all(self.holds(numbers, factors) for numbers in products_of(rest, factors)):
                test = x.arguments[0].label
                warn(
                    f"{x.label} is the number 1 or 0, so {term.label} is zero wherever that is "
                    f"false. In R it has a coefficient there too: write factor({test}) for that "
                    f"model, or as.numeric({test}) to confirm this one.",
                    DataWarning,
                )


def _key(numbers: Sequence[Simple]) -> tuple[str, ...]:
    return tuple(sorted([simple.label for simple in numbers]))


def by_degree(terms: Iterable[Fixed]) -> list[Fixed]:
    """Main effects before interactions, which is the order in which terms claim their span."""
    return sorted(terms, key=lambda term: len(term.variables))


def products_of(term: Fixed, factors: Sequence[Expression]) -> list[Product]:
    """Of its numeric variables: one, unless it has a basis such as poly()."""
    bases = [x.model_columns for x in term.variables if x not in factors]
    return [tuple(map(Variable, choice)) for choice in itertools.product(*bases)]


def written_out(term: Fixed, cells: Cells, span: Span) -> list[tuple[Product, int, Product]]:
    """A term's columns that are not spanned yet, the first variable varying fastest. Each has its
    numbers, its cell, and the product of those and an indicator for each factor, as written."""
    factors, combinations = [g.variables[0] for g in cells.groupings], cells.combinations()
    numeric, found = [x for x in term.variables if x not in factors], {}
    order = [[*numeric, *factors].index(x) for x in term.variables]
    if math.prod(widths := [len(x.model_columns) for x in numeric]) > _MOST_COLUMNS:
        raise _too_many(term.label, math.prod(widths))
    ranks = itertools.product(*map(range, widths))
    for numbers, rank in zip(products_of(term, factors), ranks, strict=True):
        for cell in span.free_cells(numbers, cells):
            places = (*rank, *combinations[cell])
            simples: Product = (*numbers, *map(Indicator, cells.groupings, combinations[cell]))
            written = tuple(simples[k] for k in order)
            found[tuple(places[k] for k in reversed(order))] = numbers, cell, written
    return [found[place] for place in sorted(found)]


@dataclass(eq=False)
class FixedPart(Part):
    """Products, each with a coefficient in every cell. `owners` has each product's term."""

    number: int
    cells: Cells
    coding: Coding | None = None
    products: list[Product] = field(default_factory=list)
    owners: list[str | None] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return self.coding.width if self.coding else self.cells.size, len(self.products)

    @property
    def tensor(self) -> Sequence[Margin]:
        return [Columns(self.products)]


@dataclass(frozen=True)
class FixedColumn:
    """One coefficient. `listed` ones appear in `coef`; `implied` ones came with a smooth."""

    part: FixedPart
    product: int
    cell: int
    name: str
    term: str
    listed: bool
    implied: bool

    @property
    def offset(self) -> int:
        """Its place within its part."""
        return self.cell * len(self.part.products) + self.product

    def check(self) -> None:
        levels, width = self.part.shape
        require(self.cell < levels and self.product < width, "it lies outside its part")


class FixedEffects:
    """Collects the columns in the order in which they claim their span.

    Terms with the same factors share a part, in which every cell has every product. Contrasts
    then only choose which of those coefficients are estimated. Column 0 is always the ones.
    """

    def __init__(self, rows: Rows) -> None:
        self.parts: list[FixedPart] = []
        self.columns: list[FixedColumn] = []
        self._rows = rows
        self.span = Span()
        self._parts: dict[object, FixedPart] = {}
        self._places: dict[tuple[int, str, Product], int] = {}
        self.ones(Cells())

    def add_intercept(self) -> None:
        self.add_level_means(Cells(), implied=False)

    def add_term(self, term: Fixed) -> None:
        groupings = tuple(self._rows.learn((x,)) for x in self._rows.split(term.variables)[0])
        part = self._part(Cells(groupings), term.label)
        if not (columns := written_out(term, part.cells, self.span)):
            single = next(g for g in groupings if g.size == 1)
            raise DataError(
                f"the factor {single.label!r} has only the level {single.levels[0]!r} in the rows "
                f"used, so {term.label!r} has nothing to compare. Remove it from the formula."
            )
        for numbers, run in itertools.groupby(columns, key=lambda column: column[0]):
            names = {cell: label_of(product) for _, cell, product in run}
            self._add(part, numbers, names, term.label, True, False)

    def add_level_means(self, cells: Cells, *, implied: bool = True) -> bool:
        """A constant for each cell; False if the terms so far have one."""
        if self.spans((), cells):
            return False
        term = ":".join(grouping.label for grouping in cells.groupings) or "Intercept"
        names = {c: _name((), cells, c) for c in self.span.free_cells((), cells)}
        self._add(self._part(cells, term), (), names, term, True, implied)
        return True

    def add_unpenalised(self, product: Product, cells: Cells, term: str, *, summed: bool) -> None:
        """A smooth's free column in each cell, unless it is there already.

        If `summed`, and the cells' mean is spanned, the columns are deviations that sum to zero.
        """
        if self.spans(product, cells):
            return
        contrasts = bool(cells.groupings) and self.spans(product, Cells())
        coding = summing_to_zero(cells.size) if contrasts and summed else None
        free = range(coding.width) if coding else range(contrasts, cells.size)
        names = {c: f"{term}: {_name(product, Cells() if coding else cells, c)}" for c in free}
        self._add(self._part(cells, term, coding), product, names, term, False, True)

    def spans(self, product: Product, cells: Cells) -> bool:
        """Centring a variable brings in the product without it, so that must be spanned too."""
        factors = [x for grouping in cells.groupings for x in grouping.variables]
        choices: list[list[Product]] = [
            [(x,), ()] if isinstance(x, Variable) and x.centre else [(x,)] for x in product
        ]
        lower: list[list[Simple]] = [
            [x for piece in choice for x in piece] for choice in itertools.product(*choices)
        ]
        return all(self.span.holds(numbers, factors) for numbers in lower)

    def ones(self, cells: Cells) -> tuple[FixedPart, int]:
        """The part and the product that hold each cell's indicator, estimated or not."""
        part = self._part(cells, "the intercept")
        if () not in part.products:
            part.products.append(())
            part.owners.append(None)
        return part, part.products.index(())

    def _part(self, cells: Cells, term: str, coding: Coding | None = None) -> FixedPart:
        if cells.size > _MOST_CELLS:
            raise _too_many(term, cells.size)
        key = tuple(g.variables for g in cells.groupings), coding is None
        if key not in self._parts:
            self._parts[key] = FixedPart(len(self.parts), cells, coding)
            self.parts.append(self._parts[key])
        return self._parts[key]

    def _add(
        self,
        part: FixedPart,
        product: Product,
        names: dict[int, str],
        term: str,
        listed: bool,
        implied: bool,
    ) -> None:
        if len(self.columns) + len(names) > _MOST_COLUMNS:
            raise _too_many(term, len(self.columns) + len(names))
        key = part.number, term, product
        if product and key not in self._places:
            self._places[key] = len(part.products)
            part.products.append(product)
            part.owners.append(None)
        index = self._places[key] if product else self.ones(part.cells)[1]
        part.owners[index] = term
        self.columns += [
            FixedColumn(part, index, cell, name, term, listed, implied)
            for cell, name in names.items()
        ]
        self.span.add(product, (x for g in part.cells.groupings for x in g.variables))


def _name(product: Product, cells: Cells, cell: int) -> str:
    levels = [_level(grouping, cell) for grouping in cells.groupings]
    return ":".join(filter(None, [label_of(product), *levels])) or "Intercept"


def _level(grouping: Grouping, level: int) -> str:
    return f"{grouping.label}[{grouping.levels[level]}]"


def _too_many(term: str, count: int) -> DataError:
    return DataError(
        f"{term} brings the fixed effects to {count:,} columns, and the limit is "
        f"{_MOST_COLUMNS:,}. Make a factor with that many levels random, as in (1 | plot)."
    )
