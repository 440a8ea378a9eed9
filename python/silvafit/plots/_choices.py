"""Choose terms, levels and models by name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from .._arrays import Positions
from .._errors import DataError
from .._named import Named
from .._table import Source, level_name, nearest

_Kind = TypeVar("_Kind")
_MOST_LISTED = 30


def known(what: str, name: Any, names: Iterable[str]) -> str:
    """The one of `names` that the user means, whatever its spacing."""
    options, given = list(dict.fromkeys(names)), level_name(name)
    try:
        return Named((x, x) for x in options)[given]
    except KeyError:
        meant = nearest(given, options[:2000])
    listed = ", ".join(map(repr, options[:_MOST_LISTED])) or "none"
    more = f" and {len(options) - _MOST_LISTED:,} more" if len(options) > _MOST_LISTED else ""
    hint = f" Did you mean {meant!r}?" if meant else ""
    raise DataError(f"there is no {what} {given!r}.{hint} The known ones are: {listed}{more}.")


def several(option: str, given: Any) -> list[Any]:
    """One name, or a list of them."""
    values = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not values:
        raise ValueError(f"{option} is empty. Name at least one.")
    return values


def chosen_levels(factor: str, levels: Any, names: Sequence[str]) -> list[str]:
    """All of them if `levels` is None."""
    if levels is None:
        return list(names)
    return [known(f"{factor} level", x, names) for x in several("levels", levels)]


def groups(source: Source, by: str | None, levels: Any) -> dict[str, Positions]:
    """The rows of each chosen level; without `by`, all rows under an empty name."""
    if by is None:
        if levels is not None:
            raise ValueError("levels= chooses among the levels of a column, so name it with by=.")
        return {"": np.arange(source.n)}
    factor = source.factor(by)
    codes = {name: code for code, name in enumerate(factor.levels)}
    chosen = chosen_levels(by, levels, factor.levels)
    return {name: np.flatnonzero(factor.codes == codes[name]) for name in chosen}


def require(given: Any, kind: Callable[..., _Kind], wanted: str) -> _Kind:
    if not isinstance(given, cast(type, kind)):
        raise TypeError(f"this picture needs {wanted}, not {type(given).__name__}.")
    return cast(_Kind, given)


def by_name(given: Any) -> dict[str, Any]:
    """A dict of models, or one under an empty name."""
    if not isinstance(given, Mapping):
        return {"": given}
    return {str(name): given[name] for name in several("the dict of models", given)}


def joined(*parts: str) -> str:
    return ", ".join(part for part in parts if part)
