"""Fast, exact statistics for trees and timber. The manual is in the project's docs/ folder."""

import importlib as _importlib
import typing as _typing

from ._drawn import Drawn as _Drawn
from ._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ExtrapolationWarning,
    FormulaError,
)
from ._version import VERSION as __version__  # noqa: F401

if _typing.TYPE_CHECKING:
    from . import backend, datasets, plots
    from ._grades import GradeFit, GradeYields, fit_grades
    from ._judging import Average, CrossValidation, average, compare, cross_validate, validate
    from ._mill import Calibrator, StoreError, WeekEffect, week_effect
    from ._mixed import GeneralisedFit, MixedFit, fit
    from ._model import Model, SharedError, height_error
    from ._native import build_info
    from ._nonlinear import (
        Equation,
        NonlinearFit,
        NonlinearMixedFit,
        SystemFit,
        fit_nonlinear,
        fit_system,
    )
    from ._saving import load
    from ._stand import StandChange, StandTotal, by_group, chain, stand_change, stand_total
    from ._table import Table, read_table
    from ._variance import VarGroups, VarPower, VarSmooth


__all__ = [
    "Average",
    "Calibrator",
    "ConvergenceWarning",
    "CrossValidation",
    "DataError",
    "DataWarning",
    "Equation",
    "ExtrapolationWarning",
    "FormulaError",
    "GeneralisedFit",
    "GradeFit",
    "GradeYields",
    "MixedFit",
    "Model",
    "NonlinearFit",
    "NonlinearMixedFit",
    "SharedError",
    "StandChange",
    "StandTotal",
    "StoreError",
    "SystemFit",
    "Table",
    "VarGroups",
    "VarPower",
    "VarSmooth",
    "WeekEffect",
    "average",
    "backend",
    "build_info",
    "by_group",
    "chain",
    "compare",
    "cross_validate",
    "datasets",
    "fit",
    "fit_grades",
    "fit_nonlinear",
    "fit_system",
    "height_error",
    "load",
    "plots",
    "read_table",
    "stand_change",
    "stand_total",
    "validate",
    "week_effect",
]

# Each job is imported when it is first used, so a program pays only for its own.
_SUBMODULES = ("backend", "datasets", "plots")
_PACKAGES = {
    "_grades": ("GradeFit", "GradeYields", "fit_grades"),
    "_judging": ("Average", "CrossValidation", "average", "compare", "cross_validate", "validate"),
    "_mill": ("Calibrator", "StoreError", "WeekEffect", "week_effect"),
    "_mixed": ("GeneralisedFit", "MixedFit", "fit"),
    "_model": ("Model", "SharedError", "height_error"),
    "_native": ("build_info",),
    "_nonlinear": (
        "Equation",
        "NonlinearFit",
        "NonlinearMixedFit",
        "SystemFit",
        "fit_nonlinear",
        "fit_system",
    ),
    "_saving": ("load",),
    "_stand": ("StandChange", "StandTotal", "by_group", "chain", "stand_change", "stand_total"),
    "_table": ("Table", "read_table"),
    "_variance": ("VarGroups", "VarPower", "VarSmooth"),
}


def _load(name: str) -> object:
    if name in _SUBMODULES:
        return _importlib.import_module(f".{name}", __name__)
    for package, names in _PACKAGES.items():
        if name in names:
            module = _importlib.import_module(f".{package}", __name__)
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


_Drawn._painter = lambda: _importlib.import_module(".plots", __name__)._plot

# Hidden from type checkers, which would otherwise accept any name.
if not _typing.TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
