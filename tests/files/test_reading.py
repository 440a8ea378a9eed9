"""Files as people write them, each with the values that its writer meant."""

import datetime
import gzip
import io
import re
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import silvafit as sf

TREES = {"species": ["pine", "spruce", "pine"], "d": [12.5, 20, 31], "h": [10.1, None, 19]}
BODY = "pine,12.5,10.1\nspruce,20,\npine,31,19\n"
PLAIN = "species,d,h\n" + BODY
DAY = datetime.date


def values(table):
    return {name: [x if x == x else None for x in table[name].tolist()] for name in table}


def read(content, **options):
    content = content if isinstance(content, bytes) else content.encode()
    return values(sf.read_table(io.BytesIO(content), **options))


def column(*cells, **options):
    return read("id;x\n" + "".join(f"t;{x}\n" for x in cells), **options)["x"]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "Inventory of 2024, north, by Smith, checked\n\n" + PLAIN,
        "Inventory,,\n,,\n" + PLAIN,
        "Plot area,0.05\nDate,2024-01-03\n" + PLAIN,
        "# Exported: 2024-01-03\n# by: crew, second, of three\n" + PLAIN,
        "Tree,Size,Size\n" + PLAIN,
        "species,d,h\n,cm,m\n" + BODY,
        "species,d,h\nname,[cm],(m)\n" + BODY,
        "species,d,h\n,Zentimeter,Meter\n" + BODY,
        "species,d,h\n-,-,-\n" + BODY,
        "sep=,\n" + PLAIN,
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace("\n", ",\n"),
        "species,d,h\n" + BODY.replace("\n", ",,\n"),
        PLAIN.replace(",", " , ") + "\x1a",
        PLAIN.replace("20,", "20,NA").replace(",", "   "),
        PLAIN.replace("spruce", "spruce\0\0"),
    ],
)
def test_the_table_is_found_among_its_surroundings(text):
    assert read(text) == TREES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("d\n12,5\n13,5\n", {"d": [12.5, 13.5]}),
        (
            "tree species\nScots pine\nNorway spruce\n",
            {"tree species": ["Scots pine", "Norway spruce"]},
        ),
        ("d, cm;h, m\n12,5;10,1\n", {"d, cm": [12.5], "h, m": [10.1]}),
        ("Report\nplot,2019,2024\nA,1,2\n", {"plot": ["A"], "2019": [1], "2024": [2]}),
        (",d\n0,12\n1,13\n", {"column_1": [0, 1], "d": [12, 13]}),
        ("Key\ncode,name\nP,pine\nS,spruce\n", {"code": ["P", "S"], "name": ["pine", "spruce"]}),
        ("d,h\n", {"d": [], "h": []}),
        ("id,d\nT1,dead\nT2,5\nT3,6\n", {"id": ["T1", "T2", "T3"], "d": ["dead", "5", "6"]}),
        ("d,h\nNA,NA\n1,2\n", {"d": [None, 1], "h": [None, 2]}),
        ('id,note\n1,12" pipe\n2,"a,\nb"\n', {"id": [1, 2], "note": ['12" pipe', "a,\nb"]}),
    ],
)
def test_odd_shapes_lose_no_row(text, expected):
    assert read(text) == expected


def test_options_overrule_what_is_found():
    assert read("a,b\nsp,10,20\nP,1,2\n", header=2) == {"sp": ["P"], "10": [1], "20": [2]}
    assert read("a:b\n1:2\n", separator=":") == {"a": [1], "b": [2]}
    assert read("вид,d\nсосна,1\n".encode("cp1251"), encoding="cp1251")["вид"] == ["сосна"]
    assert column("1.1", "1.10", "NA", "", text=["x"]) == ["1.1", "1.10", "NA", None]
    with pytest.raises(sf.DataError, match="no column 'y'"):
        column("1", text="y")


def test_a_row_of_totals_is_left_out_with_a_warning():
    text = PLAIN + "Total,63.5,29.1\n"
    with pytest.warns(sf.DataWarning, match="line 5: the row 'Total' was left out"):
        assert read(text) == TREES
    assert read(text, text="species")["d"] == [12.5, 20, 31, 63.5]
    assert read("part,kg\nstem,1\ntotal,2\nstem,3\ntotal,4\n")["kg"] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("below", "kept"),
    [
        ("Total (3 trees),63.5,29.1\n", []),
        ("Total,63.5,29.1\nSource: the crew,,\n", ["Source: the crew"]),
        ("Min,12.5,10.1\nMean,21.2,14.6\nStd. dev.,9.3,6.3\nn,3,2\n", []),
    ],
)
def test_so_it_is_among_notes_and_other_statistics(below, kept):
    with pytest.warns(sf.DataWarning, match="was left out as one of totals"):
        found = read(PLAIN + below)
    assert found["species"] == TREES["species"] + kept
    assert found["d"] == TREES["d"] + [None] * len(kept)


