"""Columns of pandas, polars and pyarrow, read by their own fast routines.

A library is taken from `sys.modules`, for whoever holds its objects has loaded it. Only files and
streams import one, through `extra`.
"""

import importlib
import sys
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import DataError
from .._native import core
from ._column import Categorical, Coded, Column, Plain, coded
from ._factor import COLUMN_THREADS, code_objects, translate

# Where a library has no faster way, it hands over an array or a list to be read like any other.
Unwrapped = Column | Array | list[Any]


def is_instance(value: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return isinstance(value, tuple([getattr(module, name, ()) for name in classes]))


def extra(module: str, name: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"{purpose} needs silvafit's extra [{name}]: pip install {package}"
        ) from error


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "npartitions")


def from_stream(data: Any) -> Any:
    """All the rows of an object with `__arrow_c_stream__`, as a table of pyarrow or of polars."""
    if not find_spec("pyarrow") and find_spec("polars"):
        return importlib.import_module("polars").DataFrame(data)
    arrow = extra("pyarrow", "parquet", f"reading a {type(data).__name__}")
    try:
        return arrow.RecordBatchReader.from_stream(data).read_all()
    except arrow.ArrowInvalid as error:
        raise DataError(f"the {type(data).__name__} does not give a table: {error}") from None


def unwrap(values: Any) -> Unwrapped:
    if is_instance(values, "pandas", "Series", "Index"):
        plain = isinstance(values.dtype, np.dtype)
        return np.asarray(values.values) if plain else _from_pandas(values.array)
    if is_instance(values, "pandas.api.extensions", "ExtensionArray"):
        return _from_pandas(values)
    if is_instance(values, "polars", "Series"):
        return _from_polars(values)
    if is_instance(values, "pyarrow", "ChunkedArray", "Array"):
        return _from_arrow(values)
    return np.asarray(values) if hasattr(values, "__array__") else list(values)


def factorize_text(values: Array) -> Coded | None:
    """Code an array of objects by pandas, unless it holds more than text and gaps."""
    try:
        codes, distinct = sys.modules["pandas"].factorize(values)
    except TypeError:
        return None
    cells = distinct.tolist()
    return coded(codes, cells) if set(map(type, cells)) == {str} else None


def _from_pandas(array: Any) -> Unwrapped:
    dtype = array.dtype
    if dtype.name == "category":
        return coded(array.codes, _categories(dtype.categories), "listed")
    if is_instance(array, "pandas.arrays", "ArrowExtensionArray"):
        return _from_arrow(array.__arrow_array__())
    if getattr(dtype, "tz", None) is not None:
        return np.asarray(array.tz_localize(None))
    if is_instance(array, "pandas.arrays", "IntegerArray", "FloatingArray", "BooleanArray"):
        filler = dtype.numpy_dtype.type(0)
        return Plain(array.to_numpy(dtype=dtype.numpy_dtype, na_value=filler), array.isna())
    return np.asarray(array)


def _categories(categories: Any) -> list[Any]:
    # tolist() would widen a float32, and so lengthen its name.
    return list(categories.to_numpy()) if categories.dtype.kind == "f" else categories.tolist()


def _from_polars(series: Any) -> Unwrapped:
    polars, dtype = sys.modules["polars"], series.dtype
    if dtype == polars.Enum:
        return _from_polars_enum(series)
    if dtype in (polars.String, polars.Categorical):
        categorical: Categorical = "no" if dtype == polars.String else "sorted"
        return coded(*_code_polars_text(series.cast(polars.String)), categorical)
    if dtype == polars.Datetime and dtype.time_zone is not None:
        series = series.dt.replace_time_zone(None)
    if dtype.is_float() or dtype in (polars.Date, polars.Datetime, polars.Duration):
        return np.asarray(series.to_numpy())
    if dtype == polars.Boolean or (dtype.is_integer() and "128" not in str(dtype)):
        if not series.null_count():
            return Plain(series.to_numpy())
        return Plain(series.fill_null(strategy="zero").to_numpy(), series.is_null().to_numpy())
    return list(series.to_list())


def _code_polars_text(text: Any) -> tuple[Array, list[Any]]:
    """By polars's hashes, as its unique() is slow and its categoricals share global state."""
    codes, rows = core.code_records(text.hash().to_numpy(), COLUMN_THREADS.get())
    distinct = text.gather(rows)
    if distinct.gather(codes).equals(text):
        return codes, distinct.to_list()
    return code_objects(text.to_list())


def _from_polars_enum(series: Any) -> Coded:
    codes = series.to_physical().cast(sys.modules["polars"].Int32)
    codes = codes.fill_null(-1) if codes.null_count() else codes
    return coded(codes.to_numpy(), series.dtype.categories.to_list(), "listed")


def _from_arrow(array: Any) -> Unwrapped:
    arrow = sys.modules["pyarrow"]
    kind, types = array.type, arrow.types
    if types.is_dictionary(kind):
        column = _from_arrow_dictionaries(getattr(array, "chunks", [array]))
        column.unordered = not kind.ordered
        return column
    if str(kind) in ("string", "large_string", "string_view"):
        text = array.cast(arrow.large_string()) if str(kind) == "string_view" else array
        text = _one_chunk(text.dictionary_encode())
        return coded(_indices(text), text.dictionary.to_pylist())
    array = _one_chunk(array)
    if types.is_timestamp(kind) and kind.tz is not None:
        array = _local_time(array)
    if types.is_integer(kind) or types.is_boolean(kind):
        if not array.null_count:
            return Plain(_to_numpy(array))
        filler = False if types.is_boolean(kind) else 0
        return Plain(_to_numpy(array.fill_null(filler)), _to_numpy(array.is_null()))
    dated = types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind)
    return _to_numpy(array) if dated or types.is_floating(kind) else list(array.to_pylist())


def _from_arrow_dictionaries(chunks: list[Any]) -> Coded:
    """Arrow cannot join dictionaries that hold a null, or that together outgrow their index."""
    places: dict[Any, int] = {}
    parts, last = [np.empty(0, np.int32)], None
    for chunk in chunks:
        if last is None or not chunk.dictionary.equals(last):
            last = chunk.dictionary
            new_codes = np.array([places.setdefault(x, len(places)) for x in last.to_pylist()])
        parts.append(translate(_indices(chunk), new_codes))
    return coded(np.concatenate(parts), list(places), "listed")


def _indices(array: Any) -> Array:
    codes = array.indices
    if codes.null_count:
        codes = codes.cast("int32").fill_null(-1)
    return _to_numpy(codes).astype(np.int32, copy=False)


def _local_time(array: Any) -> Any:
    import pyarrow.compute  # The caller has brought pyarrow, which loads this part on demand.

    return pyarrow.compute.local_timestamp(array)


def _one_chunk(array: Any) -> Any:
    if not hasattr(array, "num_chunks"):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def _to_numpy(array: Any) -> Array:
    return np.asarray(array.to_numpy(zero_copy_only=False))
