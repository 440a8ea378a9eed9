import subprocess
import sys

import numpy as np
import pytest

import silvafit as sf
from plots.drawn import texts
from silvafit import plots
from silvafit.plots._of_fit import plot

CLONES = "The known ones are: 'AF2', 'Guardi', .*'verde'"
REFUSALS = {
    r"no smooth or fixed term 's\(x\)'.*'clone', 's\(d, by=clone\)'": lambda f: plots.effect(
        f, "s(x)"
    ),
    f"no clone level 'Unl'. Did you mean 'Unal'. {CLONES}": lambda f: plots.effect(f, levels="Unl"),
    f"no clone level 'x'. {CLONES}": lambda f: plots.curves(f, by="clone", levels=["MC", "x"]),
    f"no clone level 'y'. {CLONES}": lambda f: plots.equation(f, at={"clone": "y"}),
    f"no clone level 'z'. {CLONES}": lambda f: plots.predicted(f, by="clone", levels="z"),
    "no random effect 'plot'.*'site', 'site:block'": lambda f: plots.random_effects(f, "plot"),
    "no site level 'S9'.*'S1', 'S2', 'S3'": lambda f: plots.random_effects(f, "site", levels="S9"),
    "no numeric input 'clone'.*are: 'd'": lambda f: plots.equation(f, "clone"),
    "no column 'clon'. Did you mean 'clone'": lambda f: plots.equation(f, at={"clon": "MC"}),
    "no picture 'pie'.*'components', 'curves'": lambda f: plot(f, "pie"),
    "needs 2 numeric inputs": plots.surface,
    "no ar1 term": plots.week_effects,
    "no components": lambda f: plots.components(f["stem"]),
    "To draw by 'total', pass data=": lambda f: plots.curves(f, by="total"),
    "name it with by=": lambda f: plots.curves(f, levels="MC"),
    "'d' is named twice": lambda f: plots.equation(f, "d", at={"d": 3}),
    "a band must be": lambda f: plots.equation(f, bands="both"),
    "level must lie": lambda f: plots.equation(f, level=95),
    "must be 'x', 'y' or 'xy'": lambda f: plots.equation(f, log="z"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_says_what_is_known_and_opens_no_figure(by_clone, pyplot, message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message](by_clone)
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    "name", ["effect", "equation", "error_budget", "grade_shares", "diagnostics"]
)
def test_the_wrong_kind_of_object(name):
    with pytest.raises(TypeError, match=r"this picture needs a .*, not list"):
        getattr(plots, name)([1, 2])


def test_the_users_axes_are_drawn_on(common, pyplot):
    figure = pyplot.figure()
    axes = figure.subfigures(1, 2)[0].subplots(1, 3)
    assert plots.effect(common, ax=axes[:2]) is figure
    assert plots.quantiles(common, ax=axes[2]) is figure
    assert [ax.get_xlabel() for ax in axes] == ["d", "h", "normal quantile"]
    assert len(pyplot.get_fignums()) == 1
    with pytest.raises(ValueError, match="2 panels, but ax holds 1"):
        plots.effect(common, ax=axes[0])
    with pytest.raises(ValueError, match="with projection='3d'"):
        plots.surface(common, kind="3d", ax=axes[0])


@pytest.mark.parametrize(
    ("formula", "x", "y"),
    [
        ("total ~ h + s(d, k=6)", "d", "effect on total"),
        ("total ~ d + ar1(year)", "year", "effect on total"),
        ("stem + branch ~ d", "d", "stem + branch"),
        ("log(h) ~ log(d) + (1 | site)", "d", "h"),
        ("log(h/d) ~ d", "d", "log(h/d)"),
        ("total ~ (1 | clone)", "effect on total", "clone"),
        ("total ~ site", "effect on total", "site"),
        ("total ~ 1", "fitted total", "studentized residual"),
    ],
)
def test_the_default_picture(trial, formula, x, y):
    ax = plot(sf.fit(formula, {**trial, "year": np.arange(540) % 18})).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (x, y)


def test_a_picture_by_name_takes_its_arguments(common):
    ax = plot(common, "surface", "h", "d", kind="3d").axes[0]
    assert (ax.name, ax.get_xlabel()) == ("3d", "h")


def test_names_show_as_typed(trial):
    x, z, y, g = "_d $a$", r"$\h$", "$m^2$", "_$g$"
    names = ["$1-$2", "_low", r"\$ <b>"]
    data = {x: trial["d"], z: trial["h"], y: trial["total"], g: np.array(names * 180)}
    smooth = sf.fit(f"`{y}` ~ s(`{x}`, k=5, by=`{g}`)", data)
    plane = sf.fit(f"`{y}` ~ `{x}` + `{z}` + (1 | `{g}`)", data)
    for figure, wanted in [
        (plots.measurements(data, y, x, by=g), [x, y, g, *names]),
        (plots.effect(smooth), [x, f"effect on {y}", g, *names]),
        (plots.random_effects(plane), [g, *names]),
        (plots.curves({"_a": plane, "$b$": plane}), ["_a", "$b$", f"{z} follows {x}"]),
        (plots.surface(plane, by=g, levels=names[0]), [x, z, y, f"{g} = $1-$2"]),
        (plots.surface(plane, kind="3d"), [x, z, y]),
    ]:
        assert set(wanted) <= set(texts(figure))


def test_importing_needs_no_extra():
    script = "import sys, silvafit.plots; print({'matplotlib', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_missing_matplotlib_says_what_to_install(allometry, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        plots.equation(allometry)