def test_rows_that_only_look_like_statistics_or_units_stay():
    assert read("crew,d\nAnna,1\nOle,2\nMax,3\n")["d"] == [1, 2, 3]
    for first in "elm,(12.5),[10]\n", "pine,n,n\n":
        assert len(read("species,d,h\n" + first + BODY * 2)["d"]) == 7


@pytest.mark.parametrize("plots", [("1.1", "1.10"), ("1,1", "1,10"), ("10", "1E1")])
def test_labels_that_are_read_as_one_number_warn_where_they_are_levels(plots, tmp_path):
    path = tmp_path / "trees.csv"
    path.write_text("plot;d\n" + "".join(f"{x};2.5\n{x};2.50\n" for x in (*plots, "7", "7.0")))
    with pytest.warns(sf.DataWarning, match=f"'{plots[0]}' and '{plots[1]}'.* text='plot'"):
        assert sf.stand_total("d", path, plot="plot", plot_area=1).estimate == 10
    trees = sf.read_table(io.StringIO(f"plot;tree\n{plots[0]};1\n{plots[1]};2\n7;3\n"))
    with pytest.warns(sf.DataWarning, match="read as one number"):
        sf.stand_change("1", trees, trees, plot="plot", tree="tree", plot_area=1)
    table = sf.read_table(path, text="plot")
    with pytest.warns(sf.DataWarning, match="'7' and '7.0'"):
        assert sf.stand_total("d", table, plot="plot", plot_area=1).estimate == 5


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["007", "12", "NA"], ["007", "12", None]),
        (["08.5", "12"], [8.5, 12]),
        (["9007199254740993", "1"], ["9007199254740993", "1"]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1\xa0234,5", "1'000"], [1234.5, 1000]),
        (["12.5", "13,5"], [12.5, 13.5]),
        (["−1,5E+02", "１２", "+,5"], [-150, 12, 0.5]),
        (["1", "n/a", "-", ".", "?", "#N/A", "NaN"], [1, *[None] * 6]),
        (["+", "-", "None", "NA"], ["+", "-", "None", None]),
        (["1_000", "1e999", "1/2"], ["1_000", "1e999", "1/2"]),
        (["1.234,5", "22.000", "seco"], ["1234.5", "22000", "seco"]),
        (["TRUE", "false", "NA"], [True, False, None]),
        (["e\u0301", "é"], ["é", "é"]),
        (["24.12.2026", "3. 4. 2024", "-"], [DAY(2026, 12, 24), DAY(2024, 4, 3), None]),
        (["3.4.2024"], [DAY(2024, 4, 3)]),
        (["3.4.2024", "12.24.2026"], [DAY(2024, 3, 4), DAY(2026, 12, 24)]),
        (["03/04/2024", "13/04/2024"], [DAY(2024, 4, 3), DAY(2024, 4, 13)]),
        (["3/4/99", "4/13/24"], [DAY(1999, 3, 4), DAY(2024, 4, 13)]),
        (["3 Jan 2024", "January 3rd, 2024", "03-JAN-24", "2024/1/3"], [DAY(2024, 1, 3)] * 4),
        (["13/1/2024 12:05 AM"], [datetime.datetime(2024, 1, 13, 0, 5)]),
        (["2024-01-13 23:59:01.5"], [datetime.datetime(2024, 1, 13, 23, 59, 1, 500000)]),
        (["13.1.2024 00:30 +02:00"], ["2024-01-13T00:30:00+02:00"]),
        (["13.1.2024", "1.1.2024", "31.2.2024"], ["2024-01-13", "2024-01-01", "31.2.2024"]),
        (["0", "None", "high"], ["0", "None", "high"]),
        (["1.2.10", "1-2-10"], ["1.2.10", "1-2-10"]),
    ],
)
def test_cells_mean_what_their_writer_meant(cells, expected):
    assert column(*cells) == expected


