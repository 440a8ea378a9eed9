"""Run a command: read its files, do its job, write the result, and word what went wrong."""

import ast
import inspect
import io
import os
import re
import sys
import warnings
from contextlib import ExitStack
from typing import Any

from .._errors import DataError
from .._mill import Calibrator, StoreError
from .._records import Refusal, replace_whole
from .._table import Table, plain_form, read_table, unknown_column
from . import _jobs
from ._arguments import ARGUMENTS, COMMANDS, TABLES
from ._inputs import Input, columns_of, error_of, is_expression, model_at, names_in
from ._output import as_csv, as_json, table_of_total

_TRY_AGAIN = ("locked", "read-only", "full")
_BAD_PATHS = FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_ROW = rf"(?P<number>\d+)(?: \((?P<place>line \d+ of {_QUOTED})\)| of (?P<table>before|after))?"
_ANY_ROW = re.sub(r"\?P<\w+>", "?:", _ROW)
_PYTHON_WORDS = re.compile(
    rf"\brows? (?P<rows>{_ANY_ROW}(?:(?:, | and ){_ANY_ROW}(?! more)(?!\d))*)"
    r"|(?P<subject>^the table(?= has ))"
    r"|(?P<library> \(\w+=\w* in p[ao][^()]*\)|(?<=the file with) sf\.read_table and)"
    rf"|(?<![\w(])(?P<option>[a-z_]+)=(?P<value>{_QUOTED}|\w+)?"
    rf"|(?<!\w){_QUOTED}"
)
_FLAGS = {key.partition(":")[0] for key in ARGUMENTS}


