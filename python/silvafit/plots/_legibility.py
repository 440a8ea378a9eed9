"""Make room for a finished picture's words: wrap long labels, and thin crowded ticks."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from ._canvas import Figure

_PASSES = 4
_MOST_LINES = 6
_SHORTEST_INCHES = 1.25
_SMALLEST_POINTS = 4


def legible(figure: Figure, axes: Sequence[Any], *, ours: bool) -> Figure:
    """A figure that is `ours` is laid out again after each change. The user's axes stay put."""
    bars = [x.colorbar.ax for ax in axes for x in ax.collections if x.colorbar]
    axes, engine = [*axes, *bars], figure.get_layout_engine() if ours else None
    typed = {text: text.get_text() for text, _ in _labels(figure, axes, ours)}
    least = _SHORTEST_INCHES * figure.dpi
    for _ in range(_PASSES):
        if engine:
            engine.execute(figure)
        rooms = [(text, max(room, least)) for text, room in _labels(figure, axes, ours)]
        changed = [_wrap(text, typed[text], room) for text, room in rooms]
        changed += [_thin(x) for ax in axes if ax.name != "3d" for x in (ax.xaxis, ax.yaxis)]
        for ax in (x for x in axes if x.name == "3d"):
            _clear_of_ticks(ax)
        if not any(changed):
            break
    return figure


def _labels(figure: Figure, axes: Sequence[Any], ours: bool) -> Iterator[tuple[Any, float]]:
    """Each with the length that it may have, in pixels."""
    for text in figure.texts if ours else ():
        yield text, 0.95 * figure.bbox.width
    for ax in axes:
        width, height = ax.bbox.size
        yield ax.title, width
        if ax.name == "3d":
            yield from ((x.label, 0.6 * height) for x in (ax.xaxis, ax.yaxis, ax.zaxis))
        else:
            yield from ((ax.xaxis.label, width), (ax.yaxis.label, height))
        if key := ax.get_legend():
            yield from ((text, 0.7 * width) for text in key.get_texts())


def _clear_of_ticks(ax: Any) -> None:
    """In three dimensions a label is centred on its place, and the layout leaves it no room."""
    for axis in ax.xaxis, ax.yaxis, ax.zaxis:
        axis.labelpad = 8 + 8 * axis.label.get_text().count("\n")
    ax.set_box_aspect(None, zoom=0.85 - 0.05 * ax.get_zlabel().count("\n"))


def _length(text: Any) -> float:
    """Along its lines, however it is turned."""
    turn = text.get_rotation()
    text.set_rotation(0)
    length = float(text.get_window_extent().width)
    text.set_rotation(turn)
    return length


def _wrap(text: Any, typed: str, room: float) -> bool:
    """Whether it had to."""
    if not typed or _length(text) <= room:
        return False
    for letters in range(max(map(len, text.get_text().split("\n"))) - 1, 5, -1):
        lines = [
            textwrap.fill(x, letters, max_lines=_MOST_LINES, placeholder="…")
            for x in typed.split("\n")
        ]
        if (wrapped := "\n".join(lines)) != text.get_text():
            text.set_text(wrapped)
            if _length(text) <= room:
                break
    return True


def _crowding(axis: Any) -> tuple[float, list[float]]:
    """The most that neighbouring labels need of the distance between them, and the ticks shown."""
    lowest, highest = sorted(axis.get_view_interval())
    pairs = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    shown = [(x, text) for x, text in pairs if lowest <= x <= highest and text.get_text()]
    boxes = [text.get_window_extent() for _, text in shown]
    across = axis.axis_name == "x"
    gap = 0.06 * axis.figure.dpi * across
    spans = [box.intervalx if across else box.intervaly for box in boxes]
    needs = [
        ((a[1] - a[0] + b[1] - b[0]) / 2 + gap) / max(abs(b.mean() - a.mean()), 1e-9)
        for a, b in pairwise(spans)
    ]
    return max(needs, default=0.0), [x for x, _ in shown]


def _thin(axis: Any) -> bool:
    """Whether it had to. Numbers get fewer ticks, and names smaller type."""
    from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

    need, ticks = _crowding(axis)
    if need <= 1:
        return False
    if isinstance(axis.get_major_formatter(), FuncFormatter):
        size = axis.get_majorticklabels()[0].get_fontsize()
        axis.set_tick_params(labelsize=max(0.95 * size / need, _SMALLEST_POINTS))
    elif isinstance(locator := axis.get_major_locator(), MaxNLocator):
        for bins in range(len(ticks), 0, -1):
            locator.set_params(nbins=bins)
            if _crowding(axis)[0] <= 1:
                break
    else:
        axis.set_major_locator(FixedLocator(ticks[:: int(need) + 1]))
    return True
