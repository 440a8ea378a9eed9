"""silvafit.h through ctypes, with none of silvafit's Python.

The functions are those of the library that SILVAFIT_LIBRARY names, or else of the extension, in
its baseline build if there is one, since that is what hosts get.
"""

import ctypes as ct
import os
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np

HEADER = (Path(__file__).parents[2] / "cpp" / "include" / "silvafit.h").read_text()
STATUSES = {int(x): name for name, x in re.findall(r"SF_ERROR_(\w+) = (\d+)", HEADER)}
MISSING, OUT_OF_RANGE, NEW_LEVEL = 1, 2, 4
SCALES = "model", "original", "link"
CORRECTIONS = "normal", "smearing", "delta", "none"
ANSWERS = "estimate", "se", "df", "lower", "upper", "flags"
POINTER, TEXT, SIZE, WORD, NUMBER = ct.c_void_p, ct.c_char_p, ct.c_size_t, ct.c_uint32, ct.c_double


class Column(ct.Structure):
    _fields_ = ("name", TEXT), ("numbers", ct.POINTER(NUMBER)), ("labels", ct.POINTER(TEXT))


class Options(ct.Structure):
    _fields_ = (
        *((name, WORD) for name in ("size", "prediction", "scale", "correction", "population")),
        ("level", NUMBER),
        ("component", TEXT),
    )


class Answers(ct.Structure):
    _fields_ = ("size", WORD), *((name, POINTER) for name in ANSWERS)


class Input(ct.Structure):
    _fields_ = (
        *(("size", WORD), ("kind", WORD), ("name", TEXT)),
        *(("level_count", SIZE), ("levels", ct.POINTER(TEXT))),
    )


def _library():
    module = find_spec("silvafit._native._baseline") or find_spec("silvafit._native._x86_64_v3")
    library = ct.CDLL(os.environ.get("SILVAFIT_LIBRARY") or module.origin)
    for name, (result, *arguments) in {
        "model_open": (ct.c_int, TEXT, POINTER),
        "model_read": (ct.c_int, TEXT, SIZE, POINTER),
        "model_close": (None, POINTER),
        "predict": (ct.c_int, POINTER, POINTER, SIZE, SIZE, POINTER, POINTER),
        "model_response": (TEXT, POINTER),
        "model_component_count": (SIZE, POINTER),
        "model_component": (TEXT, POINTER, SIZE),
        "model_input_count": (SIZE, POINTER),
        "model_input": (ct.c_int, POINTER, SIZE, POINTER),
        "week_effect": (ct.c_int, *[POINTER] * 3, SIZE, NUMBER, NUMBER, WORD, *[POINTER] * 3),
        "last_error": (TEXT,),
        "status_name": (TEXT, ct.c_int),
        "version": (TEXT,),
    }.items():
        function = getattr(library, f"sf_{name}")
        function.restype, function.argtypes = result, arguments
    return library


LIBRARY = _library()


class Failure(Exception):
    """Its text is the status, as in "LEVEL: ", and the message."""


def check(status):
    if status:
        raise Failure(f"{STATUSES[status]}: {LIBRARY.sf_last_error().decode()}")


def encoded(text):
    return text if text is None or isinstance(text, bytes) else str(text).encode()


def column(name, cells):
    """An array of numbers goes as numbers, and anything else as labels."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fi":
        return Column(encoded(name), (NUMBER * len(cells))(*cells), None)
    return Column(encoded(name), None, (TEXT * len(cells))(*map(encoded, cells)))


def options(
    kind="confidence", scale="model", correction="normal", random=True, level=0, component=None
):
    choices = kind == "prediction", SCALES.index(scale), CORRECTIONS.index(correction), not random
    return Options(ct.sizeof(Options), *choices, level, encoded(component))


class Model:
    """From a file's path or its bytes."""

    def __init__(self, source):
        self.handle = POINTER()
        if isinstance(source, bytes):
            check(LIBRARY.sf_model_read(source, len(source), ct.byref(self.handle)))
        else:
            check(LIBRARY.sf_model_open(encoded(source), ct.byref(self.handle)))

    def __del__(self, close=LIBRARY.sf_model_close):
        close(self.handle)

    def components(self):
        count = LIBRARY.sf_model_component_count(self.handle)
        return [LIBRARY.sf_model_component(self.handle, i).decode() for i in range(count)]

    def inputs(self):
        found, one = [], Input(ct.sizeof(Input))
        for i in range(LIBRARY.sf_model_input_count(self.handle)):
            check(LIBRARY.sf_model_input(self.handle, i, ct.byref(one)))
            levels = [one.levels[k].decode() for k in range(one.level_count)]
            found.append((one.name.decode(), ("number", "factor", "date")[one.kind], levels))
        return found

    def predict(self, table, wanted=ANSWERS, **chosen):
        columns = [column(*pair) for pair in table.items()]
        rows = len(next(iter(table.values())))
        return self.call(columns, rows, options(**chosen) if chosen else None, wanted)

    def call(self, columns, rows, chosen=None, wanted=ANSWERS):
        found = {x: np.full(rows + 1, 77, np.uint32 if x == "flags" else float) for x in wanted}
        answers = Answers(ct.sizeof(Answers), **{x: found[x].ctypes.data for x in wanted})
        table = (Column * len(columns))(*columns), len(columns), rows
        check(
            LIBRARY.sf_predict(self.handle, *table, chosen and ct.byref(chosen), ct.byref(answers))
        )
        assert all(values[rows] == 77 for values in found.values())
        return {name: values[:rows] for name, values in found.items()}
