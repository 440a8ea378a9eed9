"""Choose terms, levels and models by name, and the rows that a model is drawn over."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from .._arrays import Floats, Positions
from .._errors import DataError
from .._model import IDENTITY, Fit, Model, measured
from .._named import Named
from .._table import Source, as_source, level_name, nearest
from .._variance import WEIGHTS_COLUMN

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


def rows_of(model: Model, data: Any, by: str | None) -> Source:
    """The user's table, or else the rows that were fitted."""
    if data is not None:
        return as_source(data)
    if not isinstance(model, Fit):
        raise ValueError(f"this {type(model).__name__} keeps no rows to draw. Pass data=.")
    source = model._kept.source()
    if by is not None and by not in source:
        raise DataError(
            f"the fit keeps only its own columns, {', '.join(map(repr, source.names))}. To draw by "
            f"{by!r}, pass data=."
        )
    return source


def weights_in(source: Source) -> str | None:
    """The column in which a fit keeps an array of weights."""
    return WEIGHTS_COLUMN if WEIGHTS_COLUMN in source else None


def observed(model: Model, source: Source, scale: str = "original") -> Floats:
    values = model._observed(source) if isinstance(model, Fit) else measured(model.response, source)
    if scale == "original":
        return values
    with np.errstate(all="ignore"):
        values = model._transform.forward(values, source)
    return np.where(np.isfinite(values), values, np.nan)


def observed_if_any(model: Model, source: Source, scale: str, own_rows: bool) -> Floats:
    """NaN throughout for a table without the response, such as an inventory."""
    if own_rows and scale == "model":
        fit: Any = model
        return np.asarray(fit.fitted + fit.residuals)
    try:
        return observed(model, source, scale)
    except DataError:
        if model.response in source:
            raise
        return np.full(source.n, np.nan)


def response_name(model: Model, scale: str) -> str:
    """The measured column, or the formula's left side."""
    if scale == "link" and (link := getattr(model, "link", "identity")) != "identity":
        return f"{link}({model.response})"
    formula = getattr(model, "formula", "")
    alone = len(getattr(model, "components", ())) < 2
    if scale == "original" or model._transform == IDENTITY or not alone:
        return model.response
    return formula.partition("~")[0].strip() or f"{model.response}, transformed"


def with_components(model: Model) -> list[Model]:
    """The total, and then its components."""
    if not (parts := model._component_models()):
        raise ValueError(
            f"the model of {model.response!r} has no components. Fit them together, as in "
            "'stem + branch ~ s(d)', or with fit_system."
        )
    return [model, *parts.values()]
