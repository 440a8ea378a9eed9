"""Records of a design: its fixed parts, its smooths' centrings, and the whole."""

import math
from collections.abc import Sequence
from typing import Any

from .._arrays import Floats
from .._engine import Coordinates
from .._formula import Fixed, Formula, Random, Smooth, Term
from .._records import (
    EXPRESSIONS,
    FLAG,
    MATRIX,
    SIZE,
    TERMS,
    TEXT,
    WHOLE,
    Derived,
    Many,
    Maybe,
    Pairs,
    Record,
    Ref,
    Row,
    assembled,
    require,
)
from ._banded import Banded
from ._centring import Centring, Share
from ._codings import Coding
from ._column_records import GROUPING, PRODUCTS
from ._design import Design
from ._fixed import FixedColumn, FixedPart
from ._part import Penalised
from ._part_records import CODING, PENALISED
from ._products import Product, Variable
from ._rows import Cells, Grouping
from ._smooth import SmoothTerm

_FIXED_PART = Ref("fixed_part")


def _fixed_part(
    number: int,
    groupings: tuple[Grouping, ...],
    coding: Coding | None,
    products: tuple[Product, ...],
    owners: tuple[str | None, ...],
) -> FixedPart:
    cells = Cells(groupings)
    require(len(products) == len(owners), "each product needs an owner")
    require(not coding or len(coding.rows) == cells.size, "its coding has the wrong levels")
    return FixedPart(number, cells, coding, list(products), list(owners))


def _fixed_column(part: FixedPart, product: int, cell: int, **naming: Any) -> FixedColumn:
    require(cell < part.shape[0] and product < part.shape[1], "it lies outside its part")
    return FixedColumn(part, product, cell, **naming)


def _centring(
    groupings: tuple[Grouping, ...],
    shares: tuple[tuple[int, Floats, Coding | None], ...],
    indicators: tuple[FixedPart, int],
) -> Centring:
    cells, (part, product) = Cells(groupings), indicators
    require(cells.size == part.shape[0] and product < part.shape[1], "it has no indicators")
    return Centring(cells, [Share(*share) for share in shares], indicators)


def _check_centring(centring: Centring, design: Design) -> None:
    require(centring.indicators[0] in design.fixed_parts, "a centring is another design's")
    curves = centring.cells.size
    for share in centring.shares:
        coding, size = share.coding, math.prod(design.coordinates.shapes[share.number])
        levels, coded = (len(coding.rows), coding.width) if coding else (curves, curves)
        require(len(share.means) == levels == curves, "a centring has the wrong levels")
        require(coded * share.means.shape[1] == size, "a centring has the wrong size")


def _smooth(
    term: Smooth, grouping: Grouping | None, penalised: Sequence[Penalised], factors: Any
) -> SmoothTerm:
    """Without its surface, which is used only to make the parts."""
    by = tuple(x for x in term.by if x in factors)
    require(by == (grouping.variables if grouping else ()), f"{term.label} has the wrong levels")
    parts = [part for part in penalised if part.term == term.label]
    require(parts, f"{term.label} has no part")
    return assembled(
        SmoothTerm,
        term=term,
        label=term.label,
        grouping=grouping,
        cells=Cells((grouping,) if grouping else ()),
        multiplier=tuple(Variable(x) for x in term.by if x not in factors),
        banded=isinstance(parts[0], Banded),
        parts=parts,
    )


def _check_labels(design: Design) -> None:
    terms = design.terms
    plain = {term.label for term in terms if isinstance(term, Fixed | Smooth)}
    fixed = {term.label for term in terms if isinstance(term, Fixed)}
    penalised = {
        term.group_label if isinstance(term, Random) else term.label
        for term in terms
        if not isinstance(term, Fixed)
    }
    require({x.term for x in design.penalised.values()} == penalised, "a part has no term")
    for column in design.fixed_columns:
        intercept = design.formula.intercept and column.term == column.name == "Intercept"
        require(intercept or column.term in (fixed if column.listed else plain), "no such term")
        require(column.part in design.fixed_parts, "a column is another design's")
    require(design.centrings.keys() <= design.smooths.keys(), "a centring has no smooth")
    for part in design.penalised.values():
        require(part.effects().keys() <= set(part.variances.names), "an effect has no variance")
    design._check_names()


def _design(
    formula: Formula,
    terms: tuple[Term, ...],
    size: int,
    factors: tuple[Grouping, ...],
    smooths: dict[str, Grouping | None],
    fixed_parts: tuple[FixedPart, ...],
    fixed_columns: tuple[FixedColumn, ...],
    penalised_parts: tuple[Penalised, ...],
    centrings: dict[str, Centring],
) -> Design:
    shapes = [x.shape for x in fixed_parts] + [x.shape for x in penalised_parts]
    require(sum(map(math.prod, shapes)) == size, f"its parts do not have {size} coefficients")
    require(all(x.number == i for i, x in enumerate(fixed_parts)), "its parts are out of order")
    require(all(len(x.variables) == 1 for x in factors), "a factor is crossed")
    by_variable = {x.variables[0]: x for x in factors}
    design = assembled(
        Design,
        formula=formula,
        terms=list(terms),
        smooths={
            term.label: _smooth(term, smooths[term.label], penalised_parts, by_variable)
            for term in terms
            if isinstance(term, Smooth)
        },
        fixed_parts=list(fixed_parts),
        fixed_columns=list(fixed_columns),
        penalised=dict(enumerate(penalised_parts, start=len(fixed_parts))),
        parts=[*fixed_parts, *penalised_parts],
        coordinates=Coordinates(shapes),
        centrings=centrings,
        factors=by_variable,
    )
    _check_labels(design)
    for centring in centrings.values():
        _check_centring(centring, design)
    return design


Record(
    "fixed_part",
    FixedPart,
    _fixed_part,
    number=(WHOLE, "number"),
    groupings=(Many(GROUPING), "cells.groupings"),
    coding=(CODING, "coding"),
    products=(PRODUCTS, "products"),
    owners=(Many(Maybe(TEXT)), "owners"),
)
Record(
    "fixed_column",
    FixedColumn,
    _fixed_column,
    part=(_FIXED_PART, "part"),
    product=(WHOLE, "product"),
    cell=(WHOLE, "cell"),
    name=(TEXT, "name"),
    term=(TEXT, "term"),
    listed=(FLAG, "listed"),
    implied=(FLAG, "implied"),
)
Record(
    "centring",
    Centring,
    _centring,
    groupings=(Many(GROUPING), "cells.groupings"),
    shares=(
        Many(Row(WHOLE, MATRIX, CODING)),
        lambda centring: [(x.number, x.means, x.coding) for x in centring.shares],
    ),
    indicators=(Row(_FIXED_PART, WHOLE), "indicators"),
)
Record(
    "design",
    Design,
    _design,
    formula=(Ref("formula"), "formula"),
    terms=(TERMS, "terms"),
    size=(SIZE, "coordinates.size"),
    factors=(Many(GROUPING), lambda design: design.factors.values()),
    smooths=(
        Pairs(TEXT, Maybe(GROUPING)),
        lambda design: {label: x.grouping for label, x in design.smooths.items()},
    ),
    fixed_parts=(Many(_FIXED_PART, 1), "fixed_parts"),
    fixed_columns=(Many(Ref("fixed_column")), "fixed_columns"),
    penalised_parts=(Many(PENALISED), lambda design: design.penalised.values()),
    centrings=(Pairs(TEXT, Ref("centring")), "centrings"),
    offsets=(Derived(EXPRESSIONS), "formula.offsets"),
)
