import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from plots.drawn import bands, key, points
from silvafit import plots


@pytest.fixture
def surfaces(monkeypatch):
    """The x, y and z that matplotlib was asked to draw, since contours do not keep them."""
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D

    seen = []
    for owner, name in (Axes, "contourf"), (Axes3D, "plot_surface"):
        draw = getattr(owner, name)

        def spy(ax, x, y, z, *, _draw=draw, **options):
            seen.append((*(np.meshgrid(x, y) if x.ndim == 1 else (x, y)), np.ma.filled(z, np.nan)))
            return _draw(ax, x, y, z, **options)

        monkeypatch.setattr(owner, name, spy)
    return seen


def test_every_smooth_has_its_curve_band_and_partial_residuals(common, trial):
    axes = plots.effect(common, level=0.8).axes
    for ax, name in zip(axes, "dh", strict=True):
        x, y = ax.lines[0].get_data()
        want = common.effect(f"s({name})", {name: x}, level=0.8)
        assert_allclose([y, *bands(ax)[0][1:]], [want[c] for c in ("estimate", "lower", "upper")])
        own = common.effect(f"s({name})", trial)["estimate"] + trial["total"] - common.fitted
        assert_allclose(points(ax)[0], [trial[name], own], atol=1e-10)
        assert (ax.get_xlabel(), ax.get_ylabel()) == (name, "effect on stem + branch")


def test_a_curve_for_each_level(by_clone, trial):
    (ax,) = plots.effect(by_clone).axes
    assert key(ax) == sorted(set(trial["clone"]))
    assert len({line.get_color() for line in ax.lines}) == 9
    for line, clone in zip(ax.lines, key(ax), strict=True):
        x, y = line.get_data()
        assert_allclose(y, by_clone.effect("s(d, by=clone)", {"d": x, "clone": clone})["estimate"])
        assert x[-2] < trial["d"][trial["clone"] == clone].max() <= x[-1]


def test_two_fits_together(common, by_clone, trial):
    (ax,) = plots.effect({"one": common, "own": by_clone}, "d", levels="verde").axes
    (x, one), (u, own) = (line.get_data() for line in ax.lines)
    assert_allclose(one, common.effect("s(d)", {"d": x})["estimate"])
    assert_allclose(own, by_clone.effect("s(d, by=clone)", {"d": u, "clone": "verde"})["estimate"])
    assert_allclose(points(ax)[0][0], trial["d"][trial["clone"] == "verde"])
    assert key(ax) == ["one", "own"]


@pytest.mark.parametrize(
    ("term", "label", "level", "row"),
    [
        ("s(d, k=6, by=site:block)", "s(d, by=site:block)", "S2:B3", {"site": "S2", "block": "B3"}),
        ("s(d, k=6, by=site, random=True)", "s(d, by=site)", "S2", {"site": "S2"}),
        ("s(d, k=6, by=factor(n), random=True)", "s(d, by=factor(n))", 2, {"n": 2}),
        ("site + s(d, k=6, by=site, reference='S1')", "s(d, by=site)", "S2", {"site": "S2"}),
        ("s(d, k=6, by=h)", "s(d, by=h)", None, {"h": 1}),
        ("d:site", "d:site", "S3", {"site": "S3"}),
        ("d:late", "d:late", 1, {"late": 1}),
        ("d:site:block", "d:site:block", "S3:B2", {"site": "S3", "block": "B2"}),
    ],
)
@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
def test_each_kind_of_curve(trial, term, label, level, row):
    data = {**trial, "late": np.arange(540) % 2, "n": np.arange(540) % 5}
    fit = sf.fit(f"total ~ {term}", data)
    x, y = plots.effect(fit, label, levels=level).axes[0].lines[0].get_data()
    assert_allclose(y, fit.effect(label, {"d": x, **row})["estimate"], atol=1e-12)


def test_a_factor_shows_its_coefficients(common):
    (ax,) = plots.effect(common, "clone", levels=["MC", "USA"]).axes
    assert_allclose(ax.lines[0].get_xdata(), [common.coef["clone[MC]"], common.coef["clone[USA]"]])


def test_random_effects_are_sorted_with_their_names_and_intervals(common):
    stats = pytest.importorskip("scipy.stats")
    _, ax = plots.random_effects(common).axes
    table = common.ranef("site:block")
    order = np.argsort(-table["estimate"])
    estimate, half = table["estimate"], stats.t.ppf(0.975, common.n - common.edf) * table["se"]
    assert [x.get_text() for x in ax.get_yticklabels()] == table["level"][order].tolist()
    assert_allclose(ax.lines[0].get_data(), [estimate[order], range(12)])
    ends = np.array(ax.collections[0].get_segments())[:, :, 0].T
    assert_allclose(ends, [(estimate - half)[order], (estimate + half)[order]])


@pytest.mark.parametrize("kind", ["contour", "3d"])
def test_surfaces_by_level_and_component_are_blank_far_from_trees(common, trial, surfaces, kind):
    plots.surface(common, kind=kind, by="clone", levels=["MC", "USA"], components=True, reach=0.1)
    assert len(surfaces) == 6
    x, y, z = surfaces[4]
    drawn, rows = ~np.isnan(z), trial["clone"] == "USA"
    want = common["stem"].predict({"d": x[drawn], "h": y[drawn], "clone": "USA"}, random=False)
    assert_allclose(z[drawn], want)
    assert_allclose(surfaces[3][2], z + surfaces[5][2])
    across, up = ((g[..., None] - trial[c][rows]) / np.ptp(g) for g, c in ((x, "d"), (y, "h")))
    distance = np.hypot(across, up).min(axis=-1)
    assert drawn[distance < 0.096].all()
    assert not drawn[distance > 0.1].any()
    assert 0.1 < drawn.mean() < 0.9


def test_a_tensor_effect_is_the_right_way_up(trial, surfaces):
    fit = sf.fit("total ~ te(d, h, k=5)", trial)
    plots.effect(fit, reach=None)
    x, y, z = (own.ravel() for own in surfaces[0])
    assert_allclose(z, fit.effect("te(d, h)", {"d": x, "h": y})["estimate"], atol=1e-10)


def test_three_margins_are_sliced(trial, surfaces):
    data = {**trial, "age": np.arange(540) % 10}
    fit = sf.fit("total ~ te(d, h, age, k=4)", data)
    title = plots.effect(fit, reach=None).axes[1].get_title()
    x, y, z = (own.ravel() for own in surfaces[1])
    rows = {"d": x, "h": y, "age": float(title.split("= ")[1])}
    assert len(surfaces) == 3
    assert_allclose(z, fit.effect("te(d, h, age)", rows)["estimate"], atol=1e-10)
