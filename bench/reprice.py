"""Repricing a simulated yield study of 100 logs and one of 1,000,000, beside regressing again."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import silvafit as sf

GRADES = ("FAS", "Sel", "1C", "2C", "3C")
PRICES = dict(zip(GRADES, (125.0, 100.0, 80.0, 50.0, 30.0), strict=True))
LEFT = "FAS + Sel + `1C` + `2C` + `3C`"
SIZES = (100, 1_000_000)
ROW = "{:<48} {:>12} {:>15} {:>8}"


def main() -> None:
    tables = [sf.datasets.simulated_logs(rows=rows) for rows in SIZES]
    plain = [sf.fit_grades(f"{LEFT} ~ dib", logs) for logs in tables]
    mixed = [sf.fit_grades(f"{LEFT} ~ position + s(dib) + (1 | stand)", logs) for logs in tables]
    weeks = np.random.default_rng(1).uniform(0.9, 1.1, (len(GRADES), 520))
    history = {grade: PRICES[grade] * row for grade, row in zip(GRADES, weeks, strict=True)}

    print(ROW.format("", *(f"{rows:,} logs" for rows in SIZES), "ratio"))
    ours = report("a price list, ~ dib", [partial(reprice, yields) for yields in plain])
    report("a price list, smooth and random effect", [partial(reprice, x) for x in mixed])
    many = [partial(yields.reprice, history, tables[0]) for yields in mixed]
    report("520 price lists for 100 logs", many)
    peer = report("NumPy: value every log and regress", [partial(regress, x) for x in tables], 5)
    print(ROW.format("NumPy over silvafit", *(f"{x:.1f}×" for x in peer / ours), ""))
    for yields, logs in zip(plain, tables, strict=True):
        np.testing.assert_allclose(reprice(yields), regress(logs), rtol=1e-9)
    print("\nCoefficients, standard errors and residual sums of squares agree with NumPy's.")


def reprice(yields: sf.GradeYields) -> list[float]:
    value = yields.value(PRICES)
    return [*value.coef.values(), *value.coef_se.values(), value.sums_of_squares["residual"]]


def regress(logs: sf.Table) -> list[float]:
    values = sum(price * logs[grade] for grade, price in PRICES.items()) / logs["volume"]
    x = np.column_stack([np.ones(logs.n), logs["dib"]])
    inverse = np.linalg.inv(x.T @ x)
    coef = inverse @ (x.T @ values)
    squares = float(np.square(values - x @ coef).sum())
    return [*coef, *np.sqrt(np.diag(inverse) * squares / (logs.n - 2)), squares]


def report(label: str, tasks: list[Callable[[], object]], repeats: int = 300) -> np.ndarray:
    """The tasks take turns, so that a busy spell slows both."""
    seconds = np.min([[timed(task) for task in tasks] for _ in range(repeats)], axis=0)
    cells = (f"{1e6 * x:,.0f} µs" for x in seconds)
    print(ROW.format(label, *cells, f"{seconds[1] / seconds[0]:.2f}"))
    return seconds


def timed(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


if __name__ == "__main__":
    main()