def run(options: dict[str, Any]) -> int:
    """The exit status. Any other error is a fault of silvafit's, and keeps its traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    inputs: dict[str, Input] = {}
    status, fault = 0, None
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        try:
            _run(options, inputs)
        except (ValueError, TypeError) as error:
            again = isinstance(error, StoreError) and error.reason in _TRY_AGAIN
            status, fault = 3 if again else 2, str(error)
        except BrokenPipeError:
            # Or else Python complains of it again, as it flushes at its exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            status = 1
        except OSError as error:
            status = 2 if isinstance(error, _BAD_PATHS) else 1
            fault = f"{error.filename!r}: {error.strerror}." if error.filename else str(error)
        except (ImportError, MemoryError, KeyboardInterrupt) as error:
            status, fault = 1, str(error) or f"stopped by {type(error).__name__}."
    for doubt in dict.fromkeys(str(x.message) for x in doubts):
        print(f"silvafit: warning: {_for_the_shell(doubt, inputs)}", file=sys.stderr)
    if fault is not None:
        print(f"silvafit: {_for_the_shell(fault, inputs)}", file=sys.stderr)
    return status


def _run(options: dict[str, Any], inputs: dict[str, Input]) -> None:
    _check_paths(options)
    command, output = options.pop("command"), options.pop("output", None)
    in_json = options.pop("json", False) or (output or "").lower().endswith(".json")
    reading = {
        x: options.pop(x)
        for x in inspect.signature(read_table).parameters.keys() - {"path"}
        if x in options
    }
    # Each table keeps as text those of the columns that it has.
    labels = {plain_form(x): x for x in reading.get("text", ())}
    reading["text"] = lambda name: plain_form(name) in labels
    wanted = _columns_named(command, options) + list(labels.values())
    if "errors" in options:
        options["errors"] = {name: error_of(x) for name, x in options["errors"].items()}
    if "model:stand" in COMMANDS[command][2] and is_expression(options["model"]):
        if "component" in options:
            raise ValueError("--component needs a model's file, and not an expression.")
    elif "model" in options:
        options["model"] = model_at(options["model"], options.pop("component", None))
        wanted += columns_of(options["model"])
    for name in (x for x in TABLES if x in options):
        inputs[name] = Input(options[name], reading)
        inputs[name].keep(names_in(options.get("formula", "")))
        inputs[name].match(*dict.fromkeys(wanted))
    for name in labels.values():
        if not any(name in table for table in inputs.values()):
            raise unknown_column(name, [x for table in inputs.values() for x in table.names])
    with ExitStack() as stack:
        if "store" in options and command != "mill init":
            waiting = {"timeout": options.pop("timeout")} if "timeout" in options else {}
            options["mill"] = stack.enter_context(Calibrator.open(options.pop("store"), **waiting))
        result = _matching(getattr(_jobs, command.replace(" ", "_")), options, inputs)
    if result is not None:
        _write(result, output, in_json)


def _write(result: Any, output: str | None, in_json: bool) -> None:
    if not isinstance(result, Table) and (in_json or output):
        result = table_of_total(result)
    text = (as_json if in_json else as_csv)(result) if isinstance(result, Table) else f"{result}\n"
    if output in (None, "-"):
        print(text, end="", flush=True)
        return
    try:
        replace_whole(output, text.encode(errors="replace"))
    except Refusal as refusal:
        raise ValueError(f"nothing was written: {output!r} {refusal}.") from None


def _check_paths(options: dict[str, Any]) -> None:
    read = [options[x] for x in (*TABLES, "model", "store") if x in options]
    if read.count("-") > 1:
        raise ValueError("only one table can come from standard input.")
    for path in (options[x] for x in ("output", "save", "path") if x in options):
        if any(os.path.realpath(path) == os.path.realpath(x) for x in read if x != "-"):
            raise ValueError(f"{path!r} is also read, and would be lost. Write to another file.")
    if options.get("output", "").lower().endswith((".xlsx", ".xls", ".ods", ".parquet")):
        raise ValueError("--output writes CSV or JSON. Give a name that ends in .csv or .json.")


def _columns_named(command: str, options: dict[str, Any]) -> list[str]:
    """Those whose absence might not be an error, but change the meaning."""
    names: list[str] = []
    for key in COMMANDS[command][2].split():
        if ARGUMENTS[key].get("metavar") == "COLUMN":
            given = options.get(key[2:].partition(":")[0].replace("-", "_"), [])
            names += [x for x in (given if isinstance(given, list) else [given]) if type(x) is str]
    if options.get("nonlinear"):
        sides = [x.partition("~")[0] for x in options.get("parameters", ())]
        parameters = [*options.get("start", ()), *names_in(" ".join(sides))]
        names += [x for x in names_in(options["formula"]) if x not in parameters]
    return names


def _matching(job: Any, options: dict[str, Any], inputs: dict[str, Input]) -> Any:
    """A job that lacks a column has changed nothing, so it may start again with that matched."""
    while True:
        try:
            return job(**options | inputs)
        except DataError as error:
            lacking = re.search(f"has no column ({_QUOTED})", str(error))
            name = ast.literal_eval(lacking[1]) if lacking else None
            if name is None or not sum(table.match(name) for table in inputs.values()):
                raise


def _for_the_shell(message: str, inputs: dict[str, Input]) -> str:
    """With lines for rows, and flags for options. Quoted text is the user's, and stays."""

    def line_of(row: re.Match[str]) -> str:
        sole = next(iter(inputs)) if len(inputs) == 1 else ""
        table, number = inputs.get(row["table"] or sole), int(row["number"])
        place = table and table.origin and number < table.n and table.origin.place(number)
        return row["place"] or place or f"row {row[0]}"

    def reworded(match: re.Match[str]) -> str:
        if match["rows"]:
            return re.sub(_ROW, line_of, match["rows"])
        if match["subject"] and inputs:
            return " or ".join(table.file for table in inputs.values())
        if match["option"]:
            flag = ("--no-" if match["value"] == "False" else "--") + match["option"].replace(
                "_", "-"
            )
            value = "" if match["value"] in (None, "True", "False") else f" {match['value']}"
            if match["value"] == "True" and (off := f"--no-{flag[2:]}") in _FLAGS:
                return f"no {off}"
            return flag + value if flag in _FLAGS else match[0]
        return "" if match["library"] else match[0]

    return _PYTHON_WORDS.sub(reworded, message)
