"""The curves and surfaces s, te, ti and psanova, before they meet a by= variable."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from oracle.margins import (
    centred_margin,
    cyclic_margin,
    open_margin,
    row_tensor,
    tensor_eigenvalues,
)
from oracle.terms import ones


@dataclass(frozen=True)
class Shape:
    """`parts` pairs each penalised basis with its diagonal penalties, by their keys' suffix.

    `linear` holds the unpenalised columns one by one, as random=True scales and names them.
    """

    kind: str
    covariates: tuple
    unpenalised: Callable
    parts: list
    linear: dict

    def label(self, by=None):
        return f"{self.kind}({', '.join(self.covariates)}{f', by={by}' if by else ''})"


def s(data, x, k=20, degree=3, order=2, cyclic=None):
    if cyclic:
        margin, linear = cyclic_margin(x, k, cyclic, degree, order), {"[1]": ones}
    else:
        margin, linear = open_margin(data, x, k, degree, order), _monomials(data, (x,))
    return _tensor("s", (x,), [margin], [""], linear)


def te(data, *names, k=10, **options):
    margins = _margins(open_margin, data, names, k, options)
    linear = _monomials(data, names, prefix="linear ")
    return _tensor("te", names, margins, [f"[{name}]" for name in names], linear)


def ti(data, *names, k=10, **options):
    margins = _margins(centred_margin, data, names, k, options)
    linear = {f"[linear {':'.join(names)}]": _product({n: data[n].mean() for n in names})}
    return _tensor("ti", names, margins, [f"[{name}]" for name in names], linear)


def psanova(data, x, z, k=20, ki=10, penalty="sum"):
    fx, fz = (open_margin(data, name, k).penalised() for name in (x, z))
    gx, gz = (open_margin(data, name, ki).penalised() for name in (x, z))
    linear = _monomials(data, (x, z))
    join = {"sum": np.add, "product": np.multiply}[penalty]
    both = join(*tensor_eigenvalues([gx, gz]))
    parts = [
        (fx.columns, {f"[f({x})]": fx.eigenvalues}),
        (fz.columns, {f"[f({z})]": fz.eigenvalues}),
        (lambda t: gx.columns(t) * linear[f"[{z}]"](t), {f"[g({x}):{z}]": gx.eigenvalues}),
        (lambda t: linear[f"[{x}]"](t) * gz.columns(t), {f"[{x}:g({z})]": gz.eigenvalues}),
        (lambda t: row_tensor(gx.columns(t), gz.columns(t)), {f"[t({x}, {z})]": both}),
    ]

    def unpenalised(table):
        return np.hstack([column(table) for column in linear.values()])

    return Shape("psanova", (x, z), unpenalised, parts, linear)


def _margins(make, data, names, k, options):
    sizes = np.broadcast_to(k, len(names))
    return [make(data, name, size, **options) for name, size in zip(names, sizes, strict=True)]


def _tensor(kind, names, margins, suffixes, linear):
    diagonals = tensor_eigenvalues(margins)
    penalised = sum(diagonals) > 0
    penalties = {key: each[penalised] for key, each in zip(suffixes, diagonals, strict=True)}

    def columns(keep):
        return lambda table: row_tensor(*(margin.columns(table) for margin in margins))[:, keep]

    return Shape(kind, names, columns(~penalised), [(columns(penalised), penalties)], linear)


def _monomials(data, names, prefix=""):
    """1, then the products of the covariates less their mid-ranges."""
    columns = {"[1]": ones}
    for size in range(1, len(names) + 1):
        for chosen in combinations(names, size):
            middles = {name: (data[name].min() + data[name].max()) / 2 for name in chosen}
            columns[f"[{prefix}{':'.join(chosen)}]"] = _product(middles)
    return columns


def _product(centres):
    return lambda table: np.prod([table[n] - c for n, c in centres.items()], axis=0)[:, None]
