"""Ordinary events at a mill. None may change an invoice without a word. Warnings are errors
here."""

import datetime
import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import silvafit as sf
from mill.yard import (
    DAY,
    PARCEL,
    calibrator,
    effect_of,
    equation,
    expected_effect,
    regional_deliveries,
    rows,
    samples,
)


def refused(mill, kind, message, *arguments, **options):
    before = mill.stamp()
    with pytest.raises(kind, match=message):
        mill.add(*arguments, **options)
    assert mill.stamp() == before


@pytest.fixture
def corrected():
    mill, table = calibrator(), samples(9, days=20)
    mill.add(table, batch="monday")
    mill.add(rows(table, [0]) | {"density": 901.5})
    mill.remove(1)
    return mill, table


def test_a_named_batch_that_is_sent_again_changes_nothing(corrected):
    mill, table = corrected
    price = mill.predict(PARCEL)
    retyped = pd.DataFrame(table).iloc[::-1, ::-1].astype({"sample": str, "mill": float})
    for again in table, retyped:
        assert mill.add(again, batch="monday", replace=False) == 1
    assert (mill.revision, mill.predict(PARCEL)) == (3, price)
    assert list(mill.revisions()["batch"]) == [None, "monday", None, None]
    for other, message in [
        (table | {"density": table["density"] + (table["sample"] == 4)}, "'4' in row 4 differs"),
        (rows(table, slice(8)), "'8' is absent"),
        (table | {"sample": table["sample"] + 1}, "'9' in row 8 is new|differs"),
    ]:
        refused(mill, sf.DataError, f"came at revision 1.*({message})", other, batch="monday")
    for name in "", 1.5, True:
        refused(mill, TypeError, "batch", table, batch=name)


def test_an_unnamed_one_warns_of_what_it_undoes(corrected):
    mill, table = corrected
    refused(mill, sf.DataError, "already has 8 of these ids: '0' in row 0", table, replace=False)
    refused(mill, sf.DataError, "already has 8", table, replace=0)
    refused(mill, ValueError, "replace must be True or False", table, replace="no")
    refused(mill, sf.DataWarning, "undo a correction", table | {"exported": "today"})
    with pytest.warns(sf.DataWarning) as caught:
        mill.add(table)
    assert [str(x.message).split(".")[0] for x in caught] == [
        "1 of these samples undo a correction: '0' in row 0",
        "1 of these samples undo a withdrawal: '1' in row 1",
    ]
    assert mill.add(table) == 5
    assert mill.add(rows(table, [0]) | {"density": 905.0}) == 6


def test_two_mills_that_number_their_tickets_alike():
    north, south = (samples(20, seed) | {"mill": x} for seed, x in enumerate(("north", "south")))
    mill = calibrator(by="mill")
    mill.add(north)
    refused(mill, sf.DataWarning, "20 of these samples replace a sample of another by=", south)
    refused(mill, sf.DataWarning, "'north:0' in row 0 like '0'", north, id=["mill", "sample"])

    mill = calibrator(by="mill")
    for table in north, south:
        mill.add(table, id=["mill", "sample"], replace=False)
    for table in north, south:
        got = mill.predict(PARCEL | {"mill": table["mill"]})
        assert effect_of(got) == pytest.approx(expected_effect(table))
    mill.remove([("north", 0), ("south", 1.0)])
    mill.remove("north:2")
    mill.remove({"mill": "south", "sample": [3, 4]}, id=["mill", "sample"])
    gone = {*mill.samples(as_of=2)["id"]} - {*mill.samples()["id"]}
    assert gone == {"north:0", "south:1", "north:2", "south:3", "south:4"}


@pytest.mark.parametrize("again", [123, "123.0", " 00123"])
def test_an_id_that_a_spreadsheet_has_changed(again):
    mill = calibrator()
    mill.add(samples(1) | {"sample": "00123"})
    refused(mill, sf.DataWarning, "count twice.*like '00123'", samples(1) | {"sample": again})
    refused(mill, sf.DataWarning, "'7' in row 1 like '07'", samples(2) | {"sample": ["07", "7"]})


def test_a_slipped_decimal_point():
    mill, table = calibrator(), samples(5)
    table["density"][2] = 9015
    refused(mill, sf.DataWarning, "'2' in row 2 by [+]", table)
    with warnings.catch_warnings(action="ignore"):
        refused(mill, sf.DataError, "'2' in row 2.*None was added", table, outliers="refuse")
    refused(mill, ValueError, "outliers must be", table, outliers="drop")


@pytest.fixture(scope="module")
def fits():
    table = regional_deliveries(400, seed=1, days=200)
    return table, *(sf.fit(f"density ~ {x} + ar1(week(date))", table) for x in ("1", "storage"))


