"""Simulated totals against analytic ones, and how often both cover a known total."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from stand.forest import MODELS, inventory_of, trees_of, with_few_heights

pytestmark = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")

ERRORS = {"d": 0.4, "h": sf.height_error}
SIMULATED = {"method": "monte_carlo", "seed": 1}


def study(name, plots):
    rng = np.random.default_rng(2)
    model, trees = MODELS[name](trees_of(160, rng)), inventory_of(rng.integers(15, 35, plots), rng)
    trees["zone"] = trees["plot"] < 3
    return model, with_few_heights(trees) if name == "chained" else trees


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "plots, design",
    [
        (24, {}),
        (6, {"strata": "zone", "stand_area": {True: 20, False: 50}}),
    ],
)
def test_the_simulated_budget_is_the_analytic_one(name, plots, design):
    model, trees = study(name, plots)
    options = {"plot": "plot", "plot_area": 0.05, "errors": ERRORS, "by": "species"} | design
    exact = sf.stand_total(model, trees, **options)
    drawn = sf.stand_total(model, trees, **options, **SIMULATED)
    assert drawn.estimate == exact.estimate
    assert_allclose(drawn.se, exact.se, rtol=0.05)
    assert_allclose(*(np.sqrt(list(x.variances.values())) for x in (drawn, exact)), rtol=0.05)
    assert_allclose(drawn.plots["se"], exact.plots["se"], rtol=0.05)
    assert_allclose(drawn.groups["se"], exact.groups["se"], rtol=0.05)
    assert_allclose(drawn.upper - drawn.lower, exact.upper - exact.lower, rtol=0.05)


def test_an_average_of_models_has_the_same_budget_by_both_methods():
    (log_linear, trees), (smooth, _) = study("log-linear", 12), study("smooth", 12)
    reference = trees_of(300, np.random.default_rng(5))
    members = {"log": log_linear, "smooth": smooth}
    mixture = sf.average(members, reference, response="mass")
    model = sf.chain(sf.fit("log(h) ~ log(d)", reference), mixture).times(0.5, sd=0.01)
    trees, options = with_few_heights(trees), {"plot": "plot", "plot_area": 1, "errors": ERRORS}
    totals = [sf.stand_total(model, trees, **options, **how) for how in ({}, SIMULATED)]
    assert_allclose(*(np.sqrt(list(x.variances.values())) for x in totals), rtol=0.05)


def test_a_seed_repeats_a_total_on_any_number_of_threads():
    model, trees = study("chained", 200)
    options = {
        "plot": "plot",
        "plot_area": 1,
        "errors": ERRORS,
        "draws": 300,
        "method": "monte_carlo",
    }
    first = sf.stand_total(model, trees, threads=1, **options)
    again = sf.stand_total(model, trees, threads=3, seed=first.seed, **options)
    assert (first.lower, first.variances, first.plots) == (
        again.lower,
        again.variances,
        again.plots,
    )
    assert sf.stand_total(model, trees, **options).se != first.se


def test_progress_is_shown_only_when_wanted(capsys):
    model, trees = study("linear", 4)
    sf.stand_total(model, trees, plot="plot", plot_area=1, **SIMULATED)
    assert capsys.readouterr() == ("", "")
    sf.stand_total(model, trees, plot="plot", plot_area=1, progress=True, **SIMULATED)
    assert "stand_total [" in capsys.readouterr().err


@pytest.fixture
def ctrl_c_is_heard():
    """A process started in the background of a script inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_long_run(ctrl_c_is_heard):
    model, trees = study("log-linear", 400)
    timer = threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        sf.stand_total(model, trees, plot="plot", plot_area=1, draws=10**6, **SIMULATED)
    timer.join()


def test_a_draw_outside_the_domain_is_an_error():
    model = sf.Equation("y ~ a*log(h - 1.3)", {"a": 1}, sigma=1, se={"a": 0.1})
    with pytest.raises(sf.DataError, match="a draw in plot 7 is not finite"):
        trees = {"h": [9, 1.5], "plot": [3, 7]}
        sf.stand_total(model, trees, plot="plot", plot_area=1, errors={"h": 0.3}, **SIMULATED)


def test_intervals_cover_a_known_total():
    name, rng, studies = "log-linear", np.random.default_rng(3), 500
    forest = trees_of(10**6, rng)
    # A plot of 0.05 ha has a negative binomial number of trees, 25 on average.
    truth, covered = (
        25 / 0.05 * forest[MODELS[name](trees_of(60, rng)).response].mean(),
        np.zeros(2),
    )
    for seed in range(studies):
        model = MODELS[name](trees_of(80, rng))
        trees = inventory_of(rng.poisson(rng.gamma(10, 2.5, 20)), rng)
        options = {"plot": "plot", "plot_area": 0.05, "plots": {"plot": np.arange(20)}}
        for i, method in enumerate(["analytic", "monte_carlo"]):
            total = sf.stand_total(model, trees, method=method, draws=384, seed=seed, **options)
            covered[i] += total.lower <= truth <= total.upper
    assert_allclose(covered / studies, 0.95, atol=0.02, rtol=0)


def test_from_real_diameters_to_tonnes(real_data):
    heights = pd.read_csv(real_data("nouragues_hd.csv")).dropna(subset="H")
    harvest = pd.read_csv(real_data("chave_pantropical_harvest.csv")).query("in_4004 == 1")
    harvest = harvest.rename(columns={"dbh_cm": "D", "height_m": "H"})
    stems = pd.read_csv(real_data("karnataka_plots.csv")).assign(wood_density=0.6)
    height = sf.fit("log(H) ~ log(D) + I(log(D)^2)", heights)
    mass = sf.fit("log(agb_kg) ~ log(wood_density*D^2*H)", harvest)
    model = sf.chain(height, mass).times(0.001)
    options = {"plot": "plotId", "plot_area": 1, "errors": {"D": 0.4}}
    exact = sf.stand_total(model, stems, **options)
    h = np.exp(
        np.polyval(list(height.coef.values())[::-1], np.log(stems["D"])) + height.sigma**2 / 2
    )
    a, b = mass.coef.values()
    tonnes = np.exp(a + mass.sigma**2 / 2) * (0.6 * stems["D"] ** 2 * h) ** b / 1000
    by_plot = tonnes.groupby(stems["plotId"]).sum()
    assert_allclose(
        [exact.estimate, exact.variances["sampling"]], [by_plot.mean(), by_plot.sem() ** 2]
    )
    drawn = sf.stand_total(model, stems, draws=1000, **options, **SIMULATED)
    assert_allclose(drawn.se, exact.se, rtol=0.05)
