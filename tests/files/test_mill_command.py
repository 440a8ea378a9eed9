"""A mill run from the shell prices as one run from Python."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import silvafit as sf
from files.test_command import assert_columns, frame, shell  # noqa: F401

DELIVERIES = sf.datasets.simulated_deliveries().to_pandas()[:1500]
DELIVERIES = DELIVERIES.assign(ticket=[f"{i:05}" for i in DELIVERIES.index], kg=30_000)
FIT = sf.fit("density ~ storage + ar1(week(date))", sf.datasets.simulated_deliveries())
SAMPLES, PARCELS = DELIVERIES[-200:-20], DELIVERIES[-20:].drop(columns="density")


@pytest.fixture
def mill(shell):  # noqa: F811
    """Runs a mill's command on a store that has the samples, and gives what it printed."""
    FIT.save("density.sfm")
    for name, table in ("samples.csv", SAMPLES), ("parcels.csv", PARCELS):
        table.to_csv(name, sep=";", decimal=",", date_format="%d.%m.%Y", index=False)

    def run(command, rest="", status=0):
        printed = shell(f"mill {command} store {rest}", status)
        return printed.err if status else printed.out

    assert run("init", "density.sfm --by group --weeks 3") == "0\n"
    assert run("add", "samples.csv --id ticket --batch first") == "1\n"
    return run


def test_prices_totals_and_scores_are_pythons(mill):
    twin = sf.Calibrator(FIT, by="group", weeks=3)
    twin.add(SAMPLES, id="ticket")
    printed = mill("price", "parcels.csv --mass kg --level 0.9")
    assert list(frame(printed))[: PARCELS.shape[1]] == list(PARCELS)
    assert_columns(printed, twin.predict(PARCELS, mass="kg", level=0.9))
    assert_columns(mill("total", "parcels.csv --by group"), twin.total(PARCELS, by="group"))
    start = str(SAMPLES.date.median().date())
    assert_columns(
        mill("backtest", f"samples.csv --start {start}"), twin.backtest(SAMPLES, start=start)
    )
    assert mill("snapshot", "today.sfm") == ""
    estimates = sf.load("today.sfm").predict(PARCELS)
    assert estimates == pytest.approx(twin.predict(PARCELS)["estimate"], rel=1e-12)


def test_an_invoice_is_priced_again_by_its_stamp(mill):
    invoice, stamp = mill("price", "parcels.csv"), mill("stamp").strip()
    assert mill("remove", SAMPLES.ticket.iloc[-1]) == "2\n"
    assert mill("add", "samples.csv --id ticket --batch first") == "1\n"
    assert "already has 179" in mill("add", "samples.csv --id ticket --no-replace", 2)
    models = " ".join(f"{x}=density.sfm" for x in DELIVERIES.group.unique())
    assert mill("adopt", f"{models} --rho 0.1") == "3\n"
    assert mill("price", "parcels.csv") != invoice
    assert mill("price", f"parcels.csv --as-of {stamp}") == invoice
    actions = [row["action"] for row in json.loads(mill("audit", "--json"))]
    assert actions == ["model", "add", "remove", "model"]
    samples = json.loads(mill("audit", "--samples --as-of 1 --json"))
    assert [row["id"] for row in samples] == list(SAMPLES.ticket)


def test_names_in_another_case_are_stored_as_the_model_has_them(mill):
    before = mill("price", "parcels.csv")
    SAMPLES.rename(columns=str.upper).to_csv("upper.csv", index=False)
    assert mill("add", "upper.csv --id ticket") == "2\n"
    assert mill("price", "parcels.csv") == before


def test_the_status_tells_a_store_to_try_again_from_a_bad_one(mill):
    assert mill("backup", "copy") == ""
    with sf.Calibrator.open("copy") as copy:
        assert copy.stamp() in mill("verify")
    with closing(sqlite3.connect("store")) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert "longer --timeout" in mill("remove", "01300 --timeout 0", 3)
    assert "would be lost" in mill("price", "parcels.csv --output store", 2)
    Path("store").write_bytes(Path("copy").read_bytes()[:-5000])
    assert "damaged" in mill("verify", "", 2)
    Path("store").unlink()
    assert "store" in mill("price", "parcels.csv", 2)
    assert not Path("store").exists()
