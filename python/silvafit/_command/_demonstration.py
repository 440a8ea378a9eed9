"""`python -m silvafit`: compare four biomass models on the simulated clonal trial."""

import time

import numpy as np

from .. import datasets
from .._mixed import fit
from .._native import build_info

# Models 1 to 4 of Sánchez-González et al., on additive P-spline biomass models for poplar clones.
_MODELS = (
    "clone + s(d)",
    "clone + s(d) + s(h)",
    "clone + s(d, by=clone) + s(h, by=clone)",
    "clone + psanova(d, h, by=clone)",
)


def compare_four_models() -> None:
    trial = datasets.simulated_trial()
    print(f"Simulated clonal trial, {trial.n:,} trees: stem + branch ~ model + (1 | site/block)\n")
    print(f"{'':52}{'total':>17}{'stem':>17}{'branch':>17}")
    print(f"{'model':44}{'edf':>8}" + f"{'AIC':>9}{'adj R2':>8}" * 3 + f"{'ms':>8}")
    gap = 0.0
    for number, model in enumerate(_MODELS, start=1):
        started = time.perf_counter()
        total = fit(f"stem + branch ~ {model} + (1 | site/block)", trial)
        milliseconds = 1000 * (time.perf_counter() - started)
        stem, branch = total["stem"], total["branch"]
        scores = "".join(f"{x.aic:9.1f}{x.r2_adjusted:8.4f}" for x in (total, stem, branch))
        print(f"{number}  {model:41}{total.edf:8.1f}{scores}{milliseconds:8.1f}")
        # The total is fitted anew from its own column, so that the gap is a real check.
        alone = fit(f"total ~ {model} + (1 | site/block)", trial)
        gap = max(gap, float(np.abs(stem.fitted + branch.fitted - alone.fitted).max()))
    info = build_info()
    print(f"\nLargest gap between stem + branch and a fit of the total alone: {gap:.1e} kg")
    print(f"Kernel {info['kernel']}, {info['threads']} thread{'s' * (info['threads'] > 1)}")
