"""Bad input gives a named status and a message, and nothing is printed."""

import ctypes as ct
import os
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import silvafit as sf
from c.host import LIBRARY, Answers, Column, Failure, Input, Model, Options, check, column, options
from saving.contents import KEPT, MAGIC, opened, sealed
from saving.kinds import made, new_trees, trees

NEW = new_trees()


@pytest.fixture(autouse=True)
def silence(capfd):
    yield
    assert capfd.readouterr() == ("", "")


@pytest.fixture(params=["path", "bytes"])
def load(request, tmp_path):
    def from_path(content):
        (tmp_path / "model.sfm").write_bytes(content)
        return Model(tmp_path / "model.sfm")

    return from_path if request.param == "path" else Model


def refused(status, words=""):
    return pytest.raises(Failure, match=rf"^{status}: (?=.{{12}}).*{words}")


def test_a_file_cut_anywhere_is_truncated(saved, load):
    content = saved(made("equation"))
    for length in range(len(content)):
        with refused("TRUNCATED", "save it again"):
            load(content[:length])
    with refused("TRUNCATED"):  # The sum of these sizes wraps round to the file's own.
        load(MAGIC + struct.pack("<IQQ", 2, 2**63, 2**63) + bytes(32))


def test_a_change_to_any_byte_is_noticed(saved, load):
    content = saved(made("equation"))
    for i, byte in enumerate(content):
        status = "FOREIGN" if i < 12 else "(TRUNCATED|ALTERED)" if 16 <= i < 32 else "ALTERED"
        with refused(status):
            load(content[:i] + bytes([byte ^ 1]) + content[i + 1 :])
    with refused("ALTERED", "header says"):
        load(content + b"\n")


def test_foreign_newer_and_older_files(saved, load):
    index, arrays = opened(saved(made("linear")))
    with refused("FOREIGN"):
        load(b"d,h\n12,11\n")
    with refused("NEWER", "format 3.*Upgrade"):
        load(sealed(b"not even JSON", b"", version=3))
    with refused("NEWER", "requires 'families'.*Upgrade"):
        load(sealed(index | {"requires": ["families"]}, arrays, version=2))
    with refused("OLDER", "Load it in Python and save it again"):
        load((KEPT / "linear.sfm").read_bytes())


def test_the_cure_for_format_1_works(in_c):
    model = sf.load(KEPT / "linear.sfm")
    np.testing.assert_allclose(in_c(model).predict(NEW)["se"], model.interval(NEW)["se"], 1e-12)


def test_unknown_fields_are_ignored(saved):
    content = saved(made("linear"))
    index, arrays = opened(content)
    later = index | {"requires": [], "records": [x | {"later": [{}]} for x in index["records"]]}
    found = Model(sealed(later | {"notes": 1}, arrays, version=2)).predict(NEW)
    np.testing.assert_equal(found, Model(content).predict(NEW))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"records": []}, "no list of records"),
        ({"records": [7]}, "earlier record"),
        ({"records": [{"record": "teapot"}]}, ""),
        ({"requires": "families"}, "not a list"),
        ({"components": [["stem", 10**6]]}, "earlier record"),
        ({"components": [["stem"]]}, ""),
        ({"silvafit": float("nan")}, "not JSON"),
    ],
)
def test_nonsense_behind_a_right_checksum_is_invalid(change, words, saved):
    index, arrays = opened(saved(made("linear")))
    with refused("INVALID", words):
        Model(sealed(index | change, arrays, version=2))


def test_an_array_cannot_be_larger_than_the_file(saved):
    index, arrays = opened(saved(made("linear"), rows=False))
    with refused("INVALID", r"outside the file, on reading '\w+' of record \d+"):
        Model(sealed(index, arrays[:8], version=2))


def test_a_factor_cannot_be_larger_than_the_file_justifies(saved):
    """One byte for each of these coefficients would make a kilobyte of the Cholesky factor."""
    index, arrays = opened(saved(made("linear"), rows=False))
    ones = {"type": "u1", "shape": [200_000], "order": "C", "start": len(arrays)}
    (solution,) = (x for x in index["records"] if x["record"] == "solution")
    solution |= {"precision_diagonal": ones, "omitted": ones, "rotations": [ones | {"shape": [0]}]}
    solution["cross_products"] = [[[1, 200_000]], ones | {"shape": [0, 5]}, ones | {"shape": [0]}]
    with refused("MEMORY", "more memory than its size justifies"):
        Model(sealed(index, arrays + b"\1" * 200_000, version=2))


