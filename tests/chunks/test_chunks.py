"""A fit from chunks equals the fit in memory."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import silvafit as sf

TRIAL = sf.datasets.simulated_trial(rows=1200).to_pandas().sort_values(["clone", "d"])
DELIVERIES = sf.datasets.simulated_deliveries(rows=3000).to_pandas()
MODELS = {
    "components": ("stem + branch ~ clone + psanova(d, h, by=clone) + (1 | site/block)", {}),
    "ti and slopes": ("total ~ s(d) + s(h) + ti(d, h, k=5) + (1 + log(d) | site:block)", {}),
    "weights, ML": ("log(h) ~ clone*log(d) + offset(d/100)", {"weights": "1/d", "method": "ML"}),
    "a known power": (
        "total ~ s(d, by=clone, random=True)",
        {"variance": sf.VarPower("d", exponent=0.5)},
    ),
    "a band": ("total ~ te(d, h, k=20)", {}),
    "far from zero": ("I(total + 1e7) ~ I(d + 1e4) + I((d + 1e4)^2) + (1 | site)", {}),
    "weeks and groups": (
        "density ~ storage*summer + s(doy, k=8, cyclic=(0, 366)) + ar1(week(date))",
        {"variance": sf.VarGroups("group")},
    ),
    "weeks by series": (
        "density ~ storage + ar1(week, by=summer)",
        {"variance": sf.VarGroups("summer:I(storage > 30)")},
    ),
}


def pieces(frame, count=5):
    edges = np.linspace(0, len(frame), count + 1).astype(int)
    return [frame.iloc[first:end] for first, end in pairwise(edges)]


def assert_same(chunked, whole, table):
    """The tables are sorted, so levels and ranges first appear in late chunks."""
    for name in "n", "sigma", "edf", "loglik", "aic", "r2_adjusted":
        assert getattr(chunked, name) == pytest.approx(getattr(whole, name), rel=1e-8), name
    for name in "coef", "coef_se", "variances", "correlations", "term_edf":
        assert list(getattr(chunked, name)) == list(getattr(whole, name))
        assert dict(getattr(chunked, name)) == pytest.approx(dict(getattr(whole, name)), rel=1e-8)
    ours, theirs = (fit.interval(table, kind="prediction") for fit in (chunked, whole))
    for column in ours:
        np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-8, atol=1e-8 * whole.sigma)


@pytest.mark.parametrize("name", MODELS)
def test_it_equals_the_fit_in_memory(name):
    formula, options = MODELS[name]
    table = DELIVERIES if formula.startswith("density") else TRIAL
    chunked = sf.fit(formula, lambda: iter(pieces(table)), **options)
    assert_same(chunked, sf.fit(formula, table, **options), table)


def test_empty_incomplete_and_weightless_chunks_change_nothing():
    table = TRIAL.assign(w=1.0)
    extra = [table[:0], {}, table[:3].assign(d=np.nan), table[:4].assign(w=0.0, clone="other")]
    with pytest.warns(sf.DataWarning, match=r"3 of 1,203 rows have missing values \('d' in 3\)"):
        chunked = sf.fit(
            "total ~ clone + s(d)", lambda: [*extra, *pieces(table), table[:0]], weights="w"
        )
    assert_same(chunked, sf.fit("total ~ clone + s(d)", table), table)


def test_a_categorical_keeps_its_order_and_aliased_columns_are_found():
    table = TRIAL.assign(site=pd.Categorical(TRIAL["site"], ["S3", "S1", "S2"]))
    fits = []
    for data in lambda: pieces(table), table:
        with pytest.warns(sf.DataWarning, match="aliased"):
            fits.append(sf.fit("total ~ site + d + I(2*d)", data))
    assert_same(*fits, table)
    assert list(fits[0].coef) == ["Intercept", "site[S1]", "site[S2]", "d"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop(columns="d"), "chunk 3: the table has no column 'd'"),
        (
            lambda x: x.assign(clone=7),
            "chunk 3: column 'clone' holds numbers, but in chunk 0 it holds text",
        ),
        (lambda x: x.assign(d="12,5"), "chunk 3: column 'd' holds text"),
        (lambda x: x.assign(total=np.inf), "chunk 3: .*'total'"),
    ],
)
def test_a_bad_chunk_is_named_by_its_number(change, message):
    chunks = pieces(TRIAL)
    chunks[3] = change(chunks[3])
    with pytest.raises(sf.DataError, match=message):
        sf.fit("total ~ clone + s(d)", lambda: chunks)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x[1:],
        lambda x: x.assign(total=np.r_[np.nextafter(x["total"].iloc[0], 9), x["total"][1:]]),
        lambda x: x.assign(d=x["d"].to_numpy()[::-1]),
        lambda x: x.assign(clone="new"),
        lambda x: x[:0],
    ],
    ids=["a row fewer", "one bit", "values moved between rows", "a new level", "exhausted"],
)
def test_other_rows_on_a_later_pass_are_an_error(change):
    passes = iter([TRIAL, change(TRIAL), change(TRIAL)])
    with pytest.raises(sf.DataError, match="different rows on pass"):
        sf.fit("total ~ clone + d", lambda: pieces(next(passes)))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (iter([TRIAL]), {}, "Pass a function"),
        (lambda: TRIAL, {}, "must return an iterable of tables"),
        (list, {}, "no complete row"),
        (lambda: [TRIAL], {"weights": np.ones(len(TRIAL))}, "not an array"),
        (lambda: [TRIAL], {"variance": sf.VarPower("d")}, "Estimate it on a sample"),
        (lambda: [TRIAL, TRIAL.assign(d=np.nan)], {"missing": "raise"}, "chunk 1: .*missing"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        sf.fit("total ~ d", data, **options)


def test_results_by_row_say_how_to_get_them_and_the_rest_work():
    chunked, whole = (
        sf.fit("total ~ s(d) + (1 | site)", x) for x in (lambda: pieces(TRIAL), TRIAL)
    )
    for name in "fitted", "residuals", "rows":
        with pytest.raises(ValueError, match=r"Call predict\(\) on the table"):
            getattr(chunked, name)
    for ask in chunked.influence, lambda: sf.cross_validate(chunked, TRIAL):
        with pytest.raises(ValueError, match="does not keep its rows"):
            ask()
    assert str(chunked.summary()) == str(whole.summary())
    np.testing.assert_allclose(chunked.effect("s(d)")["upper"], whole.effect("s(d)")["upper"])
    assert sf.validate(chunked, TRIAL)["rmse"] == pytest.approx(sf.validate(whole, TRIAL)["rmse"])
    draws = [fit.simulate(TRIAL[:5], draws=20, seed=1) for fit in (chunked, whole)]
    np.testing.assert_allclose(*draws, rtol=1e-7)
