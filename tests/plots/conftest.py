import numpy as np
import pytest

import silvafit as sf


@pytest.fixture(autouse=True)
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    import matplotlib.pyplot as pyplot

    yield pyplot
    pyplot.close("all")


@pytest.fixture(scope="package")
def trial():
    return sf.datasets.simulated_trial(rows=540)


@pytest.fixture(scope="package")
def common(trial):
    return sf.fit("stem + branch ~ clone + s(d, k=8) + s(h, k=8) + (1 | site/block)", trial)


@pytest.fixture(scope="package")
def by_clone(trial):
    return sf.fit("stem + branch ~ clone + s(d, k=8, by=clone) + (1 | site/block)", trial)


@pytest.fixture(scope="package")
def trees():
    """Simulated, with heights that follow the diameters exactly."""
    rng = np.random.default_rng(3)
    d = rng.uniform(5, 80, 60)
    mass = 0.1 * d**2.4 * np.exp(rng.normal(0, 0.3, 60))
    return {"d": d, "h": 2 * d**0.6, "mass": mass, "stand": np.array(list("abc") * 20)}


@pytest.fixture(scope="package")
def allometry(trees):
    return sf.fit("log(mass) ~ log(d)", trees)
