"""One small model of every kind, from simulated trees, and the numbers that each gives."""

import datetime as dt
import warnings
from decimal import Decimal
from functools import cache

import numpy as np

import silvafit as sf

PRICES = {"FAS": 150.0, "1C": 90.0, "2C": 55.0}
COV = [[0.01, -0.002], [-0.002, 0.0006]]


def trees(n=72, seed=1, first_plot=0):
    rng, i = np.random.default_rng(seed), np.arange(n)
    d = np.round(10 + 30 * rng.permutation(n) / (n - 1), 2)
    plot, week = first_plot + i % 6, (i * 5) % 12
    own = np.sin(1.7 * plot)
    h = np.round(1.3 + 2.2 * d**0.62 * np.exp(rng.normal(0, 0.1, n)), 2)
    bend = 0.1 * np.sin(d / 4) * (1 + i % 3) + 0.1 * np.sin(week / 2) + 0.1 * own * (1 + d / 20)
    stem = 0.03 * d**2 * h * np.exp(bend + rng.normal(0, 0.05, n) * (1 + i % 2))
    branch = 0.05 * d**2.1 * np.exp(0.1 * own + rng.normal(0, 0.15, n))
    return {
        "d": d,
        "h": h,
        "far": 2e4 + d,
        "twice": 2 * d,
        "week": week,
        "date": np.datetime64("2020-01-06") + 7 * week,
        "plot": [f"P{x}" for x in plot],
        "clone": [("I214", "MC", "Ré 7")[x % 3] for x in i],
        "wet": i % 2 == 1,
        "stem": stem,
        "branch": branch,
        "mass": stem + branch,
        "FAS": np.round(d * rng.uniform(0.7, 1.3, n) * (1 + 0.2 * own)),
        "1C": np.round(30 * rng.uniform(0.7, 1.3, n)),
        "2C": np.round(20 * rng.uniform(0.7, 1.3, n)),
    }


def noiseless():
    data = trees()
    return data | {"mass": 20 + data["d"] + np.sin(np.arange(72) % 6) + 1e-7 * data["branch"]}


def odd_cells():
    data, day = trees(), dt.date(2020, 1, 6)
    labels = [7, "x", 2.5, Decimal("3.25"), np.float32(0.1), day, dt.datetime(2020, 1, 6, 12), True]
    return data | {
        "plot": [labels[i % 8] for i in range(72)],
        "date": [day + dt.timedelta(7 * int(x)) for x in data["week"]],
        "d": [f" {x} " for x in data["d"]],
        "h": data["h"].astype(np.float32),
    }


def fit(formula, **options):
    return lambda: sf.fit(formula, trees(), **options)


def chunks():
    return ({name: x[i : i + 24] for name, x in trees().items()} for i in (0, 24, 48))


def system(**options):
    return sf.fit_system(["stem ~ a*d^b*h", "branch ~ c*d^e"], trees(), **options)


def calibrated_twice():
    once = made("slopes").calibrate(trees(8, 5, first_plot=4))
    return once.calibrate(trees(5, 6, first_plot=6))


def shared_member():
    one = made("equation")
    return sf.average({"a": one.times(1.1, sd=0.05), "b": one.times(0.9), "c": one}, trees())


