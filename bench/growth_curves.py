"""How well growth curves fit with no start values, and how well their plot effects predict.

usage: growth_curves.py starts|mixed|coverage [FOLDER OF THE PUBLIC DATA]

starts    Eight curves against the best optimum of SciPy's Levenberg-Marquardt from many starts.
mixed     How often their mixed versions converge, here and in nlme, which starts from the truth.
coverage  Intervals and totals for new plots.
"""

import argparse
import io
import shutil
import subprocess
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import silvafit as sf

# Each curve above breast height, typical parameters, and any divisor that can be zero.
CURVES = {
    "Chapman-Richards": ("a*(1 - exp(-b*d))^c", (28, 0.06, 1.2), "1"),
    "Näslund": ("d^2/(a + b*d)^2", (1.5, 0.17), "a + b*d"),
    "Prodan": ("d^2/(a + b*d + c*d^2)", (3, 0.5, 0.028), "a + b*d + c*d^2"),
    "Korf": ("a*exp(-b*d^(-c))", (45, 6, 0.65), "1"),
    "Weibull": ("a*(1 - exp(-b*d^c))", (27, 0.035, 1.15), "1"),
    "Michaelis-Menten": ("a*d/(b + d)", (42, 26), "b + d"),
    "logistic": ("a/(1 + b*exp(-c*d))", (25, 7, 0.14), "1 + b*exp(-c*d)"),
    "Gompertz": ("a*exp(-b*exp(-c*d))", (26, 2.6, 0.1), "1"),
}
REAL = {
    "spati_scots_pine_plots.csv": ("d", "h"),
    "nouragues_hd.csv": ("D", "H"),
    "guttenberg_spruce.csv": ("dbh_cm", "height_m"),
    "henry2010_ghana.csv": ("dbh", "heig"),
    "enfor_canada.csv": ("Dbh", "Height"),
}
SAMPLES, STARTS = 40, 30
RICHARDS, PLOTS = "h ~ 1.3 + a*(1 - exp(-b*d))^c", "a + b ~ (1 | plot)"

_NLME = """
all <- read.csv("stdin"); model <- as.formula(commandArgs(TRUE)[1])
start <- as.numeric(commandArgs(TRUE)[-1]); names(start) <- letters[seq_along(start)]
fixed <- as.formula(paste(paste(names(start), collapse = "+"), "~ 1"))
for (trees in split(all, all$sample)) {
  setTimeLimit(cpu = 3, transient = TRUE)
  cat(tryCatch(logLik(suppressWarnings(nlme::nlme(model, trees, fixed, a + b ~ 1 | plot,
    start = start))), error = function(e) NaN), "\\n")
}
"""


def value(text: str, d: np.ndarray, theta: Any) -> np.ndarray:
    """Of this file's own expressions."""
    names = dict(zip("abc", theta, strict=False)) | {"d": d, "exp": np.exp}
    return eval(text.replace("^", "**"), names) + 0 * d


def has_pole(name: str, d: np.ndarray, theta: Any) -> bool:
    divisor = value(CURVES[name][2], np.linspace(d.min(), d.max(), 5000), theta)
    return bool(divisor.min() < 0 < divisor.max())


def best_squares(name: str, d: np.ndarray, h: np.ndarray, rng: np.random.Generator) -> float:
    text, typical, _ = CURVES[name]
    best = np.inf

    def residuals(theta: np.ndarray) -> np.ndarray:
        return np.nan_to_num(1.3 + value(text, d, theta) - h, nan=1e6).clip(-1e6, 1e6)

    for spread in np.linspace(0, 1.5, STARTS):
        start = typical * np.exp(rng.normal(0, spread, len(typical)))
        theta = optimize.leastsq(residuals, start, ftol=1e-12, xtol=1e-12, maxfev=400)[0]
        if not has_pole(name, d, theta):
            best = min(best, float(np.square(residuals(theta)).sum()))
    return best


def samples(name: str, folder: Path | None) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    rng, (text, typical, _) = np.random.default_rng(1), CURVES[name]
    for k in range(SAMPLES):
        d = rng.uniform(3, 55, (12, 30, 100, 300)[k % 4])
        h = 1.3 + value(text, d, typical * np.exp(rng.normal(0, 0.15, len(typical))))
        yield "simulated", d, h + rng.normal(0, 1.2, len(d))
    for file, columns in REAL.items() if folder else ():
        table = (
            pd.read_csv(Path(folder or "", file)).dropna(subset=columns).query(f"{columns[0]} > 0")
        )
        plots = [x for _, x in table.groupby("plot") if len(x) >= 20] if "spati" in file else []
        for part in table, *plots:
            yield "real", *part[list(columns)].to_numpy().T