def test_adopting_a_fit_says_when_it_ends_an_override(fits):
    _, old, new = fits
    mill = sf.Calibrator(old, variance=50, rho=0.5)
    with pytest.raises(sf.DataWarning, match=r"variance=50 becomes .*rho=0.5 becomes"):
        mill.adopt(new)
    assert mill.revision == 0
    with pytest.warns(sf.DataWarning, match=": rho=0.5 becomes"):
        mill.adopt(new, variance=60)
    assert mill.predict(PARCEL)["week_effect_se"] ** 2 == pytest.approx(60)
    assert sf.Calibrator(old).adopt(new) == 1


def test_an_outdated_program_is_not_told_to_roll_the_store_back(fits, tmp_path):
    table, old, new = fits
    outdated = sf.Calibrator(old, store=(path := tmp_path / "mill.sqlite"))
    follower, office = sf.Calibrator.open(path), sf.Calibrator.open(path)
    follower.add(table)
    office.adopt(new)
    with pytest.raises(sf.StoreError, match=r"Calibrator.open\(\)") as caught:
        outdated.predict(PARCEL)
    assert "adopt" not in str(caught.value)
    with pytest.raises(sf.DataWarning, match="back to the model that came in at revision 0"):
        sf.Calibrator(old, store=path, adopt=True)
    assert follower.predict(PARCEL) == sf.Calibrator(new, store=path).predict(PARCEL)
    assert follower.predict(PARCEL) != follower.predict(PARCEL, as_of=1)
    assert follower.remove(0) == 3


@pytest.mark.parametrize("old", [{}, {"rain": "heavy"}, {"rain": 0, "group": "g4"}])
def test_an_old_sample_that_a_new_model_cannot_use_does_not_block_it(old):
    mill, table = calibrator(), samples() | {"rain": np.zeros(60), "group": np.full(60, "g1")}
    mill.add(samples(1, first=99) | {"date": DAY - 3, "group": "g1"} | old)
    mill.add(table)
    invoice = mill.predict(PARCEL)
    variance = sf.VarGroups("group", sd={"g1": 32.0})
    wet = sf.Equation("density ~ a - storage/2 + rain", {"a": 900}, variance=variance)
    with pytest.warns(sf.DataWarning, match="cannot use 1 of the store's 61 samples.*'99'"):
        mill.adopt(wet, variance=144, rho=0.7)
    parcel = PARCEL | {"rain": 0, "group": "g1"}
    assert effect_of(mill.predict(parcel)) == pytest.approx(expected_effect(table))
    mill.add(samples(1, first=99) | {"date": DAY - 3, "group": "g1", "rain": 1})
    assert mill.predict(parcel)["samples"] == invoice["samples"]
    assert mill.predict(PARCEL, as_of=2) == invoice


INSTANT = datetime.datetime(2024, 2, 29, 22, 30, tzinfo=datetime.UTC)
AT_THE_MILL = INSTANT.astimezone(ZoneInfo("Europe/Helsinki"))
IN_UTC = [
    PARCEL | {"date": "2024-02-29T22:30Z"},
    PARCEL | {"date": INSTANT},
    PARCEL | {"date": ["2024-03-01T00:30+02:00", "2024-02-29 17:30-05:00", "2024-03-01"]},
    PARCEL | {"date": [AT_THE_MILL, INSTANT, "2024-02-29T22:30Z", datetime.date(2024, 3, 1)]},
    pd.DataFrame(PARCEL | {"date": [INSTANT]}),
    pd.DataFrame(PARCEL | {"date": [INSTANT]}).convert_dtypes(dtype_backend="pyarrow"),
    pl.DataFrame(PARCEL | {"date": [INSTANT]}),
    pa.table({name: [x] for name, x in (PARCEL | {"date": INSTANT}).items()}),
]


@pytest.mark.parametrize("parcels", IN_UTC, ids=range(len(IN_UTC)))
def test_one_instant_has_one_price_in_the_mills_timezone(parcels):
    plain, mill = calibrator(), calibrator(timezone="Europe/Helsinki")
    plain.add(samples()), mill.add(samples())
    assert set(mill.predict(parcels)["estimate"]) == set(plain.predict(PARCEL)["estimate"])
    with pytest.warns(sf.DataWarning, match="timezone="):
        assert set(plain.predict(parcels)["estimate"]) != set(plain.predict(PARCEL)["estimate"])