KINDS = {
    "linear": fit("log(mass) ~ log(d)*clone + wet + offset(log(h))", method="ML", threads=1),
    "aliased": fit("mass ~ far + twice + h", weights=np.linspace(1, 2, 72)),
    "slopes": fit("log(mass) ~ log(d) + (1 + d | plot) + (1 + wet || week)"),
    "smooth": fit("mass ~ s(d, k=7, order=3) + s(week, k=5, cyclic=(0, 12))", weights="1/d^4"),
    "by_reference": fit("log(mass) ~ s(d, k=6, by=clone, reference='MC', shared=False)"),
    "by_sum": fit("log(mass) ~ s(d, k=6, by=clone, contrast='sum')"),
    "by_sum_unshared": fit("log(mass) ~ s(d, k=6, by=clone, contrast='sum', shared=False)"),
    "by_random": fit("log(mass) ~ s(d, k=5, by=plot, random=True) + s(week, k=5, by=h)"),
    "tensors": fit("log(mass) ~ te(d, h, k=4) + ti(d, week, k=4)"),
    "banded": fit("log(mass) ~ te(d, week, k=(40, 10), degree=1, order=1)"),
    "psanova": fit("log(mass) ~ psanova(d, week, k=6, ki=4)"),
    "ar1": fit("log(mass) ~ log(d) + ar1(week(date), by=wet)", variance=sf.VarGroups("wet")),
    "power": fit("mass ~ I(d^2*h) + (1 | plot)", variance=sf.VarPower("d")),
    "smooth_variance": fit("mass ~ I(d^2*h)", variance=sf.VarSmooth("d")),
    "held": lambda: sf.fit("mass ~ I(d^2*h) + (1 | plot)", trees(40, 2), hold=made("power")),
    "held_slopes": lambda: sf.fit(made("slopes").formula, trees(60, 2), hold=made("slopes")),
    "components": fit("stem + branch ~ s(d, k=6) + (1 | plot)"),
    "combination": lambda: made("components").combine({"stem": 2.0, "branch": 0.5}),
    "calibrated": calibrated_twice,
    "calibrated_part": lambda: made("components").calibrate(trees(6, 5, first_plot=6))["stem"],
    "chunked": lambda: sf.fit(
        "log(mass) ~ s(d, k=6) + (1 | plot)", chunks, variance=sf.VarGroups("wet")
    ),
    "reflected": lambda: sf.fit("mass ~ d + (1 | plot)", noiseless()),
    "odd_cells": lambda: sf.fit("mass ~ I(d^2*h) + month(date) + (1 | plot)", odd_cells()),
    "equation": lambda: sf.Equation(
        "log(mass) ~ a + b*log(d^2*h)",
        {"a": -3.2, "b": 1.0},
        sigma=0.2,
        cov=COV,
        n=40,
        valid={"d": (5, None), "d^2*h": (0, 1e6)},
        corrected=True,
    ),
    "equation_groups": lambda: sf.Equation(
        "mass ~ a*d^2*h + b",
        {"a": 0.04, "b": 1.0},
        se={"a": 0.001, "b": 2.0},
        variance=sf.VarGroups("wet", sd={True: 30.0, False: 20.0}),
    ),
    "nonlinear": lambda: sf.fit_nonlinear(
        "mass ~ a*d^b*h", trees(), start={"b": 2}, variance=sf.VarPower("d")
    ),
    "nonlinear_weights": lambda: sf.fit_nonlinear(
        "sqrt(mass) ~ a*d^b", trees(), weights=np.linspace(1, 2, 72), variance=sf.VarGroups("wet")
    ),
    "system": lambda: system(variance={"stem": sf.VarPower("d")}, weights={"branch": "1/d^4"}),
    "system_total": lambda: system(total="mass", weights={"mass": "1/d^4"}, iterate=True),
    "system_part": lambda: system(joint=False)["branch"],
    "yields": lambda: sf.fit_grades("FAS + `1C` + `2C` ~ s(d, k=5) + (1 | plot)", trees()),
    "value": lambda: made("yields").value(PRICES),
    "calibrated_value": lambda: made("value").calibrate(trees(6, 5, first_plot=6)),
    "product": lambda: made("components").times(0.47, sd=0.01, response="carbon"),
    "chain": lambda: sf.chain(
        sf.fit("log(h) ~ log(d)", trees()), made("nonlinear").times("twice", sd=0.1, by="clone")
    ),
    "average": lambda: sf.average(
        {"local": made("linear"), "published": made("equation")},
        trees(40, 3),
        variance=sf.VarPower("d", exponent=2.0),
    ),
    "shared_member": shared_member,
}


def snapshot():
    fit = sf.fit("mass ~ s(d, k=5) + ar1(week(date)) + ar1(week(date), by=wet)", trees())
    models = {"I214": fit, "MC": fit, "Ré 7": made("equation_groups")}
    mill = sf.Calibrator(models, by="clone", variance=90, rho=0.6, timezone="Europe/Helsinki")
    mill.add(trees() | {"sample": np.arange(72)})
    return mill.snapshot()


def deaths():
    data = trees()
    dead = data["mass"] < 0.04 * data["d"] ** 2 * data["h"]
    return sf.fit(
        "dead ~ log(d) + (1 | plot)",
        data | {"dead": dead},
        family="binomial",
        link="cloglog",
        method="ML",
    )


# Format 1 has none of these.
LATER = {
    "snapshot": snapshot,
    "deaths": deaths,
    "banded_by": fit("log(mass) ~ te(d, week, k=(40, 10), degree=1, order=1, by=wet)", method="ML"),
    "positive": fit("stem + branch ~ log(d) + (1 | plot)", family="gamma"),
    "positive_part": lambda: made("positive").calibrate(trees(6, 5, first_plot=6))["branch"],
    "curve_by_plot": lambda: sf.fit_nonlinear(
        "mass ~ a*d^b",
        trees(),
        parameters=["a + b ~ (1 || plot)", "a ~ wet"],
        variance=sf.VarPower(),
    ),
    "calibrated_curve": lambda: sf.fit_nonlinear(
        "log(mass/d - 0.1) ~ a + d^b", trees(), parameters="a ~ (1 | plot)", weights="1/h"
    ).calibrate(trees(6, 5, first_plot=6)),
    "system_by_clone": lambda: system(parameters="a + c ~ 0 + clone", cluster="week").combine(
        {"stem": 0.5, "branch": -1}
    ),
    "by_group": lambda: sf.by_group("clone", {"MC": made("smooth")}, default=made("power")),
}
KINDS |= LATER


