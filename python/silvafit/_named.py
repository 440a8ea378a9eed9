"""Results by name."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn, TypeVar

from ._html import named_html
from ._table import nearest

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def _spelling(name: object) -> object:
    if isinstance(name, tuple):
        return frozenset(map(_spelling, name))
    return (
        "".join(name.replace("**", "^").replace("`", "").split()) if isinstance(name, str) else name
    )


class Named(dict[_Key, _Value]):
    """A read-only dict that forgives spacing in a name, and the order in a pair of names."""

    def __init__(self, entries: Mapping[_Key, _Value] | Iterable[tuple[_Key, _Value]] = ()) -> None:
        super().__init__(entries)

    def __missing__(self, name: _Key) -> _Value:
        alike = [key for key in self if _spelling(key) == _spelling(name)]
        if len(alike) == 1:
            return self[alike[0]]
        meant = nearest(str(name), map(str, self))
        listed = ", ".join(map(repr, list(self)[:20])) + (", ..." if len(self) > 20 else "")
        hint = f" Did you mean {meant}?" if meant else ""
        raise KeyError(f"there is no {name!r}.{hint} The names are: {listed or 'none'}.")

    def _repr_html_(self) -> str:
        return named_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (dict(self),)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("a model's results are read-only; dict(...) makes a copy to change")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse
