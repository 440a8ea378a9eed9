import pickle
import sqlite3
from contextlib import closing
from decimal import Decimal

import numpy as np
import pytest

import silvafit as sf
from mill.yard import PARCEL, SD, calibrator, effect_of, equation, expected_effect, rows, samples


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a mill's #1 store?.sqlite"


def sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def refusal(call, message):
    with pytest.raises(sf.StoreError, match=message) as caught:
        call()
    return pickle.loads(pickle.dumps(caught.value)).reason


def test_a_reader_sees_commits_and_a_reopened_store_gives_the_same_bits(path):
    with calibrator(path) as writer, calibrator(path) as reader:
        prices = [reader.predict(PARCEL)]
        for seed in 1, 2, 3:
            writer.add(samples(seed=seed, first=20 * seed))
            prices.append(reader.predict(PARCEL))
            assert prices[-1] == writer.predict(PARCEL) != prices[-2]
    assert refusal(lambda: reader.predict(PARCEL), "closed") == "closed"
    assert list(path.parent.iterdir()) == [path]
    again = calibrator(path)
    assert [again.predict(PARCEL, as_of=r) for r in (2, 0, 3, 1)] == [
        prices[r] for r in (2, 0, 3, 1)
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": equation(900.00001)}, "coefficient a is 900 there and 900.00001 here"),
        ({"model": equation(sd=SD | {"g3": 45.001})}, "sd of group g3"),
        ({"model": equation(sd=SD | {"g5": 45})}, "no sd of group g5"),
        ({"model": equation(se={"a": 1, "b": 0})}, "covariance a, a"),
        ({"model": equation(n=50)}, "degrees of freedom"),
        ({"model": equation(valid={"storage": (0, 99)})}, "storage"),
        ({"model": {"pine": equation()}, "by": "kind"}, "setting by"),
        ({"variance": 144.001}, "week variance"),
        ({"rho": 0.70001}, "rho"),
        ({"weeks": 5}, "setting weeks"),
        ({"date": "felled"}, "setting date"),
    ],
)
def test_a_different_model_is_refused(path, change, message):
    calibrator(path).add(samples())
    before = path.read_bytes()
    assert refusal(lambda: calibrator(path, **change), f"different model.*{message}") == "model"
    assert path.read_bytes() == before


def test_an_equation_typed_otherwise_is_the_same_and_the_stored_one_prices(path):
    first = calibrator(path)
    first.add(samples())
    variance, coef = (
        sf.VarGroups("group", sd=dict(reversed(SD.items()))),
        {"b": -0.5, "a": 900 + 1e-9},
    )
    retyped = sf.Equation("density~a+(b * storage)", coef, variance=variance)
    assert calibrator(path, retyped).predict(PARCEL) == first.predict(PARCEL)
    other = sf.Equation("density ~ a - b*storage", coef, variance=variance)
    assert refusal(lambda: calibrator(path, other), "the formula is") == "model"


@pytest.fixture(scope="module")
def deliveries():
    table = dict(sf.datasets.simulated_deliveries(rows=2000))
    kinds = np.random.default_rng(0).choice(["pine", "birch", "spruce"], 2000)
    table["density"] = table["density"] + 25 * (kinds == "pine")
    return table | {"sample": np.arange(2000), "kind": kinds}


def fit(right, table, **options):
    return sf.fit(
        f"density ~ {right} + ar1(week)", table, variance=sf.VarGroups("group"), **options
    )


@pytest.mark.parametrize(
    "terms", [("storage:summer", "cos(doy/58)"), ("s(storage)", "s(doy)", "(1 | kind)")]
)
def test_a_refit_is_the_same_model_unless_something_real_changed(path, deliveries, terms):
    right = " + ".join(terms)
    first = sf.Calibrator(fit(right, deliveries), store=path)
    first.add(deliveries)
    shuffled = rows(deliveries, np.random.default_rng(0).permutation(2000))
    again = sf.Calibrator(fit("+".join(terms[::-1]), shuffled), store=path).predict(deliveries)
    for name, values in first.predict(deliveries).items():
        assert again[name] == pytest.approx(values, rel=1e-9)

    row = np.arange(2000) == 1000
    others = [
        fit(right, deliveries, method="ML"),
        fit(right + " + summer", deliveries),
        fit(right, rows(deliveries, ~row)),
        fit(right, deliveries | {"density": deliveries["density"] + 0.1 * row}),
        fit(right, deliveries | {"doy": deliveries["doy"] + 10 * row}),
        fit(right, deliveries | {"storage": deliveries["storage"] + 1}),
        fit(right, deliveries, hold=fit(right, rows(deliveries, slice(1500)))),
    ]
    if "kind" in right:
        swapped = {"pine": "birch", "birch": "pine", "spruce": "spruce"}
        others += [fit(right, deliveries | {"kind": [swapped[x] for x in deliveries["kind"]]})]
        others += [fit(right.replace("(doy)", "(doy, k=19)"), deliveries)]
    for other in others:
        assert refusal(lambda m=other: sf.Calibrator(m, store=path), "different model") == "model"


def test_a_better_optimum_opens_the_store_and_changes_no_figure(path, deliveries):
    right = "s(storage) + s(doy)"
    worse = fit(right, deliveries, hold=fit(right, rows(deliveries, slice(300))))
    better = fit(right, deliveries)
    assert better.loglik > worse.loglik + 1
    first = sf.Calibrator(worse, store=path)
    first.add(deliveries)
    with pytest.warns(sf.DataWarning, match="better optimum.*adopt"):
        mill = sf.Calibrator(better, store=path)
    prices = first.predict(deliveries)
    assert mill.predict(deliveries) == prices
    assert mill.add(rows(deliveries, slice(5))) == 2

    row = np.arange(2000) == 1000
    for column in "density", "doy", "storage":
        other = fit(right, deliveries | {column: deliveries[column] + row})
        assert other.loglik > worse.loglik
        assert refusal(lambda m=other: sf.Calibrator(m, store=path), "different") == "model"
    for given in {"variance": 100}, {"rho": 0.1}, {"weeks": 5}:
        assert refusal(lambda x=given: sf.Calibrator(better, store=path, **x), "different")

    assert mill.adopt(better) == 3
    assert mill.predict(deliveries) != prices == mill.predict(deliveries, as_of=1)


def test_adopting_a_model_keeps_the_samples_and_the_old_figures(path):
    old, bystander, table = calibrator(path), calibrator(path), samples()
    old.add(table)
    invoice = old.predict(PARCEL)
    old.remove([0, 1])
    assert old.adopt(equation(920.0), variance=144, rho=0.7) == 3
    assert old.adopt(equation(920.0), variance=144, rho=0.7) == 3
    old.remove(2)
    for mill in (
        old,
        calibrator(path, equation(920.0)),
        calibrator(path, equation(920.0), adopt=True),
    ):
        expected = expected_effect(rows(table, slice(3, None)), a=920.0)
        assert effect_of(mill.predict(PARCEL)) == pytest.approx(expected, abs=1e-10)
        assert mill.predict(PARCEL, as_of=1) == invoice
    assert list(old.revisions()["model"]) == [0, 0, 0, 3, 3]

    with pytest.warns(sf.DataWarning, match="moved on to a different model"):
        stale = calibrator(path)
    for mill in bystander, stale:
        assert mill.predict(PARCEL, as_of=1) == invoice
        assert refusal(lambda m=mill: m.predict(PARCEL), "since revision 3") == "model"
        assert refusal(lambda m=mill: m.add(table), "since revision 3") == "model"
        assert refusal(lambda m=mill: m.remove(5), "since revision 3") == "model"


def test_a_new_model_may_use_other_columns_and_settings(path):
    calibrator(path).add(table := samples())
    wet = sf.Equation("density ~ a + b*rain", {"a": 900, "b": 1}, sigma=30)
    with pytest.raises(sf.DataError, match=r"cannot use the store's samples.*no column 'rain'"):
        calibrator(path, wet, adopt=True)
    mill = calibrator(path, by="kind", weeks=2, adopt=True)
    expected = expected_effect(rows(table, table["kind"] == "pine"), weeks=2)
    assert mill.revision == 2
    assert effect_of(mill.predict(PARCEL)) == pytest.approx(expected, abs=1e-10)


