"""How often the 95% intervals of `stand_change` cover a known change, in simulated forests.

    python bench/change_coverage.py [STUDIES [CASE ...]]

Each study draws a harvest and fits it, draws the plots and their trees, grows, kills and recruits
them, and measures the diameters with an error. The true change is the mean of 400,000 such plots.
A case fails if a method covers less than 93% of the changes, or more than 97% where `measurement`
and `residual` are under a tenth of the variance.
"""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import silvafit as sf

SIGMA, DRAWS, PARTS = 0.3, 512, ("growth", "ingrowth", "loss")


@dataclass(frozen=True)
class Case:
    """`mortality` is the mean share that dies, and `tape` the error of a diameter in cm."""

    plots: int = 40
    harvest: int = 80
    mortality: float = 0.05
    tape: float = 0.1
    rho: float = 1.0
    nested: bool = False
    sites: int = 0


CASES = {
    "plain": Case(),
    "few plots": Case(plots=10),
    "small harvest": Case(plots=150, harvest=12, mortality=0.02),
    "nested plots": Case(nested=True),
    "heavy losses": Case(mortality=0.25),
    "six sites": Case(plots=100, mortality=0.02, sites=6),
    "noisy": Case(mortality=0.02, tape=1.0, rho=0.7),
}


def mass(d: Any, z: Any) -> Any:
    return 0.1 * d**2.4 * np.exp(SIGMA * z - SIGMA**2 / 2)


def forest(plots: int, case: Case, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Both dates' trees from 10 cm, on plots of 0.05 ha. If those are nested, a tree under 20 cm
    counts only in the inner two fifths."""
    plot = np.repeat(np.arange(plots), rng.poisson(rng.gamma(10, 3, plots)))
    n, inner = len(plot), rng.random(len(plot)) < 0.4
    d = 7 + 45 * rng.beta(1.3, 2.5, n)
    grown = d + rng.gamma(4, 0.25, plots)[plot] * rng.gamma(3, 0.7, n)
    lives = rng.random(n) > case.mortality * rng.gamma(3, 1 / 3, plots)[plot]
    z, fresh = rng.normal(size=(2, n))
    dates = []
    for size, own, alive in (
        (d, z, True),
        (grown, case.rho * z + np.sqrt(1 - case.rho**2) * fresh, lives),
    ):
        small = (size < 20) & case.nested
        trees = {"plot": plot, "tree": np.arange(n), "mass": mass(size, own)}
        trees |= {"d": size + rng.normal(0, case.tape, n), "per_ha": np.where(small, 50.0, 20.0)}
        dates.append({x: y[alive & (size >= 10) & (inner | ~small)] for x, y in trees.items()})
    return dates


def truth(case: Case, rng: np.random.Generator) -> Any:
    """The change, growth, ingrowth and loss a hectare."""
    sums = np.zeros(4)
    for _ in range(20):
        before, after = forest(20_000, case, rng)
        _, i, j = np.intersect1d(before["tree"], after["tree"], True, True)
        first, second = (x["per_ha"] @ x["mass"] for x in (before, after))
        kept, grown = (
            before["per_ha"][i] @ before["mass"][i],
            before["per_ha"][i] @ after["mass"][j],
        )
        sums += second - first, grown - kept, second - grown, first - kept
    return sums / 400_000


def study(case: Case, seed: int, known: Any, rng: np.random.Generator) -> list[float]:
    """Whether each method covers the change and its parts, and the share of the two variances."""
    d, site = rng.uniform(8, 60, case.harvest), np.arange(case.harvest) % max(case.sites, 1)
    # The forest is one more site.
    effects = rng.lognormal(0, 0.15 * bool(case.sites), case.sites + 1)
    harvest = {"d": d, "site": site, "mass": effects[site] * mass(d, rng.normal(size=len(d)))}
    model = sf.fit("log(mass) ~ log(d)" + " + (1 | site)" * bool(case.sites), harvest)
    dates, covered = forest(case.plots, case, rng), []
    for method in "monte_carlo", "analytic":
        change = sf.stand_change(
            model,
            *dates,
            plot="plot",
            tree="tree",
            plots={"plot": np.arange(case.plots)},
            expansion="per_ha",
            errors={"d": case.tape},
            residual_correlation=case.rho,
            random=False,
            method=method,
            draws=DRAWS,
            seed=seed,
        )
        found = zip(
            (change, *(getattr(change, x) for x in PARTS)), known * effects[-1], strict=True
        )
        covered += [x.lower <= value <= x.upper for x, value in found]
    share = (change.variances["measurement"] + change.variances["residual"]) / change.se**2
    return [*covered, share]


def main(studies: int, names: list[str]) -> None:
    print(f"{studies:,} studies: % covered, analytic and simulated")
    print(f"{'':14}{'two parts':>10}" + "".join(f"{x:>13}" for x in ("change", *PARTS)))
    failed = False
    for name in names:
        rng = np.random.default_rng(list(CASES).index(name))
        known = truth(CASES[name], rng)
        *covered, share = 100 * np.mean(
            [study(CASES[name], k, known, rng) for k in range(studies)], 0
        )
        pairs = "".join(f"{covered[4 + k]:8.1f}{covered[k]:5.1f}" for k in range(4))
        print(f"{name:14}{share:9.0f}%{pairs}", flush=True)
        failed |= any(x < 93 or (x > 97 and share < 10) for x in covered[::4])
    sys.exit("a case failed" if failed else 0)


if __name__ == "__main__":
    for doubt in sf.ExtrapolationWarning, sf.DataWarning:
        warnings.simplefilter("ignore", doubt)
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or list(CASES))
