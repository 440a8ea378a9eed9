"""Which factors of a term need contrasts, given the terms before it."""

from collections import Counter
from collections.abc import Iterable, Sequence

from .._formula import Expression, Fixed
from ._products import Indicator, Product, Simple, Variable
from ._rows import Cells, Grouping, Rows


class Span:
    """The terms so far, each as its numeric variables and its factors.

    A term spans every other with the same numbers and some of its factors. A factor is coded by
    contrasts with its first level if the term without it is spanned, and by indicators if not.
    """

    def __init__(self) -> None:
        self._factors: dict[frozenset[tuple[str, int]], list[frozenset[Expression]]] = {}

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


def _key(numbers: Sequence[Simple]) -> frozenset[tuple[str, int]]:
    return frozenset(Counter(simple.label for simple in numbers).items())


def by_degree(terms: Iterable[Fixed]) -> list[Fixed]:
    """Main effects before interactions, which is the order in which terms claim their span."""
    return sorted(terms, key=lambda term: len(term.variables))


def written_out(term: Fixed, groupings: Sequence[Grouping], levels: Sequence[int]) -> Product:
    """One column of a term, with an indicator for each factor, in the order written."""
    chosen = {g.variables[0]: Indicator(g, i) for g, i in zip(groupings, levels, strict=True)}
    return tuple(chosen.get(x) or Variable(x) for x in term.variables)


def numbers_and_factors(term: Fixed, rows: Rows) -> tuple[Product, tuple[Expression, ...]]:
    factors, numbers = rows.split(term.variables)
    return tuple(map(Variable, numbers)), factors
