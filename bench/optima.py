"""Whether fits of smooths and variance groups to real data are at their best optimum.

Each fit meets rivals: the same model with its labels and rows in other orders, and the same rows
under the variances (`hold=`) of fits to changed weights and responses. A rival with a higher
likelihood shows that the search missed. None proves that it did not.

usage: python bench/optima.py DATA [--seed N] [--only TEXT]

DATA is the folder of the public data. R adds nlme's data sets. The exit status is 1 if a fit is
beaten by 0.01 without a ConvergenceWarning.
"""

import argparse
import io
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import silvafit as sf

BEATEN = 0.01


@dataclass(frozen=True)
class Case:
    """The response is `y`, and `f` and `g` are the columns of labels."""

    name: str
    table: pd.DataFrame
    formula: str
    groups: str | None = None
    method: str = "REML"

    def __str__(self) -> str:
        groups = f", VarGroups({self.groups})" if self.groups else ""
        return f"{self.name}: {self.formula}{groups}, {self.method}"

    def fit(self, table: pd.DataFrame, **options: Any) -> sf.MixedFit:
        variance = sf.VarGroups(self.groups) if self.groups else None
        return sf.fit(self.formula, table, variance=variance, method=self.method, **options)


CURVES = [
    ("y ~ s(x)", None),
    ("y ~ s(x, k=40)", None),
    ("y ~ f + s(x, by=f, shared=False)", None),
    ("y ~ s(x) + (1 | g)", "f"),
    ("y ~ x + (x | g)", "f"),
]
SURFACES = [
    ("y ~ s(x) + s(z) + (1 | g)", None),
    ("y ~ te(x, z, k=6)", None),
    ("y ~ psanova(x, z)", None),
    ("y ~ s(x) + s(z) + ti(x, z)", "f"),
]
SEASONS = [
    ("y ~ s(x, k=30)", None),
    ("y ~ s(x, k=100)", None),
    ("y ~ s(x, k=60) + s(z) + (1 | g)", None),
    ("y ~ s(x, k=60)", "g"),
]
GROWTH = [("y ~ x + (x | g)", "f"), ("y ~ x + (1 | g)", "f"), ("y ~ s(x, k=5) + (x | g)", "f")]


def columns(table: pd.DataFrame, **names: str) -> pd.DataFrame:
    """Complete rows, of the five commonest levels of f."""
    table = pd.DataFrame({new: table[old] for new, old in names.items()}).dropna()
    if "f" in table:
        counts = table["f"].value_counts().sort_index().nlargest(5)
        table = table[table["f"].isin(counts.index[counts >= 8])]
    return table.astype({x: str for x in "fg" if x in table}).reset_index(drop=True)


