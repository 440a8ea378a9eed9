"""How well a family describes the rows that it was fitted to."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._engine import Family, Passes, Solved
from .._records import ANY_NUMBER, Record


@dataclass(frozen=True)
class Goodness:
    """The deviance of a common mean, and the `saturated` −2 log L. `pearson` has the `spread` as
    its standard deviation, and both are NaN where there is no test of overdispersion."""

    null_deviance: float
    saturated: float
    pearson: float = math.nan
    spread: float = math.nan


def likelihoods(family: Family, solved: Solved, passes: Passes) -> tuple[float, float]:
    """The null deviance, with the offsets, and the saturated −2 log L."""
    own, ratios, none = family.core, solved.solution.ratios[1], np.empty((0, 0))
    common, last = np.zeros((solved.coordinates.own_size, 1)), (0.0, 0.0)
    sums = passes.expansion(own, none, none, True)
    common[0] = sum(x[0, 0] for x in sums.my) / sums.gram([0])[0, 0]
    for _ in range(100):
        sums = passes.expansion(own, none, common, True)
        score, deviance = np.array([[x[0, 0] for x in y] for y in (sums.my, sums.yy)]) @ (
            1 / ratios
        )
        # Newton's step at first, and then the secant's, which allows for the groups' weights.
        secant = (last[1] - score) / last[0] if last[0] else 0.0
        step = score / (secant if secant > 0 else sums.gram([0])[0, 0] / ratios.min())
        if abs(step) < 1e-8:
            break
        last = np.clip(step, -2, 2), score
        common[0] += last[0]
    variances = solved.sigma2(np.ones(1)) * ratios[:, None]
    return float(deviance), float(passes.saturated([own], variances).sum())


def pearson(family: Family, y: Floats, mu: Floats, weights: Floats) -> tuple[float, float]:
    """Pearson's χ² as Farrington (1996) amends it for small counts, and its standard deviation."""
    if family.has_dispersion:
        return math.nan, math.nan
    bend = family.bend
    trials = weights if family.name == "binomial" else np.ones(len(y))
    copies = weights / trials
    if not (variance := float(copies @ (2 + 2 * bend / trials))) > 1e-9:
        return math.nan, math.nan
    terms = (y - mu) * (trials * (y - mu) - 1 - 2 * bend * mu) / (family.core.variance(mu) + 1e-300)
    return float(copies @ (terms - 1)) + len(y), math.sqrt(variance)


def criteria(family: Family, y: Floats, mu: Floats, trials: Floats) -> dict[str, float]:
    """The mean deviance, and for a binomial response the Brier score and the AUC."""
    mu = np.clip(mu, 1e-100, 1 - 1e-16 if family.name == "binomial" else None)
    eta = np.log(mu / (1 - mu) if family.name == "binomial" else mu)
    own = replace(family, link="logit" if family.name == "binomial" else "log").core
    found = {"deviance": float(np.mean(trials * own.expand(y, eta)[0]))}
    if family.name != "binomial":
        return found
    ranks = np.unique(mu, return_inverse=True)[1]
    events, others = (np.bincount(ranks, trials * x) for x in (y, 1 - y))
    pairs = events.sum() * others.sum()
    return found | {
        "brier": float(np.average(y * (1 - mu) ** 2 + (1 - y) * mu**2, weights=trials)),
        "auc": float(events @ (np.cumsum(others) - others / 2) / pairs) if pairs else math.nan,
    }


Record("goodness", Goodness, **dict.fromkeys(Goodness.__dataclass_fields__, ANY_NUMBER))