def test_the_revisions_of_a_smooth_fit_are_priced_without_that_fit(path, deliveries):
    smooth, plain = fit("s(storage) + s(doy)", deliveries), fit("storage + cos(doy/58)", deliveries)
    mill = sf.Calibrator(smooth, store=path)
    mill.add(deliveries)
    invoices = mill.predict(deliveries)
    mill.adopt(plain)
    assert mill.predict(deliveries, as_of=1) == invoices != mill.predict(deliveries)
    restarted = sf.Calibrator(plain, store=path)
    assert restarted.predict(deliveries, as_of=1) == invoices
    with pytest.warns(sf.DataWarning, match="moved on"):
        assert sf.Calibrator(smooth, store=path).predict(deliveries, as_of=1) == invoices


def test_a_fit_without_its_rows_is_the_same_model_and_the_store_has_none(path, deliveries):
    whole = fit("s(storage) + cos(doy/58)", deliveries)
    whole.save(shipped := path.with_suffix(".sfm"), rows=False)
    sf.Calibrator(whole, store=path).close()
    assert deliveries["density"][:4].tobytes() not in path.read_bytes()
    mill = sf.Calibrator(sf.load(shipped), store=path)
    mill.add(deliveries)
    assert mill.predict(deliveries) == sf.Calibrator(whole, store=path).predict(deliveries)


def test_a_fit_from_chunks_prices_as_the_fit_in_memory(deliveries):
    halves = [rows(deliveries, np.s_[first::2]) for first in (0, 1)]
    prices = []
    for data in deliveries, lambda: iter(halves):
        mill = sf.Calibrator(fit("s(storage) + cos(doy/58)", data))
        mill.add(deliveries)
        prices.append(mill.predict(deliveries))
    for name, values in prices[0].items():
        assert prices[1][name] == pytest.approx(values, rel=1e-6, abs=1e-4)


def test_a_damaged_model_file_prices_nothing(path):
    calibrator(path).close()
    sql(path, "DROP TRIGGER model_files_never_update")
    sql(path, "UPDATE model_files SET file = substr(file, 1, length(file) - 1)")
    assert refusal(lambda: calibrator(path).predict(PARCEL), "cannot be read") == "damaged"


@pytest.mark.parametrize("lock", ["BEGIN IMMEDIATE", "BEGIN; SELECT * FROM revisions"])
def test_a_locked_store_says_so_and_is_usable_afterwards(path, lock):
    mill = calibrator(path, timeout=0.05)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.executescript(lock)
        assert refusal(lambda: mill.add(samples(seed=1)), "locked") == "locked"
        assert mill.predict(PARCEL)["samples"] == 0
    assert mill.add(table := samples()) == 1
    assert effect_of(mill.predict(PARCEL)) == pytest.approx(expected_effect(table))


def test_a_full_store_says_so_and_is_usable_afterwards(path):
    mill = calibrator(path)
    mill.add(table := samples())
    before = mill.predict(PARCEL)
    mill._store.query("PRAGMA max_page_count = 20")
    assert refusal(lambda: mill.add(samples(3000)), "is full") == "full"
    assert mill.predict(PARCEL) == calibrator(path).predict(PARCEL) == before
    assert mill.add(rows(table, [0])) == 2


def test_a_read_only_store_prices_but_takes_nothing(path):
    with calibrator(path) as mill:
        mill.add(samples())
        before = mill.predict(PARCEL)
    # Permissions do not bind root. An unknown write version in the header binds everyone.
    content = bytearray(path.read_bytes())
    content[18] = 3
    path.write_bytes(content)
    mill = calibrator(path)
    assert refusal(lambda: mill.add(samples()), "read-only") == "read-only"
    assert mill.predict(PARCEL) == before


