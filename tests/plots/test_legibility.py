"""Every word lies inside its figure, and no tick's label touches the next."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import silvafit as sf
from silvafit import plots

PARTS = ["OM_stem_wood", "OM_stem_bark", "OM_branches", "OM_foliage_twigs"]
LEFT = " + ".join(PARTS)
PICTURES = {
    "default": lambda fit: fit.plot(),
    "diagnostics": plots.diagnostics,
    "random effects": plots.random_effects,
    "components": plots.components,
    "predicted": lambda fit: plots.predicted(fit, components=True),
    "log axes": lambda fit: plots.equation(fit, log=True),
    "3d": lambda fit: plots.surface(fit, kind="3d", components=True),
}


def faults(figure):
    figure.draw_without_rendering()
    words, found = list(figure.texts), []
    for ax in figure.axes:
        words += [ax.title, *(ax.get_legend().get_texts() if ax.get_legend() else ())]
        for axis in [ax.xaxis, ax.yaxis] + ([ax.zaxis] if ax.name == "3d" else []):
            low, high = sorted(axis.get_view_interval())
            ticks = [x.label1 for x in axis.get_major_ticks() if low <= x.get_loc() <= high]
            if ax.get_label() == "<colorbar>":
                ticks = [x.label2 for x in axis.get_major_ticks() if low <= x.get_loc() <= high]
            ticks = [x for x in ticks if x.get_visible() and x.get_text()]
            words += [axis.label, *ticks]
            pairs = combinations(ticks + [axis.label] * (ax.name != "3d"), 2)
            found += [
                (a, b) for a, b in pairs if a.get_window_extent().overlaps(b.get_window_extent())
            ]
    page = figure.bbox.padded(1)
    boxes = [(x, x.get_window_extent()) for x in words if x.get_text()]
    return found + [
        x for x, box in boxes if not (page.contains(*box.p0) and page.contains(*box.p1))
    ]


@pytest.fixture(scope="module")
def biomass(real_data):
    trees = pd.read_csv(real_data("enfor_canada.csv")).dropna(subset=[*PARTS, "Dbh", "Height"])
    formula = f"{LEFT} ~ te(Dbh, Height, k=8) + (0 + I(Dbh^2*Height) | Species_E)"
    return sf.fit(formula, trees, weights="1/Dbh^4")


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_the_biomass_guides_model(biomass, name):
    assert faults(PICTURES[name](biomass)) == []


def test_a_wrapped_label_keeps_its_words(biomass):
    label = plots.diagnostics(biomass).axes[0].get_xlabel()
    assert "\n" in label and label.split() == f"fitted {LEFT}".split()


def test_many_long_names_and_long_numbers(pyplot):
    rng = np.random.default_rng(0)
    names = [f"a provenance from the far north, number {i}" for i in range(40)]
    data = {"g": np.repeat(names, 5), "x": rng.uniform(-0.00125, 0.00125, 200)}
    fit = sf.fit("y ~ g + x", data | {"y": rng.normal(size=200)})
    assert faults(figure := plots.effect(fit)) == []
    assert [x.get_text() for x in figure.axes[0].get_yticklabels()] == sorted(names)
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 5))
    figure.subplots_adjust(left=0.4, wspace=0.6)
    assert faults(plots.effect(fit, ax=axes)) == []


def test_a_narrow_log_axis(allometry, pyplot):
    figure, ax = pyplot.subplots(figsize=(2, 3))
    figure.subplots_adjust(left=0.5, bottom=0.2)
    plots.equation(allometry, log=True, bands=(), ax=ax)
    assert faults(figure) == [] and len(ax.get_xticks()) > 1