@pytest.mark.parametrize(
    ("cell", "option", "readings"),
    [
        ("1,234", "decimal", {".": 1234, ",": 1.234}),
        ("1.234", "decimal", {".": 1.234, ",": 1234}),
        ("03/04/2024", "dates", {"dmy": DAY(2024, 4, 3), "mdy": DAY(2024, 3, 4)}),
        ("24/12/26", "dates", {"dmy": DAY(2026, 12, 24), "ymd": DAY(2024, 12, 26)}),
    ],
)
def test_the_ambiguous_is_refused_with_the_option_that_settles_it(cell, option, readings):
    for choice, meant in readings.items():
        cure = re.escape(f"{option}={choice!r} for {meant}")
        with pytest.raises(sf.DataError, match=f"line 3: column 'x' has '{cell}'.*{cure}"):
            column("", cell)
        assert column(cell, **{option: choice}) == [meant]


def test_other_columns_settle_it_if_they_agree():
    assert read("a;b\n1,234;0,5\n")["a"] == [1.234]
    assert read('a,b\n"1,234",0.5\n')["a"] == [1234]
    assert read("a,b\n1.234,5\n")["a"] == [1.234]
    assert read("a,b\n03/04/2024,04/13/2024\n")["a"] == [DAY(2024, 3, 4)]
    for text in "a;b;c\n1,234;0,5;0.5\n", 'a,b\n"1,234",5\n', "a;b\n12.5;1\n13,5;1\n1,234;1\n":
        with pytest.raises(sf.DataError, match="'1,234', which is ambiguous"):
            read(text)