def test_other_files_are_refused_and_left_alone(tmp_path):
    text, other, newer, cut = (tmp_path / name for name in ("text", "other", "newer", "cut"))
    text.write_text("date,density\n2024-03-01,900\n")
    sql(other, "CREATE TABLE revisions (x)")
    calibrator(newer).add(samples(500))
    cut.write_bytes(newer.read_bytes()[:20_000])
    sql(newer, "PRAGMA user_version = 3")
    for file, message, reason in [
        (text, "not a silvafit store", "foreign"),
        (other, "not a silvafit store", "foreign"),
        (newer, "newer format 3", "newer"),
        (cut, "damaged", "damaged"),
    ]:
        before = file.read_bytes()
        assert refusal(lambda f=file: calibrator(f, adopt=True), message) == reason
        assert file.read_bytes() == before
    for file in tmp_path, tmp_path / "no folder" / "mill":
        assert refusal(lambda f=file: calibrator(f), "cannot be opened") == "unreachable"


def test_the_file_itself_refuses_to_be_overwritten(path):
    calibrator(path).add(samples())
    for statement in "UPDATE readings SET residual = 0", "DELETE FROM entries":
        with pytest.raises(sqlite3.IntegrityError, match="never overwritten"):
            sql(path, statement)


@pytest.mark.parametrize("batches", [0, 1, 2])
def test_an_open_calibrator_follows_a_restored_backup(path, batches):
    with calibrator(path) as mill, calibrator(path) as other:
        mill.add(samples())
        with closing(sqlite3.connect(path)) as live, closing(sqlite3.connect(":memory:")) as backup:
            live.backup(backup)
            mill.add(samples(seed=1))
            mill.predict(PARCEL)
            backup.backup(live)
        for _ in range(batches):
            other.add(samples(seed=2))
        expected = expected_effect(samples(seed=2 if batches else 0))
        assert effect_of(mill.predict(PARCEL)) == pytest.approx(expected)
        mill.add(samples(seed=3))
        assert effect_of(mill.predict(PARCEL)) == pytest.approx(expected_effect(samples(seed=3)))


def test_a_store_that_becomes_newer_while_open_is_not_written(path):
    with calibrator(path) as mill:
        mill.add(samples())
        mill.predict(PARCEL)
        sql(path, "PRAGMA user_version = 3")
        for call in lambda: mill.add(samples()), lambda: mill.remove(0):
            assert refusal(call, "newer format") == "newer"
    assert sql(path, "SELECT max(revision) FROM revisions") == [(1,)]


@pytest.mark.parametrize(
    "labels",
    [
        np.array([0.1, 0.2], np.float32),
        [Decimal("12345678901234567891"), Decimal("12345678901234567892")],
        [True, 1],
    ],
)
def test_a_new_model_keeps_every_sample_in_its_series(labels):
    mill, tables = calibrator(by="mill"), [samples(), samples(seed=1, first=60)]
    for label, table in zip(labels, tables, strict=True):
        mill.add(table | {"mill": np.array([label] * 60)})
    mill.adopt(equation(a=905.0), variance=144, rho=0.7)
    for label, table in zip(labels, tables, strict=True):
        priced = mill.predict(PARCEL | {"mill": label})
        assert effect_of(priced) == pytest.approx(expected_effect(table, a=905.0))


@pytest.mark.parametrize("column", ["sample", "kind"])
def test_a_label_that_was_not_decoded_is_refused(column):
    mill = calibrator(by="kind")
    with pytest.raises(sf.DataError, match=f"'{column}'.*row 1.*Unicode"):
        mill.add(samples(2) | {column: ["a", "m\udce4nty"]})
    assert mill.revision == 0


def test_a_path_is_not_cut_short_at_a_nul(tmp_path):
    with pytest.raises(ValueError, match="NUL"):
        calibrator(tmp_path / "a\0b")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["(b0)", "(f0)"])
def test_a_column_may_have_the_name_of_a_stored_coefficient_or_factor(name):
    table = samples()
    table[name] = table["storage"]
    fit = sf.fit(f"density ~ kind + `{name}`", table)
    assert calibrator(model=fit).predict(table)["fixed"] == pytest.approx(fit.fitted)
