"""A snapshot prices as its revision does, in Python and through silvafit.h."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from c.host import MISSING, Failure, Model
from mill.kept_store import PARCELS
from mill.yard import PARCEL, calibrator, equation, regional_deliveries, samples

UNCALIBRATED = 8
COLUMNS = "estimate", "se", "lower", "upper"
pytestmark = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")


def check(mill, parcels, folder, as_of=None):
    expected, snapshot = mill.predict(parcels, as_of=as_of, level=0.9), mill.snapshot(as_of)
    snapshot.save(path := folder / "snapshot.sfm")
    in_c, asked = Model(str(path)), {"kind": "prediction", "level": 0.9}
    listed = {name: parcels[name] for name, _, _ in in_c.inputs()}
    found = [in_c.predict(listed, **asked)]
    for model in snapshot, sf.load(path), pickle.loads(pickle.dumps(snapshot)):
        assert model.stamp == mill.stamp(as_of)
        found.append(model.interval(parcels, **asked))
        assert_allclose(model.predict(parcels), expected["estimate"], rtol=1e-12)
    for got in found:
        for name in COLUMNS:
            assert_allclose(got[name], expected[name], rtol=1e-12, err_msg=name)
    flags, missing = found[0]["flags"], np.isnan(expected["estimate"])
    assert list(flags & MISSING > 0) == list(missing)
    assert list(flags & UNCALIBRATED > 0) == list((expected["samples"] == 0) & ~missing)
    return expected


@pytest.mark.parametrize(("kept", "revisions"), [(1, [0, 3, 7]), (2, range(6))])
def test_every_kind_of_model_in_the_kept_stores(kept, revisions, tmp_path):
    path = shutil.copy(Path(__file__).with_name(f"format-{kept}.sqlite"), tmp_path)
    for revision in revisions:
        check(sf.Calibrator.open(path), PARCELS, tmp_path, revision)


@pytest.mark.parametrize("scheme", ["running", "calendar"])
@pytest.mark.parametrize("by", [[], ["kind"], ["kind", "supplier"]])
def test_regions_smooths_new_labels_and_gaps(by, scheme, tmp_path):
    table = regional_deliveries(400, seed=1, days=140)
    formula = (
        "density ~ s(storage, k=6) + (1 | supplier) + ar1(week(date), by=region) + ar1(week(date))"
    )
    mill = sf.Calibrator(sf.fit(formula, table), by=by, scheme=scheme)
    mill.add(table)
    mill.remove(range(50))
    parcels = regional_deliveries(2100, seed=2, days=160, suppliers=10)
    parcels["region"][:9], parcels["kind"][5:15], parcels["storage"][20] = "far", "oak", np.nan
    parcels["region"][21] = ""
    for revision in 1, 2:
        counts = check(mill, parcels, tmp_path, revision)["samples"]
        assert 0 < np.count_nonzero(counts) < 2100


def test_times_count_on_the_mills_day_in_c_too(tmp_path):
    mill = calibrator(timezone="Europe/Helsinki")
    mill.add(samples(900, days=400))
    # Around midnight in winter, in summer, and on the nights when the clocks change.
    days = "2024-02-20", "2023-07-01", "2023-03-25", "2023-03-26", "2023-10-28", "2023-10-29"
    clocks = "20:59:59Z", "21:00Z", "21:59:59.9Z", "22:00Z", "23:30", "17:30-04:00", "0230+0530"
    dates = [f"{day}T{clock}" for day in days for clock in clocks]
    parcels = {name: [x] * len(dates) for name, x in PARCEL.items()} | {"date": dates}
    assert len(set(check(mill, parcels, tmp_path)["estimate"])) == 12


def test_a_key_without_a_model_is_refused_in_c(tmp_path):
    mill = calibrator(model={"pine": equation(), "birch": equation(930.0)}, by="kind")
    parcels = {name: [x] * 3 for name, x in PARCEL.items()}
    check(mill, parcels | {"kind": ["pine", None, "birch"]}, tmp_path)
    with pytest.raises(Failure, match=r"LEVEL.*'oak' in row 1"):
        Model(str(tmp_path / "snapshot.sfm")).predict(parcels | {"kind": ["pine", "oak", "pine"]})


def test_it_is_a_model_like_any_other():
    mill, table = calibrator(model=equation(se={"a": 3, "b": 0.1})), samples()
    mill.add(table)
    snapshot, prices = mill.snapshot(), mill.predict(table)
    mill.remove(range(60))
    assert_allclose(snapshot.times(2).predict(table), 2 * prices["estimate"], rtol=1e-12)
    assert sf.validate(snapshot, table)["rmse"] == pytest.approx(
        np.sqrt(np.mean((prices["estimate"] - table["density"]) ** 2))
    )
    errors = {"storage": 40}
    se = snapshot.interval(table, kind="prediction", errors=errors)["se"]
    assert_allclose(se, np.hypot(prices["se"], 20), rtol=1e-12)
    draws = snapshot.simulate(table, draws=4000, seed=1)
    assert_allclose(draws.std(axis=0), prices["se"], rtol=0.06)
    total = sf.stand_total(snapshot, table, plot="group", plot_area=1)
    assert total.estimate == pytest.approx(prices["estimate"].sum() / 4)
