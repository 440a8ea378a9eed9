"""Tables as people type them give the right number or a clear refusal."""

import datetime as dt
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from silvafit._errors import DataError, DataWarning
from silvafit._table import Source, warn_of_lookalikes, warn_of_near_misses

READERS = [
    lambda text: pd.read_csv(io.StringIO(text)),
    lambda text: pl.read_csv(text.encode(), truncate_ragged_lines=True),
]


def column(values):
    return Source({"x": values})


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "12,5"], r"column 'x' holds text, such as '12,5' in row 1\. .*decimal=','"),
        (["1.234,5"], "decimal=','"),
        ([1.5, 2.5, "n/a"], r"'n/a' in row 2\. .*na_values"),
        (["1,519"], "decimal commas.*separate thousands"),
        (["1,020.35"], r"row 0\. If the marks separate thousands"),
        (["1_000"], "'1_000' in row 0"),
        (["nan"], "'nan' in row 0"),
        ([1, -np.inf], "infinity, such as -inf in row 1"),
        (np.inf, "infinity"),
        (["1e999"], "infinity"),
        ([10**400], "infinity"),
        (
            np.array(["NaT", "2024-03-04"], "M8[s]"),
            r"dates, such as 2024-03-04 in row 1.*week\(x\)",
        ),
        (pd.to_timedelta([1, 2], unit="D"), "durations.*divide"),
        ([dt.timedelta(1)], "durations.*divide"),
    ],
)
def test_what_is_not_a_number_is_refused(cells, message):
    source = column(cells)
    source.missing("x")
    with pytest.raises(DataError, match=message):
        source.numbers("x")


def test_every_kind_of_gap_is_missing():
    gaps = [None, np.nan, pd.NA, pd.NaT, np.datetime64("NaT"), np.ma.masked, "", " \t", b""]
    source = column(["2", *gaps, Decimal("NaN")])
    assert source.missing("x").tolist() == [False] + [True] * 10
    assert_array_equal(source.numbers("x"), [2] + [np.nan] * 10)
    assert source.factor("x").levels == ("2",)
    assert column([1.0, np.inf]).missing("x") is None


@pytest.mark.parametrize("odd", ["12-13", "n/a", "12,5"])
def test_mostly_numbers_is_never_a_factor(odd):
    source = column(["11.5", "12", odd, "14"])
    with pytest.raises(DataError, match=rf"'{odd}' in row 2\. .*factor\(x\)"):
        source.is_factor("x")
    assert len(source.factor("x").levels) == 4
    assert not source.take([0, 1, 3]).is_factor("x")


def test_a_column_of_decimal_commas_is_never_a_factor():
    with pytest.raises(DataError, match="decimal commas"):
        column(["11,5", "12,25"]).is_factor("x")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["I214", "MC", "7"], True),
        (["E", "e", "-"], True),
        (["1", "2", "07"], True),
        (["1.5", "2"], False),
        ([" 1", " 2"], False),
        ([1, "2"], False),
        ([None, ""], False),
    ],
)
def test_numerals_are_labels_only_when_they_are_bare_digits(cells, expected):
    assert column(cells).is_factor("x") is expected


def test_many_numerals_taken_as_labels_warn():
    with pytest.warns(DataWarning, match=r"factor of 30 levels.*I\(x\)"):
        assert column([str(i) for i in range(30)]).is_factor("x")


@pytest.mark.parametrize(
    "cells",
    [
        ["1,020.35", "2,310.00"],
        ["1 020", "2\xa0310"],
        ["NA"] * 50 + ["11.5", "12", "13.5", "14", "20"],
    ],
)
def test_numbers_in_disguise_are_never_a_factor(cells):
    with pytest.raises(DataError, match=r"in row 0.*factor\(x\)"):
        column(cells).is_factor("x")


def test_typeset_numbers_are_read():
    source = column(["−3.5", "２４．５"])
    assert not source.is_factor("x")
    assert source.numbers("x").tolist() == [-3.5, 24.5]


@pytest.mark.parametrize("form", ["{}.5 cm", "{}%", "${}.25", "{} m2"])
def test_many_numbers_with_a_unit_warn(form):
    assert column([form.format(i) for i in range(5)]).is_factor("x")
    with pytest.warns(DataWarning, match="factor of 30 levels.*take the unit out"):
        assert column([form.format(i) for i in range(30)]).is_factor("x")


def test_labels_that_start_with_digits_do_not_warn():
    assert column([f"{i}{letter}" for i in range(30) for letter in "ABC"]).is_factor("x")


