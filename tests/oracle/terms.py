"""Fixed and random terms. Each function returns a list of blocks."""

from itertools import product

import numpy as np

from oracle.blocks import Fixed, Grouped
from oracle.margins import row_tensor


def ones(table):
    return np.ones((len(next(iter(table.values()))), 1))


def numeric(name):
    """A column, or its logarithm if written log(name), as a function of a table."""
    if name.startswith("log("):
        return lambda table: np.log(table[name[4:-1]])[:, None]
    return ones if name == "1" else lambda table: table[name][:, None]


def labels(table, group):
    columns = (table[name] for name in group.split(":"))
    return np.array([":".join(map(str, row)) for row in zip(*columns, strict=True)])


def levels_of(data, group):
    return sorted(set(labels(data, group).tolist()))


def indicators(group, levels):
    return lambda table: (labels(table, group)[:, None] == np.array(levels)).astype(float)


def intercept():
    return [Fixed("Intercept", ones, ("Intercept",))]


def fixed(data, label, every_level=False):
    """A number, a factor in treatment contrasts, or a product of them written a:b."""
    parts = [_coded(data, name, every_level) for name in label.split(":")]
    # As in R, the first part's levels vary fastest.
    names = tuple(":".join(each[::-1]) for each in product(*(names for names, _ in parts[::-1])))
    return [Fixed(label, lambda t: row_tensor(*(columns(t) for _, columns in parts[::-1])), names)]


def random(data, group, *effects):
    """(effects | group), correlated; without effects, a random intercept."""
    effects = effects or ("1",)
    levels = levels_of(data, group)
    keys = [group if effect == "1" else f"{group}[{effect}]" for effect in effects]

    def basis(table):
        return np.hstack([numeric(effect)(table) for effect in effects])

    return [Grouped(group, basis, indicators(group, levels), levels, keys)]


def nested(data, outer, inner):
    return random(data, outer) + random(data, f"{outer}:{inner}")


def _coded(data, name, every_level):
    if name not in data or data[name].dtype.kind != "U":
        return [name], numeric(name)
    levels = levels_of(data, name)[0 if every_level else 1 :]
    return [f"{name}[{level}]" for level in levels], indicators(name, levels)