def test_a_long_name_cannot_be_copied_without_end(saved):
    index, arrays = opened(saved(made("components"), rows=False))
    grouping = next(x for x in index["records"] if x["record"] == "grouping")
    place = index["records"].index(grouping)
    index["records"][place - 1] |= {"text": "x" * 50_000, "steps": ["x"]}
    grouping["variables"] = [place - 1] * 5_000
    with refused("MEMORY", "more memory than its size justifies"):
        Model(sealed(index, arrays, version=2))


@pytest.mark.parametrize(
    ("field", "place", "value"),
    [
        ("starts", 0, 1),
        ("starts", 1, 10**6),
        ("starts", -1, 0),
        ("touched", 0, 10**6),
        ("touched", 0, -1),
    ],
)
def test_a_calibrations_sparse_rows_are_checked_here_and_in_python(
    field, place, value, saved, tmp_path
):
    index, arrays = opened(saved(made("calibrated")))
    (entry,) = (x[field] for x in index["records"] if x["record"] == "calibration")
    np.frombuffer(arrays, f"<{entry['type']}", *entry["shape"], entry["start"])[place] = value
    (path := tmp_path / "changed.sfm").write_bytes(sealed(index, arrays, version=2))
    with refused("INVALID"):
        Model(path)
    with pytest.raises(ValueError, match=r"changed\.sfm' is invalid"):
        sf.load(path)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    (tmp_path / "large.sfm").write_bytes(MAGIC + struct.pack("<IQQ", 2, 64_000_001, 0))
    os.truncate(tmp_path / "large.sfm", 64_000_065)
    with refused("MEMORY", "too large"):
        Model(tmp_path / "large.sfm")


def test_grade_yields_need_prices(in_c):
    with refused("INVALID", r"save yields\.value\(prices\)"):
        in_c(made("yields"))


def test_paths_that_are_no_files(tmp_path):
    with refused("IO", "absent.sfm"):
        Model(tmp_path / "absent.sfm")
    with refused("FOREIGN", "not a regular file"):
        Model(tmp_path)
    handle = ct.c_void_p(1)
    with refused("ENCODING", "path"):
        check(LIBRARY.sf_model_open(b"m\xe4nty.sfm", ct.byref(handle)))
    assert handle.value is None


def test_a_missing_column(in_c):
    with refused("COLUMN", "'clone'"):
        in_c(made("linear")).predict({x: NEW[x] for x in NEW if x != "clone"})


def test_an_unseen_level_of_a_fixed_factor_or_a_residual_group(in_c):
    for wanted in ["estimate"], ["se", "flags"]:
        with refused("LEVEL", "Ré 8"):
            in_c(made("linear")).predict(NEW | {"clone": ["MC"] * 7 + ["Ré 8"]}, wanted)
    with refused("LEVEL", "damp"):
        in_c(made("equation_groups")).predict(NEW | {"wet": ["damp"] * 8}, kind="prediction")


def test_a_long_message_is_cut_between_characters(in_c):
    for start in "", "x", "xx":
        with refused("COMPONENT", "杉$"):
            in_c(made("components")).predict(NEW, component=start + "杉" * 1000)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *(("d", [x]) for x in ("12,5", "n/a", "nan", "inf", "1e999", "0x10", "1 2")),
        *(("d", np.array([x])) for x in (np.inf, 0.0)),
        ("week", np.array([np.inf])),
        ("date", np.array([18000.0])),
        *(("date", [x]) for x in ("2021-02-29", "2020-13-01", "0000-01-01", "6.1.2020")),
        *(("date", [x]) for x in ("2020-1-6", "20200106", "2020-01/06", "2020-01-06T")),
        *(("date", [f"2020-01-06{x}"]) for x in ("T25", " noon", "T12:60", "T12:00+", "x12")),
    ],
)
def test_a_value_that_cannot_be_used(name, cells, in_c):
    fit = sf.fit("mass ~ log(d) + yday(date) + (1 | week)", trees())
    new = {"d": [12], "week": [3], "date": ["2020-01-06"], name: cells}
    with refused("VALUE", name):
        in_c(fit).predict(new)
    with pytest.raises(sf.DataError):
        fit.interval(new)


@pytest.mark.parametrize(
    "text", b"\xe9 a\xc3 \x80 \xc0\xaf \xe0\x9f\xbf \xed\xa0\x80 \xf4\x90\x80\x80 \xf8".split()
)
def test_text_that_is_not_utf8(text, in_c):
    ours = in_c(made("components"))
    for name in "plot", "d":
        with refused("ENCODING", f"'{name}'.*row 7"):
            ours.predict(NEW | {name: [*NEW[name][:7], text]})
    with refused("ENCODING", "name"):
        ours.predict(NEW | {text: NEW["d"]})
    with refused("ENCODING", "component"):
        ours.predict(NEW, component=text)
    assert np.isfinite(ours.predict(NEW | {"unused": [text] * 8})["se"]).all()


