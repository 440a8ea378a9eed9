import datetime
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import silvafit as sf
from mill.yard import (
    DAY,
    PARCEL,
    SD,
    calibrator,
    dense_effect,
    effect_of,
    equation,
    expected_effect,
    rows,
    samples,
)


def close(expected):
    return pytest.approx(expected, rel=0, abs=1e-10)


def test_every_column_of_a_price():
    mill, table = calibrator(model=equation(se={"a": 3, "b": 0.1}, n=30)), samples()
    assert mill.add(table) == 1
    got = mill.predict(PARCEL | {"kg": 40_000}, mass="kg", level=0.9)
    effect, effect_se, count = expected_effect(table)
    se = np.sqrt(3**2 + 2**2 + effect_se**2 + 38**2)
    half, estimate = stats.t.ppf(0.95, 28) * se, 890 + effect
    expected = {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}
    expected |= {"fixed": 890, "week_effect": effect, "week_effect_se": effect_se}
    expected |= {"samples": count, "volume": 40_000 / estimate}
    assert list(got) == list(expected)
    assert {name: x[0] for name, x in got.items()} == close(expected)


def test_without_usable_samples_a_parcel_gets_the_fixed_prediction_and_the_whole_variance():
    mill = calibrator()
    empty = mill.predict(PARCEL)
    mill.add(samples(3) | {"date": DAY - np.array([0, 28, -1])})
    assert mill.predict(PARCEL) == empty
    assert (empty["estimate"][0], *effect_of(empty)) == (890, 0, 12, 0)
    assert empty["se"] == close(np.hypot(12, 38))


@pytest.mark.filterwarnings("ignore:.*undo a withdrawal")
def test_late_corrected_and_withdrawn_samples_at_every_revision():
    rng, mill, held, priced = np.random.default_rng(1), calibrator(weeks=5), {}, {}
    for step in range(1, 40):
        if step % 3:
            table = samples(6, seed=step) | {"sample": rng.choice(30, 6, replace=False)}
            held |= {int(name): rows(table, i) for i, name in enumerate(table["sample"])}
            assert mill.add(table) == step
        else:
            gone = rng.choice(list(held), 2, replace=False).tolist()
            held = {name: row for name, row in held.items() if name not in gone}
            assert mill.remove(gone) == step
        now = {x: np.array([row[x] for row in held.values()]) for x in table}
        priced[step] = mill.predict(PARCEL), sorted(held)
        assert effect_of(priced[step][0]) == close(expected_effect(now, weeks=5))
    for revision, (price, ids) in priced.items():
        assert mill.predict(PARCEL, as_of=revision) == price
        assert sorted(mill.samples(as_of=revision)["sample"]) == ids
    assert mill.predict(PARCEL, as_of=0)["samples"] == 0


def test_by_keeps_series_apart_and_a_dict_gives_each_its_model():
    models = {"pine": equation(), "birch": equation(930.0)}
    mill = calibrator(model=models, by=["kind", "mill"], rho={"pine": 0.7, "birch": -0.4})
    mill.add(table := samples(200))
    kinds, mills = ["pine", "birch", "birch", "pine", "pine", None], [1, 1, 2, 3, None, 1]
    got = mill.predict(PARCEL | {"kind": kinds, "mill": mills})
    for row in range(4):
        own = rows(table, (table["kind"] == kinds[row]) & (table["mill"] == mills[row]))
        model = {"a": 930.0, "rho": -0.4} if kinds[row] == "birch" else {}
        assert effect_of(got, row) == close(expected_effect(own, **model))
    assert list(got["fixed"][:4]) == [890, 920, 920, 890]
    assert np.isnan(got["estimate"][4:]).all()
    with pytest.raises(sf.DataError, match="'oak' in row 1, which has no model"):
        mill.predict(PARCEL | {"kind": ["pine", "oak"]})


@pytest.fixture(scope="module")
def deliveries():
    table = dict(sf.datasets.simulated_deliveries(rows=3000))
    rng = np.random.default_rng(0)
    table |= {"sample": np.arange(3000), "w": rng.uniform(0.5, 2, 3000)}
    table |= {"kind": rng.choice(["pine", "birch", "spruce"], 3000)}
    return table | {"density": table["density"] + 25 * (table["kind"] == "pine")}


SEASON = "cos(2*pi*yday(date)/365.25)"


