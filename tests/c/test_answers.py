"""C gives Python's figures."""

import ctypes as ct
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import silvafit as sf
from c.host import (
    ANSWERS,
    CORRECTIONS,
    LIBRARY,
    MISSING,
    NEW_LEVEL,
    OUT_OF_RANGE,
    STATUSES,
    Failure,
    Model,
    check,
)
from saving.kinds import KINDS, made, new_trees, trees

pytestmark = pytest.mark.filterwarnings(
    "ignore::silvafit.DataWarning", "ignore::silvafit.ExtrapolationWarning"
)
MODELS = [kind for kind in KINDS if kind != "yields"]
SCALES = [("model", "normal"), *(("original", correction) for correction in CORRECTIONS)]
NEW = new_trees()  # With unseen plots, a later week, missing heights and a label that is not ASCII.


def assert_same(found, expected, **where):
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-12, atol=0, err_msg=f"{name} of {where}")


def assert_same_bits(found, expected):
    for name in expected:
        assert_array_equal(found[name], expected[name], err_msg=name)


@pytest.mark.parametrize("rows", [True, False])
@pytest.mark.parametrize("kind", MODELS)
def test_every_interval_is_pythons(kind, rows, in_c):
    model, ours = made(kind), in_c(made(kind), rows)
    assert LIBRARY.sf_model_response(ours.handle).decode() == model.response
    for component, interval, (scale, correction), random in product(
        [None, *ours.components()], ["confidence", "prediction"], SCALES, [True, False]
    ):
        asked = {"kind": interval, "scale": scale, "correction": correction, "random": random}
        try:
            found = ours.predict(NEW, component=component, **asked)
        except Failure as failure:
            assert correction == "smearing"
            assert str(failure).startswith("UNAVAILABLE")
            if rows:
                with pytest.raises(ValueError, match="smear"):
                    model.interval(NEW, **asked)
            continue
        expected = (model[component] if component else model).interval(NEW, **asked)
        assert np.isfinite(expected["se"]).sum() >= 6
        assert_same(found, expected, component=component, **asked)
        assert_array_equal(found["flags"] & MISSING, np.isnan(expected["se"]))


@pytest.mark.parametrize("kind", MODELS)
def test_the_listed_inputs_are_enough_and_the_estimate_alone_is_predict(kind, in_c):
    ours = in_c(made(kind))
    table = {name: NEW[name] for name, _, _ in ours.inputs()}
    found = ours.predict(table, ["estimate"], scale="original")
    assert_same(found, {"estimate": made(kind).predict(NEW, scale="original")})
    assert_same_bits(ours.predict(table, kind="prediction"), ours.predict(NEW, kind="prediction"))


@pytest.mark.parametrize("kind", MODELS)
def test_four_threads_give_the_bits_of_one(kind, saved):
    content = saved(made(kind))
    table = {name: np.tile(x, 40) for name, x in NEW.items()}
    asked = {"kind": "prediction", "scale": "original"}
    expected, shared = Model(content).predict(table, **asked), Model(content)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: shared.predict(table, **asked), range(12)):
            assert_same_bits(found, expected)


