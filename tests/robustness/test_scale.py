"""A fit in other units is the same fit, or is refused."""

import numpy as np
import pytest

import silvafit as sf
from silvafit import backend


def table(unit=1.0, weight=1.0):
    rng = np.random.default_rng(0)
    x, g = rng.uniform(1, 10, 200), rng.integers(0, 8, 200)
    y = 5 + np.sin(x) + x + rng.normal(0, 0.5, 8)[g] + rng.normal(0, 0.3, 200) * (1 + x / 5)
    z = x * rng.normal(1, 0.1, 200)
    return {"x": x, "g": g, "f": g % 2, "y": y * unit, "z": z * unit, "w": weight * (1 + x / 10)}


def upper(fit, rows):
    return fit.interval(rows, kind="prediction")["upper"]


def linear(formula, **options):
    return lambda t: upper(sf.fit(formula, t, weights="w", **options), t)


def nonlinear(**options):
    return lambda t: upper(sf.fit_nonlinear("y ~ a*x^b", t, weights="w", **options), t)


def system(t):
    return upper(sf.fit_system(["y ~ a*x^b", "z ~ c*x^d"], t, weights={"y": "w", "z": "w"}), t)


def chunks(t):
    return upper(sf.fit("y ~ s(x) + (1 | g)", lambda: [t], weights="w"), t)


def matrices(t):
    term = np.eye(8)[t["g"]], [np.eye(8)]
    solved = backend.solve(t["y"], np.vander(t["x"], 2), [term], weights=t["w"])
    return solved.fitted + solved.sigma / np.sqrt(t["w"])


FITS = {
    "line": linear("y ~ x"),
    "slopes": linear("y ~ s(x) + (x | g)"),
    "components": linear("y + z ~ s(x)"),
    "groups": linear("y ~ s(x) + (1 | g)", variance=sf.VarGroups("f")),
    "power": linear("y ~ s(x) + (1 | g)", variance=sf.VarPower("x")),
    "smooth variance": linear("y ~ s(x)", variance=sf.VarSmooth("x")),
    "chunks": chunks,
    "nonlinear": nonlinear(),
    "nonlinear power": nonlinear(variance=sf.VarPower("x")),
    "system": system,
    "backend": matrices,
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_the_fit_is_the_same_up_to_the_limits(fit):
    expected = fit(table())
    limits = [(1e-99, 1), (1e97, 1), (1, 1e-66), (1, 1e64), (1e-99, 1e99), (1e98, 1e-99)]
    for unit, weight in [*limits, (1e50, 1e-99), (1e-53, 1e99)]:
        assert fit(table(unit, weight)) / unit == pytest.approx(expected, rel=1e-5), (unit, weight)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize(
    ("unit", "weight", "message"),
    [
        (1e-150, 1, "largest response is .* underflow"),
        (1e-300, 1, "largest response is .* underflow"),
        (1e150, 1, "largest response is .* overflow"),
        (1, 1e-200, "largest weight is .* underflow"),
        (1, 1e130, "largest weight is .* overflow"),
        (1e-99, 1e-99, "response times .* underflow"),
    ],
)
def test_beyond_the_limits_it_is_refused(fit, unit, weight, message):
    with pytest.raises(sf.DataError, match=message):
        fit(table(unit, weight))