@pytest.mark.parametrize("odd", [" ", "years"])
def test_numerals_beside_a_cell_that_made_them_text_warn(odd):
    with pytest.warns(DataWarning, match=f"a cell '{odd}' may have made it text"):
        assert column([odd, "5", "6"]).take([1, 2]).is_factor("x")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["A", "NA"], "the label 'NA', which counts as a level"),
        (["7", "7.0"], "'7' and '7.0'"),
        (["MC", "MC\0"], "differ only"),
    ],
)
def test_doubtful_labels_warn(cells, message):
    with pytest.warns(DataWarning, match=message):
        warn_of_lookalikes("x", column(cells).factor("x"))


@pytest.mark.parametrize("given", [7, "7.0", "p1", " P1", "Pen\u0303a", "S:3"])
def test_a_new_level_that_looks_like_a_fitted_one_warns(given):
    fitted = ("07", "P1", "Peña", "S:03", "1.1", "10")

    def check(cells):
        factor = column(cells).factor("x")
        warn_of_near_misses("x", factor, factor.recode(fitted), fitted)

    check(["07", "70", "1.10", "1", "P2", None])
    with pytest.warns(DataWarning, match="counts as new, but differs from the fitted"):
        check(["P1", "P2", given])


def test_only_rows_with_no_value_at_all_are_empty():
    source = Source({"x": [1, None, None, 4], "note": ["a", " ", "lost", None]})
    assert source.without_empty_rows(["x"]).positions.tolist() == [0, 2, 3]
    assert source.without_empty_rows(["x"], ["note"]).positions.tolist() == [0, 3]


def test_old_line_ends_are_named():
    with pytest.raises(DataError, match="eol_char"):
        Source(pl.read_csv(b"plot,dbh\r1,2\r3,4")).numbers("dbh")


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Dbh,height\n1,2\n", r"no column 'dbh'\. Did you mean 'Dbh'\?"),
        ("height, dbh\n1,2\n", "Did you mean ' dbh'.*spaces"),
        ("plot;dbh\n1;2\n", "separator ';'"),
        ("plot\tdbh\n1\t2\n", r"separator '\\t'"),
        ("Trial at Granada,,\nplot,dbh,h\n1,2,3\n", "title above the header"),
        ("Trial at Granada\nplot,dbh,h\n1,2,3\n", "title above the header"),
        ("1,2.5\n2,3.5\n", "no header line"),
        ("plot,mass\n1,2\n", r"no column 'dbh'\. Its columns are 'plot', 'mass'\.$"),
    ],
)
def test_an_unknown_column_says_why(read, text, message):
    with pytest.raises(DataError, match=message):
        Source(read(text)).numbers("dbh")


def since_epoch(*day):
    return (dt.date(*day) - dt.date(1970, 1, 1)).days


INSTANT = dt.datetime(2024, 3, 3, 23, 30, tzinfo=dt.UTC)
IN_HELSINKI = INSTANT.astimezone(dt.timezone(dt.timedelta(hours=2)))


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-03-04"],
        [" 2024-03-04 23:59:59"],
        ["2024-03-04T00:30+02:00"],
        ["2024-03-04T23:30:00Z"],
        [np.datetime64("2024-03-04T12")],
        np.array(["2024-03-04T23:59:59.999999999"], "M8[ns]"),
        pd.Timestamp("2024-03-04 08:00"),
        [IN_HELSINKI],
        pd.Series([INSTANT]).dt.tz_convert("Europe/Helsinki"),
        pl.Series([INSTANT]).dt.convert_time_zone("Europe/Helsinki"),
        pa.array([INSTANT], pa.timestamp("us", "Europe/Helsinki")),
        pd.Categorical(["2024-03-04"], categories=["unused", "2024-03-04"]),
    ],
)
def test_a_time_counts_on_its_local_day(cells):
    assert column(cells).days("x").tolist() == [since_epoch(2024, 3, 4)]


def test_one_instant_in_two_zones_can_be_two_days():
    days = column([INSTANT, IN_HELSINKI, pd.NaT]).days("x")
    assert_array_equal(days, [since_epoch(2024, 3, 3), since_epoch(2024, 3, 4), np.nan])


def test_times_before_1970_round_down():
    assert column(np.array(["1969-12-31T23:59"], "M8[m]")).days("x").tolist() == [-1]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("03/04/2024", "ambiguous, such as '03/04/2024' in row 1.*year-month-day"),
        ("3.4.24", "ambiguous"),
        ("2023-02-29", "impossible date or time, such as '2023-02-29' in row 1"),
        ("2024-03", "not dates"),
        ("today", "not dates"),
        (45000, "numbers where dates are needed, such as 45000 in row 1"),
    ],
)
def test_doubtful_dates_are_refused(cell, message):
    with pytest.raises(DataError, match=message):
        column([None, cell]).days("x")
