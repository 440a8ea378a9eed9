"""Read the numbers back from matplotlib's artists."""

import io
from xml.etree import ElementTree

import numpy as np


def _of_kind(ax, kind):
    return [x for x in ax.collections if type(x).__name__.endswith(kind)]


def points(ax):
    return [np.asarray(x.get_offsets()).T for x in _of_kind(ax, "PathCollection")]


def bands(ax):
    """Each as x, lower and upper."""
    found = []
    for band in _of_kind(ax, "PolyCollection"):
        u, v = np.concatenate([path.vertices for path in band.get_paths()]).T
        x = np.unique(u)
        found.append((x, *(np.array([end(v[u == own]) for own in x]) for end in (min, max))))
    return found


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def texts(figure):
    """What a reader sees. Mathematics would come as single letters."""
    import matplotlib

    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    root = ElementTree.fromstring(file.getvalue())
    return [x.text or "" for x in root.iter("{http://www.w3.org/2000/svg}text")]
