"""Everything public has a description, from which the site's reference is made."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import silvafit
import silvafit.sklearn

MODULES = (silvafit, silvafit.backend, silvafit.datasets, silvafit.plots, silvafit.sklearn)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def undescribed(owner):
    """The members that have no docstring in any base, and no line under Args or Attributes."""
    names, described = set(), set()
    for base in owner.__mro__:
        if base is owner or base.__module__.startswith("silvafit"):
            source = inspect.getsource(base)
            names |= {*vars(base), *re.findall(r"self\.(\w+)(?=(?:, self\.\w+)* = )", source)}
            names |= {x.name for x in getattr(base, "__dataclass_fields__", {}).values()}
            described |= set(re.findall(r"(?m)^    (\w+): \S", inspect.getdoc(base) or ""))
            described |= {
                name
                for name in vars(base)
                if callable(member := getattr(base, name)) or hasattr(member, "__get__")
                if member.__doc__
            }
    # scikit-learn adds its own methods, and a Table refuses those of a dict that would change it.
    others = {x for x in names if x.endswith("_request") or hasattr(dict, x)}
    return sorted(x for x in names - described - others if not x.startswith("_"))


@pytest.mark.parametrize("name", PUBLIC)
def test_it_and_its_members_are_described(name):
    value = PUBLIC[name]
    assert value.__doc__
    assert not value.__doc__.startswith(f"{value.__name__}("), "only a dataclass's signature"
    assert not inspect.isclass(value) or undescribed(value) == []


def test_the_reference_lists_each_name_once():
    page = Path(__file__).parents[2] / "docs" / "reference.md"
    assert sorted(re.findall(r"(?m)^::: (.*)", page.read_text(encoding="utf-8"))) == sorted(PUBLIC)


def test_every_kind_of_member_is_checked():
    @dataclasses.dataclass
    class Example:
        """An example.

        Attributes:
            listed: It is.
        """

        listed: int
        field: int
        default: int = 0

        def method(self):
            self.first, self.second = 1, 2

        @property
        def value(self):
            return 0

    assert undescribed(Example) == ["default", "field", "first", "method", "second", "value"]