@pytest.mark.parametrize(
    ("right", "options"),
    [
        (f"{SEASON} + storage*summer", {"variance": sf.VarGroups("summer:I(storage > 30)")}),
        (f"kind*storage + factor(summer):kind + offset(20*{SEASON})", {"weights": "w"}),
        ("0 + factor(month(date)) + storage:summer + I(storage > 30 & doy < 99)", {}),
        (f"{SEASON} + s(storage, by=summer)", {"variance": sf.VarGroups("group"), "weights": "w"}),
        (f"{SEASON} + storage:summer + (1 | kind)", {}),
    ],
)
def test_a_fit_is_calibrated_without_its_ar1_term(deliveries, right, options):
    fit = sf.fit(f"density ~ {right} + ar1(week)", deliveries, **options)
    variance, rho = fit.variances["ar1(week)"], fit.correlations["ar1(week)"]
    # Far ahead the week effect is zero with its whole variance, and every other term stays.
    fixed = fit.interval(deliveries | {"week": 10**6}, kind="prediction")
    mill = sf.Calibrator(fit)
    mill.add(table := {name: x for name, x in deliveries.items() if name != "week"})
    got = mill.predict(table)
    assert got["fixed"] == pytest.approx(fixed["estimate"], rel=1e-13)
    assert got["se"] ** 2 - got["week_effect_se"] ** 2 == pytest.approx(
        fixed["se"] ** 2 - variance, rel=1e-11
    )
    residuals, variances = table["density"] - fixed["estimate"], fit.residual_sd(table) ** 2
    for row in range(0, 3000, 499):
        days_ago = (table["date"][row] - table["date"]).astype(int).tolist()
        expected = dense_effect(days_ago, residuals, variances, variance, rho)
        assert effect_of(got, row) == close(expected)
        alone = mill.predict({name: x[row].item() for name, x in table.items()})
        assert alone == sf.Table(rows(got, [row]))
    for name in "storage", "date", "kind":
        gap = rows(table, [0, 1]) | {name: [None, table[name][1]]}
        estimates = mill.predict(gap)["estimate"]
        assert np.isnan(estimates[0]) == (name == "date" or name in right)
        assert estimates[1] == got["estimate"][1]


def test_a_large_batch_has_the_bits_of_a_small_one_for_any_threads(deliveries, monkeypatch):
    fit = sf.fit("density ~ factor(month(date))*kind + storage + ar1(week)", deliveries)
    mill = sf.Calibrator(fit, by="kind")
    mill.add(deliveries)
    chosen = np.random.default_rng(0).integers(0, 3000, 270_001)
    parcels = {name: deliveries[name][chosen] for name in ("date", "kind", "storage")}
    expected = sf.Table(rows(mill.predict(deliveries), chosen))
    for threads in "1", "3":
        monkeypatch.setenv("SILVAFIT_THREADS", threads)
        assert mill.predict(parcels) == expected


def outcome(mill, parcel):
    try:
        return mill.predict(parcel)
    except (ValueError, Warning) as error:
        return type(error), str(error)


def test_a_dict_of_scalars_fares_exactly_as_a_table_of_one_row(deliveries):
    formula = "density ~ kind + factor(summer) + log(storage + 1) + cos(yday(date)/58) + ar1(week)"
    variance = sf.VarGroups("summer:I(storage > 30 | month(date) == 3)")
    fit = sf.fit(formula, deliveries, variance=variance, weights="2*w")
    mill = sf.Calibrator({"pine": fit, "birch": fit, "spruce": fit}, by=["kind", "mill"])
    mills = np.array(["1", "True", "a:b", "1.5"])[np.arange(3000) % 4]
    mill.add(deliveries | {"mill": mills, "density": fit.fitted + 9})
    good = {"date": "2015-03-04", "kind": "pine", "summer": 0, "storage": 9, "w": 1.1, "mill": 1}
    odd = [None, np.nan, np.inf, -1, 0, 1.0, 1.5, True, 31, 2**60, "", " ", "1", "a:b", "birch"]
    odd += ["2015-02-30", "2015-W10-3", "2015-03-04T23:00", "20150304", "0000-01-01", np.float32(3)]
    odd += [np.datetime64(x) for x in ("NaT", "2015-06", "2015-06-07T23", "50000-01-01")]
    odd += [datetime.date(2016, 1, 1), datetime.datetime(2016, 1, 1, 23), np.int64(1), np.str_("1")]
    assert mill.predict(good)["samples"] > 0
    priced = 0
    for name in good:
        for value in odd:
            parcel = good | {name: value}
            assert outcome(mill, parcel) == outcome(mill, parcel | {"": [0]}), (name, value)
            priced += not isinstance(outcome(mill, parcel), tuple)
    assert 40 < priced < 140


