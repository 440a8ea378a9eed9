"""A small simulated table with something for every kind of term to find."""

import numpy as np


def simulated_trees(rows=240, seed=0):
    """Unbalanced in every factor. `y` is the response, and `other` has quite other variances."""
    rng = np.random.default_rng(seed)
    clone, site, block, plot, year, crew = (rng.integers(0, n, rows) for n in (3, 5, 3, 14, 7, 4))
    d = rng.uniform(5, 45, rows)
    h = 4 + 0.2 * d + rng.uniform(0, 18, rows)
    age, doy = rng.uniform(10, 80, rows), rng.uniform(0, 365, rows)
    x, z, w = rng.normal(0.5, 1, rows), rng.normal(0, 1, rows), rng.uniform(0.3, 3, rows)

    def effect(group, sd):
        return rng.normal(0, sd, group.max() + 1)[group]

    def groups(sd):
        intercepts = sum(effect(group, sd) for group in (site, 3 * site + block, plot, year))
        return intercepts + effect(plot, sd) * x + effect(plot, sd) * z

    surface = 0.15 * d + (2 + clone) * np.sin(d / 7 + clone) + 2 * np.cos(h / 4 - clone / 2)
    surface += 2.5 * np.sin(d / 8) * np.sin(h / 5) + np.sin(age / 12) * (1 + d / 30)
    stem = 12 + surface + clone + x * np.cos(d / 9) + groups(0.6) + rng.normal(0, 0.6 / w**0.5)
    branch = 3 + 0.002 * d * h + np.sin(2 * np.pi * doy / 365) + rng.normal(0, 0.4, rows)
    other = 3 * np.sin(d / 4) + np.cos(h / 3 + d / 6) + groups(1.0) + rng.normal(0, 0.5, rows)
    return {
        "clone": np.array(["AF2", "I214", "MC"])[clone],
        "site": _named("S", site),
        "block": _named("B", block),
        "plot": _named("P", plot),
        "crew": _named("C", crew),
        "year": 2001 + year,
        **{"d": d, "h": h, "age": age, "doy": doy, "x": x, "z": z, "w": w},
        **{"stem": stem, "branch": branch, "y": stem + branch, "other": other},
        "tilted": 5 + x + effect(plot, 1.0) * (1 - 0.7 * x) + rng.normal(0, 1, rows),
    }


def split_plot_trial(share=1.0, seed=1):
    """Three soils on three sites each, four plots a site with or without fertiliser, and two trees
    of each of four clones a plot, of which `share` survive. Crews measure across the sites."""
    rng = np.random.default_rng(seed)
    site, plot, clone, _ = np.indices((9, 4, 4, 2)).reshape(4, -1)
    soil, fertilised, rows = site // 3, plot % 2, len(site)
    crew, x, w = rng.integers(0, 6, rows), rng.normal(2, 1, rows), rng.uniform(0.3, 3, rows)

    def effect(group, sd):
        return rng.normal(0, sd, group.max() + 1)[group]

    mean = 20 + soil + 0.5 * fertilised + 0.2 * clone + 0.15 * clone * fertilised
    mean += (0.6 + 0.1 * clone + effect(site, 0.4)) * x
    mean += effect(site, 1.5) + effect(4 * site + plot, 0.7) + effect(crew, 0.5)
    table = {
        "soil": np.array(["clay", "loam", "sand"])[soil],
        "site": _named("S", site),
        "plot": _named("P", plot),
        "fertiliser": np.array(["none", "urea"])[fertilised],
        "clone": _named("K", clone),
        "crew": _named("C", crew),
        **{"x": x, "w": w, "y": mean + rng.normal(0, 1 / w**0.5)},
    }
    return take(table, rng.uniform(size=rows) < share ** (0.3 + 0.2 * site + 0.3 * clone))


def take(table, rows):
    return {name: column[rows] for name, column in table.items()}


def new_trees(table, rows=25):
    """Known levels, with measurements drawn towards their means, and so inside the range."""
    new = take(table, slice(rows))
    for name in ("d", "h", "age", "doy", "x", "z", "w"):
        new[name] = 0.7 * new[name] + 0.3 * table[name].mean()
    return new


def _named(prefix, codes):
    return np.array([f"{prefix}{code + 1}" for code in codes])
