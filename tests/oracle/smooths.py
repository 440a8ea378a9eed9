"""A shape as a term of a model: alone, or in each form of by=. Each returns a list of blocks."""

import numpy as np

from oracle.blocks import Fixed, Penalised
from oracle.margins import row_tensor
from oracle.terms import indicators, levels_of, numeric, ones


def smooth(shape):
    label = shape.label()
    free = Fixed(label, shape.unpenalised, centred_in=ones)
    return [free, *_penalised(label, shape.parts, ones, [""], centred_in=ones)]


def by_number(shape, by):
    label, times = shape.label(by), numeric(by)
    free = Fixed(label, lambda table: times(table) * shape.unpenalised(table))
    return [free, *_penalised(label, shape.parts, times, [""])]


def by_factor(data, shape, by, shared=True, reference=None, sums_to_zero=False):
    label, levels = shape.label(by), levels_of(data, by)
    within = indicators(by, levels)
    tags = ["" if shared else f"[{level}]" for level in levels]

    def copies(table):
        """The reference level's curve runs through every row."""
        return np.maximum(within(table), [level == reference for level in levels])

    free = Fixed(label, lambda t: row_tensor(within(t), shape.unpenalised(t)), centred_in=within)
    options = {"centred_in": within, "sums_to_zero": sums_to_zero}
    return [free, *_penalised(label, shape.parts, copies, tags, **options)]


def by_sum_contrast(data, shape, by, shared=True):
    return smooth(shape) + by_factor(data, shape, by, shared, sums_to_zero=True)


def by_random(data, shape, by):
    levels = levels_of(data, by)
    parts = shape.parts + [(column, {key: np.ones(1)}) for key, column in shape.linear.items()]
    tags = [""] * len(levels)
    deviations = _penalised(shape.label(by), parts, indicators(by, levels), tags, random=True)
    return smooth(shape) + deviations


def _penalised(label, parts, copies, tags, **options):
    def named(penalties):
        return [{label + key + tag: value for key, value in penalties.items()} for tag in tags]

    return [Penalised(label, basis, copies, named(each), **options) for basis, each in parts]
