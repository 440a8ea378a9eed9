"""What each command does: one function of its name, which returns a table or a text to print."""

import inspect
import re
from typing import Any

from .. import _mixed, _nonlinear, _stand, _variance
from .._errors import DataWarning, warn
from .._model import Model
from .._table import Table
from ._inputs import Input


def fit(
    formula: str,
    data: Input,
    save: str | None = None,
    rows: bool = True,
    nonlinear: bool = False,
    **options: Any,
) -> str:
    function: Any = _nonlinear.fit_nonlinear if nonlinear else _mixed.fit
    for name in options.keys() - inspect.signature(function).parameters.keys():
        raise ValueError(f"--{name} {'does not go with' if nonlinear else 'needs'} --nonlinear.")
    if "variance" in options:
        options["variance"] = _variance_model(options["variance"])
    model = function(formula, data, **options)
    summary = show(model)
    if save is not None:
        model.save(save, rows=rows)
    return summary


def _variance_model(text: str) -> Any:
    match = re.fullmatch(r"(VarPower|VarGroups|VarSmooth)\((['\"]?)(.+)\2\)", text.strip())
    if match is None:
        raise ValueError(
            f"--variance must be VarPower(x), VarGroups(x) or VarSmooth(x), not {text!r}."
        )
    return getattr(_variance, match[1])(match[3])


def show(model: Any) -> str:
    return str(model.summary() if hasattr(model, "summary") else model)


def predict(model: Model, data: Input, interval: bool = True, **options: Any) -> Table:
    if interval:
        return _beside(data, model.interval(data, **options))
    for name in options.keys() - inspect.signature(model.predict).parameters.keys():
        raise ValueError(f"--{name} does not go with --no-interval.")
    return _beside(data, Table({"estimate": model.predict(data, **options)}))


def _beside(given: Input, answers: Table) -> Table:
    columns = dict(given.table)
    for name, values in answers.items():
        free = name
        while free in columns:
            free += "_"
        if free != name:
            warn(f"the input has a column {name!r}, so the new one is {free!r}.", DataWarning)
        columns[free] = values
    return Table(columns)


def total(model: Any, trees: Input, **options: Any) -> Any:
    return _stand.stand_total(model, trees, **options)


def change(model: Any, before: Input, after: Input, **options: Any) -> Any:
    return _stand.stand_change(model, before, after, **options)
