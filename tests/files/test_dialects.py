"""Random tables, written in random dialects by the standard library, must come back exactly."""

import csv
import datetime
import io
import random

import pytest

import silvafit as sf
from files.test_reading import read
from silvafit._table import Source, _delimited

LABELS = [
    "pine",
    "Etelä",
    "Norway spruce",
    'the "big" one',
    "a;b",
    "a,b|c",
    "two\nlines",
    "x" * 200,
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d"]


def random_columns(rng, n):
    """By name: the values, and how to write one. The last row leaves nothing ambiguous."""
    mark = rng.choice(".,")
    marks = str.maketrans(
        {".": mark, ",": rng.choice(["", "", " ", "\xa0", ".,".replace(mark, "")])}
    )
    form, digits = rng.choice(DATES), rng.choice([1, 3, 12])
    first = datetime.date(2024, 1, 1)
    labels = LABELS[: rng.choice([3, 6, 8])]
    columns = {
        "species": ([rng.choice(labels) for _ in range(n)] + ["oak"], str),
        "plot": ([f"{rng.randrange(200):03}" for _ in range(n)] + ["007"], str),
        "count": ([rng.randrange(-5, 10 ** rng.randrange(1, 16)) for _ in range(n)] + [1], str),
        "mass (kg)": (
            [round(rng.uniform(-10, 10 ** rng.randrange(7)), digits) for _ in range(n)] + [0.5],
            lambda x: f"{x:,}".translate(marks),
        ),
        "höhe": (
            [rng.random() * 10 ** rng.randrange(-30, 30) for _ in range(n)] + [0.25],
            lambda x: repr(x).replace(".", mark),
        ),
        "date": (
            [first + datetime.timedelta(rng.randrange(999)) for _ in range(n)]
            + [first.replace(day=24)],
            lambda x: x.strftime(form),
        ),
    }
    chosen = rng.sample(sorted(columns), rng.randrange(2, 7))
    for name in chosen[1:]:
        for row in rng.sample(range(n), n // 5):
            columns[name][0][row] = None
    return {name: columns[name] for name in chosen}


def written(rng, columns):
    gap, pad = rng.choice(["", "NA", "#N/A"]), rng.choice(["", "", " "])
    cells = [[gap if x is None else write(x) + pad for x in xs] for xs, write in columns.values()]
    rows = [list(row) for row in zip(*cells, strict=True)]
    for _ in range(rng.choice([0, 0, 3])):
        rows.insert(rng.randrange(len(rows) + 1), rng.choice([[], [""] * len(columns)]))
    titles = rng.choice([[], [], [["Inventory 2024"], []], [["Crew:", "north"]]])
    units = [["kg" if name == "mass (kg)" else "" for name in columns]] * rng.randrange(2)
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    ).writerows([*titles, list(columns), *units, *rows])
    return text.getvalue().encode(rng.choice(ENCODINGS))


@pytest.mark.parametrize("seed", range(150))
def test_a_table_comes_back_from_any_dialect(seed, monkeypatch):
    rng = random.Random(seed)
    # Small blocks, so that both readers take turns, and quotes span their ends.
    monkeypatch.setattr(_delimited, "_BLOCK", rng.choice([100, 500]))
    columns = random_columns(rng, rng.choice([0, 1, 4, 150]))
    assert read(written(rng, columns)) == {name: xs for name, (xs, _) in columns.items()}


def test_ids_that_recur_only_late_are_still_one_level():
    ids = [f"T{i}" for i in range(10_001)]
    table = sf.read_table(io.StringIO("\n".join(["id", *ids, "T0", "NA", " T1"])))
    factor = Source(table).factor("id")
    assert factor.levels == tuple(sorted(ids))
    assert factor.codes[-3:].tolist() == [0, -1, 1]


@pytest.mark.filterwarnings("ignore::silvafit.DataWarning")
def test_a_damaged_file_gives_a_table_or_a_data_error(monkeypatch):
    monkeypatch.setattr(_delimited, "_BLOCK", 100)
    rng, refused = random.Random(0), 0
    for _ in range(300):
        content = bytearray(written(rng, random_columns(rng, rng.choice([0, 8]))))
        for _ in range(rng.choice([1, 5])):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 20])] = [rng.choice(b'",;\n\r\0\xff 1.-')]
        try:
            read(bytes(content))
        except sf.DataError:
            refused += 1
    assert 30 < refused < 270
