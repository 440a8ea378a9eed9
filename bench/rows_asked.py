"""Time what must follow the rows asked for, and not the size of the model or of its calibration.

    python bench/rows_asked.py

The data are simulated. Each time is the least CPU time of three, after a first call.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import silvafit as sf

RNG = np.random.default_rng(1)
TREES = 4


def milliseconds(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(4):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1000 * min(times[1:])


def trees_in(plots: Any, sites: Any) -> dict[str, Any]:
    plot, site = np.repeat(plots, TREES), np.repeat(sites, TREES)
    x = np.tile(np.linspace(-1, 1, TREES), len(plots))
    a, b, c = RNG.normal(size=(3, max(plot.max(), site.max()) + 1))
    y = x + a[plot] + b[plot] * x + c[site] + RNG.normal(size=len(x))
    return {"plot": plot, "site": site, "x": x, "y": y}


def calibration(count: int, new_sites: bool) -> dict[str, float]:
    """As many new plots as fitted ones, five to a site."""
    plots = np.arange(count)
    fit = sf.fit("y ~ x + (1 | site) + (1 + x | plot)", trees_in(plots, plots // 5))
    new = trees_in(plots + count, plots // 5 + count * new_sites)
    local = fit.calibrate(new)
    return {
        "calibrate, predict": milliseconds(lambda: fit.calibrate(new).predict(new)),
        "interval": milliseconds(partial(local.interval, new)),
        "stand_total": milliseconds(
            partial(sf.stand_total, local, new, plot="plot", plot_area=0.05)
        ),
        "ranef": milliseconds(partial(local.ranef, "plot")),
    }


def simulation(count: int) -> dict[str, float]:
    """Series of twelve times."""
    effects = RNG.normal(size=(count, 12))
    for t in range(1, 12):
        effects[:, t] = 0.6 * effects[:, t - 1] + 0.8 * effects[:, t]
    series, t = np.divmod(np.arange(effects.size), 12)
    y = effects.ravel() + RNG.normal(size=effects.size)
    fit = sf.fit("y ~ ar1(t, by=series)", {"series": series, "t": t, "y": y})
    return {"1,000 draws of a row": milliseconds(partial(fit.simulate, {"series": 7, "t": 5}))}


def summary(right: str) -> tuple[float, float]:
    """The fit's time and its summary's, with a factor of 2,000 levels."""
    rows = np.arange(20_000)
    trees = {
        "clone": np.char.add("c", (rows // 10).astype(str)),
        "site": RNG.integers(0, 30, len(rows)),
    }
    trees["y"] = RNG.normal(size=30)[trees["site"]] + RNG.normal(size=len(rows))
    fit = partial(sf.fit, f"y ~ {right}", trees)
    return milliseconds(fit), milliseconds(fit().summary)


def main() -> None:
    cases = {
        "New plots at fitted sites": partial(calibration, new_sites=False),
        "New plots at new sites": partial(calibration, new_sites=True),
        "ar1 series": simulation,
    }
    print("| Of | Call | 500, ms | 5,000, ms | Ratio |\n|---|---|---|---|---|")
    for name, case in cases.items():
        few, many = case(500), case(5000)
        for call, ms in few.items():
            print(f"| {name} | {call} | {ms:.1f} | {many[call]:.1f} | {many[call] / ms:.1f} |")
    for right in "clone", "clone + (1 | site)":
        of_fit, of_summary = summary(right)
        print(
            f"The summary of y ~ {right} takes {of_summary / of_fit:.1f} times as long as its fit."
        )


if __name__ == "__main__":
    main()
