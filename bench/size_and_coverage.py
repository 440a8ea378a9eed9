"""How often tests reject a true null, and a new site's intervals cover, on simulated trials.

Usage: python bench/size_and_coverage.py [trials [sites ...]]

Each site has 30 trees. Half the sites are treated, to no effect. Two families grow on every site
and follow one curve, the first over diameters of 5 to 35 and the second over 10 to 40.
"""

import sys
import warnings

import numpy as np

import silvafit as sf

TREES = 30
SITE_SDS = (1.0, 0.25)  # The residual's is 1.
NEW_TREE = {"site": "new", "treatment": "control", "d": 20.0}
COLUMNS = ("treatment", "family", "confidence", "prediction", "zero variance", "warned")


def p_of(fit: sf.MixedFit, term: str) -> float:
    tests = fit.anova()
    return float(tests["p"][list(tests["term"]).index(term)])


def covers(fit: sf.MixedFit, kind: str, truth: float) -> bool:
    bounds = fit.interval(NEW_TREE, kind=kind)
    return bool(bounds["lower"][0] < truth < bounds["upper"][0])


def trial(rng: np.random.Generator, sites: int, site_sd: float) -> list[bool]:
    """What happened in one trial, in the order of COLUMNS."""
    site, family = np.repeat(np.arange(sites), TREES), np.arange(sites * TREES) % 2
    d = rng.uniform(5, 35, len(site)) + 5 * family
    errors = rng.normal(0, site_sd, sites)[site] + rng.normal(size=len(site))
    table = {
        "site": np.char.add("S", site.astype(str)),
        "treatment": np.array(["control", "treated"])[site % 2],
        "family": np.array(["A", "B"])[family],
        "d": d,
        "straight": 0.2 * d + errors,
        "curved": 4 * np.log(d) + errors,
    }
    new_site = 0.2 * NEW_TREE["d"] + rng.normal(0, site_sd)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        line = sf.fit("straight ~ treatment + d + (1 | site)", table)
        curves = sf.fit("curved ~ family + s(d, k=6, by=family) + (1 | site)", table)
    return [
        p_of(line, "treatment") < 0.05,
        p_of(curves, "family") < 0.05,
        covers(line, "confidence", new_site),
        covers(line, "prediction", new_site + rng.normal()),
        "site" in line.boundary,
        bool(warned),
    ]


def main(trials: int = 2000, *site_counts: int) -> None:
    """It fails if the site sd of 1 gives a size above 7%, or a coverage outside 93 to 98.5%."""
    print("site sd  sites", *(f"{x:>13}" for x in COLUMNS))
    sound = True
    for site_sd in SITE_SDS:
        for sites in site_counts or (4, 6, 8):
            rng = np.random.default_rng(sites)
            shares = np.mean([trial(rng, sites, site_sd) for _ in range(trials)], axis=0)
            print(f"{site_sd:7} {sites:6}", *(f"{x:13.2%}" for x in shares), flush=True)
            if site_sd == 1:
                sound &= max(shares[:2]) <= 0.07 and all(0.93 <= x <= 0.985 for x in shares[2:4])
    sys.exit(0 if sound else "a size or a coverage is outside its limits")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