def test_samples_and_a_models_other_dates_get_the_mills_day_too():
    model = sf.Equation("density ~ a + yday(felled)", {"a": 840}, sigma=30)
    mill = calibrator(model=model, timezone="Europe/Helsinki")
    sample = {"sample": 1, "date": INSTANT, "felled": "2024-02-29T22:30Z", "density": 900}
    mill.add(sample, batch="a")
    assert mill.add(sample | {"date": AT_THE_MILL.isoformat()}, batch="a") == 1
    got = mill.predict({"date": ["2024-03-01", "2024-03-02"], "felled": INSTANT})
    assert (list(got["samples"]), list(got["fixed"])) == ([0, 1], [901, 901])
    for zone in "Helsinki", 2, "../x", "":
        with pytest.raises(ValueError, match="timezone must name a zone"):
            calibrator(timezone=zone)


@pytest.mark.parametrize("label", ["Etela", "ETELÄ", "Etela\u0308", "EtelÃ¤"])
def test_a_label_without_its_accents(label):
    mill = calibrator(by="region")
    mill.add(samples() | {"region": "Etelä"})
    with pytest.warns(sf.DataWarning, match="not calibrated, but some have 'Etelä'"):
        mill.predict(PARCEL | {"region": label})
    refused(mill, sf.DataWarning, "'Etelä' and", samples(1, first=99) | {"region": label})


def test_a_gap_in_sampling():
    mill = calibrator()
    mill.add(samples(3) | {"date": DAY - np.array([1, 2, 20])})
    parcels = PARCEL | {"date": DAY + np.array([0, 10, 30]), "kg": 1}
    for call in mill.predict, mill.total:
        with pytest.warns(sf.DataWarning, match="2 of 3 parcels.*row 1 has 2, row 2 has 0"):
            call(parcels, min_samples=3)
    mill.predict(PARCEL, min_samples=3)
    with pytest.raises(ValueError, match="min_samples"):
        mill.predict(PARCEL, min_samples=-1)


def test_weeks_of_the_year_are_not_successive_weeks(fits):
    with pytest.warns(sf.DataWarning, match=r"Fit week\(\) in place of isoweek\(\)"):
        sf.Calibrator(sf.fit("density ~ ar1(isoweek(date))", fits[0]))
    both = sf.fit("density ~ ar1(isoweek(date)) + ar1(week(date))", fits[0])
    got = sf.Calibrator(both).predict(PARCEL)["week_effect_se"] ** 2
    assert got == pytest.approx(both.variances["ar1(week(date))"])


def test_calendar_weeks_give_the_week_effects_their_stated_error():
    rng, days = np.random.default_rng(0), np.repeat(np.arange(3000), 3)
    effects = np.zeros(430)
    for week in range(1, 430):
        effects[week] = 0.7 * effects[week - 1] + rng.normal(0, 12 * np.sqrt(1 - 0.7**2))
    truth, covered = effects[(days + 3) // 7], {}
    table = {"date": days.astype("datetime64[D]"), "y": truth + rng.normal(0, 20, len(days))}
    for scheme in "running", "calendar":
        model = sf.Equation("y ~ a", {"a": 0}, sigma=20)
        mill = calibrator(model=model, scheme=scheme)
        mill.add(table | {"sample": np.arange(9000)})
        got = mill.predict(table)
        covered[scheme] = np.mean(abs(got["week_effect"] - truth) < 1.96 * got["week_effect_se"])
    assert covered["running"] < 0.89 < 0.93 < covered["calendar"] < 0.97


def test_as_of_takes_revisions_stamps_times_and_columns_of_them(corrected):
    mill, _ = corrected
    mill.adopt(equation(920.0), variance=144, rho=0.7)
    history, order = mill.revisions(), [3, 0, 4, 1, 2]
    expected = [mill.predict(PARCEL, as_of=x)["estimate"][0] for x in order]
    assert len(set(expected)) == 5
    times = pd.Series(history["time"]).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    as_text = [x.isoformat() for x in times]
    for names in history["revision"], history["stamp"], history["time"], times, as_text:
        column = pd.Series(names)[order].reset_index(drop=True)
        assert [mill.predict(PARCEL, as_of=x)["estimate"][0] for x in column] == expected
        assert list(mill.predict(PARCEL | {"at": column}, as_of="at")["estimate"]) == expected
    assert mill.stamp(history["time"][2] - np.timedelta64(1, "us")) == history["stamp"][1]
    assert mill.stamp("2999-01-01") == mill.stamp() == mill.stamp("4")
    for column, message in ([1, None], "missing in row 1"), ([1, 9], "in row 1 is 9"):
        with pytest.raises(sf.DataError, match=message):
            mill.predict(PARCEL | {"at": column}, as_of="at")
    with pytest.raises(sf.DataError, match="another history"):
        mill.predict(PARCEL, as_of=calibrator().stamp())
    with pytest.raises(sf.DataError, match="Did you mean the column 'invoiced'"):
        mill.predict(PARCEL | {"invoiced": 1}, as_of="invoice")
