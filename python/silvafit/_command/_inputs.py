"""The command's tables and models, from their paths."""

import os
import re
import sys
from collections.abc import Iterable
from typing import Any

from .._errors import DataWarning, warn
from .._model import Model, SharedError
from .._saving import load
from .._table import Source, plain_form, read_table
from ._arguments import number_or_column

_NAME = re.compile(r"""`([^`]+)`|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d][\w.]*+)(?!\s*(?:\(|=[^=]))""")


class Input(Source):
    """A file's table, whose columns take the names asked for if only case or spaces differ."""

    def __init__(self, path: str, reading: dict[str, Any]) -> None:
        self.table = read_table(sys.stdin.buffer if path == "-" else path, **reading)
        self._as_read = Source(self.table)
        self._settled: set[str] = set()
        self._name(self._as_read.names)

    def _name(self, names: Iterable[str]) -> None:
        read = self._as_read
        written = dict(zip(names, read.names, strict=True))
        self._open(tuple(written), read.n, lambda x: read.column(written[x]), None, read.origin)

    def keep(self, names: Iterable[str]) -> None:
        """These are meant as they are, so that `D` never stands for `d` where both are used."""
        self._settled.update(names)

    def match(self, *wanted: str) -> bool:
        """Whether any column was renamed."""
        before = self.names
        self.keep(wanted)
        for name in wanted:
            free = [] if name in self else [x for x in self.names if x not in self._settled]
            if len(alike := [x for x in free if plain_form(x) == plain_form(name)]) == 1:
                warn(f"column {alike[0]!r} of {self.file} is taken for {name!r}.", DataWarning)
                self._name([name if x == alike[0] else x for x in self.names])
        return self.names != before

    @property
    def file(self) -> str:
        return self.origin.name if self.origin else ""


def names_in(formula: str) -> list[str]:
    """Its words, but for functions, options and labels."""
    return [x or y for x, y in _NAME.findall(formula) if x or y not in ("", "pi")]


def model_at(path: str, component: str | None) -> Model:
    model = load(path)
    if not isinstance(model, Model):
        raise ValueError(f"{path!r} holds {type(model).__name__}, which only Python can use.")
    components = model._named_components()
    if component is not None and component not in components:
        listed = ", ".join(map(repr, components)) or "none"
        raise ValueError(f"{path!r} has no component {component!r}. It has {listed}.")
    return model if component is None else components[component]


def models_at(given: list[str]) -> Model | dict[str, Model]:
    if len(given) == 1 and ("=" not in given[0] or os.path.exists(given[0])):
        return model_at(given[0], None)
    paths = dict(x.split("=", 1) for x in given if "=" in x)
    if len(paths) < len(given):
        raise ValueError("give several models as LABEL=FILE, with a label of its own for each.")
    return {label: model_at(path, None) for label, path in paths.items()}


def is_expression(text: str) -> bool:
    """A mistyped file's name should be missed as a file, and not as a column."""
    return not os.path.exists(text) and not re.search(r"\.[a-zA-Z]\w*$", text)


def error_of(given: float | str) -> Any:
    shared = re.fullmatch(r"SharedError\((.+?)(?:, *by *= *['\"]?(.+?)['\"]?)?\)", str(given))
    return SharedError(number_or_column(shared[1].strip("'\"")), by=shared[2]) if shared else given


def columns_of(model: Model) -> list[str]:
    """With those that a chain uses if they are there, and fills in otherwise."""
    filled = [x.response for x in model._members if x.response != model.response]
    return [*model._inputs(True), *filled, *(x for y in model._members for x in columns_of(y))]
