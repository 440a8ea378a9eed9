"""Small simulated models with awkward data, each with its explicit matrices.

The table may hold offsets and near-collinear columns. The matrices hold the same numbers less the
offsets, and differences of those columns. Both subtractions are exact and change no likelihood.
"""

from dataclasses import dataclass

import numpy as np

from oracle.margins import open_margin, row_tensor, tensor_eigenvalues
from robustness.dense_optimum import Autoregressive, Correlated, Diagonal

TRAITS = ("tiny groups", "zero variances", "collinear", "gaps", "no noise", "weights", "offsets")
STRUCTURES = (
    "(1 | a)",
    "(1 | a) + (1 | b)",
    "(1 | a/b)",
    "(1 + x | a)",
    "(1 + x || a)",
    "s(x, k=8)",
    "s(x, k=8) + (1 | a)",
    "s(x, k=7) + s(z, k=6)",
    "te(x, z, k=4)",
    "ar1(t)",
)
OFFSET = 1e9


@dataclass(frozen=True)
class Case:
    formula: str
    table: dict
    method: str
    traits: tuple
    X: np.ndarray
    terms: list
    y: np.ndarray


def awkward_case(seed):
    rng = np.random.default_rng(seed)
    structure = STRUCTURES[seed % len(STRUCTURES)]
    extra = rng.choice(TRAITS, rng.integers(0, 3)).tolist()
    traits = tuple(dict.fromkeys([TRAITS[seed % len(TRAITS)], *extra]))
    table = _covariates(rng, traits)
    plain = dict(table)
    # Uncorrelated slopes change with the origin of x.
    if "offsets" in traits and "||" not in structure:
        table["x"] = table["x"] + OFFSET
        plain["x"] = table["x"] - OFFSET
    X, terms = _fixed_columns(structure, plain), _terms(structure, plain)
    shift = OFFSET * ("offsets" in traits)
    table["y"] = _response(rng, traits, X, terms, table["w"]) + shift
    formula = f"y ~ {'' if structure.startswith(('s', 'te')) else 'x + '}u + v + {structure}"
    method = "ML" if rng.random() < 0.2 else "REML"
    return Case(formula, table, method, traits, X, terms, table["y"] - shift)


def _covariates(rng, traits):
    levels = rng.integers(3, 9)
    if "tiny groups" in traits:
        levels = rng.integers(10, 17)
        sizes = np.r_[4, 4, 4, rng.choice([1, 1, 2, 3], levels - 3)]
    else:
        sizes = rng.integers(1, 8, levels) + 24 // levels
    n = sizes.sum()
    x, u = rng.uniform(0, 10, n), rng.normal(size=n)
    if "gaps" in traits:
        x = x / 10 + rng.permutation(np.arange(n) % 3 == 0) * 10 ** rng.uniform(1, 3)
    apart = 10 ** rng.uniform(-6, -3) if "collinear" in traits else 1.0
    times = np.cumsum(rng.choice([1, 1, 2, 40] if "gaps" in traits else [1, 1, 2], levels + 4))
    return {
        "x": x,
        "z": rng.uniform(0, 1, n),
        "u": u,
        "v": u + apart * rng.normal(size=n),
        "a": np.repeat(np.arange(levels), sizes),
        "b": rng.permutation(np.arange(n) % (2 if "tiny groups" in traits else 3)),
        "t": rng.permutation(np.resize(times, n)),
        "w": 10 ** rng.uniform(-5, 5, n) if "weights" in traits else np.ones(n),
    }


def _fixed_columns(structure, table):
    x, z = table["x"], table["z"]
    columns = [np.ones(len(x)), x, table["u"], table["v"] - table["u"]]
    if "z" in structure:
        columns += [z, x * z] if "te" in structure else [z]
    return np.column_stack(columns)


def _terms(structure, table):
    a, x = _indicators(table["a"]), table["x"]
    terms = []
    if "(1 | a" in structure or "||" in structure:
        terms.append(Diagonal(a, np.ones((a.shape[1], 1)), ["a"]))
    for written, name, labels in (
        ("| b", "b", table["b"]),
        ("/b", "a:b", table["b"] + 3 * table["a"]),
    ):
        if written in structure:
            columns = _indicators(labels)
            terms.append(Diagonal(columns, np.ones((columns.shape[1], 1)), [name]))
    if "||" in structure:
        terms.append(Diagonal(a * x[:, None], np.ones((a.shape[1], 1)), ["a[x]"]))
    if "x | a" in structure:
        terms.append(Correlated(a, x, ["a", "a[x]"]))
    for name, k in ("x", 8), ("x", 7), ("z", 6):
        if f"s({name}, k={k})" in structure:
            margin = open_margin(table, name, k).penalised()
            penalty = margin.eigenvalues[:, None]
            terms.append(Diagonal(margin.columns(table), penalty, [f"s({name})"]))
    if "te" in structure:
        terms.append(_tensor(table))
    if "ar1" in structure:
        terms.append(Autoregressive(_indicators(table["t"]), np.unique(table["t"]), "ar1(t)"))
    return terms


def _tensor(table):
    margins = [open_margin(table, name, 4) for name in "xz"]
    penalties = np.column_stack(tensor_eigenvalues(margins))
    kept = penalties.any(axis=1)
    columns = row_tensor(*(margin.columns(table) for margin in margins))
    return Diagonal(columns[:, kept], penalties[kept], ["te(x, z)[x]", "te(x, z)[z]"])


def _indicators(labels):
    return (labels[:, None] == np.unique(labels)).astype(float)


def _response(rng, traits, X, terms, weights):
    y = X @ (rng.normal(size=X.shape[1]) / np.maximum(X.std(axis=0), 1))
    for term in terms:
        if "zero variances" not in traits or rng.random() < 0.25:
            effect = term.Z @ term.root(term.start(rng, 0, 2)) @ rng.normal(size=term.Z.shape[1])
            y += effect / np.sqrt(np.mean(effect**2)) * 10 ** rng.uniform(-1, 1)
    # Beside an offset of 1e9 a double resolves 1e-7, and the noise has to stay above that.
    least = -4 if "offsets" in traits else -7
    sigma = 10 ** rng.uniform(least, -3) if "no noise" in traits else 1.0
    return y + sigma * rng.normal(size=len(y)) / np.sqrt(weights)