def starts(folder: Path | None) -> None:
    rng, total = np.random.default_rng(2), Counter[str]()
    for name, (text, _, _) in CURVES.items():
        found = Counter[str]()
        for kind, d, h in samples(name, folder):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                fit = sf.fit_nonlinear(f"h ~ 1.3 + {text}", {"d": d, "h": h})
            squares = np.square(fit.residuals).sum()
            found[kind] += 1
            found[f"{kind} best"] += squares <= best_squares(name, d, h, rng) * (1 + 1e-6)
            found["warned"] += bool(caught)
            theta = [fit.coef[x] for x in sorted(fit.coef)]
            found["silent poles"] += has_pole(name, d, theta) and not caught
        total.update(found)
        print(f"{name:<18}", {x: int(n) for x, n in found.items()}, flush=True)
    print(f"{'all':<18}", {x: int(n) for x, n in total.items()})


def plots_of(name: str, plots: int, each: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulated, with coefficients of variation of 12% in a and b, correlated by -0.4."""
    text, typical, _ = CURVES[name]
    plot, d = np.repeat(np.arange(plots), each), rng.uniform(4, 50, plots * each)
    effects = 0.12 * rng.multivariate_normal([0, 0], [[1, -0.4], [-0.4, 1]], plots)[plot].T
    theta = [*(np.array(typical[:2])[:, None] * (1 + effects)), *typical[2:]]
    h = 1.3 + value(text, d, theta) + rng.normal(0, 1.2, len(d))
    return pd.DataFrame({"plot": plot, "d": d, "h": h})


def mixed(_: Path | None) -> None:
    for name, (text, typical, _) in CURVES.items():
        rng, formula = np.random.default_rng(3), f"h ~ 1.3 + {text}"
        tables = [plots_of(name, 25, (4, 8)[k % 2], rng).assign(sample=k) for k in range(SAMPLES)]
        fits = [sf.fit_nonlinear(formula, x, parameters=PLOTS) for x in tables]
        ours = np.array([x.loglik if x.converged else np.nan for x in fits])
        report = f"{name:<18} silvafit {np.isfinite(ours).sum()} of {SAMPLES}"
        if shutil.which("Rscript"):
            command = ["Rscript", "-e", _NLME, formula, *map(str, typical)]
            csv = pd.concat(tables).to_csv()
            done = subprocess.run(command, input=csv, capture_output=True, text=True, check=True)
            gaps = ours - (theirs := np.loadtxt(io.StringIO(done.stdout)))
            report += f", nlme {np.isfinite(theirs).sum()}; ours higher by over 0.05 in "
            report += f"{(gaps > 0.05).sum()} and lower in {(gaps < -0.05).sum()}"
        print(report, flush=True)


def coverage(_: Path | None) -> None:
    """Each of 300 fits to 40 plots predicts 30 new plots."""
    for name, each in ("Chapman-Richards", 10), ("Chapman-Richards", 30), ("Näslund", 10):
        rng, found = np.random.default_rng(4), []
        for _ in range(300):
            fit = sf.fit_nonlinear(
                f"h ~ 1.3 + {CURVES[name][0]}", plots_of(name, 40, each, rng), parameters=PLOTS
            )
            new = plots_of(name, 30, 13, rng).assign(plot=lambda x: x["plot"] + 100)
            known, rest = new[new.index % 13 < 3], new[new.index % 13 >= 3]
            bounds = [
                x.interval(rest, kind="prediction", scale="original")
                for x in (fit, fit.calibrate(known))
            ]
            covered = [np.mean((x["lower"] < rest["h"]) & (rest["h"] < x["upper"])) for x in bounds]
            total = sf.stand_total(fit, rest, plot="plot", plot_area=1).estimate * 30
            found.append(
                [
                    *covered,
                    total / rest["h"].sum() - 1,
                    fit.predict(rest).sum() / rest["h"].sum() - 1,
                ]
            )
        means, errors = (
            100 * np.mean(found, axis=0),
            100 * np.std(found, axis=0) / np.sqrt(len(found)),
        )
        labels = "covered", "calibrated", "bias of the total", "with effects at zero"
        print(
            f"{name}, {each} trees a plot",
            *(f"{x} {y:.2f}% ± {z:.2f}" for x, y, z in zip(labels, means, errors, strict=True)),
            sep="; ",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies = {x.__name__: x for x in (starts, mixed, coverage)}
    parser.add_argument("study", choices=studies)
    parser.add_argument("folder", nargs="?", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    studies[given.study](given.folder)
