"""Records of what a design's columns are made of: levels, codings, B-splines and products."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._records import (
    DEGREE,
    EXPRESSION,
    FLAG,
    INDICES,
    NAMES,
    NUMBER,
    SIZE,
    TEXT,
    VARIABLES,
    VECTOR,
    WHOLE,
    K,
    Many,
    Record,
    Ref,
    Row,
    all_below,
    require,
)
from ._codings import Coding
from ._products import Columns, Curve, Indicator, Product, Variable
from ._random import Standardised
from ._rows import Grouping
from ._splines import Splines

GROUPING, SPLINES = Ref("grouping"), Ref("splines")
PRODUCT = Many(Ref("variable", "curve", "indicator"))
PRODUCTS = Many(PRODUCT, 1)


def _entries(coding: Coding, place: int) -> list[Any]:
    return [entry[place] for row in coding.rows for entry in row]


def _coding(width: int, starts: Positions, curves: Positions, weights: Floats) -> Coding:
    require(len(starts) > 1 and starts[0] == 0 and starts[-1] == len(curves), "unequal sizes")
    require(all_below(starts, len(curves) + 1) and (np.diff(starts) > 0).all(), "an empty level")
    require(width < len(starts) and all_below(curves, width), "no such curve")
    entries = list(zip(curves.tolist(), weights.tolist(), strict=True))
    return Coding([entries[first:end] for first, end in pairwise(starts.tolist())], width)


def _curve(splines: Splines, coefficients: Floats, label: str) -> Curve:
    require(len(coefficients) == splines.k, "each B-spline needs a coefficient")
    return Curve(splines, coefficients, label)


def _indicator(grouping: Grouping, level: int) -> Indicator:
    require(level < grouping.size, "no such level")
    return Indicator(grouping, level)


def _standardised(products: tuple[Product, ...], centres: Floats, scales: Floats) -> Standardised:
    require(len(products) == len(centres) == len(scales), "unequal sizes")
    require(scales.min() > 0, "a scale is not positive")
    return Standardised(products, centres, scales)


Record("grouping", Grouping, Grouping, variables=(VARIABLES, "variables"), levels=(NAMES, "levels"))
Record(
    "coding",
    Coding,
    _coding,
    width=(SIZE, "width"),
    starts=(INDICES, lambda coding: np.cumsum([0, *map(len, coding.rows)])),
    curves=(INDICES, lambda coding: _entries(coding, 0)),
    weights=(VECTOR, lambda coding: _entries(coding, 1)),
)
Record(
    "splines",
    Splines,
    Splines,
    covariate=(EXPRESSION, "covariate"),
    bounds=(Row(NUMBER, NUMBER), "bounds"),
    k=(K, "k"),
    degree=(DEGREE, "degree"),
    cyclic=(FLAG, "cyclic"),
)
Record(
    "variable",
    Variable,
    Variable,
    expression=(EXPRESSION, "expression"),
    centre=(NUMBER, "centre"),
)
Record(
    "curve",
    Curve,
    _curve,
    splines=(SPLINES, "splines"),
    coefficients=(VECTOR, "coefficients"),
    label=(TEXT, "label"),
)
Record("indicator", Indicator, _indicator, grouping=(GROUPING, "grouping"), level=(WHOLE, "level"))
Record("columns", Columns, Columns, products=(PRODUCTS, "products"))
Record(
    "standardised_columns",
    Standardised,
    _standardised,
    products=(PRODUCTS, "products"),
    centres=(VECTOR, "centres"),
    scales=(VECTOR, "scales"),
)
