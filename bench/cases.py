"""The fits that are timed. To add one, add an entry here and its peer's model to peers.R."""

import io
import shutil
import subprocess
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import silvafit as sf


@dataclass(frozen=True)
class Case:
    """Our formulas, by their rows' labels, against the peers in one_fit.py and the one in peers.R.

    `table` gives None if its data cannot be had. The estimates agree if σ is within `tolerance`,
    relatively, and the log-likelihood within `loglik_tolerance` where the peer has a comparable
    one. Of several peers, the fastest gives the time and the best the likelihood.
    """

    table: Callable[..., pd.DataFrame | None]
    formulas: Mapping[str, str]
    peers: tuple[str, ...]
    repeats: int
    peer_repeats: int = 2
    tolerance: float = 1e-3
    options: Mapping[str, Any] = field(default_factory=dict)
    note: str = ""
    loglik_tolerance: float = 0.01
    function: Callable[..., Any] = sf.fit


def _trial() -> pd.DataFrame:
    return sf.datasets.simulated_trial().to_pandas()


def _inventory(rows: int = 100_000) -> pd.DataFrame:
    return sf.datasets.simulated_inventory(rows=rows).to_pandas()


def _inventory_with_logarithms() -> pd.DataFrame:
    frame = _inventory(1_000_000)
    return frame.assign(ld=np.log(frame["d"]), lh=np.log(frame["h"])).astype({"plot": "category"})


def _census(rows: int = 200_000) -> pd.DataFrame:
    """Simulated trees in plots of about 50: height in m, mass in kg, death, and a count of
    cones."""
    rng = np.random.default_rng(1)
    plot = rng.integers(0, plots := rows // 50, rows)
    d = (5 + rng.gamma(3, 6, rows)).clip(5, 110)
    top, rate = rng.multivariate_normal([30, 0.05], [[9, -0.006], [-0.006, 3.6e-5]], plots).T
    h = (1.3 + top[plot] * (1 - np.exp(-rate[plot] * d)) ** 1.1 + rng.normal(0, 1.2, rows)).clip(
        1.5
    )
    fertility, hazard, crop = (rng.normal(0, sd, plots)[plot] for sd in (0.15, 0.7, 0.5))
    mean = np.exp(-3 + 0.95 * np.log(d * d * h) + 0.15 * np.sin(d / 14) + fertility)
    odds = np.exp(-2.2 + 1.1 * np.log(d / 25) ** 2 + hazard)
    cones = np.exp(-0.5 + 0.8 * np.log(d / 10) + crop)
    frame = pd.DataFrame({"plot": pd.Categorical(plot), "d": d.round(1), "h": h.round(2)})
    return frame.assign(
        mass=rng.gamma(16, mean / 16).round(3),
        dead=(rng.random(rows) < odds / (1 + odds)).astype(int),
        cones=rng.negative_binomial(3, 3 / (3 + cones)),
        ld=np.log(frame["d"]),
        ld2=np.log(frame["d"]) ** 2,
    )


def _lecture_ratings() -> pd.DataFrame | None:
    """lme4's InstEval, which is not ours to ship."""
    if shutil.which("Rscript") is None:
        return None
    script = "write.csv(lme4::InstEval, row.names = FALSE)"
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    factors = dict.fromkeys(["s", "d", "dept"], "category")
    return None if done.returncode else pd.read_csv(io.StringIO(done.stdout)).astype(factors)


_BLOCKS = " + (1 | site/block)"
_SEASON = "cos(2*pi*doy/365.25) + sin(2*pi*doy/365.25)"

CASES = {
    "clones": Case(
        _trial,
        {
            "psanova": "total ~ clone + psanova(d, h, by=clone)" + _BLOCKS,
            "s + s + ti": "total ~ clone + s(d, by=clone) + s(h, by=clone)"
            " + ti(d, h, by=clone)" + _BLOCKS,
        },
        ("bam",),
        repeats=15,
        tolerance=0.03,
        note="bam has no psanova and drops columns of ti, so its model is not quite ours.",
    ),
    "additive": Case(
        _trial, {"": "total ~ clone + s(d) + s(h)" + _BLOCKS}, ("bam, discrete",), 40, 40
    ),
    "surface": Case(_inventory, {"": "y ~ te(d, h, k=43)"}, ("LMMsolver",), 10),
    "inventory": Case(_inventory, {"": "y ~ te(d, h, k=12) + (1 | plot)"}, ("LMMsolver",), 20),
    "slopes": Case(
        _inventory_with_logarithms,
        {"": "y ~ ld + lh + (1 + ld | plot)"},
        ("glmm", "mixedlm-rs"),
        repeats=10,
        peer_repeats=5,
    ),
    "crossed": Case(
        _lecture_ratings,
        {"": "y ~ service + (1 | s) + (1 | d) + (1 | dept)"},
        ("glmm", "lme4"),
        repeats=5,
    ),
    "heights": Case(
        _census,
        {"": "h ~ 1.3 + a*(1 - exp(-b*d))^c"},
        ("nlme",),
        repeats=5,
        peer_repeats=1,
        options={"parameters": "a + b ~ (1 | plot)", "start": {"a": 28, "b": 0.06, "c": 1}},
        note="nlme stops about 0.02 from its own limit in log-likelihood.",
        loglik_tolerance=0.05,
        function=sf.fit_nonlinear,
    ),
    "deliveries": Case(
        lambda: sf.datasets.simulated_deliveries().to_pandas(),
        {"": f"density ~ {_SEASON} + storage*summer + ar1(week)"},
        ("glmmTMB",),
        repeats=20,
        options={"variance": sf.VarGroups("group")},
    ),
    "gamma": Case(
        _census,
        {"": "mass ~ te(log(d), log(h), k=12)"},
        ("bam, discrete",),
        repeats=5,
        tolerance=0.03,
        options={"family": "gamma"},
        note="bam rounds its covariates, and takes Pearson's dispersion.",
    ),
    **{
        name: Case(
            _census,
            {"": formula},
            ("glmm", "gpboost"),
            10,
            3,
            options={"family": family, "method": "ML"},
        )
        for name, formula, family in [
            ("mortality", "dead ~ ld + ld2 + (1 | plot)", "binomial"),
            ("cones", "cones ~ ld + (1 | plot)", "negative_binomial"),
        ]
    },
}