def test_every_form_of_a_date_is_its_local_day():
    mill = calibrator()
    mill.add(samples())
    zone = datetime.timezone(datetime.timedelta(hours=3))
    early = datetime.datetime(2024, 3, 1, 0, 30, tzinfo=zone)
    expected = mill.predict(PARCEL)
    assert expected != mill.predict(PARCEL | {"date": "2024-02-29"})
    forms = [early, early.date(), early.isoformat(), DAY, DAY + np.timedelta64(1439, "m")]
    for date in [*forms, pd.Timestamp(early)]:
        assert mill.predict(PARCEL | {"date": date}) == expected
    assert mill.predict(pd.DataFrame(PARCEL | {"date": [early]})) == expected


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_samples_come_back_with_all_their_columns(library):
    frame = import_module(library).DataFrame
    table = samples(3) | {"sample": ["a'); DROP TABLE entries; --", "ü", "7"]}
    table |= {"note": ["x", None, '"'], "wet": [True, False, True], "odd": [np.inf, np.nan, 0.1]}
    mill = calibrator()
    mill.add(frame(table))
    mill.add(rows(samples(1, first=7), 0))
    got = mill.samples(as_of=1)
    for name in "sample", "storage", "density", "note", "wet", "mill":
        assert list(got[name]) == list(table[name])
    assert list(got["date"]) == [str(day) for day in table["date"]]
    assert list(got["odd"]) == ["inf", None, 0.1]
    assert list(mill.samples()["revision"]) == [1, 1, 2]
    assert mill.remove("ü") == 3
    assert mill.remove({7.0}) == 4
    assert list(mill.samples()["id"]) == table["sample"][:1]
    assert list(mill.revisions()["action"]) == ["model", "add", "add", "remove", "remove"]
    assert list(mill.revisions()["samples"]) == [0, 3, 1, 1, 1]


def test_empty_tables_are_no_error():
    mill = calibrator(by="kind")
    assert mill.add(samples(0)) == 1
    assert mill.remove([]) == 2
    assert mill.predict(samples(0)).n == mill.samples().n == 0


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("date", None, "'date' is missing in row 2"),
        ("date", "2024-02-30", "impossible date.*row 2"),
        ("date", np.datetime64("50000-01-01"), "impossible date in row 2"),
        ("date", "03/04/2024", "ambiguous.*row 2.*year-month-day"),
        ("density", np.inf, "infinity.*row 2"),
        ("density", np.nan, "'density' is missing in row 2"),
        ("density", 1e300, "row 2 lies"),
        ("density", "912,5", "row 2.*decimal commas"),
        ("storage", None, "'storage' is missing in row 2"),
        ("group", "g9", "row 2 is in the residual group 'g9'"),
        ("group", None, "'group' is missing in row 2"),
        ("kind", "oak", "'oak' in row 2"),
        ("kind", "", "'kind' is missing in row 2"),
        ("sample", 100, "'100' twice, in row 0 and row 2"),
        ("sample", None, "'sample' is missing in row 2"),
    ],
)
def test_one_bad_row_refuses_the_batch(tmp_path, column, value, message):
    path, models = tmp_path / "mill.sqlite", {"pine": equation(), "birch": equation()}
    mill = calibrator(path, models, by="kind")
    mill.add(samples())
    before, table = (path.read_bytes(), mill.predict(PARCEL)), samples(4, first=100)
    table[column] = table[column].tolist()
    table[column][2] = value
    with pytest.raises(sf.DataError, match=message):
        mill.add(table)
    assert (path.read_bytes(), mill.predict(PARCEL)) == before
    assert mill.add(samples(4, first=100)) == 2


def test_bad_requests_are_refused():
    mill = calibrator()
    mill.add(samples(5))
    with pytest.raises(sf.DataError, match=r"no sample '9' \(row 1"):
        mill.remove([1, 9])
    assert (mill.revision, mill.samples().n) == (1, 5)
    for as_of in -1, 2, 1.0, True, "2024-03-01":
        with pytest.raises(sf.DataError, match="as_of"):
            mill.predict(PARCEL, as_of=as_of)
    with pytest.raises(sf.DataError, match="negative mass -1 in row 1"):
        mill.predict(PARCEL | {"kg": [1, -1]}, mass="kg")
    with pytest.raises(sf.DataError, match="density -100, which gives no volume"):
        mill.predict(PARCEL | {"date": "2025-01-01", "storage": 2000, "kg": 1}, mass="kg")
    with pytest.raises(ValueError, match="level"):
        mill.predict(PARCEL, level=95)


def test_doubtful_samples_are_kept_and_warned_of():
    mill, table = calibrator(model=equation(valid={"storage": (0, 99)}), by="kind"), samples(9)
    table["density"][4] = 91.0
    with pytest.warns(sf.DataWarning, match="'4' in row 4 by -.*kept"):
        mill.add(table)
    # Here warnings are errors, and so refuse their samples.
    with pytest.raises(sf.DataWarning, match="'pine' and 'Pine'"):
        mill.add(samples(1, first=20) | {"kind": "Pine"})
    with pytest.raises(sf.ExtrapolationWarning, match="'storage'"):
        mill.add(samples(1, first=21) | {"storage": -1})
    assert mill.samples().n == 9
    with pytest.warns(sf.ExtrapolationWarning, match="'storage'"):
        mill.predict(PARCEL | {"storage": -1})