def trees(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    for file, responses, x, z, f, g in [
        ("enfor_canada", "OM_stem_wood OM_branches", "Dbh", "Height", "Species_E", "Province"),
        ("roth2007", "bole_kg foliage_kg", "dbh_cm", "height_m", "family", "site"),
        ("aspinwall2013", "stem_kg taproot_kg", "dbh_cm", "height_m", "block", "genotype"),
        ("chave_pantropical_harvest", "agb_kg", "dbh_cm", "height_m", "family", "site"),
        ("guttenberg_spruce", "volume_dm3", "age_yr", "height_m", "site", "tree"),
        ("brazil_stem_taper", "diameter_cm", "section_m", "dbh_cm", "stratum", "tree"),
        ("fia_ri_trees", "agb_lb", "dbh_in", "height_ft", "species", "visit"),
        ("nouragues_hd", "H", "D", None, "genus", "plotId"),
    ]:
        whole = pd.read_csv(folder / f"{file}.csv")
        for y in responses.split():
            table = columns(whole, y=y, x=x, f=f, g=g, **({"z": z} if z else {}))
            yield f"{file} {y}", table
            yield f"{file} log({y})", table[table["y"] > 0].assign(y=lambda t: np.log(t["y"]))


def cases(folder: Path) -> Iterator[Case]:
    for name, table in trees(folder):
        for formula, groups in CURVES + (SURFACES if "z" in table else []):
            yield Case(name, table, formula, groups)
        yield Case(name, table, "y ~ s(x, k=20) + (1 | g)", "f", "ML")
        if name.startswith(("enfor", "guttenberg")):
            yield Case(name, table, "y ~ psanova(x, z, by=f, shared=False)")
    moisture = pd.read_csv(folder / "catalonia_live_fuel_moisture.csv", parse_dates=["date"])
    dates = moisture["date"]
    moisture = moisture.assign(day=(dates - dates.min()).dt.days, season=dates.dt.day_of_year)
    for species, own in moisture.groupby("species"):
        table = columns(own, y="lfmc_pct", x="day", z="season", g="site")
        for formula, groups in SEASONS if table["g"].nunique() > 1 else SEASONS[:2]:
            yield Case(f"catalonia {species}", table, formula, groups)
    for name, y, x, g in [
        ("Soybean", "weight", "Time", "Plot"),
        ("Loblolly", "height", "age", "Seed"),
        ("Orange", "circumference", "age", "Tree"),
        ("ChickWeight", "weight", "Time", "Chick"),
        ("Orthodont", "distance", "age", "Subject"),
        ("BodyWeight", "weight", "Time", "Rat"),
        ("Spruce", "logSize", "days", "Tree"),
    ]:
        if (whole := from_r(name)) is not None:
            table = columns(whole, y=y, x=x, g=g).assign(f=lambda t: t["x"].astype(str))
            for formula, groups in GROWTH:
                yield Case(name, table, formula, groups)
            yield Case(name, table, *GROWTH[0], "ML")


def from_r(name: str) -> pd.DataFrame | None:
    if shutil.which("Rscript") is None:
        return None
    script = f"library(nlme); write.csv({name}, row.names = FALSE)"
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    return None if done.returncode else pd.read_csv(io.StringIO(done.stdout))


def rivals(case: Case, free: sf.MixedFit, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    table, n = case.table, len(case.table)
    yield "reordering", case.fit(table.iloc[rng.permutation(n)]).loglik
    for _ in range(2):
        labels = {}
        for name in (x for x in "fg" if x in table):
            codes, levels = pd.factorize(table[name])
            labels[name] = np.char.add("L", rng.permutation(len(levels))[codes].astype(str))
        if case.groups or "by=" in case.formula:
            yield "relabelling", case.fit(table.assign(**labels)).loglik
    for spread in (0.1, 0.3, 1.0):
        weighted = case.fit(table, weights=np.exp(rng.normal(0, spread, n)))
        yield "weights", case.fit(table, hold=weighted).loglik
        # The residuals themselves are stretched, so each row keeps the size of its error.
        change = (table["y"] - free.predict(table)) * rng.normal(0, spread, n)
        changed = case.fit(table.assign(y=table["y"] + change))
        yield "responses", case.fit(table, hold=changed).loglik


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the fits whose description has this text")
    options = parser.parse_args()
    fits = warned = beaten = silent = 0
    seconds = 0.0
    for number, case in enumerate(cases(options.data)):
        if options.only not in str(case):
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            start = time.process_time()
            free = case.fit(case.table)
            seconds += time.process_time() - start
            warns = any(issubclass(x.category, sf.ConvergenceWarning) for x in caught)
            rng = np.random.default_rng([options.seed, number])
            how, best = max(rivals(case, free, rng), key=lambda rival: rival[1])
        missed = best - free.loglik >= BEATEN
        fits, warned = fits + 1, warned + warns
        beaten, silent = beaten + missed, silent + (missed and not warns)
        if missed:
            note = ", with a warning" if warns else ""
            print(f"{case}: beaten by {best - free.loglik:.3f} through {how}{note}", flush=True)
    print(f"{fits} fits in {seconds:.1f} s of processor time, {warned} with a ConvergenceWarning.")
    print(f"{beaten} beaten by {BEATEN}, {silent} of them without a warning.")
    return int(silent > 0)


if __name__ == "__main__":
    sys.exit(main())