BAD = {
    "is empty": [b"", b"\xef\xbb\xbf \r\n,,\n", workbook(one=[])],
    "is a binary file": [
        np.random.default_rng(0).bytes(5000),
        gzip.compress(PLAIN.encode(), mtime=0),
        bytes(100),
        workbook(one=[["d"], [1]])[:-50],
    ],
    "does not open as Parquet": [b"PAR1\x15 and no more"],
    "line 3: the rows are ragged: this has 2 cells, and the header has 3": [
        PLAIN.replace("20,", "20")
    ],
    "line 2: the rows are ragged: this has 4 cells": ["d,h\n12,5,10,1\n13,5,11,2\n"],
    "line 9002: the rows are ragged": ["d,h\n" + "12.5,10\n" * 9000 + "1\n2,3\n"],
    "line 2: a quote": ['d,s\n1,"pine\n2,oak\n', 'd,s\n1,"\n2,oak\n3,"\n', 'd,s\n1,"pine'],
    "line 9002: a quote": ["d,s\n" + "12.5,oak\n" * 9000 + '1,"pine\n'],
    "line 1: the rows start with no header": [BODY, "1,2\n3,4\n"],
    "line 1: two columns are named 'd'": ["d,h,d\n1,2,3\n"],
    "line 2: the line has over 1,000,000 bytes": ["d\n" + "1" * x for x in (1_000_001, 9_000_000)],
    "line 2: a cell has over 131,072 characters": ["d,h\n1," + "x" * 200_000],
    "line 1: there are 16,385 columns": ["x," * 16_384 + "x"],
    "line 3: the byte 0xe4 is not utf-8": ["s,d\nää,1\n".encode() + b"\xe4,2\n"],
    "line 2: the byte 0x81 is not windows-1252": [b"s,d\n\x81,1\n"],
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_named_as_such(message):
    for content in BAD[message]:
        with pytest.raises(sf.DataError, match=message):
            read(content)


def test_another_alphabet_is_not_taken_for_western_in_silence():
    with pytest.warns(sf.DataWarning, match="read as Windows-1252.*encoding="):
        read("s,d\nсосна,1\n".encode("cp1251"))


@pytest.mark.parametrize(
    "option",
    [
        {"separator": ";;"},
        {"decimal": ";"},
        {"header": 0},
        {"header": 9},
        {"dates": True},
        {"encoding": "hex"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read(PLAIN, **option)


def test_a_workbook_is_read_as_a_text_file_is():
    rows = [
        [None, "Inventory"],
        [],
        [None, "plot", "date", "d", "kg", "alive"],
        [None, None, None, "cm", "kg"],
        [None, "007", DAY(2024, 4, 3), 1.234, 1.234, True],
        [None, 12, "24.12.2026", 2.345, "12,5", False],
    ]
    content = workbook(notes=[["Made by the crew"]], trees=rows)
    assert read(content) == {
        "plot": ["007", "12"],
        "date": [DAY(2024, 4, 3), DAY(2026, 12, 24)],
        "d": [1.234, 2.345],
        "kg": [1.234, 12.5],
        "alive": [True, False],
    }
    assert read(content, text="d")["d"] == ["1.234", "2.345"]
    # A workbook's own numbers say nothing of the mark in its text.
    with pytest.raises(sf.DataError, match="line 3: column 'd' has '1,234'"):
        read(workbook(trees=[["d", "h"], [12.5, 0.5], ["1,234", 0.5]]))


def test_sheets_are_chosen_by_name_or_number():
    content = workbook(north=[["d", "h"], [1, 2]], south=[["d", "h"], [3, 4]])
    assert read(content, sheet="south") == read(content, sheet=2) == {"d": [3], "h": [4]}
    with pytest.warns(sf.DataWarning, match="'north', 'south', and the first was read"):
        assert read(content)["d"] == [1]
    with pytest.raises(sf.DataError, match=r"no sheet 0. Give one of 'north', 'south'"):
        read(content, sheet=0)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"\[excel\]: pip install python-calamine"):
        read(workbook(one=[["d"], [1]]))


@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_a_path_is_a_table_wherever_one_is_taken(tmp_path):
    trees = sf.datasets.simulated_trial().to_pandas()[::20]
    path, plots = tmp_path / "trees.csv", tmp_path / "plots.csv"
    trees.to_csv(path, sep=";", decimal=",", index=False)
    plots.write_text("\n".join(["site", *trees.site.unique(), "empty"]))
    fit = sf.fit("total ~ clone + d", trees)
    for job in (
        lambda data: sf.fit("total ~ clone + d", data).coef,
        lambda data: sf.fit("total ~ clone + d", lambda: [data, data]).coef,
        lambda data: sf.fit_nonlinear("total ~ a*d^b", data).coef,
        lambda data: sf.validate(fit, data),
        lambda data: sf.stand_total(fit, data, plot="site", plot_area=1, plots=plots).se,
        fit.interval,
    ):
        assert job(path) == job(str(path)) == job(trees)


def test_a_message_gives_the_line_of_its_row(tmp_path):
    path = tmp_path / "trees.csv"
    path.write_text('Title\nnote;d;h\n"two\nlines";12,5;10\n\nx;;11\nx;20,5;seco\nx;30;15\nx;9;8\n')
    with (
        pytest.warns(sf.DataWarning, match=r"row 1 \(line 6 of"),
        pytest.raises(
            sf.DataError,
            match=r"'h' holds text, such as 'seco' in row 2 \(line 7 of .*trees.csv'\)",
        ),
    ):
        sf.fit("h ~ d", path)


@pytest.mark.parametrize(
    ("formula", "cells", "message"),
    [
        ("y ~ x", ["12,5", "20,0", "seco", "9,5"], "'seco' in row 2"),
        ("x ~ y", ["12,5", "20,0", "seco", "9,5"], "'seco' in row 2"),
        ("y ~ log(x)", ["1,200.5", "20", "seco", "9"], "'seco' in row 2"),
        ("y ~ x", ["12", "20", "-", "9.5"], "'-' in row 2"),
        ("y ~ x", ["12", "20,5", "8", "9.5"], "'20,5' in row 1"),
        ("y ~ week(x)", ["24.12.2026"] * 4, "not year-month-day, such as '24.12.2026' in row 0"),
        ("y ~ week(x)", ["3 Jan 2024"] * 4, "'3 Jan 2024' in row 0"),
    ],
)
def test_a_fault_that_pandas_left_points_at_its_cell_and_at_the_reader(formula, cells, message):
    text = "y;x\n" + "".join(f"{i};{x}\n" for i, x in enumerate(cells))
    with pytest.raises(sf.DataError, match=f"{message}.*sf.read_table"):
        sf.fit(formula, pd.read_csv(io.StringIO(text), sep=";", decimal=","))


@pytest.mark.parametrize("name", ["enfor_canada.csv", "fia_ri_trees.csv", "henry2010_ghana.csv"])
def test_real_files_read_as_in_pandas(name, real_data):
    ours, theirs = sf.read_table(real_data(name)), pd.read_csv(real_data(name))
    pd.testing.assert_frame_equal(pd.DataFrame(ours), theirs, rtol=1e-14)
