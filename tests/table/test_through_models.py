"""Every container, and every ordinary way of typing a table, gives the same predictions."""

import copy
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import silvafit as sf

D = "diámetro normal"
FORMULA = f"mass ~ clone + age + s(`{D}`, k=6) + yday(date) + (1 | plot)"


def simulated():
    """The numbers are exact in float32 and in decimal, so that every variant holds the same."""
    rng, row = np.random.default_rng(7), np.arange(60)
    d, plot = rng.integers(32, 160, 60) / 4, row % 6 + 1
    stem = np.round(4 * (d**2 / 9 + 5 * plot + rng.normal(0, 4, 60))) / 4
    return {
        "plot": plot,
        "clone": np.array(["I214", "MC 2", "Peña"])[row // 6 % 3],
        "date": np.datetime64("2024-01-03") + rng.integers(0, 300, 60),
        D: d,
        "age": rng.integers(5, 12, 60),
        "mass": stem,
        "sample": row,
        "rest": rng.integers(20, 90, 60),
    }


TABLE = simulated()
CSV = pd.DataFrame(TABLE).to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CSV.splitlines()


def each(change):
    return {name: change(column) for name, column in TABLE.items()}


def read_only(column):
    return np.frombuffer(column.tobytes(), column.dtype)


def structured():
    return np.rec.fromarrays(list(TABLE.values()), names=list(TABLE))


def with_unused_levels():
    clones = pd.Categorical(TABLE["clone"], ["A", "I214", "MC 2", "N", "Peña"])
    return pd.DataFrame(TABLE | {"clone": clones, "plot": pd.Categorical(TABLE["plot"], range(9))})


VARIANTS = {
    "lists": lambda: each(np.ndarray.tolist),
    "strided": lambda: each(lambda x: np.repeat(x[::-1], 2)[::-2]),
    "read-only": lambda: each(read_only),
    "byte-swapped": lambda: each(lambda x: x.astype(x.dtype.newbyteorder())),
    "objects": lambda: each(lambda x: x.astype(object)),
    "masked": lambda: each(np.ma.array),
    "float32": lambda: each(lambda x: x.astype("f4") if x.dtype.kind in "if" else x),
    "small integers": lambda: each(lambda x: x.astype("u1") if x.dtype.kind == "i" else x),
    "structured": structured,
    "pandas": lambda: pd.DataFrame(TABLE),
    "pandas, any index": lambda: pd.DataFrame(TABLE, index=[5, "a", 5] * 20),
    "pandas, nullable": lambda: pd.DataFrame(TABLE).convert_dtypes(),
    "pandas, Arrow": lambda: pd.DataFrame(TABLE).convert_dtypes(dtype_backend="pyarrow"),
    "unused levels": with_unused_levels,
    "polars": lambda: pl.DataFrame(TABLE),
    "polars, categorical": lambda: pl.DataFrame(TABLE).cast({"clone": pl.Categorical}),
    "pyarrow, chunked": lambda: pa.concat_tables([pa.table(TABLE)[:7], pa.table(TABLE)[7:]]),
    "levels as text": lambda: TABLE | {"plot": TABLE["plot"].astype(str)},
    "numbers as text": lambda: (
        TABLE | {x: [f" {y} " for y in TABLE[x]] for x in (D, "mass", "age")}
    ),
    "full-width digits": lambda: TABLE | {D: [str(x).replace("2", "２") for x in TABLE[D]]},
}
FILES = {
    "plain": CSV,
    "byte-order mark": "\ufeff" + CSV,
    "Windows line ends": CSV.replace("\n", "\r\n"),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in [HEADER, *LINES]),
    "an empty last column": CSV.replace("\n", ",\n"),
    "dates with slashes": CSV.replace("-", "/"),
}
for name, text in FILES.items():
    VARIANTS[f"pandas, {name}"] = lambda text=text: pd.read_csv(io.BytesIO(text.encode()))
    VARIANTS[f"polars, {name}"] = lambda text=text: pl.read_csv(text.encode())

EQUATION = sf.Equation(
    f"mass ~ a * `{D}`^b + age", {"a": 0.2, "b": 1.9}, sigma=3.0, cov=np.eye(2) / 1e4
)


def calibrated(table):
    mill = sf.Calibrator(EQUATION, by="plot", variance=4.0, rho=0.5)
    mill.add(table, id="sample")
    return mill.predict(table)["estimate"]


JOBS = {
    "fit": lambda table: sf.fit(FORMULA, table, weights="age").predict(TABLE),
    "equation": EQUATION.predict,
    "calibrator": calibrated,
    "stand": lambda t: sf.stand_total(EQUATION, t, plot="plot", plot_area=0.1).plots["estimate"],
    "grades": lambda table: sf.fit_grades(f"age + rest ~ `{D}`", table)["age"].predict(table),
}


@pytest.fixture(scope="module")
def fit():
    return sf.fit(FORMULA, TABLE)


@pytest.fixture(scope="module")
def expected():
    return {name: job(TABLE) for name, job in JOBS.items()}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.filterwarnings("ignore:.*Are they empty plots")
def test_every_variant_predicts_alike(variant, fit, expected):
    table = VARIANTS[variant]()
    before = repr(copy.deepcopy(table))
    assert_allclose(fit.predict(table), fit.fitted, rtol=0, atol=1e-10)
    for name, job in JOBS.items():
        assert_allclose(job(table), expected[name], rtol=0, atol=1e-10, err_msg=name)
    assert repr(table) == before


@pytest.mark.parametrize("read", [lambda x: pd.read_csv(io.BytesIO(x)), pl.read_csv])
def test_a_row_of_units_never_makes_a_factor_in_silence(read):
    text = "\n".join([HEADER, ",,,,years,,,", *LINES])
    with pytest.warns(sf.DataWarning) as caught:
        sf.fit("mass ~ age", read(text.encode()))
    assert any("a cell 'years' may have made it text" in str(x.message) for x in caught)


@pytest.mark.parametrize("read", [lambda x: pd.read_csv(io.BytesIO(x)), pl.read_csv])
def test_wholly_empty_rows_change_nothing(read, fit):
    table = read("\n".join([HEADER, LINES[0], ",,,,,,,", *LINES[1:], ",,,,,,,"]).encode())
    for weights in None, np.ones(62):
        again = sf.fit(FORMULA, table, weights=weights, missing="raise")
        assert again.rows.tolist() == [0, *range(2, 61)]
        assert_allclose(again.fitted, fit.fitted, rtol=0, atol=1e-10)


@pytest.mark.parametrize("plot", ["01", "1 ", "1.0"])
def test_a_misspelt_random_level_is_not_new_in_silence(plot, fit):
    for use in fit.predict, fit.interval:
        with pytest.warns(sf.DataWarning, match="counts as new, but differs from the fitted '1'"):
            use(TABLE | {"plot": plot})