def test_a_sample_of_weight_zero_is_refused(deliveries):
    mill = sf.Calibrator(sf.fit("density ~ storage + ar1(week)", deliveries, weights="w"))
    with pytest.raises(sf.DataError, match="residual variance in row 1"):
        mill.add(rows(deliveries, [0, 1]) | {"w": [1, 0]})


def test_models_that_cannot_be_calibrated_are_refused(deliveries):
    def fit(formula, **options):
        return sf.fit(formula, deliveries, **options)

    given = {"variance": 100, "rho": 0.5}
    for model, options, message in [
        (equation(), {}, "give the week effects' variance= and rho="),
        (equation(), given | {"rho": 1}, "rho must lie"),
        (equation(), given | {"variance": -1}, "week variance"),
        (equation(), given | {"rho": {"oak": 0.5}}, "no model for that"),
        ({"pine": equation()}, given, "needs by="),
        (sf.Equation("density ~ a", {"a": 900}), given, "positive residual variance"),
        (sf.Equation("log(density) ~ a", {"a": 6.8}, sigma=0.1), given, "without a transform"),
        (fit("log(density) ~ ar1(week)"), {}, "without a transform"),
        (fit("density + storage ~ ar1(week)"), {}, "components"),
        (fit("density ~ ar1(year(date))"), {}, "no ar1 term over weeks"),
        (fit("density ~ ar1(week, by=kind)"), {}, r"by=\['kind'\]"),
        (fit("density ~ ar1(week)", weights=deliveries["w"]), {}, "array of weights"),
    ]:
        with pytest.raises(sf.DataError, match=message):
            sf.Calibrator(model, **options)


def test_an_equation_with_a_power_variance():
    variance = sf.VarPower("storage + 1", exponent=0.2)
    model = sf.Equation("density ~ a - storage/2", {"a": 900}, sigma=20, variance=variance)
    mill = calibrator(model=model)
    mill.add(table := samples())
    residuals = table["density"] - 900 + table["storage"] / 2
    days_ago, variances = (DAY - table["date"]).astype(int), 400 * (table["storage"] + 1) ** 0.4
    assert effect_of(mill.predict(PARCEL)) == close(dense_effect(days_ago, residuals, variances))


def test_threads_share_a_calibrator():
    mill = calibrator()

    def work(batch):
        revision = mill.add(samples(5, seed=batch, first=5 * batch, days=20) | {"date": DAY - 3})
        return revision, mill.predict(PARCEL, as_of=revision)["samples"][0]

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(work, range(40))) == [(r, 5 * r) for r in range(1, 41)]


def test_the_groups_are_the_equations():
    got = calibrator(variance=0).predict(PARCEL | {"group": list(SD)})
    assert list(got["se"]) == list(SD.values())


@pytest.mark.parametrize("label", [{"kind": "Pine "}, {"kind": ["Pine", "pine"]}, {"mill": "01"}])
def test_a_parcel_with_a_misspelt_label_is_not_priced_in_silence(label):
    mill = calibrator(by=["kind", "mill"])
    mill.add(samples())
    with pytest.warns(sf.DataWarning, match="not calibrated, but some have 'pine:1'"):
        assert mill.predict(PARCEL | label)["samples"][0] == 0
    assert mill.predict(PARCEL | {"kind": "spruce"})["samples"][0] == 0


@pytest.mark.parametrize(
    ("residual", "own", "variance"), [(1, 1e-320, 1), (1, 1, 1e200), (1e300, 1e-50, 1)]
)
def test_figures_that_would_overflow_a_week_effect_are_refused(residual, own, variance):
    with pytest.raises(sf.DataError, match=r"1e\+100"):
        sf.week_effect([1], [residual], [own], variance=variance, rho=0.5)


def test_a_parcel_may_have_a_column_named_like_a_coefficient_and_a_model_be_a_subclass():
    class Own(sf.Equation):
        pass

    model = Own("density ~ a + b*storage", {"a": 900, "b": -0.5}, sigma=30)
    assert calibrator(model=model).predict(PARCEL | {"a": 1})["fixed"] == 890


def test_a_calibrated_fit_prices_its_new_levels_with_their_effects(deliveries):
    fit = sf.fit("density ~ storage + (1 | kind) + ar1(week)", deliveries)
    aspen = rows(deliveries, np.arange(30)) | {"kind": "aspen", "density": 1000.0}
    calibrated, parcel = fit.calibrate(aspen), PARCEL | {"kind": "aspen"}
    expected = calibrated.predict(parcel | {"week": 10**6})
    assert sf.Calibrator(calibrated).predict(parcel)["fixed"] == pytest.approx(expected, rel=1e-13)
    assert expected > fit.predict(parcel | {"week": 10**6}) + 10
