"""Write reference.md from the docstrings of everything public: python docs/make_reference.py"""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import silvafit
import silvafit.sklearn

MODULES = (silvafit, silvafit.backend, silvafit.datasets, silvafit.plots, silvafit.sklearn)
HEADING = """# API reference

Made from the docstrings by `python docs/make_reference.py`. A name that is not here is private, and
may change. Every model has the members of [`Model`](#model), which are listed only there.
"""


def reference() -> str:
    sections = [text for module in MODULES for text in of_module(module)]
    return "\n\n".join([HEADING.strip(), *filter(None, sections)]) + "\n"


def of_module(module: ModuleType) -> Iterator[str]:
    yield f"## {module.__name__}"
    for name in module.__all__:
        value = getattr(module, name)
        if not isinstance(value, ModuleType):
            yield from (f"### {name}", call_of(name, value), prose(value))
            if inspect.isclass(value):
                yield "\n".join(members(value))


def call_of(name: str, value: Any) -> str:
    """Results are made by functions, so only a class that users make shows its arguments."""
    made = ("Calibrator", "Equation", "FormulaRegressor", "Table", "Var")
    shown = not inspect.isclass(value) or name.startswith(made)
    return f"`{name}{arguments(value)}`" if shown else ""


def arguments(function: Any) -> str:
    given = inspect.signature(function).parameters.values()
    plain = [x.replace(annotation=x.empty) for x in given if x.name != "self"]
    return str(inspect.Signature(plain))


def members(owner: type) -> Iterator[str]:
    ours = [base for base in owner.__mro__ if base.__module__.startswith("silvafit")]
    shared = () if owner is silvafit.Model or silvafit.Model not in ours else dir(silvafit.Model)
    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        value = inspect.getattr_static(owner, name)
        text = " ".join(prose(getattr(owner, name)).split())
        if name in shared or name.endswith("_request"):
            continue
        if isinstance(value, property | cached_property):
            yield f"- `{name}`{': ' * bool(text)}{text}"
        elif inspect.isfunction(value) or isinstance(value, classmethod):
            yield f"- `{name}{arguments(getattr(owner, name))}`{': ' * bool(text)}{text}"


def prose(value: Any) -> str:
    """The docstring, with its list of arguments as a Markdown list."""
    text, _, listed = (inspect.getdoc(value) or "").partition("\nArgs:\n")
    items = re.sub(r"^    ([\w, *]+):", r"- `\1`:", listed, flags=re.MULTILINE)
    return f"{text}\n{re.sub(r'(?m)^        ', '  ', items)}".strip()


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
