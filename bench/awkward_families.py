"""Fit awkward simulated models of each family, and ask a dense optimiser to beat them.

    python bench/awkward_families.py [COUNT]

They have rare events, tiny groups, huge counts or variances of zero. A fit passes if it comes
within 0.01 of the optimiser's log-likelihood, from the fit's own estimates and from a large
variance.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import silvafit as sf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracle.laplace import FAMILIES, MEANS, Laplace, draw


def outcome(seed: int) -> str:
    rng, (family, link) = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    size = rng.choice([1, 2, 3, 10])
    groups = rng.integers(4, 9) if size == 10 else rng.integers(15, 30)
    plot = np.repeat(
        np.arange(groups), size + (size == 1 and family in ("gaussian", "gamma", "tweedie"))
    )
    x, crew = rng.normal(size=len(plot)), rng.integers(0, 4, len(plot))
    level = rng.choice(
        [-2.5, -1, 0.5]
        if family == "binomial"
        else [0.5, 2, 5]
        if family == "gaussian"
        else [-2, 0.5, 12]
    )
    effects = rng.normal(0, rng.choice([0, 0, 0.3, 1.2]), groups)[plot]
    mu, trials = (
        MEANS[link](level + 0.5 * x + effects),
        rng.choice([1, 1, 20]) if family == "binomial" else 1,
    )
    y = draw(rng, family, mu, 0.6 * np.exp(level * 0.6 * (family == "tweedie")), trials=trials)
    data = {"y": y, "x": x, "plot": plot, "crew": crew, "m": np.full(len(y), trials)}
    crossed, reml = rng.random(2) < [0.3, 0.5]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = sf.fit(
                "y ~ x + (1 | plot)" + " + (1 | crew)" * int(crossed),
                data,
                family=family,
                link=link,
                weights="m",
                method="REML" if reml else "ML",
            )
        except sf.DataError as error:
            return "no events" if not y.any() else f"refused: {error}"
    if any("separation" in str(x.message) for x in caught):
        return "separated, and said so"
    dense = Laplace(family, link, y, np.column_stack([x**0, x]), trials)
    columns = [1.0 * (codes[:, None] == np.unique(codes)) for codes in (plot, crew)[: 1 + crossed]]
    gap = max(dense.best(columns, fit, reml, extra) for extra in (0.05, 1.5)) - fit.loglik
    if gap < -0.01:
        return "the optimiser failed, " + ("and the fit warned" if caught else "IN SILENCE")
    if gap > 0.01:
        print(
            f"seed {seed}, {family} {link}: the optimiser gains {gap:.3f}",
            *(x.message for x in caught),
        )
    return "reached" if gap < 0.01 else "missed with a warning" if caught else "MISSED IN SILENCE"


if __name__ == "__main__":
    counts = Counter(map(outcome, range(int(sys.argv[1]) if sys.argv[1:] else 500)))
    print(*(f"{count:5} {name}" for name, count in counts.most_common()), sep="\n")