def test_an_unknown_component(in_c):
    with refused("COMPONENT", "'bark'.*'stem', or 'branch'"):
        in_c(made("components")).predict(NEW, component="bark")


def test_what_a_published_equation_lacks(in_c):
    bare = in_c(sf.Equation("log(mass) ~ a*d", {"a": 0.1}))
    np.testing.assert_allclose(bare.predict(NEW, ["estimate"])["estimate"], 0.1 * NEW["d"])
    with refused("UNAVAILABLE", "covariance"):
        bare.predict(NEW)
    with refused("UNAVAILABLE", "sigma"):
        bare.predict(NEW, kind="prediction")
    with refused("UNAVAILABLE", "sigma"):
        bare.predict(NEW, ["estimate"], scale="original")


def test_null_where_none_may_be(in_c):
    ours, place = in_c(made("equation")), ct.byref(ct.c_void_p())
    answers, one = ct.byref(Answers(ct.sizeof(Answers))), ct.byref(Input(ct.sizeof(Input)))
    for name, *arguments in [
        ("model_open", None, place),
        ("model_open", b"model.sfm", None),
        ("model_read", None, 0, place),
        ("model_read", MAGIC, 12, None),
        ("predict", None, None, 0, 0, None, answers),
        ("predict", ours.handle, None, 1, 1, None, answers),
        ("predict", ours.handle, None, 0, 0, None, None),
        ("predict", ours.handle, ct.byref(Column()), 1, 1, None, answers),
        ("model_input", None, 0, one),
        ("model_input", ours.handle, 0, None),
        ("week_effect", None, None, None, 1, 1.0, 0.5, 4, None, None, None),
    ]:
        with refused("ARGUMENT", "NULL"):
            check(getattr(LIBRARY, f"sf_{name}")(*arguments))
    assert LIBRARY.sf_model_response(None) is LIBRARY.sf_model_component(None, 0) is None
    assert LIBRARY.sf_model_input_count(None) == LIBRARY.sf_model_component_count(None) == 0
    with refused("ARGUMENT", "index"):
        check(LIBRARY.sf_model_input(ours.handle, 2, one))
    with refused("ARGUMENT", "rows"):
        check(LIBRARY.sf_predict(ours.handle, None, 0, 2**64 - 1, None, answers))


def test_a_column_that_is_read_has_one_kind_of_values_and_is_given_once(in_c):
    ours, d, h = in_c(made("equation")), column("d", np.ones(1)), column("h", ["9"])
    for odd in Column(b"h"), Column(b"h", d.numbers, h.labels):
        with refused("ARGUMENT", "'h' must have either"):
            ours.call([d, odd], 1)
        assert ours.call([d, odd], 0)["se"].size == 0
    with refused("ARGUMENT", "'d' is given twice"):
        ours.call([d, h, d], 1)
    assert ours.call([d, h, Column(b""), Column(b"")], 1)["se"] > 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("size", x) for x in (0, ct.sizeof(Options) - 1, 2**32 - 1)),
        *(("level", x) for x in (1, 95, -0.5, np.nan)),
        ("scale", 3),
        ("correction", 4),
    ],
)
def test_impossible_options(name, value, in_c):
    chosen = options()
    setattr(chosen, name, value)
    with refused("ARGUMENT", name):
        in_c(made("equation")).call([], 0, chosen)


def test_structs_of_other_sizes(in_c):
    class Later(Options):
        _fields_ = (("later", ct.c_uint64),)

    ours, row = in_c(made("equation")), [column("d", [20]), column("h", [15])]
    found = ours.call(row, 1, Later(ct.sizeof(Later), prediction=1))
    assert found == ours.call(row, 1, options("prediction"))
    with refused("ARGUMENT", "Upgrade"):
        ours.call(row, 1, Later(ct.sizeof(Later), later=2**63))
    with refused("ARGUMENT", "sf_answers"):
        check(LIBRARY.sf_predict(ours.handle, None, 0, 0, None, ct.byref(Answers())))
    with refused("ARGUMENT", "sf_input"):
        check(LIBRARY.sf_model_input(ours.handle, 0, ct.byref(Input())))


def test_each_thread_has_its_own_last_error():
    with refused("FOREIGN"):
        Model(b"text")
    with ThreadPoolExecutor(1) as pool, refused("TRUNCATED"):
        pool.submit(Model, MAGIC).result()
    assert b"foreign" in LIBRARY.sf_last_error()
