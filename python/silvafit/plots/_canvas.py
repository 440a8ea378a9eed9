"""Figures, their axes, and text that shows as it was typed."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

# From the palette of Okabe and Ito, and Paul Tol's "muted".
_FEW = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MORE = (
    *("#332288", "#CC6677", "#117733", "#88CCEE", "#882255"),
    *("#DDCC77", "#44AA99", "#999933", "#AA4499"),
)
BLUE, VERMILION = _FEW[:2]
GREY, BLACK = "#777777", "#222222"
MOST_COLOURS = len(_MORE)
DASHES = ("-", "--", ":", "-.")
if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure
else:
    Figure = Any

# Else two dollar signs in a name would start mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_PANELS = 48


def colours(count: int) -> list[str]:
    """One for each series; the same for all if they are too many to tell apart."""
    if count > MOST_COLOURS:
        return [BLUE] * count
    return list((_FEW if count <= len(_FEW) else _MORE)[:count])


def canvas(
    ax: Any,
    count: int = 1,
    *,
    columns: int | None = None,
    solid: bool = False,
    size: tuple[float, float] | None = None,
) -> tuple[Figure, list[Any]]:
    """The user's axes, or a new figure's. `solid` ones have three dimensions."""
    pyplot = _pyplot()
    if ax is not None:
        axes = _checked(ax, count, solid)
        return axes[0].figure.figure, axes
    if count > _MOST_PANELS:
        raise ValueError(
            f"this picture would have {count:,} panels, and {_MOST_PANELS} is the most that can be "
            "read. Choose some with levels=."
        )
    columns = columns or (count if count <= 3 else math.ceil(math.sqrt(count)))
    rows = math.ceil(count / columns)
    width, height = size or panel_size(count, solid)
    figure = pyplot.figure(figsize=(width * columns, height * rows), layout="constrained")
    projection = "3d" if solid else None
    axes = [figure.add_subplot(rows, columns, i + 1, projection=projection) for i in range(count)]
    for axis in () if solid else axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def panel_size(count: int, solid: bool = False) -> tuple[float, float]:
    return (6.4, 4.4) if count == 1 else (4.2, 3.8) if solid else (3.8, 3.1)


def label(ax: Any, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    if title:
        ax.set_title(title, fontsize="medium", **LITERAL)


def add_note(figure: Figure, axes: Sequence[Any], note: str, *, whole: bool) -> None:
    """Over the `whole` figure if it is ours, and else over the first panel."""
    if note and whole and len(axes) > 1:
        figure.suptitle(note, fontsize="medium", **LITERAL)
    elif note:
        title = f"{note}\n{axes[0].get_title()}".rstrip()
        axes[0].set_title(title, fontsize="medium", **LITERAL)


def name_ticks(axis: Any, names: Sequence[str]) -> None:
    axis.set_ticks(range(len(names)), labels=names, **LITERAL)


def legend(ax: Any, entries: Sequence[tuple[str, Any]], title: str = "", **place: Any) -> None:
    # The names go in afterwards, since matplotlib passes over one that starts with an underscore.
    handles = [handle for _, handle in entries]
    box = ax.legend(
        handles, ["-"] * len(handles), title=title or None, frameon=False, fontsize="small", **place
    )
    box.get_title().set(fontsize="small", **LITERAL)
    for text, (name, _) in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, **LITERAL)


def log_axis(ax: Any, which: str) -> None:
    """With plain numbers at its ticks. Call it when everything is drawn."""
    from matplotlib import ticker

    getattr(ax, f"set_{which}scale")("log", nonpositive="mask")
    axis = getattr(ax, f"{which}axis")
    lowest, highest = sorted(axis.get_view_interval())
    if highest < 5 * lowest:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif highest < 1000 * lowest:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def date_axis(ax: Any) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def same_limits(axes: Sequence[Any], which: str) -> None:
    limits = np.array([getattr(ax, f"get_{which}lim")() for ax in axes])
    for ax in axes:
        getattr(ax, f"set_{which}lim")(limits.min(), limits.max())


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as pyplot
    except ImportError as error:
        raise ImportError(
            'plots need matplotlib. In a clone of silvafit run: pip install ".[plot]". '
            "Or install it alone: pip install matplotlib"
        ) from error
    return pyplot


def _checked(ax: Any, count: int, solid: bool) -> list[Any]:
    from matplotlib.axes import Axes

    axes = np.ravel(np.array(ax, object)).tolist()
    if not all(isinstance(axis, Axes) for axis in axes):
        raise TypeError(f"ax must be matplotlib axes, or a list of them, not {type(ax).__name__}.")
    if len(axes) != count:
        raise ValueError(
            f"this picture has {count} panel{'s' * (count > 1)}, but ax holds {len(axes)}. Give "
            "axes for each panel, or leave ax out."
        )
    if any((axis.name == "3d") != solid for axis in axes):
        raise ValueError(f"this picture needs axes made with{'out' * (not solid)} projection='3d'.")
    return list(axes)
