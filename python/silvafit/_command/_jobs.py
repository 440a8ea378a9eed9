"""What each command does: one function of its name, which returns a table or a text to print."""

import inspect
import re
from typing import Any

from .. import _mixed, _nonlinear, _stand, _variance
from .._errors import DataWarning, warn
from .._formula import parse_relation
from .._mill import Calibrator
from .._model import Model
from .._table import Table
from ._inputs import Input, models_at


def fit(
    formula: str,
    data: Input,
    save: str | None = None,
    rows: bool = True,
    nonlinear: bool = False,
    **options: Any,
) -> str:
    equations = [x.strip() for x in formula.split(";") if x.strip()] if nonlinear else []
    if "variance" in options:
        options["variance"] = _variance_model(options["variance"])
    if len(equations) > 1:
        responses = [parse_relation(x).response for x in equations]
        options |= {
            x: dict.fromkeys(responses, options[x]) for x in ("weights", "variance") if x in options
        }
        model = _called(_nonlinear.fit_system, "a system", equations, data, **options)
    elif nonlinear:
        model = _called(
            _nonlinear.fit_nonlinear, "one non-linear equation", formula, data, **options
        )
    else:
        model = _called(_mixed.fit, "a fit without --nonlinear", formula, data, **options)
    summary = show(model)
    if save is not None:
        model.save(save, rows=rows)
    return summary


def _called(function: Any, kind: str, /, *arguments: Any, **options: Any) -> Any:
    if others := options.keys() - inspect.signature(function).parameters.keys():
        raise ValueError(f"--{min(others)} does not go with {kind}.")
    return function(*arguments, **options)


def _variance_model(text: str) -> Any:
    match = re.fullmatch(r"(VarPower|VarGroups|VarSmooth)\((['\"]?)(.*)\2\)", text.strip())
    if match is None or not (match[3] or match[1] == "VarPower"):
        raise ValueError(
            f"--variance must be VarPower(x), VarGroups(x) or VarSmooth(x), not {text!r}."
        )
    return getattr(_variance, match[1])(*filter(None, [match[3]]))


def show(model: Any) -> str:
    return str(model.summary() if hasattr(model, "summary") else model)


def predict(model: Model, data: Input, interval: bool = True, **options: Any) -> Table:
    if interval:
        return _beside(data, model.interval(data, **options))
    return _beside(
        data, Table({"estimate": _called(model.predict, "--no-interval", data, **options)})
    )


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


def mill_init(store: str, models: list[str], **options: Any) -> int:
    with Calibrator(models_at(models), store=store, **options) as mill:
        return mill.revision


def mill_add(mill: Calibrator, samples: Input, **options: Any) -> int:
    return mill.add(samples, **options)


def mill_remove(mill: Calibrator, ids: list[str]) -> int:
    return mill.remove(ids)


def mill_price(mill: Calibrator, parcels: Input, **options: Any) -> Table:
    return _beside(parcels, mill.predict(parcels, **options))


def mill_total(mill: Calibrator, parcels: Input, **options: Any) -> Table:
    return mill.total(parcels, **options)


def mill_stamp(mill: Calibrator, **options: Any) -> str:
    return mill.stamp(**options)


def mill_audit(mill: Calibrator, listed: bool = False, **options: Any) -> Table:
    if options and not listed:
        raise ValueError("--as-of needs --samples.")
    return mill.samples(**options) if listed else mill.revisions()


def mill_adopt(mill: Calibrator, models: list[str], **options: Any) -> int:
    return mill.adopt(models_at(models), **options)


def mill_backtest(mill: Calibrator, samples: Input, **options: Any) -> Table:
    return mill.backtest(samples, **options)


def mill_verify(mill: Calibrator) -> str:
    mill.verify()
    return f"The store is sound, up to {mill.stamp()}."


def mill_backup(mill: Calibrator, path: str) -> None:
    mill.backup(path)


def mill_snapshot(mill: Calibrator, path: str, **options: Any) -> None:
    mill.snapshot(**options).save(path)
