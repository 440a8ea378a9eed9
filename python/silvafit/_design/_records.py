"""Records of a design: its fixed parts, its smooths' centrings, and the whole."""

import math

from .._arrays import Floats
from .._formula import Fixed, Formula, Smooth, Term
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
    require,
)
from ._centring import Centring, Share
from ._codings import CODING, Coding
from ._design import Design
from ._fixed import FixedColumn, FixedPart
from ._margins import PRODUCTS, Product
from ._part import Penalised
from ._rows import GROUPING, Cells, Grouping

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


def _check_labels(design: Design) -> None:
    terms = design.terms
    plain = {term.label for term in terms if isinstance(term, Fixed | Smooth)}
    fixed = {term.label for term in terms if isinstance(term, Fixed)}
    penalised = {term.name for term in terms if not isinstance(term, Fixed)}
    require({x.term for x in design.penalised.values()} == penalised, "a part has no term")
    for column in design.fixed_columns:
        intercept = design.formula.intercept and column.term == column.name == "Intercept"
        require(intercept or column.term in (fixed if column.listed else plain), "no such term")
        require(column.part in design.fixed_parts, "a column is another design's")
    require(
        design.centrings.keys() <= {x.label for x in design.smooths}, "a centring has no smooth"
    )
    for part in design.penalised.values():
        require(part.effects().keys() <= set(part.variances.names), "an effect has no variance")
    for term, grouping in design.smooths.items():
        by = tuple(x for x in term.by if x in design.factors)
        require(
            by == (grouping.variables if grouping else ()), f"{term.label} has the wrong levels"
        )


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
    design = Design(
        formula,
        list(terms),
        {term: smooths[term.label] for term in terms if isinstance(term, Smooth)},
        {x.variables[0]: x for x in factors},
        list(fixed_parts),
        list(fixed_columns),
        list(penalised_parts),
        centrings,
    )
    _check_labels(design)
    for centring in centrings.values():
        _check_centring(centring, design)
    return design


Record(
    "fixed_part",
    FixedPart,
    _fixed_part,
    number=WHOLE,
    groupings=(Many(GROUPING), "cells.groupings"),
    coding=CODING,
    products=PRODUCTS,
    owners=Many(Maybe(TEXT)),
)
Record(
    "fixed_column",
    FixedColumn,
    part=_FIXED_PART,
    product=WHOLE,
    cell=WHOLE,
    name=TEXT,
    term=TEXT,
    listed=FLAG,
    implied=FLAG,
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
    indicators=Row(_FIXED_PART, WHOLE),
)
Record(
    "design",
    Design,
    _design,
    formula=Ref("formula"),
    terms=TERMS,
    size=(SIZE, "coordinates.size"),
    factors=(Many(GROUPING), lambda design: design.factors.values()),
    smooths=(
        Pairs(TEXT, Maybe(GROUPING)),
        lambda design: {term.label: x for term, x in design.smooths.items()},
    ),
    fixed_parts=Many(_FIXED_PART, 1),
    fixed_columns=Many(Ref("fixed_column")),
    penalised_parts=Many(Ref("levelled_part", "banded_part", "ar1_part")),
    centrings=Pairs(TEXT, Ref("centring")),
    offsets=(Derived(EXPRESSIONS), "formula.offsets"),
)