@pytest.mark.filterwarnings("ignore::silvafit.ConvergenceWarning")
def test_a_large_member_may_be_used_many_times(in_c):
    data = trees(6000) | {"plot": np.arange(6000) // 2}
    fit = sf.fit("log(mass) ~ clone + s(d, by=clone) + (1 | plot)", data)
    model = sf.average({str(k): fit.times(1 + k / 10) for k in range(100)}, trees(200))
    found = in_c(model, rows=False).predict(NEW, ["estimate"])
    assert_same(found, {"estimate": model.predict(NEW)})


def test_a_model_lists_its_components_and_inputs(in_c):
    fit = sf.fit("stem + branch ~ d*clone + h + (1 | date) + ar1(week(date))", trees())
    ours = in_c(fit)
    assert ours.components() == ["stem", "branch"]
    assert LIBRARY.sf_model_component(ours.handle, 2) is None
    assert sorted(ours.inputs()) == [
        ("clone", "factor", ["I214", "MC", "Ré 7"]),
        ("d", "number", []),
        ("date", "date", []),
        ("h", "number", []),
    ]
    assert in_c(made("system")).components() == ["stem", "branch"]
    assert in_c(made("linear")).components() == []


def test_each_row_has_its_own_degrees_of_freedom(in_c):
    fit = sf.fit("log(mass) ~ log(d) + (1 | plot)", trees())
    found, table = in_c(fit).predict(NEW), fit.interval(NEW)
    assert np.ptp(found["df"]) > 1
    assert_allclose(
        stats.t.ppf(0.975, found["df"]), (table["upper"] - table["estimate"]) / table["se"]
    )


def test_the_level_the_link_scale_and_the_degrees_of_freedom(in_c):
    fit = sf.fit("log(mass) ~ log(d) + log(h)", trees())
    found = in_c(fit).predict(NEW, level=0.8, scale="link")
    assert_same(found, fit.interval(NEW, level=0.8))
    assert_allclose(found["df"], np.where(np.isnan(NEW["h"]), np.nan, 72 - 3), rtol=1e-12)
    assert_same(in_c(fit).predict(NEW), fit.interval(NEW))


@pytest.mark.parametrize("name", ANSWERS)
def test_any_answer_can_be_asked_for_alone(name, in_c):
    ours = in_c(made("linear"))
    assert_same_bits(ours.predict(NEW), ours.predict(NEW, [name]))


def test_weeks_before_between_and_after_the_fitted_ones(in_c):
    data = trees()
    kept = ~np.isin(data["week"], [4, 5, 6, 9])
    fit = sf.fit("log(mass) ~ log(d) + ar1(week(date))", {x: np.array(data[x])[kept] for x in data})
    new = {"d": np.full(20, 25.0), "date": np.datetime64("2019-12-11") + 7 * np.arange(20)}
    found = in_c(fit).predict(new)
    assert_same(found, fit.interval(new))
    assert len(set(found["se"])) == 20


def test_text_is_read_as_python_reads_it(in_c):
    days = np.datetime64("2019-01-01") + 17 * np.arange(72)
    fit = sf.fit("mass ~ d + yday(date) + I(year(date) - 2020)", trees() | {"date": days})
    dates = ["2020-02-29", " 1969-12-31\t", "2020/03/01", "2020-03-01T23:59:59.5-11:00"]
    dates += ["2100-03-01 07", "2020-03-01T0030Z", "0001-01-01", "9999-12-31T00:00+0200"]
    new = {"date": dates, "d": ["12", " 1.25e1 ", "+13.", ".5", "-0", "\xa014", "1E+1", "012"]}
    assert_same(in_c(fit).predict(new), fit.interval(new))
    flags = {"date": dates[:2], "d": [True, False]}
    assert_same(in_c(fit).predict(flags), fit.interval(flags))


def test_a_factor_of_numbers_takes_numbers_or_labels(in_c):
    levels = np.array([7, 0.1, 0, 1e22, 1.5e-7, -3])
    fit = sf.fit("mass ~ factor(grade)", trees() | {"grade": np.tile(levels, 12)})
    numbers = np.array([*levels, -0.0, 7])
    labels = ["7", "0.1", "0", "1" + "0" * 22, "1.5e-07", "-3", "0", "7"]
    for cells in numbers, labels:
        assert_same(in_c(fit).predict({"grade": cells}), fit.interval({"grade": numbers}))


def test_labels_of_any_script_in_a_file_of_any_name(tmp_path):
    names = ["mänty", "杉", "🌲", 'a:"b"\\\n']
    fit = sf.fit("log(mass) ~ d + laji + (1 | laji:plot)", trees() | {"laji": names * 18})
    fit.save(tmp_path / "mänty 🌲.sfm")
    new = NEW | {"laji": names * 2}
    assert_same(Model(tmp_path / "mänty 🌲.sfm").predict(new), fit.interval(new))


@pytest.mark.parametrize(
    ("name", "gap"),
    [("d", np.nan), *product(["d", "clone", "plot", "date"], [None, "", " \u3000"])],
)
def test_a_missing_value_spoils_only_its_own_row(name, gap, in_c):
    ours = in_c(sf.fit("mass ~ d + clone + (1 | plot) + ar1(week(date))", trees()))
    cells = NEW[name].copy() if gap is np.nan else list(NEW[name])
    cells[2] = gap
    expected = ours.predict(NEW)
    assert not (expected["flags"] & MISSING).any()
    for answer, values in expected.items():
        values[2] = MISSING if answer == "flags" else np.nan
    assert_same_bits(ours.predict(NEW | {name: cells}), expected)


def test_a_row_that_lacks_only_its_weight_has_no_prediction_interval(in_c):
    fit = sf.fit("mass ~ d", trees(), weights="1/h")
    found = in_c(fit).predict(NEW, kind="prediction")
    assert_same(found, fit.interval(NEW, kind="prediction"))
    assert_array_equal(found["flags"], MISSING * np.isnan(NEW["h"]))
    assert_array_equal(np.isnan(found["df"]), np.isnan(NEW["h"]))


def test_flags_mark_extrapolation_and_new_levels(in_c):
    ours = in_c(made("components"))
    new = {"d": np.array([20, 55, 20, 5, np.nan]), "plot": ["P0", "P0", "new", "new", "P0"]}
    expected = [0, OUT_OF_RANGE, NEW_LEVEL, OUT_OF_RANGE | NEW_LEVEL, MISSING]
    assert ours.predict(new)["flags"].tolist() == expected
    assert ours.predict(new, random=False)["flags"].tolist() == [x & ~NEW_LEVEL for x in expected]


def week_effect(days, residuals, variances, variance=144.0, rho=0.7, weeks=4):
    arrays = [(ct.c_double * len(x))(*x) for x in (days, residuals, variances)]
    found = ct.c_double(), ct.c_double(), ct.c_size_t()
    model = variance, rho, weeks
    check(LIBRARY.sf_week_effect(*arrays, len(days), *model, *map(ct.byref, found)))
    return [x.value for x in found]


@pytest.mark.parametrize("count", [0, 1, 40])
def test_the_week_effect_is_pythons(count):
    rng = np.random.default_rng(count)
    samples = rng.integers(-2, 40, count), rng.normal(0, 30, count), rng.uniform(400, 2000, count)
    expected = sf.week_effect(*samples, variance=144, rho=0.7, weeks=5)
    found = week_effect(*samples, weeks=5)
    assert_allclose(found, [expected.estimate, expected.se, expected.samples], rtol=1e-12)
    check(LIBRARY.sf_week_effect(None, None, None, 0, 144, 0.7, 4, None, None, None))


@pytest.mark.parametrize(
    ("status", "name", "value"),
    [
        *(("VALUE", "days", [x]) for x in (1.5, np.nan, np.inf)),
        *(("VALUE", "residuals", [x]) for x in (np.nan, 1e100)),
        *(("VALUE", "variances", [x]) for x in (0, np.nan, 1e-100, 1e100)),
        *(("ARGUMENT", "variance", x) for x in (-1, np.nan, 1e100)),
        *(("ARGUMENT", "rho", x) for x in (1, np.nan)),
        *(("ARGUMENT", "weeks", x) for x in (0, 521, 2**32 - 1)),
    ],
)
def test_the_week_effect_refuses_what_python_does(status, name, value):
    with pytest.raises(Failure, match=f"^{status}: .*{name.rstrip('s')}"):
        week_effect(**{"days": [1], "residuals": [2], "variances": [3], name: value})


def test_the_version_and_the_names_of_the_statuses():
    assert LIBRARY.sf_version().decode() == sf.__version__
    names = [LIBRARY.sf_status_name(x).decode() for x in range(-1, len(STATUSES) + 2)]
    unknown = "an unknown status"
    assert names == [unknown, "SF_OK", *(f"SF_ERROR_{x}" for x in STATUSES.values()), unknown]