@cache
def made(kind):
    with warnings.catch_warnings():
        for category in sf.DataWarning, sf.ExtrapolationWarning, sf.ConvergenceWarning:
            warnings.simplefilter("ignore", category)
        return KINDS[kind]()


def new_trees():
    """No random numbers, so that kept results do not depend on NumPy's generators."""
    d = np.array([12.0, 17.5, 21.0, 26.5, 30.0, 33.5, 36.0, 39.0])
    week = np.array([0, 3, 5, 7, 8, 10, 11, 13])
    return {
        "d": d,
        "h": np.array([11.0, np.nan, 16.0, 18.5, 19.0, np.nan, 21.0, 23.0]),
        "far": 2e4 + d,
        "twice": 2 * d,
        "week": week,
        "date": np.datetime64("2020-01-06") + 7 * week,
        "plot": ["P0", "P0", "P3", "P3", "P7", "P7", "P20", "P20"],
        "clone": ["I214", "MC", "Ré 7", "MC"] * 2,
        "wet": [True, False] * 4,
    }


def quietly(function, *arguments):
    """The result, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments), [str(own.message) for own in caught]


def lasting_numbers(model):
    """What must stay the same on any machine and in any version."""
    new = new_trees()
    if isinstance(model, sf.GradeYields):
        prices = {grade: [x, 2 * x - 50] for grade, x in PRICES.items()}
        return {"reprice": model.reprice(prices, new), **lasting_numbers(model.value(PRICES))}
    numbers = {"predict": model.predict(new, scale="original"), "sd": model.residual_sd(new)}
    numbers["population"] = model.predict(new, random=False)
    for kind in "confidence", "prediction":
        numbers |= {f"{kind} {name}": x for name, x in model.interval(new, kind=kind).items()}
    if hasattr(model, "coef"):
        numbers["coef"] = np.array(list(model.coef.values()))
    return numbers


def all_numbers(model):
    """Those, and all else that needs no fitted rows."""
    numbers, new = lasting_numbers(model), new_trees()
    if isinstance(model, sf.GradeYields):
        numbers |= {"B": model.coefficients, "T": model.total_products}
        model = model.quality_index(PRICES, base="1C")
    if not repr(model).startswith("chain"):
        new["h"] = np.nan_to_num(new["h"], nan=17.0)
    numbers["draws"] = model.simulate(
        new, draws=20, seed=3, errors={"d": 0.3} if "d" in model._measured_inputs(True) else None
    )
    numbers["in_range"] = model.in_range(new)
    for method in "analytic", "monte_carlo":
        total = sf.stand_total(
            model, new, plot="plot", plot_area=0.05, method=method, draws=200, seed=4
        )
        numbers[method] = np.array(
            [total.estimate, total.se, total.lower, *total.variances.values()]
        )
    if hasattr(model, "summary"):
        numbers |= {"summary": np.array(repr(model.summary())), "cov": model.coef_cov}
        numbers["criteria"] = np.array([model.loglik, model.aic, model.edf, model.n])
    if isinstance(model, sf.MixedFit):
        numbers |= _of_mixed_fit(model, new)
    return numbers


def _of_mixed_fit(model, new):
    numbers = {}
    for term in model.term_edf.keys() - {"Intercept"}:
        numbers[term] = np.array(list(model.effect(term, new).values()))
        if term.startswith(("s(", "te(", "psanova(")):
            numbers[f"{term} grid"] = model.effect(term)["se"]
    if "plot" in model.variances:
        calibrated = model.calibrate(trees(4, 9, first_plot=20) | {"dead": [0, 1, 1, 1]})
        numbers["calibrated"] = np.array(list(calibrated.interval(new).values()))
        numbers["ranef"] = calibrated.ranef("plot")["se"]
    return numbers


def row_numbers(model):
    """What a fit says of its own rows."""
    numbers = {"rows": model.rows, "fitted": model.fitted, "residuals": model.residuals}
    numbers["smearing"] = model.predict(new_trees(), scale="original", correction="smearing")
    return numbers | dict(model.influence())
